"""The register of runs, and what each of them writes."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date, datetime
from typing import Any

import pandas as pd
import pyarrow as pa

from multiaplf.settings import Settings
from multiaplf.store import sql
from multiaplf.store.sql import Connection


def next_id(connection: Connection) -> int:
    return max(sql.last_id(connection, table, "run_id") for table in ("runs", "undone_issues")) + 1


def add(connection: Connection, run_id: int, settings: Settings, **columns: Any) -> None:
    sql.insert(
        connection,
        "runs",
        run_id=run_id,
        model=settings.published_model,
        levels=list(settings.quantiles),
        minutes=settings.grid.minutes,
        settings=settings.model_dump_json(exclude={"operations"}, exclude_none=True),
        **columns,
    )


def add_results(connection: Connection, run_id: int, table: str, rows: pa.Table | None, **constants: Any) -> None:
    if rows is not None and rows.num_rows:
        sql.append(connection, table, rows, run_id=run_id, **constants)


def add_forecasts(connection: Connection, run_id: int, tables: Iterator[pa.Table], minutes: int) -> None:
    """In one statement, so that DuckDB writes them out as they come, and doesn't hold them until the commit."""
    connection.register("issued", sql.streamed(tables))
    connection.execute(sql.statement("append_forecasts"), {"run_id": run_id, "minutes": minutes})
    connection.unregister("issued")


def settings_of(connection: Connection, run_id: int) -> Settings:
    """Whatever they have become since."""
    return Settings.model_validate_json(sql.value(connection, "SELECT settings FROM runs WHERE run_id = ?", [run_id]))


def last_daily_settings(connection: Connection) -> Settings | None:
    run_id = sql.value(connection, "SELECT max(run_id) FROM runs WHERE job = 'daily'")
    return settings_of(connection, run_id) if run_id else None


def last_entry_id(connection: Connection, run_id: int) -> int:
    """How much of the ledger that run saw."""
    return int(sql.value(connection, "SELECT last_entry_id FROM runs WHERE run_id = ?", [run_id]))


def has_news_since(connection: Connection, run_id: int, settings: Settings) -> bool:
    """Whether there are rows, rulings, adjustments or settings that the run did not see."""
    has_rows = sql.value(connection, sql.statement("news_since_run"), {"run_id": run_id})
    return has_rows or _bearing(settings_of(connection, run_id)) != _bearing(settings)


def had_problems_in_pulls(connection: Connection, run_id: int, origin: datetime) -> bool:
    """In the last pull of each source that the run saw, for that origin."""
    query = (
        "SELECT bool_or(len(problems) > 0) FROM (SELECT arg_max(problems, pull_id) AS problems FROM pulls "
        "WHERE origin = ? AND pull_id <= (SELECT last_pull_id FROM runs WHERE run_id = ?) GROUP BY target, source)"
    )
    return bool(sql.value(connection, query, [origin, run_id]))


def _bearing(settings: Settings) -> dict[str, Any]:
    """Those that bear on a forecast."""
    return settings.model_dump(exclude={"operations", "updates", "deliveries"})


def newest_origins(connection: Connection) -> Mapping[str, pd.Timestamp]:
    """The last one learned, by cycle."""
    rows = sql.records(connection, "SELECT cycle, max(last_origin) AS origin FROM runs GROUP BY cycle")
    return {row["cycle"]: pd.Timestamp(row["origin"]) for row in rows}


def last_day_issued(connection: Connection, cycle: str, before: datetime) -> date | None:
    query = "SELECT max(day) FROM issues JOIN runs USING (run_id) WHERE cycle = ? AND origin < ?"
    return sql.value(connection, query, [cycle, before])


def origins_issued(connection: Connection, since: datetime, until: datetime) -> Mapping[str, Sequence[datetime]]:
    """Of every version that is kept, by cycle, in order."""
    query = (
        "SELECT cycle, list_sort(list(DISTINCT origin)) AS origins FROM issues JOIN runs USING (run_id) "
        "WHERE origin BETWEEN ? AND ? AND origin > ALL (SELECT last_origin FROM prunings) GROUP BY cycle"
    )
    return {row["cycle"]: row["origins"] for row in sql.records(connection, query, [since, until])}


def backfilled_days(connection: Connection, settings: Settings, cycle: str) -> set[date]:
    """Those that another backfill would only repeat."""
    # Compared as settings, not as text, since each release writes its own set of keys.
    recorded = sql.value(connection, "SELECT list(DISTINCT settings) FROM runs WHERE job = 'backfill'") or []
    alike = [text for text in recorded if _bearing(Settings.model_validate_json(text)) == _bearing(settings)]
    return set(sql.value(connection, sql.statement("backfilled_days"), {"cycle": cycle, "settings": alike}) or ())
