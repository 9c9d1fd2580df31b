"""`multiaplf read`."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from multiaplf.cli.console import say
from multiaplf.cli.options import Resolution
from multiaplf.cli.reading_flags import with_reading_flags
from multiaplf.errors import InputError


@with_reading_flags
def read(
    file: Annotated[str, typer.Argument(metavar="FILE", help="A file, folder or glob.")],
    timezone: Annotated[str, typer.Option(metavar="ZONE", help="Local time zone, such as America/New_York.")],
    weather: Annotated[bool, typer.Option("--weather", help="Read weather instead of loads.")] = False,
    resolution: Resolution = None,
    layout: Annotated[bool, typer.Option("--layout", help="Print how it is read, as settings to paste.")] = False,
    *,
    reading: dict[str, Any],
) -> None:
    """Show a file as it is understood: CSV on stdout, and what was inferred on stderr."""
    from multiaplf.exports import write_csv
    from multiaplf.settings import load_settings, validated
    from multiaplf.settings.read_options import ReadOptions
    from multiaplf.settings.spellings import as_flags, setting
    from multiaplf.sources.base import ROLES, Table
    from multiaplf.sources.files import How, read_path
    from multiaplf.sources.layouts import Layouts

    settings = load_settings(timezone=timezone, resolution=resolution)
    table: Table = "weather" if weather else "loads"
    options = validated(ReadOptions, reading, "flags")
    how: How = {"resolution": settings.resolution, "options": options, "layouts": Layouts(), "spelling": as_flags}
    batch = read_path(file, table, timezone=settings.timezone, **how)
    rows = batch.rows.drop(columns="partial", errors="ignore")
    keys = [key for key in ("timestamp", "entity", "issued_at") if key in rows]
    rows = rows.dropna(subset=rows.columns.difference(keys), how="all").sort_values(keys)
    for note in (*batch.notes, *(finding.text for finding in batch.findings)):
        say(note)
    if rows.empty:
        raise InputError(f"{file}: every value is empty. Supply some readings, or name the column that holds them.")
    if layout:
        stated = {"path": str(Path(file).expanduser().absolute()), **how["layouts"].shared_options(table), **reading}
        print(f"[[{table}]]", *(setting(key, value) for key, value in stated.items()), sep="\n")
        return
    step = ROLES[table].grid(settings.grid).noun
    say(f"{file}: {step}ly values: {len(rows):,}. Each is stamped with its {step}'s start, in UTC.")
    write_csv(rows, sys.stdout)
