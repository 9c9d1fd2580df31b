"""`multiaplf init`, `multiaplf demo` and `multiaplf adopt`."""

import shlex
import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option, prompt

from multiaplf.cli.console import progress_bar, say
from multiaplf.cli.options import (
    Combine,
    Country,
    Horizon,
    LoadDelay,
    ModelName,
    Origin,
    Outside,
    Resolution,
    WeatherPath,
    WorkspaceFolder,
    Zone,
    named_paths,
)
from multiaplf.cli.reading_flags import with_reading_flags
from multiaplf.errors import Answer, InputError, Question


@with_reading_flags
def init(
    folder: Annotated[Path, Argument(metavar="DIR", help="The new workspace's folder.")],
    *,
    loads: Annotated[list[str] | None, Option(metavar="PATH", help="Loads: a file, folder or glob; repeat it.")] = None,
    weather: WeatherPath = None,
    timezone: Zone = None,
    country: Country = None,
    model: ModelName = None,
    resolution: Resolution = None,
    origin: Origin = None,
    horizon: Horizon = None,
    update: Annotated[
        list[str] | None, Option(metavar="TIME", help="A local time at which to refresh the forecast; repeat it.")
    ] = None,
    load_delay: LoadDelay = None,
    unit: Annotated[str | None, Option(metavar="NAME", help="Of the loads, such as MW.")] = None,
    preset: Annotated[
        str | None,
        Option(
            metavar="GRID",
            help="nyiso, isone, pjm, ercot, caiso, miso, spp, aemo, gb, or a European zone such as de-lu.",
        ),
    ] = None,
    outside: Outside = None,
    combine: Combine = False,
    reading: dict[str, Any],
) -> None:
    """Make a workspace, from your files or from a grid's name."""
    from multiaplf.jobs import creating

    flags = {
        "timezone": timezone,
        "country": country,
        "model": model,
        "load_delay": load_delay,
        "unit": unit,
        "resolution": resolution,
        "origin": origin,
        "horizon": horizon,
        "combine": combine or None,
        "updates": update,
    }
    given = {key: value for key, value in flags.items() if value not in (None, "")}
    named = list(named_paths(outside).items())
    ask = _ask if sys.stdin.isatty() and sys.stderr.isatty() else None
    if preset and not (loads or weather or reading):
        workspace, advice = creating.from_preset(folder, preset, given, named, ask)
    elif loads and timezone and not preset:
        workspace, advice = creating.from_files(folder, loads, weather, given, reading, named, ask)
    else:
        raise InputError("Give either --loads PATH and --timezone ZONE, or --preset GRID.")
    say(f"Made the workspace {workspace.folder}. Next:\n  cd {shlex.quote(str(folder))}\n{advice}")
    say("Before you rely on it, try each source, delivery and alert with `multiaplf check`.")


def _ask(question: Question, usual: Answer | None) -> Answer:
    """Enter takes the `usual` answer, if there is one."""
    say(f"\n{question.cause} Which is so?")
    answers = {str(number): answer for number, answer in enumerate(question.answers, 1)}
    for number, answer in answers.items():
        say("\n       ".join([f"  {number}. {answer.case}", *answer.rows]))
    default = next((number for number, answer in answers.items() if answer is usual), None)
    while (chosen := prompt("Its number", default, err=True)) not in answers:
        say(f"Give a number from 1 to {len(answers)}.")
    return answers[chosen]


def demo(folder: Annotated[Path, Argument(metavar="[DIR]", help="The new workspace's folder.")] = Path("demo")) -> None:
    """Make a workspace of generated data, backfill it and run it once."""
    from multiaplf.flows import commands
    from multiaplf.jobs import demo

    workspace, start, end = demo.create(folder)
    with progress_bar("Backfill") as progress:
        commands.backfill_then_daily(workspace.folder, start, end, progress)


def adopt(workspace: WorkspaceFolder = Path()) -> None:
    """Work out the layout of each source's files that no longer fit, show it, and read by it from now on."""
    from multiaplf.jobs.fetching import pulling
    from multiaplf.jobs.workspace import Workspace

    pulling.adopt(Workspace(workspace))
    say("Every source fits its layout. To use its rows in today's forecast, run `multiaplf run --reissue`.")
