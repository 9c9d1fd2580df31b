"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Option

from multiaplf.errors import InputError

WorkspaceFolder = Annotated[Path, Option("--workspace", metavar="DIR", help="The workspace folder.")]
Output = Annotated[str | None, Option(metavar="FILE", help="A .csv or .parquet file or URL; by default, stdout.")]
OriginDay = Annotated[str | None, Option(metavar="DAY", help="The day of its origin; by default the latest.")]
WeatherPath = Annotated[list[str] | None, Option(metavar="PATH", help="Weather: a file, folder or glob; repeat it.")]
Zone = Annotated[str | None, Option(metavar="ZONE", help="The local time zone, such as America/New_York.")]
Country = Annotated[str | None, Option(metavar="CODE", help="Whose public holidays apply, such as US or US-MA.")]
_MODELS = "adaptive (the default), adaptive+chronos-2, multi-aplf, multi-aplf-published, aplf or seasonal-naive."
ModelName = Annotated[str | None, Option(metavar="NAME", help=_MODELS)]
LoadsPath = Annotated[list[str], Option(metavar="PATH", help="Loads: a file, folder or glob; repeat it.")]
SettingsFile = Annotated[Path | None, Option(metavar="FILE", help="A multiaplf.toml; flags override it.")]
FirstReported = Annotated[str | None, Option(metavar="DAY", help="First day reported; by default 30 days in.")]
LastReported = Annotated[str | None, Option(metavar="DAY", help="Last day reported.")]
_HORIZONS = "1 to 168 hours, or whole local days: next-day up to next-14-days. By default 24."
Horizon = Annotated[str | None, Option(metavar="SPAN", help=_HORIZONS)]
Resolution = Annotated[str | None, Option(metavar="STEP", help="15min, 30min or 1h; by default 1h.")]
Origin = Annotated[str | None, Option(metavar="TIME", help="Local time of the forecast; by default 11:00.")]
LoadDelay = Annotated[int | None, Option(metavar="HOURS", help="Hours by which loads arrive late, up to 336.")]
ReportFile = Annotated[Path | None, Option(metavar="FILE", help="Write the report as .html.")]
Outside = Annotated[
    list[str] | None, Option(metavar="NAME=PATH", help="A vendor's or operator's forecasts; repeat it.")
]
Combine = Annotated[bool, Option("--combine", help="Publish the model combined with outside forecasts.")]
Folder = Annotated[Path | None, Option("--workspace", metavar="DIR", help="The workspace folder.")]
"""For a subcommand, which otherwise takes the workspace given to its group."""
Reason = Annotated[str | None, Option(metavar="TEXT", help="Why, for the record.")]
Author = Annotated[str | None, Option(metavar="NAME", help="For the record; by default your login name.")]
FirstOrigin = Annotated[str | None, Option(metavar="DAY", help="The first origin's day; by default the earliest.")]
LastOrigin = Annotated[str | None, Option(metavar="DAY", help="The last origin's day; by default the latest.")]
Cycles = Annotated[str, Option(metavar="NAME", help="main, an update's time such as 15:00, or all.")]
OneCycle = Annotated[str, Option(metavar="NAME", help="main, or an update's time such as 15:00.")]
EntityName = Annotated[str | None, Option(metavar="NAME", help="An entity, a group or the total; by default all.")]


def named_paths(outside: list[str] | None) -> dict[str, str]:
    paths: dict[str, str] = {}
    for pair in outside or ():
        name, _, path = pair.partition("=")
        if not (name and path):
            raise InputError(f"--outside {pair}: give a name and a path, as in --outside vendor=vendor.csv.")
        if name in paths:
            raise InputError(f"--outside: the name '{name}' is given twice. Name each forecast apart.")
        paths[name] = path
    return paths
