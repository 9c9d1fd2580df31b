"""`multiaplf quality`."""

from pathlib import Path
from typing import Annotated

from typer import Context, Option, Typer

from multiaplf.cli.console import say
from multiaplf.cli.options import Author, Folder, Output, Reason, WorkspaceFolder

quality = Typer(invoke_without_command=True)

Entity = Annotated[str, Option(metavar="NAME", help="The entity whose loads are ruled on.")]
First = Annotated[str, Option("--from", metavar="TIME", help="The first hour's start, or a whole day.")]
Last = Annotated[
    str | None, Option("--to", metavar="TIME", help="The last hour's start, or a whole day; by default --from.")
]


@quality.callback()
def listing(context: Context, workspace: WorkspaceFolder = Path(), output: Output = None) -> None:
    """List the loads that are kept out of learning and scoring, or overrule the screen."""
    context.obj = workspace
    if context.invoked_subcommand:
        return
    from multiaplf.engine.pools.load_findings import quarantined_span
    from multiaplf.exports import write_table
    from multiaplf.jobs.entering.rulings import quarantined_spans
    from multiaplf.jobs.workspace import Workspace

    place = Workspace(workspace)
    spans = quarantined_spans(place)
    write_table(spans, output, place.settings.timezone)
    for newest in spans.drop_duplicates("reason").itertuples():
        span = newest.first_hour, newest.last_hour
        finding = quarantined_span(newest.entity, newest.reason, span, place.settings.timezone)
        say(f"{newest.reason}: {finding.told(place.folder)}")
    if spans.empty:
        say("Nothing is quarantined.")


@quality.command()
def accept(
    context: Context,
    entity: Entity,
    first: First,
    last: Last = None,
    reason: Reason = None,
    author: Author = None,
    workspace: Folder = None,
) -> None:
    """Treat these hours as real."""
    _rule(workspace or context.obj, entity, first, last or first, author, reason, accepted=True)


@quality.command()
def reject(
    context: Context,
    entity: Entity,
    first: First,
    last: Last = None,
    reason: Reason = None,
    author: Author = None,
    workspace: Folder = None,
) -> None:
    """Treat these hours as missing."""
    _rule(workspace or context.obj, entity, first, last or first, author, reason, accepted=False)


@quality.command("rulings")
def ruled(context: Context, workspace: Folder = None, output: Output = None) -> None:
    """List who accepted or rejected which hours, when and why."""
    from multiaplf.exports import write_table
    from multiaplf.jobs.entering import rulings
    from multiaplf.jobs.workspace import Workspace

    place = Workspace(workspace or context.obj)
    write_table(rulings.listing(place), output, place.settings.timezone)


def _rule(
    folder: Path, entity: str, first: str, last: str, author: str | None, reason: str | None, *, accepted: bool
) -> None:
    from multiaplf import clock
    from multiaplf.domain import remedies
    from multiaplf.jobs.workspace import Workspace
    from multiaplf.operations import answers
    from multiaplf.settings.times import as_moment

    workspace = Workspace(folder)
    zone = workspace.settings.timezone
    since = as_moment(first, zone, "--from")
    until = as_moment(last, zone, "--to")
    if len(last) <= len("2017-03-01"):  # a whole day
        next_day = clock.local_day(until, zone) + clock.DAY
        until = clock.local_time(next_day, 0, zone) - workspace.settings.grid.step
    hours = answers.rule(workspace, entity, since, until, accepted=accepted, author=author, reason=reason)
    relearn = remedies.relearn("", clock.local_day(since, zone)).line(workspace.folder)
    say(
        f"{'Accepted' if accepted else 'Rejected'} {hours} hour(s) of '{entity}'. Scores and the next run follow that; "
        f"to correct what was already learned, use `{relearn}`."
    )
