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
from multiaplf.store.sql import Connection, Row

MOST_DETAILED = 1000
"""Entities with every chart, beside the totals and groups. The rest have their forecast and their scores."""

MOST_SHOWN = 10_000
"""Entities on the page at all. A browser could not open many more, nor a run write them in bounded memory."""

# Over all entities.
_STEPS_DRAWN = 350_000
_STEPS_SCORED = 1_500_000
_STEPS_EXPLAINED = 60_000
_TREND_POINTS = 30_000

_FEWEST_POINTS, _MOST_POINTS = 30, 400  # of one entity's trend
_FEWEST_DAYS, _USUAL_DAYS = 3, 28  # that are drawn step by step
_ROWS_AT_ONCE = 1_000_000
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
    first_step: pd.Timestamp  # of the latest forecast
    last_step: pd.Timestamp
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
    adjustments: dict[pd.Timestamp, list[Row]] = field(default_factory=dict)  # in force, by origin
    gains: pd.DataFrame = field(default_factory=pd.DataFrame)  # of an update over the main forecast
    temperatures: pd.DataFrame = field(default_factory=pd.DataFrame)
    spans: pd.DataFrame = field(default_factory=pd.DataFrame)  # that reviews cover
    sizes: pd.DataFrame = field(default_factory=pd.DataFrame)
    misses: pd.DataFrame = field(default_factory=pd.DataFrame)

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

    def of_cycle(cycle: str, until: datetime) -> ReportData | None:
        newest = sql.records(connection, f"{_CURRENT} AND origin <= ? ORDER BY origin DESC LIMIT 1", [cycle, until])
        return _Reader(connection, newest[0]).read(score_days, step_days, of_workspace) if newest else None

    main = of_cycle(MAIN, until)
    if not (main and of_workspace):
        return main
    parameters = {"origin": main.origin, "minutes": main.step // timedelta(minutes=1)}
    rows = sql.records(connection, sql.statement("report_updates"), parameters)
    updates = [of_cycle(row["cycle"], row["origin"]) for row in rows]
    return replace(main, updates=list(filter(None, updates)))


class _Reader:
    """Runs `sql/report_*.sql` for the forecast with that `provenance`. They read the temporary tables that it keeps."""

    def __init__(self, connection: Connection, provenance: Row) -> None:
        self._connection = connection
        self._provenance = provenance
        self._cycle = provenance["cycle"]
        self._origin = pd.Timestamp(provenance["origin"])
        self._minutes = provenance["minutes"]
        self._left_out: list[str] = []

    def read(self, score_days: int | None, step_days: int, of_workspace: bool) -> ReportData:
        origin = self._origin
        step = timedelta(minutes=self._minutes)
        since = _origin_before(origin, score_days) if score_days else EARLIEST
        members = {name: list(own) for name, own in self._frame("sums", since=since).itertuples(index=False)}
        self._left_out = self._frame("left_out", sums=list(members), most=MOST_SHOWN)["entity"].tolist()

        inner_band = _inner_band(self._provenance["levels"])
        latest = self._latest(*inner_band)
        first_step = latest["timestamp"].min()
        last_step = latest["timestamp"].max()
        origins = self._origins(since)
        scores = self._scores(since)

        sizes = _sizes(latest, scores)
        largest = sizes.drop(list(members), errors="ignore").nlargest(MOST_DETAILED).index
        detailed = [*members, *sorted(largest)]

        days_scored = round((origin - origins["origin"].min()) / clock.DAY) + 1
        days_drawn = _days_drawn(days_scored, step_days, len(sizes) * (clock.DAY // step), len(latest))
        steps_since = _origin_before(origin, days_drawn)
        chart_since = origin - _days_charted(days_drawn, len(sizes))
        trend_days = _trend_days(days_scored, len(detailed))
        explained = _explained(members, largest, (last_step - steps_since) // step)

        self._keep_scored_steps(detailed, steps_since)
        self._keep_readings(steps_since, last_step)
        data = ReportData(
            cycle=self._cycle,
            origin=origin,
            model=self._provenance["model"],
            step=step,
            inner_band=inner_band,
            origins=origins,
            members=members,
            detailed=detailed,
            latest=latest,
            first_step=first_step,
            last_step=last_step,
            scores=scores,
            trend_days=trend_days,
            trend=self._frame("trend", days=trend_days),
            chart_since=chart_since,
            earlier=self._frame("earlier", since=chart_since, until=first_step),
            steps_since=steps_since,
            loads=self._frame("loads"),
            errors=self._frame("errors"),
            leads=self._frame("leads"),
            calibration=self._frame("calibration"),
            quarantine=rulings.quarantined_spans(
                self._connection, self._minutes, steps_since, last_step, updates=of_workspace
            ),
            explained=explained,
            past=self._frame("past", since=steps_since, entities=explained),
            left_out=len(self._left_out),
        )
        return self._with_workspace_parts(data) if of_workspace else data

    def _with_workspace_parts(self, data: ReportData) -> ReportData:
        connection = self._connection
        run_id = self._provenance["run_id"]
        since = min([data.steps_since, *data.past["origin"].unique()])
        connection.register("report_past", data.past[["timestamp", "origin"]])
        spans = self._frame("spans", since=since)
        connection.register("report_spans", spans[["origin", "until"]])
        if data.cycle != MAIN:
            data = replace(data, gains=self._frame("gains", since=data.steps_since))
        return replace(
            data,
            findings=findings.of_run(connection, run_id),
            issued_under=runs.settings_of(connection, run_id),
            adjustments=_adjustments(connection, data, spans),
            temperatures=self._frame("temperatures", since=data.steps_since, until=data.last_step),
            spans=spans,
            sizes=self._frame("sizes", since=since),
            misses=self._frame("misses", since=since),
        )

    def _latest(self, inner_low: float, inner_high: float) -> pd.DataFrame:
        levels = self._provenance["levels"]
        bands = {"low": 0.05, "high": 0.95, "inner_low": inner_low, "inner_high": inner_high}
        return self._frame("latest", **{name: levels.index(level) + 1 for name, level in bands.items()})

    def _origins(self, since: datetime) -> pd.DataFrame:
        query = f"SELECT origin, kind {_CURRENT} AND origin BETWEEN ? AND ? ORDER BY origin"
        return sql.arrow(self._connection, query, [self._cycle, since, self._origin]).to_pandas()

    def _scores(self, since: datetime) -> pd.DataFrame:
        query = "FROM cycle_metrics WHERE cycle = ? AND origin BETWEEN ? AND ?"
        self._keep("days", query, self._cycle, since, self._origin)
        return self._frame("scores")

    def _keep_scored_steps(self, detailed: list[str], since: pd.Timestamp) -> None:
        self._keep("detailed", "SELECT unnest(?::VARCHAR[]) AS entity", detailed)
        earliest = sql.value(self._connection, *self._prepared("earliest", since=since))
        query = "FROM reported_hours(?::TIMESTAMPTZ, ?, ?, ?) WHERE minutes = ? AND timestamp >= ?"
        self._keep("hours", query, earliest, self._origin, self._cycle, detailed, self._minutes, since)
        # The file's first hours were forecast before it begins. Figures by lead and by origin leave such stubs out.
        self._keep("whole_origins", "FROM report_hours WHERE origin >= ?", since)

    def _keep_readings(self, since: pd.Timestamp, last_step: pd.Timestamp) -> None:
        query = "SELECT entity, timestamp, load FROM usable_loads WHERE minutes = ? AND timestamp BETWEEN ? AND ?"
        self._keep("readings", query, self._minutes, since, last_step)
        if self._cycle != MAIN:
            self._connection.execute(*self._prepared("fresh_loads", since=since))

    def _keep(self, table: str, query: str, *parameters: Any) -> None:
        self._connection.execute(f"CREATE OR REPLACE TEMP TABLE report_{table} AS {query}", parameters)

    def _frame(self, name: str, **given: Any) -> pd.DataFrame:
        """Without the rows of the entities that are left out, and of their own weather."""
        query, parameters = self._prepared(name, **given)
        result = self._connection.sql(query, params=parameters)
        keys = [key for key in ("entity", "site") if key in result.columns]
        if not (self._left_out and keys):
            return result.to_arrow_table().to_pandas()
        unwanted = pa.array(self._left_out)
        batches = result.to_arrow_reader(_ROWS_AT_ONCE)
        kept = [batch.filter(pc.invert(pc.is_in(batch[keys[0]], unwanted))) for batch in batches]
        return pa.Table.from_batches(kept, batches.schema).to_pandas()

    def _prepared(self, name: str, **given: Any) -> tuple[str, dict[str, Any] | None]:
        """The query and its parameters: those given, and whichever of the forecast's own it names."""
        query = sql.statement(f"report_{name}")
        own = {"cycle": self._cycle, "origin": self._origin, "minutes": self._minutes}
        parameters = given | {key: value for key, value in own.items() if f"${key}" in query}
        return query, parameters or None


def _sizes(latest: pd.DataFrame, scores: pd.DataFrame) -> pd.Series:
    """The mean |forecast| of each entity and sum; 0 for a retired one."""
    sizes = latest["mean"].abs().groupby(latest["entity"]).mean()
    return sizes.reindex(sizes.index.union(scores["entity"].unique()), fill_value=0)


def _days_drawn(days_scored: int, most: int, drawn_a_day: int, scored_a_day: int) -> int:
    """Step by step. The last two arguments are steps, over all entities."""
    affordable = min(_STEPS_DRAWN // drawn_a_day, _STEPS_SCORED // scored_a_day)
    wanted = max(days_scored, _USUAL_DAYS)
    return max(min(wanted, affordable, most), _FEWEST_DAYS)


def _days_charted(days_drawn: int, entity_count: int) -> timedelta:
    """Before the latest forecast, in its chart."""
    return timedelta(days=min(days_drawn, 4 if entity_count <= MOST_DETAILED // 4 else 2))


def _trend_days(days_scored: int, entity_count: int) -> int:
    points = min(max(_TREND_POINTS // entity_count, _FEWEST_POINTS), _MOST_POINTS)
    return ceil(days_scored / points)


def _explained(members: dict[str, list[str]], largest: pd.Index, steps_each: int) -> list[str]:
    """The largest sums and then the largest entities, as many as there is room for."""
    sums = sorted(members, key=lambda name: -len(members[name]))
    count = max(_STEPS_EXPLAINED // steps_each, 1)
    return [*sums, *largest][:count]


def _adjustments(connection: Connection, data: ReportData, spans: pd.DataFrame) -> dict[pd.Timestamp, list[Row]]:
    """By origin, those that touch the steps shown of its forecast."""
    if not ledger.last_entry_id(connection):
        return {}
    reaches = {span.origin: {"first": span.first_step, "last": span.until - data.step} for span in spans.itertuples()}
    reaches[data.origin] = {"first": data.first_step, "last": data.last_step}
    query = sql.statement("report_adjustments")
    return {
        origin: sql.records(connection, query, {"origin": origin, "cycle": data.cycle, **reach})
        for origin, reach in reaches.items()
    }


def _origin_before(origin: pd.Timestamp, days: int) -> pd.Timestamp:
    # One more hour, in case the clocks went back in between.
    return origin - timedelta(days=days) - clock.HOUR


def _inner_band(levels: list[float]) -> tuple[float, float]:
    """The two levels, as far below the median as above, that are nearest to the quartiles."""
    pairs = [(low, round(1 - low, 4)) for low in levels if low < 0.5 and round(1 - low, 4) in levels]
    return min(pairs, key=lambda pair: round(abs(pair[0] - 0.25), 4))
