"""The flows that step through past days: backfill and relearn."""

import logging
from collections.abc import Callable
from contextvars import ContextVar
from datetime import date

from prefect import flow
from prefect.utilities.annotations import quote

from multiaplf.errors import InputError
from multiaplf.flows import tasks
from multiaplf.jobs import plans, pulling
from multiaplf.jobs.walk import Walk
from multiaplf.jobs.workspace import Workspace
from multiaplf.store.locks import turn

on_progress: ContextVar[Callable[[int, int], None]] = ContextVar("on_progress", default=lambda done, total: None)
"""Told the days done and the days in all. It is no flow parameter, since Prefect stores those."""

log = logging.getLogger("multiaplf")


@flow(name="multiaplf-backfill", flow_run_name="backfill {start} to {end}", persist_result=False)
def backfill(workspace: str, start: date, end: date) -> None:
    """Issue each day's forecast as of its own origin. Run again, it goes on from its last checkpoint."""
    if start > end:
        raise InputError(f"The start, {start}, is after the end, {end}. Swap them.")
    place = Workspace(workspace)
    place.warehouse.patience = place.settings.operations.warehouse_wait_seconds
    with turn(place.folder, "backfill", "another backfill in this workspace to finish"):
        place.refuse_newer_formats()
        plan = plans.backfill(place, start, end, _pull(place, start, end))
        if plan is None:
            log.info("%s to %s is already backfilled, and nothing it rests on has changed.", start, end)
            return
        with place.turn():
            walk = Walk(place, plan)
            tasks.load_state(walk)
        while not walk.done:
            _show_progress(walk)
            with place.turn():  # let go at each checkpoint, so that the daily run can come in between
                tasks.take_stretch(walk)
        _show_progress(walk)
        log.info("Backfilled %s to %s.", plan.first, plan.last)


@flow(name="multiaplf-relearn", flow_run_name="relearn from {start}", persist_result=False)
def relearn(workspace: str, start: date) -> None:
    """Learn again from `start` on, with today's values and rulings. No forecast is rewritten."""
    place = Workspace(workspace)
    with place.turn():
        place.refuse_newer_formats()
        newest = plans.newest_day(place, start)
        span = place.settings.origin(start), place.settings.origin(newest)
        for pull in pulling.pull_for_backfill(place, *span, again=True):
            tasks.store_inputs(place, quote(tasks.validate(place, quote([pull]))))
        walk = Walk(place, plans.relearn(place, start))
        tasks.load_state(walk)
        while not walk.done:
            tasks.take_stretch(walk)
            _show_progress(walk)
    log.info("Relearned up to %s.", newest)


def _show_progress(walk: Walk) -> None:
    # Apart from the flows, which are pickled for Dask with all that they name. A ContextVar can't be.
    on_progress.get()(*walk.progress)


def _pull(workspace: Workspace, start: date, end: date) -> list[str]:
    """Store what the span needs, and return the problems met."""
    problems = []
    for pull in pulling.pull_for_backfill(workspace, workspace.settings.origin(start), workspace.settings.origin(end)):
        [checked] = tasks.validate(workspace, quote([pull]))
        with workspace.turn():
            tasks.store_inputs(workspace, quote([checked]))
        problems += checked.batch.problems
    return problems
