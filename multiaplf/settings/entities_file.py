"""A table that stands in for many `[entities.NAME]`: a row for each entity, and a column for each key."""

import csv
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from multiaplf.errors import InputError
from multiaplf.settings.base import suggestion
from multiaplf.settings.entities import Entity, Limits

_LISTS = ("holidays", "special_days", "working_days", "calendars", "groups", "aliases")
_PLACE = ("latitude", "longitude")
_COLUMNS = (
    "entity",
    *(key for key in Entity.setting_names() if key not in ("locations", "limits", "generation")),
    *(f"limits.{key}" for key in Limits.setting_names() if key != "seasons"),
    *_PLACE,
)


def read_entities(path: Path) -> Iterator[tuple[str, dict[str, Any], str]]:
    """Each entity's name, its table of settings, and its place in the file."""
    header, *rows = _rows(path) or [[]]
    header = [name.strip() for name in header]
    _check_header(header, path)
    seen: set[str] = set()
    for line, row in enumerate(rows, start=2):
        where = f"{path}, line {line}"
        cells = [cell.strip() for cell in row]
        given = {key: cell for key, cell in zip(header, cells, strict=False) if key and cell}
        if len(given) < sum(map(bool, cells)):
            raise InputError(f"{where}: a cell has no column. Part the items of a list with ';', or name the column.")
        if not given:
            continue
        name = given.pop("entity", "")
        if not name or name in seen:
            raise InputError(f"{where}: the entity '{name}' is empty or repeated. Give each entity one row.")
        seen.add(name)
        yield name, _table(given), where


def _check_header(header: list[str], path: Path) -> None:
    for name in filter(None, header):
        if name not in _COLUMNS or header.count(name) > 1:
            meant = f"limits.{name}" if name in Limits.setting_names() else name
            hint = suggestion(meant, set(_COLUMNS) - set(header)) or f" The columns are: {', '.join(_COLUMNS)}."
            raise InputError(f"{path}: the column '{name}' is unknown or repeated.{hint}")
    if "entity" not in header:
        raise InputError(f"{path}: there is no column 'entity'. Add one with the entities' names.")


def _rows(path: Path) -> list[list[str]]:
    try:
        with path.open(encoding="utf-8-sig", newline="") as stream:
            separator = ";" if ";" in stream.readline() else ","
            stream.seek(0)
            return list(csv.reader(stream, delimiter=separator))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check entities_file.") from None
    except (UnicodeDecodeError, csv.Error) as error:
        raise InputError(f"{path}: {error}. Save the table of entities as CSV in UTF-8.") from None


def _table(cells: Mapping[str, str]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, cell in cells.items():
        items = [item.strip() for item in cell.split(";") if item.strip()]
        if key in _PLACE:
            table.setdefault("locations", [{}])[0][key] = cell
        elif key.startswith("limits."):
            table.setdefault("limits", {})[key.removeprefix("limits.")] = cell
        elif key == "weather" and "=" in cell:
            stations = (item.partition("=") for item in items)
            table[key] = {name.strip(): weight.strip() for name, _, weight in stations}
        else:
            table[key] = items if key in _LISTS else cell
    return table
