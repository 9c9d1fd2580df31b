"""What the report shows, read from the warehouse or from a backtest's tables.

The periods shorten as entities are added, so that neither the reading nor the file grows without bound.
"""

from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from functools import cached_property
from math import ceil
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from multiaplf import clock
from multiaplf.domain import MAIN
from multiaplf.domain.finding import Finding
from multiaplf.settings import Settings
from multiaplf.store import ledger, rulings, sql
from multiaplf.store.results import findings, runs
from multiaplf.store.results.scores import EARLIEST, LATEST
from multiaplf.store.sql import Connection

MOST_DETAILED = 1000
"""Entities with every chart, beside the totals and groups. The rest have their forecast and their scores."""

MOST_SHOWN = 10_000
"""Entities on the page at all. A browser could not open many more, nor a run write them in bounded memory."""

_STEPS_DRAWN, _STEPS_SCORED, _TREND_POINTS = 350_000, 1_500_000, 30_000
_STEPS_EXPLAINED = 60_000
_ROWS_AT_ONCE = 1_000_000
_USUAL_DAYS, _FEWEST_DAYS = 28, 3
_CURRENT = "FROM provenance WHERE is_current AND cycle = ?"


@dataclass(frozen=True)
class ReportData:
    """Of one cycle."""

    cycle: str
    origin: pd.Timestamp
    model: str
    step: timedelta  # of the latest forecast; charts leave out earlier ones at another resolution
    inner_band: tuple[float, float]
    origins: pd.DataFrame  # origin and kind, over the period of the scores
    members: dict[str, list[str]]  # of each total and group
    detailed: list[str]
    latest: pd.DataFrame
    scores: pd.DataFrame
    trend_days: int  # days to a point of the trend
    trend: pd.DataFrame
    chart_since: pd.Timestamp
    earlier: pd.DataFrame
    steps_since: pd.Timestamp  # the start of all that follow
    loads: pd.DataFrame
    errors: pd.DataFrame
    leads: pd.DataFrame
    calibration: pd.DataFrame
    quarantine: pd.DataFrame
    explained: list[str]  # those whose days open in full
    past: pd.DataFrame
    left_out: int  # entities that are forecast, and count in the sums, but are in none of these tables
    findings: list[Finding] = field(default_factory=list)  # of the latest forecast
    scorecard: pd.DataFrame = field(default_factory=pd.DataFrame)
    # A backtest has none of these.
    updates: list["ReportData"] = field(default_factory=list)  # the other cycles, beside the main one
    issued_under: Settings | None = None
    adjustments: dict[pd.Timestamp, list[dict[str, Any]]] = field(default_factory=dict)  # in force, by origin
    gains: pd.DataFrame = field(default_factory=pd.DataFrame)  # of an update over the main forecast
    temperatures: pd.DataFrame = field(default_factory=pd.DataFrame)
    spans: pd.DataFrame = field(default_factory=pd.DataFrame)  # that reviews cover
    sizes: pd.DataFrame = field(default_factory=pd.DataFrame)
    misses: pd.DataFrame = field(default_factory=pd.DataFrame)

    @cached_property
    def first_and_last_step(self) -> tuple[pd.Timestamp, pd.Timestamp]:
        """Of the latest forecast."""
        return self.latest["timestamp"].min(), self.latest["timestamp"].max()

    @cached_property
    def is_explained(self) -> bool:
        return bool(self.latest["level_part"].notna().any())

    @property
    def entity_count(self) -> int:
        return len(set(self.latest["entity"].unique()) - set(self.members)) + self.left_out


def read(
    connection: Connection,
    *,
    until: datetime = LATEST,
    score_days: int | None = None,
    step_days: int = 366,
    of_workspace: bool = False,
) -> ReportData | None:
    """The latest forecast by then and at most that many days before it; None if nothing has been forecast."""
    main = _of_cycle(connection, MAIN, until, score_days, step_days, of_workspace)
    if not (main and of_workspace):
        return main
    parameters = {"origin": main.origin, "minutes": main.step // timedelta(minutes=1)}
    updates = [
        _of_cycle(connection, each["cycle"], each["origin"], score_days, step_days, of_workspace)
        for each in sql.records(connection, sql.statement("report_updates"), parameters)
    ]
    return replace(main, updates=list(filter(None, updates)))


def _of_cycle(
    connection: Connection, cycle: str, until: datetime, score_days: int | None, step_days: int, of_workspace: bool
) -> ReportData | None:
    left_out: list[str] = []

    def frame(name: str, **parameters: Any) -> pd.DataFrame:
        query = sql.statement(f"report_{name}")
        parameters |= {"cycle": cycle} if "$cycle" in query else {}
        if not left_out:
            return sql.arrow(connection, query, parameters or None).to_pandas()
        return _without(left_out, connection.sql(query, params=parameters or None))

    def keep(table: str, query: str, *parameters: Any) -> None:
        connection.execute(f"CREATE OR REPLACE TEMP TABLE report_{table} AS {query}", parameters)

    newest = sql.records(connection, f"{_CURRENT} AND origin <= ? ORDER BY origin DESC LIMIT 1", [cycle, until])
    if not newest:
        return None
    origin, levels, minutes = pd.Timestamp(newest[0]["origin"]), newest[0]["levels"], newest[0]["minutes"]
    step = timedelta(minutes=minutes)
    since = _origin_before(origin, score_days) if score_days else EARLIEST
    query = f"SELECT origin, kind {_CURRENT} AND origin BETWEEN ? AND ? ORDER BY origin"
    origins = sql.arrow(connection, query, [cycle, since, origin]).to_pandas()

    inner = _inner_band(levels)
    bands = {"low": 0.05, "high": 0.95, "inner_low": inner[0], "inner_high": inner[1]}
    members = {name: list(own) for name, own in frame("sums", since=since, origin=origin).itertuples(index=False)}
    left_out += frame("left_out", origin=origin, sums=list(members), most=MOST_SHOWN)["entity"].tolist()
    latest = frame("latest", origin=origin, **{name: levels.index(level) + 1 for name, level in bands.items()})
    keep("days", "FROM cycle_metrics WHERE cycle = ? AND origin BETWEEN ? AND ?", cycle, since, origin)
    scores = frame("scores")
    sizes = latest["mean"].abs().groupby(latest["entity"]).mean()
    sizes = sizes.reindex(sizes.index.union(scores["entity"].unique()), fill_value=0)  # retired ones come last
    largest = sizes.drop(list(members), errors="ignore").nlargest(MOST_DETAILED)
    detailed = [*members, *sorted(largest.index)]

    span = round((origin - origins["origin"].min()) / timedelta(days=1)) + 1
    affordable = min(_STEPS_DRAWN // (len(sizes) * (timedelta(days=1) // step)), _STEPS_SCORED // len(latest))
    days = max(min(affordable, step_days, max(span, _USUAL_DAYS)), _FEWEST_DAYS)
    steps_since = _origin_before(origin, days)
    chart_since = origin - timedelta(days=min(days, 4 if len(sizes) <= MOST_DETAILED // 4 else 2))
    trend_days = ceil(span / min(max(_TREND_POINTS // len(detailed), 30), 400))
    first_step, last_step = latest["timestamp"].min(), latest["timestamp"].max()

    keep("detailed", "SELECT unnest(?::VARCHAR[]) AS entity", detailed)
    # The file's first hours were forecast before it begins. Figures by lead and by origin leave such stubs out.
    earliest = sql.value(connection, sql.statement("report_earliest"), {"cycle": cycle, "since": steps_since})
    scored = "FROM reported_hours(?::TIMESTAMPTZ, ?, ?, ?) WHERE minutes = ? AND timestamp >= ?"
    keep("hours", scored, earliest, origin, cycle, detailed, minutes, steps_since)
    keep("whole_origins", "FROM report_hours WHERE origin >= ?", steps_since)
    usable = "SELECT entity, timestamp, load FROM usable_loads WHERE minutes = ? AND timestamp BETWEEN ? AND ?"
    keep("readings", usable, minutes, steps_since, last_step)
    if cycle != MAIN:
        frame("fresh_loads", since=steps_since, origin=origin, minutes=minutes)
    by_size = [*sorted(members, key=lambda name: -len(members[name])), *largest.index]
    explained = by_size[: max(_STEPS_EXPLAINED // ((last_step - steps_since) // step), 1)]
    past = frame("past", since=steps_since, origin=origin, minutes=minutes, entities=explained)
    connection.register("report_past", past[["timestamp", "origin"]])
    workspace_only: dict[str, Any] = {}
    if of_workspace:
        period = {"since": min([steps_since, *past["origin"].unique()]), "origin": origin}
        spans = frame("spans", **period, minutes=minutes)
        connection.register("report_spans", spans[["origin", "until"]])
        reaches = {span.origin: (span.first_step, span.until - step) for span in spans.itertuples()}
        reaches[origin] = first_step, last_step
        workspace_only = {
            "findings": findings.of_run(connection, newest[0]["run_id"]),
            "issued_under": runs.settings_of(connection, newest[0]["run_id"]),
            "adjustments": _adjustments(connection, cycle, reaches),
            "temperatures": frame("temperatures", since=steps_since, until=last_step),
            "spans": spans,
            "sizes": frame("sizes", **period),
            "misses": frame("misses", **period),
        }
    if cycle != MAIN:
        workspace_only["gains"] = frame("gains", since=steps_since, minutes=minutes)
    return ReportData(
        cycle=cycle,
        origin=origin,
        model=newest[0]["model"],
        step=step,
        inner_band=inner,
        origins=origins,
        members=members,
        detailed=detailed,
        latest=latest,
        scores=scores,
        trend_days=trend_days,
        trend=frame("trend", origin=origin, days=trend_days),
        chart_since=chart_since,
        earlier=frame("earlier", since=chart_since, until=first_step, minutes=minutes),
        steps_since=steps_since,
        loads=frame("loads", origin=origin),
        errors=frame("errors"),
        leads=frame("leads"),
        calibration=frame("calibration"),
        quarantine=rulings.quarantined_spans(connection, minutes, steps_since, last_step, updates=of_workspace),
        explained=explained,
        past=past,
        left_out=len(left_out),
        **workspace_only,
    )


def _without(names: list[str], result: sql.Relation | None) -> pd.DataFrame:
    """Its rows, but for those of these entities and of their own weather. A statement has no result."""
    if result is None:
        return pd.DataFrame()
    batches, unwanted = result.to_arrow_reader(_ROWS_AT_ONCE), pa.array(names)
    keys = [key for key in ("entity", "site") if key in batches.schema.names]
    kept = [batch.filter(pc.invert(pc.is_in(batch[keys[0]], unwanted))) if keys else batch for batch in batches]
    return pa.Table.from_batches(kept, batches.schema).to_pandas()


def _adjustments(
    connection: Connection, cycle: str, reaches: dict[pd.Timestamp, tuple[pd.Timestamp, pd.Timestamp]]
) -> dict[pd.Timestamp, list[dict[str, Any]]]:
    """For each origin, those that touch the steps from its first to its last."""
    if not ledger.last_entry_id(connection):
        return {}
    query = sql.statement("report_adjustments")
    return {
        origin: sql.records(connection, query, {"origin": origin, "cycle": cycle, "first": first, "last": last})
        for origin, (first, last) in reaches.items()
    }


def _origin_before(origin: pd.Timestamp, days: int) -> pd.Timestamp:
    # One more hour, in case the clocks went back in between.
    return origin - timedelta(days=days) - clock.HOUR


def _inner_band(levels: list[float]) -> tuple[float, float]:
    """The two levels, as far below the median as above, that are nearest to the quartiles."""
    pairs = [(low, round(1 - low, 4)) for low in levels if low < 0.5 and round(1 - low, 4) in levels]
    return min(pairs, key=lambda pair: round(abs(pair[0] - 0.25), 4))
