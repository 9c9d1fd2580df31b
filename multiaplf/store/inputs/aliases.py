"""Entities' other names: those that the settings state, and renames that a run has noticed.

Stored rows keep the name that they came with, and are read under the entity's.
"""

from collections.abc import Sequence
from datetime import datetime
from functools import partial

import pandas as pd
import pyarrow as pa

from multiaplf.domain.finding import Finding
from multiaplf.settings import Settings
from multiaplf.sources import renames
from multiaplf.store import sql
from multiaplf.store.results.scores import EARLIEST
from multiaplf.store.sql import Connection, Row

_EVIDENCE = pd.Timedelta(days=50)  # before the oldest new load


def register_stated(connection: Connection, settings: Settings) -> None:
    """For queries that read `stated_aliases`."""
    names = {"alias": list(settings.aliases), "entity": list(settings.aliases.values())}
    connection.register("stated_aliases", pa.table(names, pa.schema(dict.fromkeys(names, pa.string()))))


def as_of(connection: Connection, settings: Settings, last_pull_id: int) -> dict[str, str]:
    """Each other name's entity."""
    stated = settings.aliases
    noticed = {name: row["entity"] for name, row in _standing(connection, last_pull_id).items() if row["stopped_at"]}
    return {name: stated.get(old, old) for name, old in noticed.items() if name not in settings.entities} | stated


def _standing(connection: Connection, last_pull_id: int) -> dict[str, Row]:
    query = "FROM aliases WHERE pull_id <= ? QUALIFY pull_id = max(pull_id) OVER (PARTITION BY alias)"
    return {row["alias"]: row for row in sql.records(connection, query, [last_pull_id]) if row["entity"]}


def update(connection: Connection, settings: Settings, since_pull_id: int) -> list[Finding]:
    """Look for renames among what the pulls after that one brought. Tells of all that the settings don't yet name."""
    last_pull_id = sql.last_id(connection, "pulls", "pull_id")
    register_stated(connection, settings)
    spans = _spans(connection, since_pull_id)
    standing = _standing(connection, last_pull_id)
    found: dict[str, str] = {}  # each new name's entity
    stopped = {}  # and the last load under the old name
    for name, row in standing.items():
        if _still_holds(row, spans, settings):
            old: str = row["entity"]
            found[name] = settings.aliases.get(old, old)
            stopped[name] = row["stopped_at"]

    renames.refuse_misspelled_parents(spans.index, settings)
    successions = renames.find(spans, partial(_loads, connection), settings)
    for new, old in successions.renames.items():
        if new not in found:
            # An entity that is renamed again keeps its first name.
            found[new] = found.get(old, old)
            stopped[new] = stopped.get(old, spans.at[old, "last"])
    _store_changes(connection, last_pull_id, standing, found | settings.aliases, stopped)
    lookalikes = {new: old for new, old in successions.lookalikes.items() if new not in found}
    return renames.findings(renames.Successions(found, lookalikes), settings)


def _store_changes(
    connection: Connection,
    pull_id: int,
    standing: dict[str, Row],
    entities: dict[str, str],
    stopped: dict[str, datetime],
) -> None:
    """An alias that no longer holds gets a row without an entity."""
    for name in sorted(entities.keys() | standing.keys()):
        entity = entities.get(name)
        stopped_at = stopped.get(name)
        before = standing.get(name)
        if not before or before["entity"] != entity or before["stopped_at"] != stopped_at:
            sql.insert(connection, "aliases", pull_id=pull_id, alias=name, entity=entity, stopped_at=stopped_at)


def _still_holds(row: Row, spans: pd.DataFrame, settings: Settings) -> bool:
    """A noticed rename does, until the settings say what it is or the old name has loads again."""
    if not row["stopped_at"] or row["alias"] in settings.entities or row["alias"] in settings.aliases:
        return False
    return row["entity"] not in spans.index or spans.at[row["entity"], "last"] <= row["stopped_at"]


def _spans(connection: Connection, since_pull_id: int) -> pd.DataFrame:
    """Of recent loads; of all, in a warehouse that has never been searched."""
    query = (
        "SELECT least(min(first_added) FILTER (pull_id > $1), max(last_added)) AS oldest, "
        "count(lineup) FILTER (pull_id <= $1) > 0 AS was_searched FROM pulls WHERE target = 'loads'"
    )
    [pulls] = sql.records(connection, query, [since_pull_id])
    since = pulls["oldest"] - _EVIDENCE if pulls["oldest"] and pulls["was_searched"] else EARLIEST
    return sql.arrow(connection, sql.statement("load_spans"), {"since": since}).to_pandas().set_index("entity")


def _loads(connection: Connection, names: Sequence[str], since: pd.Timestamp, until: pd.Timestamp) -> pd.DataFrame:
    query = (
        "SELECT timestamp, coalesce(a.entity, l.entity) AS entity, arg_max(load, pull_id) AS load "
        "FROM loads AS l LEFT JOIN stated_aliases AS a ON a.alias = l.entity "
        "WHERE timestamp BETWEEN ? AND ? AND coalesce(a.entity, l.entity) IN (SELECT unnest(?)) GROUP BY ALL"
    )
    return sql.arrow(connection, query, [since, until, list(names)]).to_pandas()
