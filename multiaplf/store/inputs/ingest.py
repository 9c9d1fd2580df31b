"""Appending pulled rows, each dated by when it became known."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from multiaplf import clock
from multiaplf.domain import ALWAYS, LOAD, Role, Variable
from multiaplf.domain.finding import Finding, Kind
from multiaplf.models.base import PAST
from multiaplf.settings import Settings
from multiaplf.sources import spans
from multiaplf.sources.base import ALL_TIME, Batch, Span, no_rows
from multiaplf.sources.layouts import Layouts
from multiaplf.sources.unit_changes import NEIGHBOURS
from multiaplf.store import prunings, sql
from multiaplf.store.inputs import aliases, layouts, revisions
from multiaplf.store.inputs.layouts import Key
from multiaplf.store.sql import Connection, Row

_STAMP = pa.timestamp("us", "UTC")
_PROBLEM_KINDS = {Role.LOAD: Kind.LOADS_PROBLEM, Role.WEATHER: Kind.WEATHER_PROBLEM}


class ReadBy(NamedTuple):
    """The layouts by which a source was read, and the key under which they are kept."""

    key: Key
    layouts: Layouts


@dataclass
class Pull:
    """One source's answer."""

    role: Role
    source: str
    batch: Batch
    origin: pd.Timestamp | None = None
    covered: Span | None = None
    sources: Sequence[str] = ()  # for loads: all their sources, this one included; the last wins
    read_by: ReadBy | None = None
    forecaster: str | None = None  # the name that outside forecasts are stored under
    arrived_at: pd.Timestamp | None = None  # loads that were over by then are known, whatever their usual delay
    corrected_from: date | None = None  # the user says so, and changes from then on are not doubted
    vendor: str | None = None  # of weather

    @property
    def findings(self) -> list[Finding]:
        kind = _PROBLEM_KINDS.get(self.role, Kind.SOURCE_PROBLEM)
        return [*(Finding(kind, problem) for problem in self.batch.problems), *self.batch.findings]


def _source_order(settings: Settings, sources: Sequence[str]) -> str | None:
    return json.dumps({"sources": sources, "aliases": settings.aliases}, sort_keys=True) if sources else None


def earlier_pulls(
    connection: Connection, settings: Settings, role: Role, source: str, sources: Sequence[str]
) -> tuple[frozenset[str], list[Span]]:
    """The fingerprints of what a source held when last read, and the spans that it has answered for.

    Pulls at another resolution don't count, so changing it has the source read again. Nor do fingerprints from before
    a change of the aliases or of the sources of loads.
    """
    query = "FROM pulls WHERE target = ? AND source = ? AND minutes = ? ORDER BY pull_id"
    pulls = sql.records(connection, query, [role, source, role.grid(settings.grid).minutes])
    query = "SELECT coalesce(max(pull_id), 0) FROM pulls WHERE target = ? AND lineup IS DISTINCT FROM ?"
    last_change = sql.value(connection, query, [role, _source_order(settings, sources)])
    seen = _latest_fingerprints([pull for pull in pulls if pull["pull_id"] > last_change])
    covered = [span for pull in pulls if pull["covered_from"] for span in _covered(pull)]
    return seen, spans.within(ALL_TIME, covered)


def _latest_fingerprints(pulls: list[Row]) -> frozenset[str]:
    """One for each part of the source, which is named by all but a fingerprint's last word."""
    latest: dict[str, str] = {}
    for pull in pulls:
        if pull["problems"] and not pull["fingerprints"] and (pull["rows_added"] or pull["has_offers"]):
            latest.clear()  # content without a fingerprint may have replaced any of them
        for fingerprint in pull["fingerprints"]:
            part = fingerprint.rpartition(" ")[0] or fingerprint
            latest[part] = fingerprint
    return frozenset(latest.values())


def _covered(pull: Row) -> list[Span]:
    holes = [(pd.Timestamp(since), pd.Timestamp(until)) for since, until in pull["holes"] or ()]
    return spans.without((pd.Timestamp(pull["covered_from"]), pd.Timestamp(pull["covered_until"])), holes)


def last_pull_id(connection: Connection) -> int:
    return sql.last_id(connection, "pulls", "pull_id")


def append(connection: Connection, settings: Settings, pull: Pull) -> int:
    """Store what is new in a validated pull, and return how many rows that was. Its batch gains any findings."""
    batch = pull.batch
    pull_id = last_pull_id(connection) + 1
    has_offers = bool(len(batch.rows) or batch.answered) and _is_contested(connection, pull)
    aliases.register_stated(connection, settings)
    rows = _winning_loads(connection, settings, pull, pull_id) if has_offers else batch.rows
    if pull.read_by:
        layouts.keep(connection, pull.read_by.key, pull.read_by.layouts.to_json())

    rows = _not_pruned(connection, rows)
    added = _append_rows(connection, settings, pull, rows, pull_id) if len(rows) else {"rows_added": 0}
    answer = {"problems": batch.problems, "fingerprints": batch.fingerprints, **_coverage(pull)}
    if pull.role is Role.LOAD and added["rows_added"] and (held := _judge(connection, settings, pull, pull_id, added)):
        added = _added(connection, pull.role, pull_id, timedelta(0))
        answer = {"problems": [*batch.problems, str(held)], "fingerprints": []}  # so the next run asks again

    sql.insert(
        connection,
        "pulls",
        pull_id=pull_id,
        target=pull.role,
        source=pull.source,
        vendor=pull.vendor,
        origin=pull.origin,
        minutes=pull.role.grid(settings.grid).minutes,
        entities=_new_entities(connection, pull),
        lineup=_source_order(settings, pull.sources),
        has_offers=has_offers,
        **answer,
        **added,
    )
    return int(added["rows_added"])


def _not_pruned(connection: Connection, rows: pd.DataFrame) -> pd.DataFrame:
    """A source may still hold what retention has deleted."""
    if len(rows) and (pruning := prunings.latest(connection)):
        return rows[rows["timestamp"] >= pruning.first_input]
    return rows


def _coverage(pull: Pull) -> Row:
    """The columns of `pulls` that say what it has answered for."""
    if not pull.covered or (pull.batch.problems and not pull.batch.lacking):
        return {}  # a problem that is tied to no span may be in any
    since, until = pull.covered
    holes = [list(hole) for hole in spans.within(pull.covered, pull.batch.lacking)]
    return {"covered_from": since, "covered_until": until, "holes": holes}


def _new_entities(connection: Connection, pull: Pull) -> list[str]:
    if not len(pull.batch.rows):
        return []
    seen = sql.value(connection, "SELECT flatten(list(entities)) FROM pulls WHERE target = ?", [pull.role])
    return sorted(set(pull.batch.rows["entity"].unique()).difference(seen or ()))


def _judge(connection: Connection, settings: Settings, pull: Pull, pull_id: int, added: Row) -> Finding | None:
    """Tell of the loads that were revised, and take back those that rewrite the past. Returns the question on those."""
    span = added["first_added"], added["last_added"]
    rewrites, revised = revisions.judge(connection, settings, pull_id, span, pull.corrected_from)
    if revised:
        pull.batch.findings.append(revisions.revised(connection, settings, pull.source, revised))
    if not rewrites:
        return None
    revisions.take_back(connection, pull_id, rewrites)
    question = revisions.held(connection, settings, pull.source, rewrites)
    pull.batch.findings.append(question)
    return question


def _is_contested(connection: Connection, pull: Pull) -> bool:
    """Whether there are other sources, or were at its last pull."""
    if len(pull.sources) != 1:
        return bool(pull.sources)
    query = "SELECT arg_max(json_array_length(lineup, '$.sources'), pull_id) > 1 FROM pulls WHERE target = 'loads'"
    return bool(sql.value(connection, query))


def _winning_loads(connection: Connection, settings: Settings, pull: Pull, pull_id: int) -> pd.DataFrame:
    """Record what this source says. Returns the loads that then hold, in all the steps on which that bears."""
    batch = pull.batch
    rows = batch.rows if len(batch.rows) else no_rows("loads").assign(partial=False)
    edges = [edge for span in batch.answered for edge in span]
    edges.extend(rows["timestamp"].agg(["min", "max"]).dropna())
    span = {"first": min(edges), "last": max(edges), "minutes": settings.grid.minutes}
    parts = {
        "offers": sql.statement("read_offers"),
        "answered": _within(batch.answered),
        "unsure": _within(batch.unsure),
    }
    connection.register("incoming", pa.Table.from_pandas(rows, preserve_index=False))
    connection.execute(
        sql.statement("append_offers").format(replaces=_replaces(batch), **parts),
        span | {"source": pull.source, "pull_id": pull_id},
    )
    query = sql.statement("winning_offers").format(**parts)
    if len(pull.sources) == 1:  # whatever the others won is now this one's again
        span["first"], span["last"] = ALL_TIME
    winning = sql.arrow(connection, query, span | {"sources": list(pull.sources), "source": pull.source})
    connection.unregister("incoming")
    return winning.to_pandas(strings_to_categorical=True)


def _within(spans: Sequence[Span]) -> str:
    """SQL that is true for a row `i` in any of the spans."""
    conditions = (
        f"epoch_us(i.timestamp) BETWEEN {clock.moment(since)} AND {clock.moment(until) - 1}" for since, until in spans
    )
    return " OR ".join(conditions) or "false"


def _replaces(batch: Batch) -> str:
    return sql.statement("replaces_load").format(unsure=_within(batch.unsure))


def _append_rows(connection: Connection, settings: Settings, pull: Pull, rows: pd.DataFrame, pull_id: int) -> Row:
    origins = _daily_origins(connection, settings, pull.role)
    # A row that was due by the watermark, the newest live origin, has come late: it is known from the next one.
    watermark = max((row["origin"] for row in origins if row["kind"] == "live"), default=None)
    parameters = {
        "pull_id": pull_id,
        "first": rows["timestamp"].min(),
        "last": rows["timestamp"].max(),
        "watermark": watermark,
        "next_origin": _next_origin(settings, pd.Timestamp(watermark), pull.origin) if watermark else None,
    }
    if pull.role is Role.LOAD:
        ahead = timedelta(0)
        incoming = _load_rows(rows, settings, pull.arrived_at)
        query = sql.statement("append_loads")
        parameters["minutes"] = settings.grid.minutes
    else:
        ahead = max(cycle.hours_ahead for cycle in settings.cycles) * clock.HOUR
        incoming = _variable_rows(rows, settings, pull.role)
        query = sql.statement("append_variables")
        parameters["watermark_reach"] = watermark + ahead if watermark else None
        parameters["of_others"] = _pulls_of_other_vendors(connection, settings, pull)
    query = query.format(
        table=pull.role,
        looked_at=_looked_at([pd.Timestamp(row["origin"]) for row in origins], ahead),
        replaces=_replaces(pull.batch),
        unsure=_within(pull.batch.unsure),
    )
    connection.register("incoming", incoming)
    connection.execute(query, parameters)
    connection.unregister("incoming")
    return _added(connection, pull.role, pull_id, ahead)


def _pulls_of_other_vendors(connection: Connection, settings: Settings, pull: Pull) -> list[int]:
    """Two vendors may issue at the same time, and neither then revises the other."""
    if not pull.vendor or len(set(settings.vendors)) < 2:
        return []
    query = "SELECT list(pull_id) FROM pull_vendors(?) WHERE source <> ? AND vendor IS DISTINCT FROM ?"
    return sql.value(connection, query, [last_pull_id(connection), pull.source, pull.vendor]) or []


def _added(connection: Connection, role: Role, pull_id: int, ahead: timedelta) -> Row:
    """How many rows were new, their span, and the first moment at which any could matter."""
    [added] = sql.records(
        connection,
        "SELECT count(*) AS rows_added, min(timestamp) AS first_added, max(timestamp) AS last_added, "
        f"min(coalesce(known_at, timestamp - ?::INTERVAL)) AS first_known_at FROM {role} WHERE pull_id = ?",
        [ahead, pull_id],
    )
    return added


def _daily_origins(connection: Connection, settings: Settings, role: Role) -> list[Row]:
    """Of daily runs that could have seen such rows. Those at another resolution saw only the same hourly rows."""
    query = "SELECT origin, kind FROM issues JOIN runs USING (run_id) WHERE kind <> 'backfill' AND (? OR minutes = ?)"
    return sql.records(connection, f"{query} ORDER BY origin", [role.is_hourly, settings.grid.minutes])


def _next_origin(settings: Settings, watermark: pd.Timestamp, pulling_for: pd.Timestamp | None) -> pd.Timestamp:
    return pulling_for if pulling_for is not None and pulling_for >= watermark else settings.origin_after(watermark)


def _looked_at(origins: list[pd.Timestamp], ahead: timedelta) -> str:
    """SQL that is true for a timestamp unless it falls before or between the windows of these origins."""
    if not origins:
        return "false"
    starts = [clock.moment(origin - PAST * clock.HOUR) for origin in origins]
    ends = [clock.moment(origin + ahead) for origin in origins]
    conditions = [f"epoch_us(i.timestamp) >= {starts[0]}"]
    for end, start in zip(ends, starts[1:], strict=False):
        if end < start:
            conditions.append(f"epoch_us(i.timestamp) NOT BETWEEN {end} AND {start - 1}")
    return " AND ".join(conditions)


def temperatures(connection: Connection, sites: list[str], since: pd.Timestamp, until: pd.Timestamp) -> pd.DataFrame:
    """Of that span and of each site's nearest hour on either side, at their newest values, in the order stored."""
    parameters = {"sites": sites, "since": since, "until": until, "reach": NEIGHBOURS}
    return sql.arrow(connection, sql.statement("stored_temperatures"), parameters).to_pandas()


def _load_rows(rows: pd.DataFrame, settings: Settings, arrived_at: pd.Timestamp | None) -> pa.Table:
    entity = rows["entity"].cat
    delays = np.array([settings.delay(name) for name in entity.categories])
    starts = clock.microseconds(rows["timestamp"])
    arrived = clock.moment(arrived_at or ALL_TIME[1])
    due = LOAD.known_at(settings.grid, starts, delays=delays[entity.codes])
    was_over = LOAD.known_at(settings.grid, starts) <= arrived
    early = was_over & (arrived < due) & ~rows["partial"].to_numpy(bool)
    table = pa.Table.from_pandas(rows, preserve_index=False).append_column("early", pa.array(early))
    return table.append_column("usually_known_at", pa.array(np.where(early, arrived, due), _STAMP))


def _variable_rows(rows: pd.DataFrame, settings: Settings, role: Role) -> pa.Table:
    """A row for each value, in place of a column for each variable."""
    keys = pa.Table.from_pandas(rows[["timestamp", "entity", "issued_at"]], preserve_index=False)
    starts = clock.microseconds(rows["timestamp"])
    issued = clock.microseconds(rows["issued_at"])
    tables = []
    for name in rows.columns.difference(keys.column_names):
        known = Variable(name, role).known_at(settings.grid, starts, issued=issued)
        table = keys.append_column("variable", pa.DictionaryArray.from_arrays(np.zeros(len(rows), np.int8), [name]))
        table = table.append_column("value", pa.array(rows[name]))
        table = table.append_column("usually_known_at", pa.array(known, _STAMP, mask=known == ALWAYS))
        tables.append(table.filter(rows[name].notna().to_numpy()))
    return pa.concat_tables(tables)
