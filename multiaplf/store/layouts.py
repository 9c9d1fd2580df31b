"""The layouts that the workspace keeps for its sources."""

from dataclasses import dataclass

from multiaplf.domain import Role
from multiaplf.store import sql
from multiaplf.store.sql import Connection


@dataclass(frozen=True)
class Key:
    role: Role
    source: str
    options: str  # under other reading options, a source's layouts are inferred anew


def kept(connection: Connection, key: Key) -> str | None:
    query = "SELECT arg_max(layouts, layout_id) FROM layouts WHERE target = ? AND source = ? AND options = ?"
    return sql.value(connection, query, [key.role, key.source, key.options])


def keep(connection: Connection, key: Key, layouts: str | None) -> None:
    if layouts and layouts != kept(connection, key):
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
