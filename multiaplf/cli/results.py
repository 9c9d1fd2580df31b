"""The commands that read issued forecasts."""

from datetime import date
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option, Typer

from multiaplf.cli.console import say
from multiaplf.cli.options import OriginDay, Output, WorkspaceFolder

if TYPE_CHECKING:
    from multiaplf.jobs.workspace import Workspace

export = Typer(help="Write forecasts, metrics or a covariance as CSV or Parquet.", no_args_is_help=True)

Start = Annotated[str | None, Option(metavar="DAY", help="The first origin's day; by default the earliest.")]
End = Annotated[str | None, Option(metavar="DAY", help="The last origin's day; by default the latest.")]
EntityName = Annotated[str | None, Option(metavar="NAME", help="An entity, a group or the total; by default all.")]


class Grouping(StrEnum):
    entity = "entity"
    lead = "lead"
    origin = "origin"


def _opened(folder: Path, output: Path | None) -> "Workspace":
    from multiaplf.exports import check_output
    from multiaplf.jobs.workspace import Workspace

    check_output(output)
    return Workspace(folder)


def _day(given: str | None, flag: str) -> date | None:
    from multiaplf.settings.times import as_day

    return as_day(given, flag) if given else None


@export.command()
def forecasts(
    workspace: WorkspaceFolder = Path(),
    output: Output = None,
    start: Start = None,
    end: End = None,
    challengers: Annotated[bool, Option("--challengers", help="Add the other models' rows.")] = False,
    all_versions: Annotated[bool, Option("--all-versions", help="Add versions that others have replaced.")] = False,
) -> None:
    """The main model's forecasts: for each origin, the live one where it exists."""
    from multiaplf.exports import write_table
    from multiaplf.jobs import results

    place = _opened(workspace, output)
    wanted = results.versions(place, _day(start, "--start"), _day(end, "--end"), superseded=all_versions)
    write_table(results.forecasts(place, wanted, challengers=challengers), output)


@export.command()
def metrics(
    workspace: WorkspaceFolder = Path(),
    output: Output = None,
    start: Start = None,
    end: End = None,
    by: Annotated[Grouping | None, Option(help="By default each entity overall (lead empty), then by lead.")] = None,
) -> None:
    """Every model's scores on the loads that have arrived."""
    from multiaplf.exports import write_table
    from multiaplf.jobs import results

    frame = results.metrics(_opened(workspace, output), _day(start, "--start"), _day(end, "--end"), by)
    write_table(frame, output)
    if frame.empty:
        say("No forecast has a load to be scored on yet. Scores come with the next run, or with a backfill.")
    if frame["hours_left_out_of_mape"].any():
        say("MAPE leaves out hours of zero or negative load; hours_left_out_of_mape counts them.")


@export.command()
def covariance(workspace: WorkspaceFolder = Path(), output: Output = None, origin: OriginDay = None) -> None:
    """One forecast's covariance between entities, hour by hour."""
    from multiaplf.exports import write_table
    from multiaplf.jobs import results

    write_table(results.covariances(_opened(workspace, output), _day(origin, "--origin")), output)


def scenarios(
    workspace: WorkspaceFolder = Path(),
    count: Annotated[int, Option(metavar="N", help="How many paths.")] = 100,
    seed: Annotated[int, Option(metavar="S", help="The same seed gives the same paths.")] = 0,
    origin: OriginDay = None,
    output: Output = None,
) -> None:
    """Sample paths of a forecast, coherent across hours and entities."""
    from multiaplf.exports import write_table
    from multiaplf.jobs import results

    write_table(results.outlook(_opened(workspace, output), _day(origin, "--origin")).scenarios(count, seed), output)


def peaks(
    workspace: WorkspaceFolder = Path(), entity: EntityName = None, origin: OriginDay = None, output: Output = None
) -> None:
    """Each hour's chance of being the day's peak, and quantiles of the day's peak and energy."""
    from multiaplf.exports import write_table
    from multiaplf.jobs import results

    write_table(results.outlook(_opened(workspace, output), _day(origin, "--origin")).peaks(entity), output)


def explain(
    workspace: WorkspaceFolder = Path(), entity: EntityName = None, origin: OriginDay = None, output: Output = None
) -> None:
    """A forecast split into recent level, calendar, weather and the latest surprise, which add up to its mean."""
    from multiaplf.exports import write_table
    from multiaplf.jobs import results

    write_table(results.explanation(_opened(workspace, output), entity, _day(origin, "--origin")), output)
