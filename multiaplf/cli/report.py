"""`multiaplf report`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from multiaplf.cli.options import WorkspaceFolder


def report(
    workspace: WorkspaceFolder = Path(),
    output: Annotated[
        Path | None, Option(metavar="FILE", help="An .html file; by default report/index.html in the workspace.")
    ] = None,
    start: Annotated[str | None, Option(metavar="DAY", help="The first day of another period.")] = None,
    end: Annotated[str | None, Option(metavar="DAY", help="The day of its last forecast's origin.")] = None,
) -> None:
    """Write the HTML report, and print its path. Each run also refreshes it."""
    from multiaplf.jobs.asking.reporting import of_period, refresh
    from multiaplf.jobs.workspace import Workspace
    from multiaplf.operations.judging.health import attention
    from multiaplf.operations.judging.status import answered
    from multiaplf.settings.times import as_day

    place = Workspace(workspace)
    first = None if start is None else as_day(start, "--start")
    last = None if end is None else as_day(end, "--end")
    if first or last:
        print(of_period(place, first, last, output))
    else:
        print(refresh(place, attention(place), output, answered=answered(place.folder), by_hand=True))
