"""The daily job: pull what is new, learn, issue the forecast that is due, and export and deliver it."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date
from functools import partial
from pathlib import Path

import pandas as pd

from multiaplf import clock
from multiaplf.domain import Cycle
from multiaplf.domain.finding import Finding, Kind
from multiaplf.domain.remedies import DELIVER
from multiaplf.errors import FutureOriginError, MultiaplfError
from multiaplf.jobs.fetching import listed_sources, pulling
from multiaplf.jobs.folding import plans
from multiaplf.jobs.folding.job import Job
from multiaplf.jobs.folding.runner import Runner
from multiaplf.jobs.sending import delivering, publishing
from multiaplf.jobs.sending.delivering import Receipt
from multiaplf.jobs.workspace import Workspace
from multiaplf.settings import Settings
from multiaplf.store import rulings
from multiaplf.store.inputs.ingest import Pull
from multiaplf.store.results import issued, runs

log = logging.getLogger("multiaplf")


@dataclass(frozen=True)
class RunResult:
    version: issued.Version
    file: Path
    is_new: bool  # or else an earlier run had issued it
    findings: tuple[Finding, ...] = ()  # met outside the forecast's own job
    receipts: tuple[Receipt, ...] = ()


def refuse_future(settings: Settings, as_of: pd.Timestamp) -> None:
    """A forecast issued ahead of its origin would stand in the way of the real one."""
    cycle, day = settings.due(as_of)[-1]
    if cycle.origin(day) > pd.Timestamp.now("UTC") + clock.HOUR:
        raise FutureOriginError(f"The origin of {day} is still to come. Give an earlier time, or none.")


def run(
    workspace: Workspace,
    as_of: pd.Timestamp,
    runner: Runner | None = None,
    *,
    reissue: bool = False,
    mend: bool = False,
    deliver: bool = True,
    announce: Callable[[RunResult], None] = lambda published: None,
) -> RunResult:
    """Issue the newest cycle that is due at `as_of`, after catching up the others.

    With `mend`, one that is already issued is reissued if what it rests on has changed.
    `announce` is called while the lock is still held, so that two runs announce in the order in which they issued.
    """
    refuse_future(workspace.settings, as_of)
    runner = runner or Runner()
    *earlier, (cycle, day) = workspace.settings.due(as_of)
    with workspace.changing() as findings:
        vanished = delivering.vanished(workspace)
        for other, its_day in earlier:
            if other.is_main:
                with _not_holding_up(other, findings):
                    _ensure_main(workspace, other, its_day, runner)

        standing = _live_version(workspace, cycle, day)
        pulls = _pull(workspace, cycle, day, runner) if reissue or mend or not standing else []
        if mend and standing and not reissue:
            reissue = _is_outdated(workspace, standing, pulls)
        is_new = reissue or not standing
        if is_new:
            findings += vanished
            _catch_up_updates(workspace, earlier, day, runner, findings)
            if reissue:
                with workspace.journal.writing() as connection:
                    rulings.bring_forward(connection, cycle.origin(day))
            plan = plans.daily(workspace, cycle, day, pulls)
            del pulls  # they can be large
            Job(workspace, cycle, plan, runner).run()
        else:
            workspace.sweep()  # the run that issued it may have been killed before it could

        version = _live_version(workspace, cycle, day)
        assert version
        if not deliver:
            delivering.hold(workspace, day)
        try:
            file = _publish(workspace, version, runner)
        finally:  # receivers don't depend on exports/
            reissued = version if reissue else None
            receipts = _deliver(workspace, day, runner, findings, reissued) if deliver else []
        workspace.store.record()
        published = RunResult(version, file, is_new, tuple(findings), tuple(receipts))
        announce(published)
    return published


@contextmanager
def _not_holding_up(cycle: Cycle, findings: list[Finding]) -> Iterator[None]:
    """Trouble in an earlier cycle must not cost the newest forecast."""
    try:
        yield
    except (MultiaplfError, OSError) as error:
        findings.append(Finding(Kind.RUN_PROBLEM, f"The {cycle.name} cycle could not be caught up: {error}"))
        log.warning("%s", findings[-1])


def _deliver(
    workspace: Workspace, day: date, runner: Runner, findings: list[Finding], reissued: issued.Version | None
) -> list[Receipt]:
    if not workspace.settings.deliveries:
        return []
    try:
        return delivering.deliver(workspace, delivering.of_day(workspace, day), runner, reissued=reissued)
    except Exception as error:  # not a receiver's; the forecast is exported, and must still be announced
        text = f"The deliveries could not be finished: {error}"
        findings.append(Finding(Kind.RUN_PROBLEM, text, remedies=(DELIVER,)))
        log.warning(findings[-1].told(workspace.folder))
        return []


def _ensure_main(workspace: Workspace, main: Cycle, day: date, runner: Runner) -> None:
    """Others wait for the main forecast's files, so even a late one is live and exported."""
    is_new = not _live_version(workspace, main, day)
    if is_new:
        plan = plans.daily(workspace, main, day, _pull(workspace, main, day, runner))
        Job(workspace, main, plan, runner).run()
    version = _live_version(workspace, main, day)
    assert version
    if is_new or not publishing.is_published(workspace, version):
        _publish(workspace, version, runner)


def _catch_up_updates(
    workspace: Workspace, due: list[tuple[Cycle, date]], today: date, runner: Runner, findings: list[Finding]
) -> None:
    for cycle, day in due:
        with _not_holding_up(cycle, findings):
            if not cycle.is_main and _was_missed(workspace, cycle, day, today):
                plan = plans.daily(workspace, cycle, day, [], "catch-up")
                Job(workspace, cycle, plan, runner).run()


def _was_missed(workspace: Workspace, update: Cycle, day: date, today: date) -> bool:
    """An update that has never run starts with today's."""
    with workspace.journal.reading() as connection:
        last = runs.last_day_issued(connection, update.name, before=update.origin(day) + update.grid.step)
    return last != day if last else day == today


def _live_version(workspace: Workspace, cycle: Cycle, day: date) -> issued.Version | None:
    origin = cycle.origin(day)
    with workspace.journal.reading() as connection:
        current = issued.versions(connection, origin, origin, cycle=cycle.name)
    return next((version for version in current if version.kind == "live"), None)


def _is_outdated(workspace: Workspace, version: issued.Version, pulls: list[Pull]) -> bool:
    """Whether inputs, entries or settings have changed since it was issued, or its sources' problems have gone."""
    with workspace.journal.reading() as connection:
        if runs.has_news_since(connection, version.run_id, workspace.settings):
            return True
        had_problems = runs.had_problems_in_pulls(connection, version.run_id, version.origin)
    return had_problems and not any(pull.batch.problems for pull in pulls)


def _pull(workspace: Workspace, cycle: Cycle, day: date, runner: Runner) -> list[Pull]:
    """Pull, validate and store."""
    start = time.monotonic()
    budget = workspace.settings.operations.pull_seconds
    pulls = []
    for table in listed_sources.tables(workspace.settings):
        # Loads get half the budget at most, so that a slow source of them leaves time for the weather.
        deadline = start + (budget / 2 if table == "loads" else budget)
        pulls += runner.stage("pull", partial(pulling.pull_for_run, workspace, table, cycle, day, deadline), table)
    return pulling.validate_and_store(workspace, pulls, runner)


def _publish(workspace: Workspace, version: issued.Version, runner: Runner) -> Path:
    return runner.stage("publish", lambda: workspace.store.frugally(lambda: publishing.publish(workspace, version)))
