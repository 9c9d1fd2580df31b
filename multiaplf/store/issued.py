"""Issued forecasts read back."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import pandas as pd
import pyarrow as pa

from multiaplf.store import sql
from multiaplf.store.scores import EARLIEST, LATEST
from multiaplf.store.sql import Connection


@dataclass(frozen=True)
class Version:
    """One version of one origin's forecast."""

    origin: pd.Timestamp
    run_id: int
    kind: str
    version: int
    levels: list[float]
    problems: list[str]


def versions(
    connection: Connection, since: datetime = EARLIEST, until: datetime = LATEST, *, superseded: bool = False
) -> list[Version]:
    """Each origin's current version, or all of them, oldest first."""
    rows = sql.records(
        connection,
        "SELECT origin, run_id, kind, version, levels, problems FROM provenance "
        "WHERE origin BETWEEN ? AND ? AND (is_current OR ?) ORDER BY origin, run_id",
        [since, until, superseded],
    )
    return [Version(**row | {"origin": pd.Timestamp(row["origin"])}) for row in rows]


def forecast_rows(connection: Connection, wanted: Sequence[Version], *, challengers: bool = False) -> pa.Table:
    """Those versions' rows, with the entities before the total and groups. They must share one run."""
    return sql.arrow(
        connection,
        sql.statement("read_forecasts"),
        {"run_id": wanted[0].run_id, "origins": [version.origin for version in wanted], "challengers": challengers},
    )


def members(connection: Connection, version: Version) -> dict[str, list[str]]:
    query = "SELECT entity, members FROM members WHERE run_id = ? AND origin = ? ORDER BY rowid"
    return {row["entity"]: row["members"] for row in sql.records(connection, query, [version.run_id, version.origin])}
