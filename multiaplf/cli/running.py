"""The commands that run flows."""

from contextlib import AbstractContextManager
from pathlib import Path
from typing import Annotated

from typer import Option

from multiaplf.cli.console import progress_bar, say
from multiaplf.cli.options import WorkspaceFolder
from multiaplf.errors import InputError

_RESTARTS = 3


def run(
    workspace: WorkspaceFolder = Path(),
    as_of: Annotated[str | None, Option(metavar="TIME", help="Such as 2017-03-01T11:00; by default now.")] = None,
    reissue: Annotated[bool, Option("--reissue", help="Publish a new version from fresher inputs.")] = False,
) -> None:
    """Run the daily flow once, for the latest origin at or before --as-of."""
    session = _session()
    from multiaplf.flows.server import ServerLostError
    from multiaplf.jobs.plans import refuse_future
    from multiaplf.jobs.workspace import Workspace
    from multiaplf.operations.watch import Watch
    from multiaplf.settings.times import as_moment

    try:
        place = Workspace(workspace)
    except InputError:
        with Watch(workspace):  # under cron, only an alert would tell that the settings broke
            raise
    moment = as_moment(as_of, place.settings.timezone, "--as-of") if as_of else None
    if moment:
        refuse_future(place, place.settings.origin_day(moment))

    def run_in(session: AbstractContextManager[None]) -> None:
        with session:
            from multiaplf.flows.daily import daily

            daily(str(place.folder), moment and moment.to_pydatetime(), reissue)

    for _ in range(_RESTARTS):
        try:
            return run_in(session)
        except ServerLostError:
            say("Warning: The Prefect server stopped answering, so the run starts again.")
            session = _session()
    return run_in(session)


def backfill(
    start: Annotated[str, Option(metavar="DAY", help="The first day.")],
    end: Annotated[str, Option(metavar="DAY", help="The last day, included.")],
    workspace: WorkspaceFolder = Path(),
) -> None:
    """Issue the forecasts of past days. If interrupted, run it again: it goes on from its last checkpoint."""
    session = _session()
    from multiaplf.jobs.workspace import Workspace
    from multiaplf.settings.times import as_day

    place, first, last = Workspace(workspace), as_day(start, "--start"), as_day(end, "--end")
    if first > last:
        raise InputError(f"--start {first} is after --end {last}. Swap them.")
    with session, progress_bar("Backfill") as progress:
        from multiaplf.flows import backfill as flows

        flows.on_progress.set(progress)
        flows.backfill(str(place.folder), first, last)


def relearn(
    start: Annotated[str, Option("--from", metavar="DAY", help="The first day whose data was corrected.")],
    workspace: WorkspaceFolder = Path(),
) -> None:
    """Learn again from a day on, with today's values and rulings. No forecast is rewritten."""
    session = _session()
    from multiaplf.jobs.workspace import Workspace
    from multiaplf.settings.times import as_day

    place, first = Workspace(workspace), as_day(start, "--from")
    with session, progress_bar("Relearn") as progress:
        from multiaplf.flows import backfill as flows

        flows.on_progress.set(progress)
        flows.relearn(str(place.folder), first)


def _session() -> AbstractContextManager[None]:
    """Call first, so that a temporary server loads while the command imports the rest."""
    from multiaplf.flows.server import prefect_session

    return prefect_session()
