"""The commands that read issued forecasts."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option, Typer

from multiaplf.cli.console import say
from multiaplf.cli.options import (
    Cycles,
    EntityName,
    FirstOrigin,
    LastOrigin,
    OneCycle,
    OriginDay,
    Output,
    WorkspaceFolder,
)
from multiaplf.errors import InputError

if TYPE_CHECKING:
    from multiaplf.jobs.workspace import Workspace
    from multiaplf.store.results.issued import Version

export = Typer(help="Write forecasts, metrics or a covariance as CSV or Parquet.", no_args_is_help=True)


class Grouping(StrEnum):
    entity = "entity"
    lead = "lead"
    origin = "origin"


def _opened(folder: Path, output: str | None) -> "Workspace":
    from multiaplf.exports import check_output
    from multiaplf.jobs.workspace import Workspace

    check_output(output)
    return Workspace(folder)


def chosen_forecast(folder: Path, output: str | None, origin: str | None, cycle: str) -> tuple["Workspace", "Version"]:
    """The workspace, and the one forecast that a command is about."""
    from multiaplf.jobs.asking import results
    from multiaplf.settings.times import optional_day

    place = _opened(folder, output)
    name = results.cycle_named(place, cycle)
    if not name:
        raise InputError("--cycle: this command is about one forecast. Give main, or an update's time.")
    return place, results.version_of(place, optional_day(origin, "--origin"), name)


@export.command()
def forecasts(
    workspace: WorkspaceFolder = Path(),
    output: Output = None,
    start: FirstOrigin = None,
    end: LastOrigin = None,
    cycle: Cycles = "main",
    challengers: Annotated[bool, Option("--challengers", help="Add the other models' rows.")] = False,
    all_versions: Annotated[bool, Option("--all-versions", help="Add versions that others have replaced.")] = False,
) -> None:
    """The main model's forecasts: for each origin, the live one where it exists."""
    from multiaplf.domain import MAIN
    from multiaplf.exports import write_table
    from multiaplf.jobs.asking import results
    from multiaplf.settings.times import optional_day

    place = _opened(workspace, output)
    name = results.cycle_named(place, cycle)
    first, last = optional_day(start, "--start"), optional_day(end, "--end")
    wanted = results.versions(place, first, last, cycle=name, superseded=all_versions)
    results.warn_if_pruned(place, first)
    rows = results.forecasts(place, wanted, challengers=challengers, with_cycle=name != MAIN)
    write_table(rows, output, place.settings.timezone)


@export.command()
def metrics(
    workspace: WorkspaceFolder = Path(),
    output: Output = None,
    start: FirstOrigin = None,
    end: LastOrigin = None,
    cycle: Cycles = "main",
    by: Annotated[Grouping | None, Option(help="By default each entity overall (lead empty), then by lead.")] = None,
) -> None:
    """Every model's scores on the loads that have arrived."""
    from multiaplf.exports import write_table
    from multiaplf.jobs.asking import results, scorecards
    from multiaplf.operations.judging.accuracy import left_out_by_screen
    from multiaplf.scorecard import caveats
    from multiaplf.settings.times import optional_day

    place = _opened(workspace, output)
    first, last = optional_day(start, "--start"), optional_day(end, "--end")
    frame = results.metrics(place, first, last, by, results.cycle_named(place, cycle))
    write_table(frame, output, place.settings.timezone)
    if frame.empty:
        say("No forecast has a load to be scored on yet. Scores come with the next run, or with a backfill.")
    if place.settings.outside_forecasts:
        card = scorecards.of_workspace(place, cycle=cycle, start=start, end=end)
        for caveat in caveats(card, of_issue_times=True):
            say(caveat)
        say("Each forecast is scored on its own steps here. To compare them, use `multiaplf scorecard`.")
    if frame["hours_left_out_of_mape"].any():
        say("MAPE leaves out hours of zero or negative load; hours_left_out_of_mape counts them.")
    if by in (None, Grouping.entity):
        overall = frame if by else frame[frame["lead"].isna()]
        if sentence := left_out_by_screen(overall):
            say(sentence)


@export.command()
def covariance(
    workspace: WorkspaceFolder = Path(), output: Output = None, origin: OriginDay = None, cycle: OneCycle = "main"
) -> None:
    """One forecast's covariance between entities, step by step."""
    from multiaplf.exports import write_table
    from multiaplf.jobs.asking.joint_results import covariances

    place, version = chosen_forecast(workspace, output, origin, cycle)
    write_table(covariances(place, version), output, place.settings.timezone)


def scenarios(
    workspace: WorkspaceFolder = Path(),
    count: Annotated[int, Option(metavar="N", help="How many paths.")] = 100,
    seed: Annotated[int, Option(metavar="S", help="The same seed gives the same paths.")] = 0,
    origin: OriginDay = None,
    cycle: OneCycle = "main",
    output: Output = None,
) -> None:
    """Sample paths of a forecast, coherent across time and entities."""
    from multiaplf.exports import write_table
    from multiaplf.jobs.asking.joint_results import joint_forecast

    place, version = chosen_forecast(workspace, output, origin, cycle)
    write_table(joint_forecast(place, version).scenarios(count, seed), output, place.settings.timezone)


def peaks(
    workspace: WorkspaceFolder = Path(),
    entity: EntityName = None,
    origin: OriginDay = None,
    cycle: OneCycle = "main",
    period: Annotated[str | None, Option(metavar="SPAN", help="month or year: rank whole days within it.")] = None,
    top: Annotated[int | None, Option(metavar="N", help="How many of the period's peaks count; by default 1.")] = None,
    output: Output = None,
) -> None:
    """Each step's chance of being its day's peak; or each day's, of being among its month's or year's top peaks."""
    from multiaplf.exports import write_table
    from multiaplf.jobs.asking import joint_results

    place, version = chosen_forecast(workspace, output, origin, cycle)
    write_table(joint_results.peaks(place, version, entity, period, top), output, place.settings.timezone)


def explain(
    workspace: WorkspaceFolder = Path(),
    entity: EntityName = None,
    origin: OriginDay = None,
    cycle: OneCycle = "main",
    output: Output = None,
) -> None:
    """A forecast split into level, calendar, weather, surprise and further parts; and its members' weights."""
    from multiaplf.exports import write_table
    from multiaplf.jobs.asking.results import explanation

    place, version = chosen_forecast(workspace, output, origin, cycle)
    write_table(explanation(place, version, entity), output, place.settings.timezone)
