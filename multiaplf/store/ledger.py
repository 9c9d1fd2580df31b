"""The ledger of adjustments. Entries are appended, and never changed."""

from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any

import pandas as pd

from multiaplf import clock
from multiaplf.domain import ALWAYS
from multiaplf.domain.adjustment import NEVER, Adjustment, Ledger
from multiaplf.store import sql
from multiaplf.store.results.scores import LATEST
from multiaplf.store.sql import Connection, Row


def last_entry_id(connection: Connection) -> int:
    return sql.last_id(connection, "ledger", "entry_id")


def add(connection: Connection, adjustment: Adjustment, as_of: datetime | None, author: str, reason: str) -> int:
    """Returns its id."""
    adjustment_id = sql.last_id(connection, "ledger", "adjustment_id") + 1
    span = {  # quoted for SQL
        '"start"': clock.stamp(adjustment.start),
        '"end"': None if adjustment.end == NEVER else clock.stamp(adjustment.end),
    }
    _enter(
        connection,
        as_of,
        adjustment_id=adjustment_id,
        action=adjustment.operation,
        author=author,
        reason=reason,
        entity=adjustment.entity,
        amount=adjustment.amount,
        is_override=adjustment.is_override,
        onto=adjustment.onto,
        **span,
    )
    return adjustment_id


def withdraw(
    connection: Connection, adjustment_id: int, as_of: datetime | None, author: str, reason: str | None
) -> None:
    _enter(connection, as_of, adjustment_id=adjustment_id, action="withdraw", author=author, reason=reason)


def _enter(connection: Connection, as_of: datetime | None, **row: Any) -> None:
    now = datetime.now(UTC)
    sql.insert(connection, "ledger", entry_id=last_entry_id(connection) + 1, made_at=now, known_at=as_of or now, **row)


def bring_forward(connection: Connection, origin: datetime) -> None:
    """Let a reissue of the newest forecast see what has been entered since its origin."""
    connection.execute(
        "INSERT INTO ledger SELECT * REPLACE ($last_id + row_number() OVER () AS entry_id, $origin AS known_at) FROM ("
        "  FROM ledger WHERE is_at_hand(made_at, known_at, $origin) AND $origin >= (SELECT max(last_origin) FROM runs)"
        "  QUALIFY known_at > $origin AND known_at = min(known_at) OVER (PARTITION BY adjustment_id, action)"
        ")",
        {"origin": origin, "last_id": last_entry_id(connection)},
    )


def as_of(connection: Connection, last_id: int, relearns: Sequence[Row]) -> Ledger:
    """Up to that entry, as a job that sees those relearns knows it."""
    if not last_id:
        return ()
    parameters = {
        "last_id": last_id,
        "relearned": [row["made_at"] for row in relearns],
        "always": ALWAYS,
        "never": NEVER,
    }
    return [Adjustment(**row) for row in sql.records(connection, sql.statement("read_ledger"), parameters)]


def adjustments(connection: Connection) -> dict[int, Row]:
    """By id."""
    return {row["id"]: row for row in sql.records(connection, "FROM adjustments ORDER BY id")}


def listing(connection: Connection) -> pd.DataFrame:
    since = sql.value(connection, 'SELECT min("start") FROM ledger') or LATEST
    return sql.arrow(connection, sql.statement("list_adjustments"), {"since": since, "until": LATEST}).to_pandas()


def largest_loads(connection: Connection) -> dict[str, float]:
    """By entity, in the year up to the newest load."""
    query = """
        SELECT entity, max(abs(load)) AS largest FROM usable_loads
        WHERE timestamp > (SELECT max(timestamp) - INTERVAL 366 DAY FROM loads) AND load IS NOT NULL GROUP BY entity
    """
    return {row["entity"]: row["largest"] for row in sql.records(connection, query)}
