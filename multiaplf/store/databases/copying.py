"""Rows copied between the warehouse, which is the connection's own file, and the attached `journal`.

Rows are only ever appended, so one file lacks just those that come after its last.
"""

from dataclasses import dataclass
from datetime import datetime, timedelta

from multiaplf.store import sql
from multiaplf.store.prunings import BY_ORIGIN, BY_STEP
from multiaplf.store.sql import Connection

KEPT = timedelta(days=8)
"""How long the journal keeps forecasts that are recorded: for as long as deliveries are retried."""

_OWN = {"schema_version", "metrics", "unpacked_forecasts"}  # never copied
_RESULTS = [table for table in BY_ORIGIN if table not in _OWN]
# Rows get deleted from these, so they are copied by their run or pull, and not by their count.
_OF_RUNS = [*_RESULTS, "verdicts", "issues"]
_OF_PULLS = [table for table in BY_STEP if table not in _OF_RUNS]
_STAMPS = {"pulls": "pulled_at", "runs": "created_at", "ledger": "made_at", "rulings": "made_at"}
_HAS_FORECAST = "(run_id, origin) IN (SELECT (run_id, origin) FROM journal.packed_forecasts WHERE run_id > $last)"


@dataclass(frozen=True)
class Gap:
    """What the warehouse has, of each table that the journal has more of."""

    counts: dict[str, int]
    is_foreign: bool  # it has rows that the journal never gave it


def gap(connection: Connection) -> Gap:
    tables = [table for table in _tables(connection) if table not in (*_OF_RUNS, *_OF_PULLS)]
    query = " UNION ALL ".join(
        f"SELECT '{table}' AS name, (SELECT count(*) FROM {table}) AS has, count(*) AS wants FROM journal.{table}"
        for table in tables
    )
    rows = sql.records(connection, query)
    strangers = " UNION ALL ".join(
        f"(SELECT {stamp} FROM {table} EXCEPT SELECT {stamp} FROM journal.{table})" for table, stamp in _STAMPS.items()
    )
    is_foreign = any(row["has"] > row["wants"] for row in rows) or sql.arrow(connection, strangers).num_rows > 0
    counts = {row["name"]: row["has"] for row in rows if row["has"] < row["wants"]}
    return Gap(counts, is_foreign)


def fill_warehouse(connection: Connection, lacking: Gap) -> None:
    for register, key, tables in (("pulls", "pull_id", _OF_PULLS), ("runs", "run_id", _OF_RUNS)):
        if register not in lacking.counts:
            continue
        last = sql.last_id(connection, register, key)
        for table in tables:
            # A forecast that went with a lost warehouse no longer counts as issued, so a backfill can make it again.
            kept = _HAS_FORECAST if table == "issues" else "true"
            query = f"INSERT INTO {table} BY NAME FROM journal.{table} WHERE {key} > $last AND {kept}"
            connection.execute(query, {"last": last})
    for table, count in lacking.counts.items():
        connection.execute(f"INSERT INTO {table} BY NAME FROM journal.{table} OFFSET {count}")


def lost_issues(connection: Connection, after_run_id: int) -> list[tuple[int, datetime]]:
    """The run and origin of those that `fill_warehouse` left out."""
    query = "FROM journal.issues ANTI JOIN issues USING (run_id, origin) WHERE run_id > ?"
    return [(row["run_id"], row["origin"]) for row in sql.records(connection, query, [after_run_id])]


def fill_journal(connection: Connection) -> None:
    """An empty one."""
    recent = f"origin > (SELECT max(last_origin) FROM runs) - INTERVAL {KEPT.days} DAY"
    for table in _tables(connection):
        wanted = recent if table in _RESULTS else "true"
        connection.execute(f"INSERT INTO journal.{table} BY NAME FROM {table} WHERE {wanted}")


def is_bulky(connection: Connection) -> bool:
    """Whether the journal has enough old forecasts to be worth a transaction."""
    query = "SELECT (SELECT max(last_origin) FROM runs) - min(origin) > ? FROM journal.packed_forecasts"
    return bool(sql.value(connection, query, [1.5 * KEPT]))


def trim(journal: Connection, last_recorded: int, lost: list[tuple[int, datetime]]) -> None:
    """On a connection to the journal itself."""
    for table in _RESULTS:
        query = f"DELETE FROM {table} WHERE run_id <= ? AND origin <= (SELECT max(last_origin) FROM runs) - ?::INTERVAL"
        journal.execute(query, [last_recorded, KEPT])
    if lost:
        journal.executemany("DELETE FROM issues WHERE run_id = ? AND origin = ?", lost)


def _tables(connection: Connection) -> list[str]:
    """Ours: an analyst may have added some to the warehouse."""
    query = "SELECT list(table_name ORDER BY table_name) FROM duckdb_tables() WHERE database_name = 'journal'"
    return [table for table in sql.value(connection, query) if table not in _OWN]
