"""Operators' forecasts, each dated by when it was out."""

from collections.abc import Callable, Collection
from datetime import date, timedelta
from functools import partial

import numpy as np
import pandas as pd

from multiaplf import clock
from multiaplf.clock import DAY, HOUR
from multiaplf.sources import spans
from multiaplf.sources.base import Batch, Request
from multiaplf.sources.services import timing
from multiaplf.sources.services.pieces import Piece
from multiaplf.sources.services.readings import on_steps
from multiaplf.sources.spans import Span

KEYS = ["entity", "issued_at"]


def forecast_batch(rows: pd.DataFrame, length: timedelta, request: Request) -> Batch:
    """From `timestamp, entity, issued_at, mean` rows that each last `length`. A longer one stands for all its steps."""
    rows = rows[np.isfinite(rows["mean"])].drop_duplicates()
    conflicting = rows.duplicated(["timestamp", *KEYS])
    if conflicting.any():
        stamp, entity = rows.loc[conflicting, ["timestamp", "entity"]].iloc[0]
        raise ValueError(f"two forecasts for {entity} at {stamp:%Y-%m-%d %H:%M} UTC")
    if rows.empty:
        return Batch(rows)
    steps = on_steps(rows.assign(length=length), request.settings.grid, KEYS, "mean")
    return Batch(steps[~steps["partial"]].drop(columns="partial"))


def undated(rows: pd.DataFrame, due: pd.Series | pd.Timestamp, length: timedelta, request: Request) -> Batch:
    """Like `forecast_batch`, where the operator doesn't say when it published.

    A run on time has seen that the hours ahead were out. For all else there is only the time at which it was `due`.
    """
    fetched = timing.arrival(request.origin, request.settings)
    issued = pd.Series(due, rows.index, "datetime64[us, UTC]")
    is_seen = issued >= fetched
    if request.origin is not None and fetched <= request.origin:
        is_seen |= rows["timestamp"] >= request.settings.grid.hourly.floor_stamp(fetched)
    batch = forecast_batch(rows.assign(issued_at=issued.mask(is_seen, fetched)), length, request)
    # A run on time doesn't rest on the others.
    if not is_seen.all() and (request.origin is None or fetched > request.origin):
        batch.warnings.append(
            "it can't be known when these forecasts were out, so each is dated when it was due. "
            "Any that was late, or updated afterwards, flatters the scores."
        )
    return batch


def day_by_day(
    rows: pd.DataFrame,
    span: Span,
    timezone: str,
    due: Callable[[date], pd.Timestamp],
    length: timedelta,
    request: Request,
) -> Batch:
    """Like `undated`, for the last version of each local day's forecast. Hours of `span` without one are lacking."""
    days = rows["timestamp"].dt.tz_convert(timezone).dt.date
    batch = undated(rows, days.map(due), length, request)
    hours = rows.dropna()["timestamp"].dt.floor("h").unique()
    batch.lacking += spans.without(span, zip(hours, hours + HOUR, strict=True))
    return batch


def for_each_origin(request: Request, fetch: Callable[[pd.Timestamp], Batch], kept: timedelta) -> list[Piece]:
    """For an operator that keeps its forecasts so long, and issues so many that each origin wants only one."""
    last = min(request.end, request.origin or timing.now())
    first = max(request.start, timing.now() - kept)
    origins = [
        cycle.origin(day)
        for cycle in request.settings.cycles
        for day in clock.days_between(cycle.day_of(first), cycle.day_of(last))
    ]
    return [Piece(f"as of {at:%Y-%m-%d %H:%M} UTC", (at, at + DAY), partial(fetch, at)) for at in sorted(origins)]


def newest_by(origin: pd.Timestamp, issued: Collection[pd.Timestamp]) -> pd.Timestamp | None:
    """Of the day before that origin."""
    return max((moment for moment in issued if origin - DAY < moment <= origin), default=None)
