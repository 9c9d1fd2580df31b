"""Settings from a file or from arguments, with errors that name the key."""

import tomllib
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from multiaplf.errors import InputError, NewerFormatError
from multiaplf.settings.entities import Entity
from multiaplf.settings.entities_file import read_entities
from multiaplf.settings.schema import SETTINGS_FORMAT, Settings

Table = TypeVar("Table", bound=BaseModel)

_ORIGIN_KEYS = {"origin", "origin_hour"}  # two ways to say one thing


def validated(table: type[Table], values: dict[str, Any], where: str) -> Table:
    try:
        return table.model_validate(values)
    except ValidationError as error:
        causes = []
        for fault in error.errors():
            key = ".".join(str(part + 1 if isinstance(part, int) else part) for part in fault["loc"])
            cause = "is required. Add it." if fault["type"] == "missing" else fault["msg"].removeprefix("Value error, ")
            causes.append(f"{key}: {cause}" if key else cause)
        raise InputError(f"{where}: " + "\n  ".join(dict.fromkeys(causes))) from None


def read_toml(path: Path) -> dict[str, Any]:
    try:
        values = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path of the settings file.") from None
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{path}: {error}. Correct it; the file must be TOML, saved as UTF-8.") from None
    written = values.get("format")
    if isinstance(written, int) and written > SETTINGS_FORMAT:
        raise NewerFormatError(f"{path} has format {written}; this release reads {SETTINGS_FORMAT}. Upgrade multiaplf.")
    return values


def load_settings(path: Path | None = None, **overrides: Any) -> Settings:
    """The file's settings, if any, under those overrides that are not None."""
    values = read_toml(path) if path else {}
    given = {key: value for key, value in overrides.items() if value is not None}
    if given.keys() & _ORIGIN_KEYS:
        values = {key: value for key, value in values.items() if key not in _ORIGIN_KEYS}
    values |= given
    file = values.get("entities_file")
    if file and isinstance(file, str | Path):
        folder = path.parent if path and "entities_file" not in given else Path()
        values |= {"entities_file": str(file), "entities": _with_rows(values.get("entities", {}), folder / file)}
    return validated(Settings, values, str(path) if path else "settings")


def _with_rows(tables: Any, file: Path) -> Any:
    """The file's entities and those tables, whose keys win."""
    if not isinstance(tables, dict):
        return tables
    merged = dict(tables)
    for name, row, where in read_entities(file):
        validated(Entity, row, where)
        own = tables.get(name, {})
        merged[name] = row | own if isinstance(own, dict) else own
    return merged
