"""What the report shows, read from the warehouse or from a backtest's tables.

The periods shorten as entities are added, so that neither the reading nor the file grows without bound.
"""

from dataclasses import dataclass, field
from datetime import datetime, timedelta
from math import ceil
from typing import Any

import pandas as pd

from multiaplf import clock
from multiaplf.domain import MAIN
from multiaplf.store import rulings, sql
from multiaplf.store.scores import EARLIEST, LATEST
from multiaplf.store.sql import Connection

MOST_DETAILED = 1000
"""Entities with every chart, beside the totals and groups. The rest have their forecast and their scores."""

_STEPS_DRAWN, _STEPS_SCORED, _TREND_POINTS = 350_000, 1_500_000, 30_000
_STEPS_EXPLAINED = 60_000
_USUAL_DAYS, _FEWEST_DAYS = 28, 3
_CURRENT = "FROM provenance WHERE is_current AND cycle = 'main'"


@dataclass(frozen=True)
class Update:
    cycle: str
    origin: pd.Timestamp
    rows: pd.DataFrame  # as in `latest`


@dataclass(frozen=True)
class ReportData:
    origin: pd.Timestamp
    model: str
    step: timedelta  # of the latest forecast; charts leave out earlier ones at another resolution
    inner_band: tuple[float, float]
    origins: pd.DataFrame  # origin and kind, over the period of the scores
    members: dict[str, list[str]]  # of each total and group
    detailed: list[str]
    latest: pd.DataFrame
    updates: list[Update]  # of the latest forecast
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
    adjustments: dict[str, list[dict[str, Any]]]  # in force, by cycle
    # A backtest has none of these.
    temperatures: pd.DataFrame = field(default_factory=pd.DataFrame)
    spans: pd.DataFrame = field(default_factory=pd.DataFrame)  # that reviews cover
    sizes: pd.DataFrame = field(default_factory=pd.DataFrame)
    misses: pd.DataFrame = field(default_factory=pd.DataFrame)

    @property
    def entity_count(self) -> int:
        return len(set(self.latest["entity"].unique()) - set(self.members))


def read(
    connection: Connection,
    *,
    until: datetime = LATEST,
    score_days: int | None = None,
    step_days: int = 366,
    of_workspace: bool = False,
) -> ReportData | None:
    """The latest forecast by then and at most that many days before it; None if nothing has been forecast."""

    def frame(name: str, **parameters: Any) -> pd.DataFrame:
        return sql.arrow(connection, sql.statement(f"report_{name}"), parameters or None).to_pandas()

    def keep(table: str, query: str, *parameters: Any) -> None:
        connection.execute(f"CREATE OR REPLACE TEMP TABLE report_{table} AS {query}", parameters)

    def forecast(cycle: str, origin: datetime, levels: list[float]) -> pd.DataFrame:
        bands = {"low": 0.05, "high": 0.95, "inner_low": inner[0], "inner_high": inner[1]}
        # An update may have been issued at other levels. No list has a place 0.
        places = {name: levels.index(level) + 1 if level in levels else 0 for name, level in bands.items()}
        return frame("latest", origin=origin, cycle=cycle, **places)

    query = f"SELECT origin, model, levels, minutes {_CURRENT} AND origin <= ? ORDER BY origin DESC LIMIT 1"
    newest = sql.records(connection, query, [until])
    if not newest:
        return None
    origin, levels, minutes = pd.Timestamp(newest[0]["origin"]), newest[0]["levels"], newest[0]["minutes"]
    step = timedelta(minutes=minutes)
    since = _origin_before(origin, score_days) if score_days else EARLIEST
    query = f"SELECT origin, kind {_CURRENT} AND origin BETWEEN ? AND ? ORDER BY origin"
    origins = sql.arrow(connection, query, [since, origin]).to_pandas()

    inner = _inner_band(levels)
    latest = forecast(MAIN, origin, levels)
    updates = [
        Update(each["cycle"], pd.Timestamp(each["origin"]), forecast(each["cycle"], each["origin"], each["levels"]))
        for each in sql.records(connection, sql.statement("report_updates"), {"origin": origin, "minutes": minutes})
    ]
    members = {name: list(own) for name, own in frame("sums", since=since, origin=origin).itertuples(index=False)}
    keep("days", "FROM daily_metrics WHERE origin BETWEEN ? AND ?", since, origin)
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
    scored = "FROM scored_hours(?, ?) SEMI JOIN report_detailed USING (entity) WHERE minutes = ?"
    keep("hours", scored, steps_since, origin, minutes)
    by_size = [*sorted(members, key=lambda name: -len(members[name])), *largest.index]
    explained = by_size[: max(_STEPS_EXPLAINED // ((last_step - steps_since) // step), 1)]
    past = frame("past", since=steps_since, origin=origin, minutes=minutes, entities=explained)
    connection.register("report_past", past[["timestamp", "origin"]])
    issued = [Update(MAIN, origin, latest), *updates]
    workspace_only = {}
    if of_workspace:
        period = {"since": min([steps_since, *past["origin"].unique()]), "origin": origin}
        spans = frame("spans", **period, minutes=minutes)
        connection.register("report_spans", spans[["origin", "until"]])
        workspace_only = {
            "temperatures": frame("temperatures", since=steps_since, until=last_step),
            "spans": spans,
            "sizes": frame("sizes", **period),
            "misses": frame("misses", **period),
        }
    return ReportData(
        origin=origin,
        model=newest[0]["model"],
        step=step,
        inner_band=inner,
        origins=origins,
        members=members,
        detailed=detailed,
        latest=latest,
        updates=[update for update in updates if update.rows["timestamp"].max() <= last_step],
        scores=scores,
        trend_days=trend_days,
        trend=frame("trend", origin=origin, days=trend_days),
        chart_since=chart_since,
        earlier=frame("earlier", since=chart_since, until=first_step, minutes=minutes),
        steps_since=steps_since,
        loads=frame("loads", since=steps_since, until=last_step, origin=origin, minutes=minutes),
        errors=frame("errors"),
        leads=frame("leads"),
        calibration=frame("calibration"),
        quarantine=rulings.quarantined_spans(connection, minutes, steps_since, last_step, updates=of_workspace),
        explained=explained,
        past=past,
        adjustments={each.cycle: _adjustments(connection, each) if of_workspace else [] for each in issued},
        **workspace_only,
    )


def _adjustments(connection: Connection, issued: Update) -> list[dict[str, Any]]:
    first, last = issued.rows["timestamp"].agg(["min", "max"])
    parameters = {"origin": issued.origin, "cycle": issued.cycle, "first": first, "last": last}
    return sql.records(connection, sql.statement("report_adjustments"), parameters)


def _origin_before(origin: pd.Timestamp, days: int) -> pd.Timestamp:
    # One more hour, in case the clocks went back in between.
    return origin - timedelta(days=days) - clock.HOUR


def _inner_band(levels: list[float]) -> tuple[float, float]:
    """The two levels, as far below the median as above, that are nearest to the quartiles."""
    pairs = [(low, round(1 - low, 4)) for low in levels if low < 0.5 and round(1 - low, 4) in levels]
    return min(pairs, key=lambda pair: round(abs(pair[0] - 0.25), 4))
