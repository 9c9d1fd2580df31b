"""`multiaplf read`, and the flags that every command that reads files shares."""

import functools
import inspect
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from multiaplf.cli.options import Resolution
from multiaplf.errors import InputError

# Flag, placeholder and help for each key of ReadOptions, which is too slow to import for --help.
_FLAGS = {
    "timezone": ("--file-timezone", "ZONE", "Zone of the file's stamps, if it is not --timezone."),
    "clock": ("--clock", "local|standard", "Whether stamps follow daylight saving."),
    "stamps": ("--stamps", "start|end", "Which end of its interval a stamp marks."),
    "date_order": ("--date-order", "ORDER", "day-first, month-first or year-first."),
    "decimal": ("--decimal", "point|comma", "The decimal mark."),
    "quantity": ("--quantity", "power|energy|count", "A mean power, the energy used, or a meter's running count."),
    "temperature_unit": ("--temperature-unit", "C|F|K|C/10|F/10", "Unit of the file's temperatures."),
    "time_column": ("--time-column", "NAME", "The column of dates or stamps."),
    "entity_column": ("--entity-column", "NAME", "The column that names entities."),
    "load_columns": ("--load-column", "NAME", "The column of loads; repeat it for a column for each entity."),
    "temperature_column": ("--temperature-column", "NAME", "The column of temperatures."),
    "entity_name": ("--entity-name", "NAME", "Name for the one series of a file."),
    "keep_totals": ("--keep-totals", None, "Keep a series that is the sum of the others."),
    "series": ("--series", "separate|sum", "Whether the file's series are entities, or add up to one."),
    "only": ("--only", "COLUMN=VALUE", "Read only these rows; repeat it for more values."),
    "sheet": ("--sheet", "NAME", "The one sheet of a workbook to read."),
    "encoding": ("--encoding", "NAME", "Encoding of a text file, such as cp1252."),
}
_KINDS: dict[str, Any] = dict.fromkeys(("load_columns", "only", "weather_options"), list[str] | None)
_KINDS["keep_totals"] = bool
_WEATHER_FLAG = ("--weather-option", "KEY=VALUE", "A reading option for the weather, such as timezone=UTC.")


def with_reading_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Add the reading flags to a command, which gets those given as `reading`, keyed like ReadOptions."""
    signature = inspect.signature(command, eval_str=True)
    parameters = [parameter for name, parameter in signature.parameters.items() if name != "reading"]
    flags = _FLAGS | ({"weather_options": _WEATHER_FLAG} if "loads" in signature.parameters else {})
    for key, (flag, placeholder, explanation) in flags.items():
        panel = "When a file is ambiguous"
        declared = typer.Option(flag, metavar=placeholder, help=explanation, rich_help_panel=panel, show_default=False)
        kind = _KINDS.get(key, str | None)
        parameters.append(
            inspect.Parameter(
                f"reading_{key}",
                inspect.Parameter.KEYWORD_ONLY,
                default=False if kind is bool else None,
                annotation=Annotated[kind, declared],
            )
        )

    @functools.wraps(command)
    def with_flags(*arguments: Any, **named: Any) -> None:
        given = {key: named.pop(f"reading_{key}", None) for key in flags}
        given["weather_options"] = _keyed(given.get("weather_options") or [])
        command(*arguments, reading={key: value for key, value in given.items() if value}, **named)

    with_flags.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    with_flags.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return with_flags


def _keyed(pairs: list[str]) -> dict[str, Any]:
    options: dict[str, Any] = {}
    for key, _, value in (pair.partition("=") for pair in pairs):
        options[key] = [*options.get(key, []), value] if key == "only" else value
    return options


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
        typer.echo(note, err=True)
    if rows.empty:
        raise InputError(f"{file}: every value is empty. Supply some readings, or name the column that holds them.")
    if layout:
        stated = {"path": str(Path(file).expanduser().absolute()), **how["layouts"].shared_options(table), **reading}
        print(f"[[{table}]]", *(setting(key, value) for key, value in stated.items()), sep="\n")
        return
    step = ROLES[table].grid(settings.grid).noun
    typer.echo(f"{file}: {step}ly values: {len(rows):,}. Each is stamped with its {step}'s start, in UTC.", err=True)
    write_csv(rows, sys.stdout)
