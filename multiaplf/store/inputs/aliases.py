"""Entities' other names: those that the settings state, and renames that a run has noticed.

Stored rows keep the name that they came with, and are read under the entity's.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import pandas as pd
import pyarrow as pa

from multiaplf.domain.finding import Finding
from multiaplf.settings import Settings
from multiaplf.sources import renames
from multiaplf.store import sql
from multiaplf.store.sql import Connection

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


def _standing(connection: Connection, last_pull_id: int) -> dict[str, dict[str, Any]]:
    query = "FROM aliases WHERE pull_id <= ? QUALIFY pull_id = max(pull_id) OVER (PARTITION BY alias)"
    return {row["alias"]: row for row in sql.records(connection, query, [last_pull_id]) if row["entity"]}


def update(connection: Connection, settings: Settings, since_pull_id: int) -> list[Finding]:
    """Look for renames among what the pulls after that one brought. Tells of all that the settings don't yet name."""
    last_pull_id = sql.last_id(connection, "pulls", "pull_id")
    register_stated(connection, settings)
    spans, standing = _spans(connection, since_pull_id), _standing(connection, last_pull_id)
    stopped = {name: row["stopped_at"] for name, row in standing.items() if _still_holds(row, spans, settings)}
    found = {name: settings.aliases.get(standing[name]["entity"], standing[name]["entity"]) for name in stopped}
    renames.refuse_misspelled_parents(spans.index, settings)
    successions = renames.find(spans, partial(_loads, connection), settings)
    for new, old in successions.renames.items():
        if new not in found:
            # An entity that is renamed again keeps its first name.
            found[new], stopped[new] = found.get(old, old), stopped.get(old, spans.at[old, "last"])
    wanted = {name: (entity, stopped.get(name)) for name, entity in (found | settings.aliases).items()}
    for name in sorted(wanted.keys() | standing.keys()):
        entity, stopped_at = wanted.get(name, (None, None))
        if name not in standing or (standing[name]["entity"], standing[name]["stopped_at"]) != (entity, stopped_at):
            sql.insert(connection, "aliases", pull_id=last_pull_id, alias=name, entity=entity, stopped_at=stopped_at)
    lookalikes = {new: old for new, old in successions.lookalikes.items() if new not in found}
    return renames.findings(renames.Successions(found, lookalikes), settings)


def _still_holds(row: dict[str, Any], spans: pd.DataFrame, settings: Settings) -> bool:
    """A noticed rename does, until the settings say what it is or the old name has loads again."""
    if not row["stopped_at"] or row["alias"] in settings.entities or row["alias"] in settings.aliases:
        return False
    return row["entity"] not in spans.index or spans.at[row["entity"], "last"] <= row["stopped_at"]


def _spans(connection: Connection, since_pull_id: int) -> pd.DataFrame:
    """Of recent loads; of all, in a warehouse that has never been searched."""
    query = (
        "SELECT least(min(first_added) FILTER (pull_id > $1), max(last_added)), "
        "count(lineup) FILTER (pull_id <= $1) > 0 AS was_searched FROM pulls WHERE target = 'loads'"
    )
    [(oldest, was_searched)] = (row.values() for row in sql.records(connection, query, [since_pull_id]))
    since = oldest - _EVIDENCE if oldest and was_searched else pd.Timestamp("1900-01-01", tz="UTC")
    return sql.arrow(connection, sql.statement("load_spans"), {"since": since}).to_pandas().set_index("entity")


def _loads(connection: Connection, names: Sequence[str], since: pd.Timestamp, until: pd.Timestamp) -> pd.DataFrame:
    query = (
        "SELECT timestamp, coalesce(a.entity, l.entity) AS entity, arg_max(load, pull_id) AS load "
        "FROM loads AS l LEFT JOIN stated_aliases AS a ON a.alias = l.entity "
        "WHERE timestamp BETWEEN ? AND ? AND coalesce(a.entity, l.entity) IN (SELECT unnest(?)) GROUP BY ALL"
    )
    return sql.arrow(connection, query, [since, until, list(names)]).to_pandas()
