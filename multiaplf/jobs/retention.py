"""Retention: old forecasts and inputs go, up to a sound snapshot from which all that is kept can be rebuilt."""

import logging
from datetime import date, timedelta

import pandas as pd

from multiaplf import clock
from multiaplf.domain import MAIN
from multiaplf.errors import InputError
from multiaplf.jobs.workspace import Workspace
from multiaplf.models.base import PAST
from multiaplf.store import prunings
from multiaplf.store.databases.locks import lock_if_free
from multiaplf.store.prunings import Pruning
from multiaplf.store.state import snapshots
from multiaplf.store.state.snapshots import Snapshot

log = logging.getLogger("multiaplf")


def apply(workspace: Workspace, today: date) -> None:
    """Delete what the settings no longer keep, unless a backfill, a relearn or the scoring may still need it."""
    operations = workspace.settings.operations
    if not (operations.keep_days or operations.keep_export_days):
        return
    with (
        lock_if_free(workspace.folder, "backfill") as no_backfill,
        lock_if_free(workspace.folder, "relearn") as no_relearn,
    ):
        if not (no_backfill and no_relearn):
            return
        with workspace.changing():
            if operations.keep_days and not workspace.store.is_behind:
                _prune_warehouse(workspace, workspace.settings.main.origin(today - timedelta(operations.keep_days)))
                workspace.sweep()
            if operations.keep_export_days:
                _prune_exports(workspace, today - timedelta(operations.keep_export_days))


def last_day_pruned(workspace: Workspace) -> date | None:
    with workspace.journal.reading() as connection:
        return prunings.last_day(connection, workspace.settings.timezone)


def refuse_pruned(workspace: Workspace, day: date) -> None:
    """Without its history, that day would be forecast or learned worse than it was."""
    last = last_day_pruned(workspace)
    if last and day <= last:
        raise InputError(
            f"{workspace.folder}: operations.keep_days has deleted the history up to {last}, so {day} can't be taken "
            f"again. Choose {last + clock.DAY} or later, or restore an older backup into another folder."
        )


def _prune_warehouse(workspace: Workspace, before: pd.Timestamp) -> None:
    with workspace.journal.reading() as connection:
        kept = snapshots.kept(connection)
        earlier = prunings.latest(connection)
    old = sorted((each for each in kept if each.origin < before), key=lambda each: each.origin, reverse=True)
    if not old or (earlier and old[0].origin <= earlier.last_origin):
        return
    bases = _bases(workspace, old)
    if MAIN not in bases:
        return
    origins = [base.origin for base in bases.values()]
    first_input = workspace.settings.grid.hourly.floor_stamp(min(origins)) - PAST * clock.HOUR
    pruning = Pruning(max(origins), first_input)
    if earlier and pruning.last_origin <= earlier.last_origin:
        return
    with workspace.journal.writing() as connection:
        prunings.prune(connection, pruning)
        outdated = [each for each in old if each.cycle in bases and each.origin < bases[each.cycle].origin]
        snapshots.drop(connection, outdated, "pruned")
    log.info("Deleted the forecasts up to %s, as operations.keep_days asks.", last_day_pruned(workspace))


def _bases(workspace: Workspace, latest_first: list[Snapshot]) -> dict[str, Snapshot]:
    """Each cycle's latest sound one."""
    bases: dict[str, Snapshot] = {}
    for snapshot in latest_first:
        if snapshot.cycle not in bases and snapshot.is_sound(workspace.state_folder):
            bases[snapshot.cycle] = snapshot
    return bases


def _prune_exports(workspace: Workspace, before: date) -> None:
    for suffix in ("csv", "parquet"):
        for file in workspace.exports_folder.glob(f"forecast-[0-9][0-9][0-9][0-9]-??-??*.{suffix}"):
            if file.name < f"forecast-{before}":
                file.unlink()
