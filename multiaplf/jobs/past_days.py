"""The jobs that go through past days: backfill and relearn."""

import logging
from dataclasses import replace
from datetime import date, datetime

from multiaplf import clock
from multiaplf.clock import DAY
from multiaplf.domain import Cycle
from multiaplf.errors import InputError
from multiaplf.jobs import retention
from multiaplf.jobs.fetching import pulling
from multiaplf.jobs.folding import plans
from multiaplf.jobs.folding.job import Job
from multiaplf.jobs.folding.plans import Plan
from multiaplf.jobs.folding.runner import Runner
from multiaplf.jobs.workspace import Workspace
from multiaplf.store import rulings
from multiaplf.store.databases.locks import lock
from multiaplf.store.inputs.ingest import Pull
from multiaplf.store.results import runs
from multiaplf.store.results.scores import LATEST
from multiaplf.store.state import snapshots

log = logging.getLogger("multiaplf")


def refuse_backwards(start: date, end: date) -> None:
    if start > end:
        raise InputError(f"The start, {start}, is after the end, {end}. Swap them.")


def backfill(workspace: Workspace, start: date, end: date, runner: Runner | None = None) -> list[Plan]:
    """Issue each day's forecasts as of their own origins. Run again, it goes on from its last checkpoint.

    Returns what there was to do.
    """
    refuse_backwards(start, end)
    runner = runner or Runner()
    findings = []
    done = []
    with lock(workspace.folder, "backfill", "another backfill in this workspace to finish"):
        with workspace.changing():
            retention.refuse_pruned(workspace, start)
        for pull in pulling.pull_for_backfill(workspace, start, end):
            findings += _store(workspace, pull, runner).findings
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


def relearn(workspace: Workspace, start: date, runner: Runner | None = None) -> list[str]:
    """Learn again from `start` on, with today's values and rulings. Returns the sources' problems.

    Until the last day is reached the old state stays live, so a daily run that comes in between is as quick as ever.
    """
    runner = runner or Runner()
    problems = []
    since = clock.local_time(start, 0, workspace.settings.timezone)
    with lock(workspace.folder, "relearn", "another relearn in this workspace to finish"):
        with workspace.changing():
            retention.refuse_pruned(workspace, start)
            last_days = _last_days(workspace, start)
        if workspace.settings.main not in last_days:
            raise InputError(f"Nothing has been learned from {start} on. Choose an earlier day, or run a backfill.")
        for pull in pulling.pull_for_backfill(workspace, start, max(last_days.values()), again=True):
            problems += _store(workspace, replace(pull, corrected_from=start), runner).batch.problems

        with workspace.lock():
            last_days = _last_days(workspace, start)
            first_run_id = _begin_relearn(workspace, since, last_days)
        for cycle, last in last_days.items():
            if last > start:
                eve = last - DAY
                Job(workspace, cycle, Plan("relearn", eve, eve), runner).run(workspace.lock)

        with workspace.lock():
            _drop_old_state(workspace, since, first_run_id)
            last_days = _last_days(workspace, start)
            for cycle, last in last_days.items():
                Job(workspace, cycle, Plan("relearn", last, last), runner).run()
    log.info("Relearned up to %s.", max(last_days.values()))
    if problems:
        log.warning(
            "Where a source had a problem, the stored values were learned again. Mend it, and relearn once more."
        )
    return list(dict.fromkeys(problems))


def _store(workspace: Workspace, pull: Pull, runner: Runner) -> Pull:
    with workspace.lock():
        [stored] = pulling.validate_and_store(workspace, [pull], runner)
    return stored


def _begin_relearn(workspace: Workspace, since: datetime, last_days: dict[Cycle, date]) -> int:
    """Backdate the corrections, and drop the snapshots that no run needs meanwhile. Returns the next run's id."""
    main = workspace.settings.main
    # Daily runs and reissues go on from the last two days' snapshots.
    spared_from = {cycle.name: cycle.origin(last - DAY) for cycle, last in last_days.items()}
    with workspace.journal.writing() as connection:
        first_run_id = runs.next_id(connection)
        rulings.add_relearn(connection, since, main.origin(last_days[main]))
        kept = snapshots.kept(connection)
        unneeded = [each for each in kept if since <= each.origin < spared_from.get(each.cycle, LATEST)]
        snapshots.drop(connection, unneeded, "relearned")
    return first_run_id


def _drop_old_state(workspace: Workspace, since: datetime, first_run_id: int) -> None:
    """Every snapshot since then that this relearn has not made."""
    with workspace.journal.writing() as connection:
        later = [each for each in snapshots.kept(connection) if each.origin >= since]
        old = [each for each in later if each.job != "relearn" or each.run_id < first_run_id]
        snapshots.drop(connection, old, "relearned")


def _last_days(workspace: Workspace, start: date) -> dict[Cycle, date]:
    """Of each cycle that has learned anything from `start` on."""
    with workspace.journal.reading() as connection:
        newest = runs.newest_origins(connection)
    days = {cycle: cycle.day_of(newest[cycle.name]) for cycle in workspace.settings.cycles if cycle.name in newest}
    return {cycle: last for cycle, last in days.items() if last >= start}
