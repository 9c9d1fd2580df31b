"""The quarantine, and the user's corrections: rulings and relearns."""

from datetime import datetime

import pandas as pd

from multiaplf.domain import MAIN, Grid
from multiaplf.store import ledger, sql
from multiaplf.store.results.scores import EARLIEST, LATEST
from multiaplf.store.sql import Connection


def quarantined_spans(
    connection: Connection, minutes: int, since: datetime = EARLIEST, until: datetime = LATEST, *, updates: bool = True
) -> pd.DataFrame:
    """entity, first_hour, last_hour, hours, reason, lowest, highest; the latest first. A backtest has no `updates`."""
    is_update_newest = updates and sql.value(connection, "SELECT arg_max(cycle, last_origin) <> ? FROM runs", [MAIN])
    query = sql.statement("quarantined_spans").format(loads="doubtful_loads" if is_update_newest else "quarantine")
    parameters = {"minutes": minutes, "since": since, "until": until}
    return sql.arrow(connection, query, parameters).to_pandas()


def hours_with_loads(
    connection: Connection, grid: Grid, entity: str, first: datetime, last: datetime
) -> list[pd.Timestamp]:
    """The hours in which the entity has a load that starts from `first` to `last`, in order."""
    query = "SELECT list(timestamp) FROM named_loads WHERE entity = ? AND timestamp BETWEEN ? AND ? AND load NOT NULL"
    starts = sql.value(connection, query, [entity, first, last]) or []
    return sorted({grid.hourly.floor_stamp(pd.Timestamp(start)) for start in starts})


def add(
    connection: Connection,
    entity: str,
    first_hour: datetime,
    last_hour: datetime,
    known_at: datetime,
    *,
    accepted: bool,
    author: str,
    reason: str | None,
) -> None:
    sql.insert(
        connection,
        "rulings",
        ruling_id=sql.last_id(connection, "rulings", "ruling_id") + 1,
        entity=entity,
        first_hour=first_hour,
        last_hour=last_hour,
        accepted=accepted,
        known_at=known_at,
        author=author,
        reason=reason,
    )


def listing(connection: Connection) -> pd.DataFrame:
    """Each ruling once, though a reissue may have repeated it; the latest first."""
    query = (
        "SELECT DISTINCT entity, first_hour, last_hour, if(accepted, 'accepted', 'rejected') AS ruling, author, "
        "made_at, reason FROM rulings ORDER BY made_at DESC"
    )
    return sql.arrow(connection, query).to_pandas()


def bring_forward(connection: Connection, origin: datetime) -> None:
    """Let a reissue at `origin` see the rulings and adjustments that would otherwise wait for the next one."""
    ledger.bring_forward(connection, origin)
    connection.execute(
        "INSERT INTO rulings SELECT * REPLACE (ruling_id + $last_id AS ruling_id, $origin AS known_at) "
        "FROM rulings WHERE known_at > $origin AND $origin >= (SELECT max(last_origin) FROM runs) "
        "AND ruling_id > (SELECT max(last_ruling_id) FROM runs)",
        {"origin": origin, "last_id": sql.last_id(connection, "rulings", "ruling_id")},
    )


def add_relearn(connection: Connection, since: datetime, origin: datetime) -> None:
    """From `origin` on, let all that is stored about hours from `since` count as known on time."""
    sql.insert(
        connection,
        "relearns",
        since=since,
        origin=origin,
        last_pull_id=sql.last_id(connection, "pulls", "pull_id"),
        last_ruling_id=sql.last_id(connection, "rulings", "ruling_id"),
        last_entry_id=ledger.last_entry_id(connection),
    )


def relearn_count(connection: Connection) -> int:
    return int(sql.value(connection, "SELECT count(*) FROM relearns"))
