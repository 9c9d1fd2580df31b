"""Which loads the warehouse holds."""

from collections.abc import Sequence
from datetime import datetime

import pandas as pd

from multiaplf.settings import Settings
from multiaplf.store import sql
from multiaplf.store.inputs import aliases
from multiaplf.store.sql import Connection


def entities(connection: Connection) -> list[str]:
    return sql.value(connection, "SELECT list(entity ORDER BY entity) FROM entities") or []


def other_names(connection: Connection) -> list[str]:
    return sql.value(connection, "SELECT list(alias) FROM standing_aliases") or []


def entities_as_of(connection: Connection, settings: Settings, last_pull_id: int) -> list[str]:
    """As a job with those settings and that cut-off sees them."""
    names = sql.value(connection, "SELECT flatten(list(entities)) FROM pulls WHERE target = 'loads'") or []
    others = aliases.as_of(connection, settings, last_pull_id)
    return sorted({others.get(name, name) for name in names})


def entities_listed(connection: Connection, since: datetime, known_by: datetime) -> list[str]:
    """Those that a source has given a row for since then, even an empty one."""
    query = "SELECT list(DISTINCT entity) FROM named_loads WHERE timestamp >= ? AND known_at <= ?"
    return sql.value(connection, query, [since, known_by]) or []


def load_span(connection: Connection) -> tuple[pd.Timestamp, pd.Timestamp] | None:
    """The start of the first load and of the last."""
    query = "SELECT min(timestamp) AS first, max(timestamp) AS last FROM loads WHERE load IS NOT NULL"
    [span] = sql.records(connection, query)
    if span["first"] is None:
        return None
    return pd.Timestamp(span["first"]), pd.Timestamp(span["last"])


def newest_load(connection: Connection, since: datetime, before: datetime) -> datetime | None:
    query = "SELECT max(timestamp) FROM loads WHERE load IS NOT NULL AND timestamp >= ? AND timestamp < ?"
    return sql.value(connection, query, [since, before])


def last_loads(connection: Connection, names: Sequence[str], known_by: datetime) -> dict[str, datetime]:
    """The start of each one's newest load, if it has any."""
    query = (
        "SELECT entity, max(timestamp) AS last FROM named_loads "
        "WHERE entity IN (SELECT unnest(?)) AND load IS NOT NULL AND known_at <= ? GROUP BY entity"
    )
    return {row["entity"]: row["last"] for row in sql.records(connection, query, [list(names), known_by])}
