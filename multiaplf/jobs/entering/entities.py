"""Who is in each sum, and the user's word on who is who. That is kept in the settings."""

import shutil
from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any

import pandas as pd
import tomlkit

from multiaplf.engine.issued.joint_forecast import check_entity
from multiaplf.errors import InputError
from multiaplf.files import replacing
from multiaplf.jobs.workspace import SETTINGS_FILE, Workspace
from multiaplf.settings import load_settings
from multiaplf.store.inputs import inventory
from multiaplf.store.results import findings, issued


def members(workspace: Workspace, version: issued.Version, of: str | None = None) -> pd.DataFrame:
    """A row for each sum of that forecast and each entity in it."""
    with workspace.store.holding([version]) as connection:
        sums = issued.members(connection, version)
    if of is not None:
        check_entity(of, list(sums))
    pairs = [(name, member) for name, own in sums.items() if of in (None, name) for member in own]
    return pd.DataFrame(pairs, columns=["sum", "entity"])


def joined_on(workspace: Workspace, day: date) -> list[str]:
    with workspace.journal.reading() as connection:
        names = findings.joined_on(connection, day)
    if not names:
        raise InputError(f"No run has told of an entity that joined on {day}. Name each with --entity.")
    return names


def refuse_unknown(workspace: Workspace, names: Sequence[str]) -> None:
    with workspace.journal.reading() as connection:
        known = [*inventory.entities(connection), *inventory.other_names(connection), *workspace.settings.entities]
    for name in set(names).difference(known):
        check_entity(name, known)


def configure(workspace: Workspace, tables: Mapping[str, Mapping[str, Any]]) -> None:
    """Set those keys of each entity's table, and leave the rest of the file as the user wrote it."""
    refuse_unknown(workspace, list(tables))
    path = workspace.folder / SETTINGS_FILE
    with workspace.lock(), replacing(path.resolve()) as scratch:
        document = tomlkit.parse(path.read_bytes().decode("utf-8-sig"))
        for name, keys in tables.items():
            document.setdefault("entities", {}).setdefault(name, {}).update(keys)
        load_settings(path, entities=document.unwrap()["entities"])
        scratch.touch()
        shutil.copymode(path, scratch)  # it may hold secrets
        scratch.write_bytes(tomlkit.dumps(document).encode())
