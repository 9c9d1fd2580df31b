"""The commands that run flows. They try the job's guards first, so that a slip is told before Prefect starts."""

from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

from typer import Exit, Option

from multiaplf.cli.console import progress_bar, say
from multiaplf.cli.options import WorkspaceFolder
from multiaplf.errors import InputError


def run(
    workspace: WorkspaceFolder = Path(),
    as_of: Annotated[str | None, Option(metavar="TIME", help="Such as 2017-03-01T11:00; by default now.")] = None,
    reissue: Annotated[bool, Option("--reissue", help="Publish a new version from fresher inputs.")] = False,
    no_deliver: Annotated[bool, Option("--no-deliver", help="Hold it back until `multiaplf deliver`.")] = False,
    unrecorded: Annotated[bool, Option("--unrecorded", help="Without Prefect, which is quicker.")] = False,
) -> None:
    """Issue the newest forecast or update that is due at --as-of, after catching up any that were missed."""
    from multiaplf.jobs.daily import refuse_future
    from multiaplf.jobs.folding.runner import Runner
    from multiaplf.jobs.workspace import Workspace
    from multiaplf.operations import daily_run
    from multiaplf.operations.watch import Watch
    from multiaplf.settings.times import as_moment

    try:
        place = Workspace(workspace)
    except InputError:
        with Watch(workspace):  # under cron, only an alert would tell that the settings broke
            raise
    moment = as_moment(as_of, place.settings.timezone, "--as-of") if as_of else None
    if moment:
        refuse_future(place.settings, moment)
    if unrecorded:
        daily_run.run(place.folder, moment or datetime.now(UTC), Runner(), reissue=reissue, deliver=not no_deliver)
        return
    from multiaplf.flows import commands

    commands.daily(place.folder, moment.to_pydatetime() if moment else None, reissue, not no_deliver)


def deliver(
    workspace: WorkspaceFolder = Path(),
    day: Annotated[
        str | None, Option(metavar="DAY", help="The origin's day; by default the latest, and recent failures.")
    ] = None,
    again: Annotated[bool, Option("--again", help="Send it even if it, or a later one, was delivered.")] = False,
    from_here: Annotated[bool, Option("--from-here", help="Let this copy of a workspace send, from now on.")] = False,
) -> None:
    """Send an issued forecast to the deliveries in the settings. Each run does so too."""
    from multiaplf.jobs.workspace import Workspace
    from multiaplf.operations.deliver import receipts
    from multiaplf.settings.times import as_day

    found = receipts(
        Workspace(workspace), None if day is None else as_day(day, "--day"), again=again, from_here=from_here
    )
    for receipt in found:
        if receipt.outcome == "withheld":
            say(f"{receipt.message} If it is to take the original's place, add --from-here.")
        elif not receipt.was_tried:
            say(f"{receipt.message} --again sends it anyway.")
    if any(receipt.error for receipt in found):
        raise Exit(1)


def backfill(
    start: Annotated[str, Option(metavar="DAY", help="The first day.")],
    end: Annotated[str, Option(metavar="DAY", help="The last day, included.")],
    workspace: WorkspaceFolder = Path(),
) -> None:
    """Issue the forecasts of past days. If interrupted, run it again: it goes on from its last checkpoint."""
    from multiaplf.flows import commands
    from multiaplf.jobs.past_days import refuse_backwards
    from multiaplf.jobs.workspace import Workspace
    from multiaplf.settings.times import as_day

    place = Workspace(workspace)
    first, last = as_day(start, "--start"), as_day(end, "--end")
    refuse_backwards(first, last)
    with progress_bar("Backfill") as progress:
        commands.backfill(place.folder, first, last, progress)


def relearn(
    start: Annotated[str, Option("--from", metavar="DAY", help="The first day whose data was corrected.")],
    workspace: WorkspaceFolder = Path(),
) -> None:
    """Learn again from a day on, with today's values and rulings. No forecast is rewritten."""
    from multiaplf.flows import commands
    from multiaplf.jobs.workspace import Workspace
    from multiaplf.settings.times import as_day

    place = Workspace(workspace)
    first = as_day(start, "--from")
    with progress_bar("Relearn") as progress:
        commands.relearn(place.folder, first, progress)
