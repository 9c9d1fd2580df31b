"""`multiaplf init` and `multiaplf demo`."""

import shlex
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from multiaplf.cli.console import progress_bar, say
from multiaplf.cli.options import Country, ModelName, WeatherPath, Zone
from multiaplf.cli.read import with_reading_flags
from multiaplf.errors import InputError


@with_reading_flags
def init(
    folder: Annotated[Path, Argument(metavar="DIR", help="The new workspace's folder.")],
    *,
    loads: Annotated[str | None, Option(metavar="PATH", help="Loads: a file, folder or glob.")] = None,
    weather: WeatherPath = None,
    timezone: Zone = None,
    country: Country = None,
    model: ModelName = None,
    preset: Annotated[str | None, Option(metavar="GRID", help="nyiso, isone, pjm, ercot or aemo.")] = None,
    reading: dict[str, Any],
) -> None:
    """Make a workspace, from your files or from a grid's name."""
    from multiaplf.jobs import creating

    given = {key: value for key, value in {"timezone": timezone, "country": country, "model": model}.items() if value}
    if preset and not (loads or weather or reading):
        workspace, advice = creating.from_preset(folder, preset, given)
    elif loads and timezone and not preset:
        workspace, advice = creating.from_files(folder, loads, weather, given, reading)
    else:
        raise InputError("Give either --loads PATH and --timezone ZONE, or --preset GRID.")
    say(f"Made the workspace {workspace.folder}. Next:\n  cd {shlex.quote(str(folder))}\n{advice}")


def demo(folder: Annotated[Path, Argument(metavar="[DIR]", help="The new workspace's folder.")] = Path("demo")) -> None:
    """Make a workspace of generated data, backfill it and run it once."""
    from multiaplf.flows.server import prefect_session
    from multiaplf.jobs import demo

    workspace, start, end = demo.create(folder)
    with prefect_session():
        from multiaplf.flows.backfill import backfill, on_progress
        from multiaplf.flows.daily import daily

        with progress_bar("Backfill") as progress:
            on_progress.set(progress)
            backfill(str(workspace.folder), start, end)
        daily(str(workspace.folder))
