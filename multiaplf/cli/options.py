"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Option

WorkspaceFolder = Annotated[Path, Option("--workspace", metavar="DIR", help="The workspace folder.")]
Output = Annotated[Path | None, Option(metavar="FILE", help="A .csv or .parquet file; by default, CSV on stdout.")]
OriginDay = Annotated[str | None, Option(metavar="DAY", help="The forecast's day; by default the latest.")]
WeatherPath = Annotated[str | None, Option(metavar="PATH", help="Weather: a file, folder or glob.")]
Zone = Annotated[str | None, Option(metavar="ZONE", help="The local time zone, such as America/New_York.")]
Country = Annotated[str | None, Option(metavar="CODE", help="Whose public holidays apply, such as US or US-MA.")]
ModelName = Annotated[
    str | None,
    Option(metavar="NAME", help="adaptive (the default), multi-aplf, multi-aplf-published, aplf or seasonal-naive."),
]
