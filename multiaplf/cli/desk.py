"""`multiaplf adjust`, `multiaplf review` and `multiaplf what-if`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option, Typer

from multiaplf.cli.console import say
from multiaplf.cli.options import (
    Author,
    EntityName,
    OneCycle,
    OriginDay,
    Output,
    Reason,
    WorkspaceFolder,
)
from multiaplf.cli.results import chosen_forecast

adjust = Typer(help="Keep the ledger of known events, add-backs and overrides.", no_args_is_help=True)

Start = Annotated[str, Option("--from", metavar="WHEN", help="The first local day, or the time at which it starts.")]
End = Annotated[
    str | None, Option("--to", metavar="WHEN", help="The last day, or the time at which it stops; by default never.")
]
Why = Annotated[str, Option(metavar="TEXT", help="Why, for the record.")]
AsOf = Annotated[str | None, Option(metavar="TIME", help="When it became known; by default now.")]


@adjust.command()
def add(
    *,
    entity: Annotated[str, Option(metavar="NAME", help="An entity; with --override, a sum too.")],
    start: Start,
    end: End = None,
    add: Annotated[
        str | None, Option(metavar="AMOUNT", help="Add so much, in the loads' unit; or take, as -20.")
    ] = None,
    scale: Annotated[str | None, Option(metavar="FACTOR", help="Multiply by this, such as 0.8.")] = None,
    set: Annotated[str | None, Option(metavar="AMOUNT", help="The load will be exactly this.")] = None,
    reason: Why,
    override: Annotated[bool, Option("--override", help="Change only what is published, not what is learned.")] = False,
    confirm: Annotated[bool, Option("--confirm", help="Enter it, although it is many times the load.")] = False,
    author: Author = None,
    as_of: AsOf = None,
    workspace: WorkspaceFolder = Path(),
) -> None:
    """Enter an event, which is taken off the loads before learning and put on the forecast. Prints its id."""
    from multiaplf.jobs.entering import adjustments
    from multiaplf.jobs.workspace import Workspace

    number = adjustments.add(
        Workspace(workspace),
        entity,
        start,
        end,
        {"add": add, "scale": scale, "set": set},
        reason=reason,
        override=override,
        confirm=confirm,
        author=author,
        as_of=as_of,
        in_shell=True,
    )
    print(number)


@adjust.command()
def transfer(
    *,
    entity: Annotated[str, Option(metavar="NAME", help="The entity that gives.")],
    onto: Annotated[str, Option(metavar="NAME", help="The entity that takes.")],
    share: Annotated[str, Option(metavar="SHARE", help="Of the giver's load, such as 0.4.")],
    start: Start,
    end: End = None,
    reason: Why,
    author: Author = None,
    as_of: AsOf = None,
    workspace: WorkspaceFolder = Path(),
) -> None:
    """Enter a transfer of load between two entities, as one event. Prints its id."""
    from multiaplf.jobs.entering import adjustments
    from multiaplf.jobs.workspace import Workspace

    place = Workspace(workspace)
    number = adjustments.transfer(
        place, entity, onto, share, start, end, reason=reason, author=author, as_of=as_of, in_shell=True
    )
    print(number)


@adjust.command("list")
def listing(workspace: WorkspaceFolder = Path(), output: Output = None) -> None:
    """Every adjustment, with the error of the forecasts that it changed, and the model's own."""
    from multiaplf.exports import write_table
    from multiaplf.jobs.entering import adjustments
    from multiaplf.jobs.workspace import Workspace

    place = Workspace(workspace)
    ledger = adjustments.listing(place)
    write_table(ledger, output, place.settings.timezone)
    if ledger.empty:
        say("The ledger is empty. `multiaplf adjust add` enters an adjustment.")


@adjust.command()
def withdraw(
    number: Annotated[int, Argument(metavar="ID", help="From `multiaplf adjust list`.")],
    reason: Reason = None,
    author: Author = None,
    as_of: AsOf = None,
    workspace: WorkspaceFolder = Path(),
) -> None:
    """Leave an adjustment out of later forecasts. It stays in the ledger."""
    from multiaplf.jobs.entering import adjustments
    from multiaplf.jobs.workspace import Workspace

    adjustments.withdraw(Workspace(workspace), number, reason=reason, author=author, as_of=as_of, in_shell=True)


def review(
    workspace: WorkspaceFolder = Path(),
    day: Annotated[
        str | None, Option(metavar="DAY", help="The day forecast; by default the latest that is over.")
    ] = None,
    entity: Annotated[str | None, Option(metavar="NAME", help="An entity or a sum; by default the total.")] = None,
    cycle: OneCycle = "main",
    as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False,
) -> None:
    """A past day's forecast beside its load, with the miss split into weather, adjustments and model."""
    from multiaplf.exports import readable
    from multiaplf.jobs.asking import day_review
    from multiaplf.jobs.workspace import Workspace
    from multiaplf.settings.times import optional_day

    place = Workspace(workspace)
    found = day_review.review(place, optional_day(day, "--day"), entity, cycle)
    if as_json:
        print(found.to_json())
    else:
        print(readable(found.steps, place.settings.timezone), "", *found.sentences, sep="\n")


def what_if(
    workspace: WorkspaceFolder = Path(),
    temperature: Annotated[float | None, Option(metavar="CHANGE", help="In °C, such as +3 or -2.")] = None,
    weather: Annotated[str | None, Option(metavar="FILE", help="Other weather for the forecast's hours.")] = None,
    entity: EntityName = None,
    origin: OriginDay = None,
    cycle: OneCycle = "main",
    output: Output = None,
) -> None:
    """A forecast under other weather, beside the change that it makes. Nothing is stored."""
    from multiaplf.exports import write_table
    from multiaplf.jobs.asking.what_if import what_if

    place, version = chosen_forecast(workspace, output, origin, cycle)
    write_table(what_if(place, version, temperature, weather, entity), output, place.settings.timezone)
