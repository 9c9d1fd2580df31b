"""What the report shows, read from the warehouse or from a backtest's tables.

The periods shorten as entities are added, so that neither the reading nor the file grows without bound.
"""

from dataclasses import dataclass
from datetime import timedelta
from math import ceil
from typing import Any

import pandas as pd

from multiaplf import clock
from multiaplf.store import rulings, sql
from multiaplf.store.scores import EARLIEST
from multiaplf.store.sql import Connection

MOST_DETAILED = 1000
"""Entities with every chart, beside the totals and groups. The rest have their forecast and their scores."""

_STEPS_DRAWN, _STEPS_SCORED, _TREND_POINTS = 350_000, 1_500_000, 30_000
_USUAL_DAYS, _FEWEST_DAYS = 28, 3
_CURRENT = "FROM provenance WHERE is_current AND cycle = 'main'"


@dataclass(frozen=True)
class ReportData:
    origin: pd.Timestamp
    model: str
    step: timedelta  # of the latest forecast; charts leave out earlier ones at another resolution
    inner_band: tuple[float, float]
    origins: pd.DataFrame  # origin and kind, over the period of the scores
    sums: pd.DataFrame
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


def read(connection: Connection, *, score_days: int | None = None, step_days: int = 366) -> ReportData | None:
    """The latest forecast and at most that many days before it; None if nothing has been forecast."""

    def frame(name: str, **parameters: Any) -> pd.DataFrame:
        return sql.arrow(connection, sql.statement(f"report_{name}"), parameters or None).to_pandas()

    def keep(table: str, query: str, *parameters: Any) -> None:
        connection.execute(f"CREATE OR REPLACE TEMP TABLE report_{table} AS {query}", parameters)

    newest = sql.records(connection, f"SELECT origin, model, levels, minutes {_CURRENT} ORDER BY origin DESC LIMIT 1")
    if not newest:
        return None
    origin, levels, minutes = pd.Timestamp(newest[0]["origin"]), newest[0]["levels"], newest[0]["minutes"]
    step = timedelta(minutes=minutes)
    since = _origin_before(origin, score_days) if score_days else EARLIEST
    query = f"SELECT origin, kind {_CURRENT} AND origin >= ? ORDER BY origin"
    origins = sql.arrow(connection, query, [since]).to_pandas()

    inner = _inner_band(levels)
    bands = {"low": 0.05, "high": 0.95, "inner_low": inner[0], "inner_high": inner[1]}
    latest = frame("latest", origin=origin, **{name: levels.index(level) + 1 for name, level in bands.items()})
    sums = frame("sums", since=since, origin=origin)
    keep("days", "FROM daily_metrics WHERE origin >= ?", since)
    scores = frame("scores")
    sizes = latest["mean"].abs().groupby(latest["entity"]).mean()
    sizes = sizes.reindex(sizes.index.union(scores["entity"].unique()), fill_value=0)  # retired ones come last
    largest = sizes.drop(sums["entity"], errors="ignore").nlargest(MOST_DETAILED)
    detailed = [*sums["entity"], *sorted(largest.index)]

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
    return ReportData(
        origin=origin,
        model=newest[0]["model"],
        step=step,
        inner_band=inner,
        origins=origins,
        sums=sums,
        detailed=detailed,
        latest=latest,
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
        quarantine=rulings.quarantined_spans(connection, minutes, steps_since, last_step),
    )


def _origin_before(origin: pd.Timestamp, days: int) -> pd.Timestamp:
    # One more hour, in case the clocks went back in between.
    return origin - timedelta(days=days) - clock.HOUR


def _inner_band(levels: list[float]) -> tuple[float, float]:
    """The two levels, as far below the median as above, that are nearest to the quartiles."""
    pairs = [(low, round(1 - low, 4)) for low in levels if low < 0.5 and round(1 - low, 4) in levels]
    return min(pairs, key=lambda pair: round(abs(pair[0] - 0.25), 4))
