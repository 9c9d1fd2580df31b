"""Appending pulled rows, each dated by when it became known."""

from dataclasses import dataclass
from datetime import timedelta
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from multiaplf import clock
from multiaplf.models.base import PAST
from multiaplf.settings import Settings
from multiaplf.sources.base import Batch
from multiaplf.store import sql
from multiaplf.store.sql import Connection

_STAMP = pa.timestamp("us", "UTC")


@dataclass
class Pull:
    """One source's answer."""

    target: str  # the table: loads, weather or outside_forecasts
    source: str
    batch: Batch
    origin: pd.Timestamp | None = None
    covered: tuple[pd.Timestamp, pd.Timestamp] | None = None


def append(connection: Connection, settings: Settings, pull: Pull) -> int:
    """Store what is new in a validated pull, and return how many rows that was."""
    pull_id, rows = sql.last_id(connection, "pulls", "pull_id") + 1, pull.batch.rows
    added: dict[str, Any] = {"rows_added": 0}
    entities: list[str] = []
    if len(rows):
        parameters = _looks(connection, settings, pull.origin)
        parameters |= {"pull_id": pull_id, "first": rows["timestamp"].min(), "last": rows["timestamp"].max()}
        if pull.target == "loads":
            del parameters["looked_until"]
            incoming, query = _load_rows(rows, settings), sql.statement("append_loads")
        else:
            incoming, query = _variable_rows(rows), sql.statement("append_variables")
        looked_at = _looked_at(connection, steps_ahead=0 if pull.target == "loads" else settings.lead_count)
        connection.register("incoming", incoming)
        connection.execute(query.format(table=pull.target, looked_at=looked_at), parameters)
        connection.unregister("incoming")
        [added] = sql.records(
            connection,
            "SELECT count(*) AS rows_added, min(timestamp) AS first_added, max(timestamp) AS last_added, "
            f"min(coalesce(known_at, timestamp - INTERVAL 168 HOUR)) AS first_known_at FROM {pull.target} "
            "WHERE pull_id = ?",
            [pull_id],
        )
        seen = sql.value(connection, "SELECT flatten(list(entities)) FROM pulls WHERE target = ?", [pull.target])
        entities = sorted(set(rows["entity"].unique()) - set(seen or ()))
    covered = pull.covered if pull.covered and not pull.batch.problems else (None, None)
    sql.insert(
        connection,
        "pulls",
        pull_id=pull_id,
        target=pull.target,
        source=pull.source,
        origin=pull.origin,
        covered_from=covered[0],
        covered_until=covered[1],
        entities=entities,
        fingerprints=pull.batch.fingerprints,
        problems=pull.batch.problems,
        **added,
    )
    return int(added["rows_added"])


def _looks(connection: Connection, settings: Settings, origin: pd.Timestamp | None) -> dict[str, Any]:
    """What daily runs have looked at so far, and the origin from which anything they missed is known."""
    newest = sql.value(connection, "SELECT max(origin) FROM issues WHERE kind = 'live'")
    if newest is None:
        return dict.fromkeys(("last_look", "looked_until", "next_look"))
    last = pd.Timestamp(newest)
    following = settings.origin(settings.origin_day(last) + timedelta(days=1))
    return {
        "last_look": last,
        "looked_until": last + settings.lead_count * clock.STEP,
        "next_look": origin if origin is not None and origin >= last else following,
    }


def _looked_at(connection: Connection, steps_ahead: int) -> str:
    """SQL that is true for a timestamp unless it falls before or between the windows of daily runs."""
    query = "SELECT list(epoch_us(origin) ORDER BY origin) FROM issues WHERE kind <> 'backfill'"
    origins = sql.value(connection, query)
    if not origins:
        return "false"
    past, ahead = PAST * clock.STEP_MICROSECONDS, steps_ahead * clock.STEP_MICROSECONDS
    conditions = [f"epoch_us(i.timestamp) >= {origins[0] - past}"]
    for earlier, later in pairwise(origins):
        if earlier + ahead < later - past:
            conditions.append(f"epoch_us(i.timestamp) NOT BETWEEN {earlier + ahead} AND {later - past - 1}")
    return " AND ".join(conditions)


def _load_rows(rows: pd.DataFrame, settings: Settings) -> pa.Table:
    entity = rows["entity"].cat
    wait = np.array([1 + settings.delay(name) for name in entity.categories]) * clock.STEP_MICROSECONDS
    usually_known = clock.microseconds(rows["timestamp"]) + wait[entity.codes]
    return pa.Table.from_pandas(rows, preserve_index=False).append_column(
        "usually_known_at", pa.array(usually_known, _STAMP)
    )


def _variable_rows(rows: pd.DataFrame) -> pa.Table:
    keys = pa.Table.from_pandas(rows[["timestamp", "entity", "issued_at"]], preserve_index=False)
    return pa.concat_tables(
        keys.append_column("variable", pa.DictionaryArray.from_arrays(np.zeros(len(rows), np.int8), [name]))
        .append_column("value", pa.array(rows[name]))
        .filter(rows[name].notna().to_numpy())
        for name in rows.columns.difference(keys.column_names)
    )
