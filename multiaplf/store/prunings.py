"""Deleting old forecasts and inputs, and the record of how far that has gone."""

from dataclasses import asdict, dataclass
from datetime import date

import pandas as pd

from multiaplf import clock
from multiaplf.domain import Role
from multiaplf.store import sql
from multiaplf.store.sql import Connection

BY_ORIGIN = ("packed_forecasts", "unpacked_forecasts", "members", "covariances")
BY_STEP = (*Role, "offers", "verdicts")


@dataclass(frozen=True)
class Pruning:
    last_origin: pd.Timestamp  # whose forecast is gone
    first_input: pd.Timestamp  # that is kept


def latest(connection: Connection) -> Pruning | None:
    query = "SELECT max(last_origin) AS last_origin, max(first_input) AS first_input FROM prunings"
    [row] = sql.records(connection, query)
    if row["last_origin"] is None:
        return None
    return Pruning(pd.Timestamp(row["last_origin"]), pd.Timestamp(row["first_input"]))


def last_day(connection: Connection, timezone: str) -> date | None:
    """Whose forecast is gone."""
    pruning = latest(connection)
    return clock.local_day(pruning.last_origin, timezone) if pruning else None


def prune(connection: Connection, pruning: Pruning) -> None:
    delete(connection, pruning)
    sql.insert(connection, "prunings", **asdict(pruning))


def delete(connection: Connection, pruning: Pruning) -> None:
    for table in BY_ORIGIN:
        connection.execute(f"DELETE FROM {table} WHERE origin <= ?", [pruning.last_origin])
    for table in BY_STEP:
        connection.execute(f"DELETE FROM {table} WHERE timestamp < ?", [pruning.first_input])
