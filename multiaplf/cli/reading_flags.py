"""The flags that every command that reads files shares."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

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
    flags = dict(_FLAGS)
    if "loads" in signature.parameters:
        flags["weather_options"] = _WEATHER_FLAG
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
    for pair in pairs:
        key, _, value = pair.partition("=")
        options[key] = [*options.get(key, []), value] if key == "only" else value
    return options
