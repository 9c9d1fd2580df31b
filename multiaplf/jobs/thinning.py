"""Which snapshots are worth their room on the disk."""

import logging
from collections.abc import Sequence
from operator import attrgetter

from multiaplf.jobs.workspace import Workspace
from multiaplf.settings.operations import Operations
from multiaplf.store.state.snapshots import Snapshot

_MONTHLY_DAYS = 366  # before those, one a year is kept
_GIGABYTE = 1e9
_BY_AGE = attrgetter("origin", "run_id")

log = logging.getLogger("multiaplf")


def surplus(workspace: Workspace, kept: Sequence[Snapshot], newest_run_id: int) -> list[Snapshot]:
    operations = workspace.settings.operations
    needed = {newest_run_id}  # its job goes on from it
    wanted: list[Snapshot] = []
    for cycle in workspace.settings.cycles:
        own = sorted((each for each in kept if each.cycle == cycle.name), key=_BY_AGE)
        needed |= {each.run_id for each in _needed(own, operations)}
        wanted += _wanted(own, operations)
    spare = [each for each in wanted if each.run_id not in needed]
    if operations.snapshot_gigabytes:
        spare = _within_budget(workspace, [each for each in kept if each.run_id in needed], spare)
    staying = needed | {each.run_id for each in spare}
    return [each for each in kept if each.run_id not in staying]


def _needed(oldest_first: list[Snapshot], operations: Operations) -> list[Snapshot]:
    """Whatever the budget: the live one, and the one before its day, from which that day is reissued.

    Under retention also the oldest, from which all is rebuilt, and the next, which will take its place.
    """
    live = [each for each in oldest_first if each.is_live]
    before = [each for each in oldest_first if live and each.origin < live[0].origin]
    if not operations.keep_days:
        return live + before[-1:]
    later = [each for each in _first_of_periods(oldest_first, operations) if each.origin > oldest_first[0].origin]
    return live + before[-1:] + oldest_first[:1] + later[:1]


def _wanted(oldest_first: list[Snapshot], operations: Operations) -> list[Snapshot]:
    last_of_job = {each.job: each for each in sorted(oldest_first, key=lambda each: each.run_id)}
    latest = oldest_first[-operations.keep_snapshots :]
    wanted = (*latest, *last_of_job.values(), *_first_of_periods(oldest_first, operations))
    return list({each.run_id: each for each in wanted}.values())


def _first_of_periods(oldest_first: list[Snapshot], operations: Operations) -> list[Snapshot]:
    """Of each year and recent month; of every month under retention, which moves from one to the next."""
    firsts: dict[tuple[int, int | None], Snapshot] = {}
    for each in oldest_first:
        is_monthly = operations.keep_days or (oldest_first[-1].origin - each.origin).days < _MONTHLY_DAYS
        firsts.setdefault((each.origin.year, each.origin.month if is_monthly else None), each)
    return list(firsts.values())


def _within_budget(workspace: Workspace, needed: list[Snapshot], spare: list[Snapshot]) -> list[Snapshot]:
    """The latest of the spare ones that fit beside those needed."""
    budget = workspace.settings.operations.snapshot_gigabytes or 0
    used = sum(each.size(workspace.state_folder) for each in needed) / _GIGABYTE
    if used > budget:
        log.warning(
            "The %d snapshots that must stay take %.3g GB. Raise operations.snapshot_gigabytes, which is %g.",
            len(needed),
            used,
            budget,
        )
    fitting = []
    for each in sorted(spare, key=_BY_AGE, reverse=True):
        used += each.size(workspace.state_folder) / _GIGABYTE
        if used <= budget:
            fitting.append(each)
    return fitting
