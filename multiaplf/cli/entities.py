"""`multiaplf entities`."""

from pathlib import Path
from typing import Annotated

from typer import Context, Option, Typer

from multiaplf.cli.console import say
from multiaplf.cli.options import (
    Folder,
    OneCycle,
    OriginDay,
    Output,
    WorkspaceFolder,
)
from multiaplf.errors import InputError

entities = Typer(invoke_without_command=True)

Entity = Annotated[str, Option(metavar="NAME", help="As the sources name it.")]


@entities.callback()
def listing(
    context: Context,
    workspace: WorkspaceFolder = Path(),
    output: Output = None,
    of: Annotated[str | None, Option(metavar="SUM", help="The total, a group or a parent; by default all.")] = None,
    origin: OriginDay = None,
    cycle: OneCycle = "main",
) -> None:
    """List the members of each sum, or say who has left or been renamed."""
    context.obj = workspace
    if context.invoked_subcommand:
        return
    from multiaplf.exports import write_table
    from multiaplf.jobs.asking import results
    from multiaplf.jobs.entering.entities import members
    from multiaplf.jobs.workspace import Workspace
    from multiaplf.settings.times import optional_day

    place = Workspace(workspace)
    version = results.version_of(place, optional_day(origin, "--origin"), cycle)
    write_table(members(place, version, of), output)


@entities.command()
def retire(
    context: Context,
    after: Annotated[str, Option(metavar="DAY", help="The last day on which they count.")],
    entity: Annotated[list[str] | None, Option(metavar="NAME", help="One that has left; repeat it.")] = None,
    joined: Annotated[str | None, Option(metavar="DAY", help="Or all that joined on that day.")] = None,
    workspace: Folder = None,
) -> None:
    """Stop forecasting entities, and leave them out of every sum. Their loads stay stored."""
    from multiaplf.jobs.entering.entities import joined_on
    from multiaplf.jobs.workspace import Workspace
    from multiaplf.operations import answers
    from multiaplf.settings.times import as_day

    place = Workspace(workspace or context.obj)
    last_day = as_day(after, "--after")
    names = list(entity or ())
    if joined:
        names += joined_on(place, as_day(joined, "--joined"))
    if not names:
        raise InputError("Say who has left, with --entity or --joined.")
    answers.retire(place, names, last_day)
    _say_done(place.folder, f"Set active_until = {last_day}", *names)


@entities.command()
def keep(
    context: Context,
    entity: Entity,
    days: Annotated[int, Option(min=1, metavar="N", help="For so long after its last reading.")] = 366,
    workspace: Folder = None,
) -> None:
    """Go on forecasting an entity whose meter is silent."""
    from multiaplf.jobs.workspace import Workspace
    from multiaplf.operations import answers

    answers.keep(Workspace(workspace or context.obj), entity, days)
    say(f"Set retire_after_days = {days} for '{entity}' in the settings.")


@entities.command()
def merge(
    context: Context,
    entity: Annotated[str, Option(metavar="NAME", help="The name to forecast under.")],
    alias: Annotated[str, Option(metavar="NAME", help="Its other name.")],
    workspace: Folder = None,
) -> None:
    """Take two names for one entity."""
    from multiaplf.jobs.workspace import Workspace
    from multiaplf.operations import answers

    place = Workspace(workspace or context.obj)
    answers.merge(place, entity, alias)
    _say_done(place.folder, f"Added the alias '{alias}'", entity)


@entities.command()
def separate(context: Context, entity: Entity, workspace: Folder = None) -> None:
    """Take a new name for an entity of its own, however like another it is."""
    from multiaplf.jobs.workspace import Workspace
    from multiaplf.operations import answers

    place = Workspace(workspace or context.obj)
    answers.separate(place, entity)
    _say_done(place.folder, "Added a table", entity)


def _say_done(folder: Path, what: str, *names: str) -> None:
    from multiaplf.domain.finding import named
    from multiaplf.domain.remedies import REISSUE

    say(
        f"{what} for {named(names)} in the settings. The next run follows it. {REISSUE.label}: `{REISSUE.line(folder)}`"
    )
