"""Issued forecasts read back."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime

import pandas as pd
import pyarrow as pa

from multiaplf.domain import MAIN
from multiaplf.store import sql
from multiaplf.store.results.scores import EARLIEST, LATEST
from multiaplf.store.sql import Connection

_ROWS_AT_ONCE = 100_000


@dataclass(frozen=True)
class Version:
    """One version of one origin's forecast."""

    origin: pd.Timestamp
    run_id: int
    kind: str
    version: int
    levels: list[float]
    problems: list[str]
    cycle: str
    day: date


def versions(
    connection: Connection,
    since: datetime = EARLIEST,
    until: datetime = LATEST,
    *,
    cycle: str | None = MAIN,
    superseded: bool = False,
) -> list[Version]:
    """Each origin's current version, or all that are kept, oldest first. With no `cycle`, those of every one."""
    rows = sql.records(
        connection,
        "SELECT origin, run_id, kind, version, levels, problems, cycle, day FROM provenance "
        "WHERE origin BETWEEN ? AND ? AND (is_current OR ?) AND coalesce(cycle = ?, true) "
        "AND origin > ALL (SELECT last_origin FROM prunings) ORDER BY origin, run_id",
        [since, until, superseded, cycle],
    )
    return [Version(**row | {"origin": pd.Timestamp(row["origin"])}) for row in rows]


@dataclass(frozen=True)
class Live:
    """A live forecast, even one that a restore has taken back."""

    run_id: int
    origin: datetime
    cycle: str
    day: date


def live_since(connection: Connection, day: date) -> list[Live]:
    """In the order issued."""
    query = "SELECT run_id, origin, cycle, day FROM all_issues WHERE kind = 'live' AND day >= ? ORDER BY run_id"
    return [Live(**row) for row in sql.records(connection, query, [day])]


def are_stored(connection: Connection, wanted: Sequence[Version]) -> bool:
    """Whether the file has their rows. The oldest are the first to go."""
    oldest = min(wanted, key=lambda version: version.origin)
    query = "SELECT true FROM packed_forecasts WHERE run_id = ? AND origin = ? LIMIT 1"
    return bool(sql.value(connection, query, [oldest.run_id, oldest.origin]))


def forecast_batches(
    connection: Connection, wanted: Sequence[Version], *, challengers: bool = False
) -> pa.RecordBatchReader:
    """Those versions' rows, with the entities before the total and groups. They must share one run."""
    origins = [version.origin for version in wanted]
    parameters = {"run_id": wanted[0].run_id, "origins": origins, "challengers": challengers}
    return connection.sql(sql.statement("read_forecasts"), params=parameters).to_arrow_reader(_ROWS_AT_ONCE)


def forecast_rows(connection: Connection, wanted: Sequence[Version], *, challengers: bool = False) -> pa.Table:
    return forecast_batches(connection, wanted, challengers=challengers).read_all()


def filled_columns(connection: Connection, wanted: Sequence[Version], columns: Sequence[str]) -> list[str]:
    """Those in which the runs of these versions have any value."""
    counts = ", ".join(f"count({name}) AS {name}" for name in columns)
    query = f"SELECT {counts} FROM forecasts WHERE run_id BETWEEN $1 AND $2 AND list_contains($3, run_id)"
    run_ids = sorted({version.run_id for version in wanted})
    [found] = sql.records(connection, query, [run_ids[0], run_ids[-1], run_ids])
    return [name for name in columns if found[name]]


def members(connection: Connection, version: Version) -> dict[str, list[str]]:
    query = "SELECT entity, members FROM members WHERE run_id = ? AND origin = ? ORDER BY rowid"
    return {row["entity"]: row["members"] for row in sql.records(connection, query, [version.run_id, version.origin])}


def covariances(connection: Connection, version: Version) -> pd.DataFrame:
    query = "SELECT * EXCLUDE (run_id) FROM covariances WHERE run_id = ? AND origin = ? ORDER BY rowid"
    return sql.arrow(connection, query, [version.run_id, version.origin]).to_pandas()


def bands(connection: Connection, version: Version) -> pd.DataFrame:
    """The main model's entity, timestamp, mean, quality, and `low` and `high` of the 90% interval."""
    parameters = {"run_id": version.run_id, "origin": version.origin, "levels": version.levels}
    return sql.arrow(connection, sql.statement("forecast_bands"), parameters).to_pandas()


def freshness(connection: Connection, since: datetime, origin: datetime) -> dict[str, datetime | None]:
    """The `newest_load` since then, and the `newest_weather_forecast`, that the origin knew."""
    return sql.records(connection, sql.statement("freshness"), {"origin": origin, "since": since})[0]
