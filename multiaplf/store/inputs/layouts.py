"""The layouts that the workspace keeps for its sources."""

from dataclasses import dataclass

from multiaplf.domain import Role
from multiaplf.sources.layouts import Kept
from multiaplf.store import sql
from multiaplf.store.sql import Connection


@dataclass(frozen=True)
class Key:
    role: Role
    source: str
    options: str  # under other reading options, a source's layouts are only a start


def kept(connection: Connection, key: Key) -> Kept | None:
    query = (
        "SELECT layouts AS json, options <> ? AS is_outdated FROM layouts WHERE target = ? AND source = ? "
        "ORDER BY is_outdated, layout_id DESC LIMIT 1"
    )
    rows = sql.records(connection, query, [key.options, key.role, key.source])
    return Kept(**rows[0]) if rows else None


def keep(connection: Connection, key: Key, layouts: str | None) -> None:
    if layouts and Kept(layouts) != kept(connection, key):
        number = sql.last_id(connection, "layouts", "layout_id") + 1
        sql.insert(
            connection,
            "layouts",
            layout_id=number,
            target=key.role,
            source=key.source,
            options=key.options,
            layouts=layouts,
        )
