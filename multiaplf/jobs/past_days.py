"""The jobs that go through past days: backfill and relearn."""

import logging
from dataclasses import replace
from datetime import date

from multiaplf import clock
from multiaplf.domain import MAIN
from multiaplf.errors import InputError
from multiaplf.jobs import plans, pulling, retention
from multiaplf.jobs.job import Job
from multiaplf.jobs.plans import Plan
from multiaplf.jobs.runner import Runner
from multiaplf.jobs.workspace import Workspace
from multiaplf.store import rulings, runs, snapshots
from multiaplf.store.locks import lock

log = logging.getLogger("multiaplf")


def refuse_backwards(start: date, end: date) -> None:
    if start > end:
        raise InputError(f"--start {start} is after --end {end}. Swap them.")


def backfill(workspace: Workspace, start: date, end: date, runner: Runner | None = None) -> list[Plan]:
    """Issue each day's forecasts as of their own origins. Run again, it goes on from its last checkpoint.

    Returns what there was to do.
    """
    refuse_backwards(start, end)
    runner, findings, done = runner or Runner(), [], []
    with lock(workspace.folder, "backfill", "another backfill in this workspace to finish"):
        workspace.prepare_for_change()
        retention.refuse_pruned(workspace, start)
        for pull in pulling.pull_for_backfill(workspace, start, end):
            with workspace.lock():
                [stored] = pulling.validate_and_store(workspace, [pull], runner)
            findings += stored.findings
        for cycle in workspace.settings.cycles:
            if plan := plans.backfill(workspace, cycle, start, end, findings):
                # The lock is let go at each checkpoint, so that the daily run can come in between.
                Job(workspace, cycle, plan, runner).run(workspace.lock)
                log.info("Backfilled %s to %s%s.", plan.first, plan.last, "" if cycle.is_main else f" at {cycle.name}")
                done.append(plan)
    if not done:
        with workspace.lock():
            workspace.sweep()  # the backfill that did it may have been killed before it could
        log.info("%s to %s is already backfilled, and nothing it rests on has changed.", start, end)
    return done


def relearn(workspace: Workspace, start: date, runner: Runner | None = None) -> None:
    """Strike off what was learned from `start` on, and learn it again from today's values and rulings."""
    settings, runner = workspace.settings, runner or Runner()
    with workspace.changing():
        retention.refuse_pruned(workspace, start)
        with workspace.warehouse.reading() as connection:
            newest = runs.newest_origins(connection)
        last_days = {cycle: cycle.day_of(newest[cycle.name]) for cycle in settings.cycles if cycle.name in newest}
        if MAIN not in newest or last_days[settings.main] < start:
            raise InputError(f"Nothing has been learned from {start} on. Choose an earlier day, or run a backfill.")
        for pull in pulling.pull_for_backfill(workspace, start, max(last_days.values()), again=True):
            pulling.validate_and_store(workspace, [replace(pull, corrected_from=start)], runner)
        since = clock.local_time(start, 0, settings.timezone)
        with workspace.warehouse.writing() as connection:
            rulings.add_relearn(connection, since, settings.main.origin(last_days[settings.main]))
            snapshots.drop_from(connection, since, "relearned")
        for cycle, last in last_days.items():
            if last >= start:
                Job(workspace, cycle, Plan("relearn", last, last), runner).run()
    log.info("Relearned up to %s.", max(last_days.values()))
