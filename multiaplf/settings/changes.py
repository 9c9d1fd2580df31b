"""Settings with some keys changed, as a trial has them."""

import tomllib
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from multiaplf.errors import InputError
from multiaplf.settings.loading import load_settings, read_toml
from multiaplf.settings.schema import Settings


def parsed(assignments: Iterable[str]) -> dict[str, Any]:
    """Each KEY=VALUE as a line of the settings file, in which text needs no quotes.

    >>> parsed(["combine=true", "origin=09:00", "costs.short=60", "costs.long=20", 'entities."Sub 1".groups=["a"]'])
    {'combine': True, 'origin': '09:00', 'costs': {'short': 60, 'long': 20}, 'entities': {'Sub 1': {'groups': ['a']}}}
    """
    changes: dict[str, Any] = {}
    for assignment in assignments:
        changes = merged(changes, _table(assignment))
    return changes


def _table(assignment: str) -> dict[str, Any]:
    key, _, value = assignment.partition("=")
    items = [item.strip() for item in value.strip("[] ").split(",")]
    as_text = repr(items) if value.lstrip().startswith("[") else f"'''{value.strip()}'''"
    if value.strip():
        for spelling in (value, as_text):
            with suppress(tomllib.TOMLDecodeError):
                return tomllib.loads(f"{key} = {spelling}")
    raise InputError(f"--set: '{assignment}' is no setting. Write KEY=VALUE, such as combine=true or costs.short=60.")


def merged(values: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """A table keeps the keys that are not changed."""
    both = dict(values)
    for key, change in changes.items():
        are_tables = isinstance(change, Mapping) and isinstance(both.get(key), Mapping)
        both[key] = merged(both[key], change) if are_tables else change
    return both


def changed(file: Path, changes: Mapping[str, Any]) -> Settings:
    values = merged(read_toml(file), changes)
    return load_settings(file, **{key: values[key] for key in changes})
