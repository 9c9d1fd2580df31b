"""Each job as the commands run it: as a flow where a Prefect server can be had, and else by itself.

Prefect is imported only once the console has been quietened.
"""

from collections.abc import Callable
from datetime import UTC, date, datetime
from pathlib import Path

from multiaplf.flows.server import run_recorded
from multiaplf.jobs import past_days
from multiaplf.jobs.folding.runner import Runner, on_progress
from multiaplf.jobs.workspace import Workspace
from multiaplf.operations import answers, backfills, daily_run

Progress = Callable[[int, int], None]


def daily(folder: Path, as_of: datetime | None = None, reissue: bool = False, deliver: bool = True) -> None:
    def as_flow() -> None:
        from multiaplf.flows.daily import daily

        daily(str(folder), as_of, reissue, deliver)

    def unrecorded() -> None:
        daily_run.run(folder, as_of or datetime.now(UTC), Runner(), reissue=reissue, deliver=deliver)

    run_recorded(as_flow, unrecorded)


def backfill(folder: Path, start: date, end: date, progress: Progress) -> None:
    def as_flow() -> None:
        from multiaplf.flows.backfill import backfill

        backfill(str(folder), start, end)

    on_progress.set(progress)
    run_recorded(as_flow, lambda: backfills.backfill(Workspace(folder), start, end))


def relearn(folder: Path, start: date, progress: Progress) -> None:
    def as_flow() -> None:
        from multiaplf.flows.backfill import relearn

        relearn(str(folder), start)

    on_progress.set(progress)
    run_recorded(as_flow, lambda: answers.relearn(Workspace(folder), start))


def backfill_then_daily(folder: Path, start: date, end: date, progress: Progress) -> None:
    """Both on one server."""

    def as_flows() -> None:
        from multiaplf.flows.backfill import backfill
        from multiaplf.flows.daily import daily

        backfill(str(folder), start, end)
        daily(str(folder))

    def unrecorded() -> None:
        past_days.backfill(Workspace(folder), start, end)
        daily_run.run(folder, datetime.now(UTC), Runner())

    on_progress.set(progress)
    run_recorded(as_flows, unrecorded)
