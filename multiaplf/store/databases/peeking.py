"""A look into the journal or the warehouse that makes, migrates and locks nothing, and waits for nobody."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import duckdb

from multiaplf.errors import MultiaplfError, NewerFormatError, WarehouseBusyError
from multiaplf.sources.layouts import Kept
from multiaplf.store import sql
from multiaplf.store.databases.database import HELD
from multiaplf.store.inputs import layouts


def kept_layouts(path: Path, keys: Iterable[layouts.Key]) -> dict[layouts.Key, Kept | None]:
    if not path.exists():
        return {}
    try:
        with sql.connect(path, read_only=True) as connection:
            if sql.value(connection, "SELECT max(version) FROM schema_version") > len(sql.migrations()):
                raise NewerFormatError(f"{path} was written by a newer release. Upgrade multiaplf.")
            with suppress(duckdb.CatalogException):  # the first format kept none
                return {key: layouts.kept(connection, key) for key in keys}
    except duckdb.Error as error:
        if any(words in str(error) for words in HELD):
            raise WarehouseBusyError(f"{path} is held open by another program.") from None
        cause = str(error).partition("\n")[0].rstrip(".!")
        raise MultiaplfError(f"{path}: {cause}. If it is damaged, use `multiaplf restore`.") from None
    return {}
