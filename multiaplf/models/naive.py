"""The seasonal-naive model: the yardstick for skill scores, and the forecast of last resort."""

from dataclasses import replace

import numpy as np

from multiaplf.clock import HOURS_PER_DAY
from multiaplf.models.base import PAST, Floats, Forecast, Indices, State, Steps, Window
from multiaplf.models.chances.gaussian import gaussian_forecast
from multiaplf.models.learning.roster import former_rows, realign

WEEK = 7 * HOURS_PER_DAY
FIRST_GUESS = 0.25
"""The standard deviation assumed before any error has been seen, as a share of the load."""

_POOLED_DAYS = 7  # each hour of the day counts the variance over all hours as this many days of its own
_BLOCK = 64  # entities whose windows fit the processor's cache together
# Where the load of a week earlier is unknown: whole weeks first, and the nearest first.
_OTHER_DAYS_BACK = sorted(range(1, PAST // HOURS_PER_DAY + 8), key=lambda days: (days % 7 != 0, days))[1:]


class SeasonalNaive:
    """Repeats the same local hour of a week earlier.

    Where that load is unknown it takes an earlier week, then the same hour of the latest day that has it, then the last
    load ever seen. Intervals are normal, as wide as that rule's errors were over the last four weeks.
    """

    def __init__(self, lead_count: int) -> None:
        self._lead_count = lead_count
        self._entities: tuple[str, ...] = ()
        self._last_load: Floats = np.empty(0)

    def learn(self, window: Window) -> None:
        self._last_load = self._latest_loads(window)
        self._entities = window.entities

    def forecast(self, window: Window, levels: Floats) -> Forecast:
        mean = self.guess(window, PAST + np.arange(self._lead_count))
        return gaussian_forecast(mean, np.sqrt(seasonal_variance(window.loads, mean)), levels)

    def guess(self, window: Window, columns: Indices) -> Floats:
        """What the rule gives for these columns of the window, past or future."""
        loads = _seasonal_loads(window, columns)
        if np.isnan(loads).any():
            return np.where(np.isnan(loads), self._latest_loads(window)[:, None], loads)
        return loads

    def departures(self, window: Window, steps: Steps) -> Floats:
        """Those of the hour that is repeated; none if that hour is known only as a whole."""
        hours = np.where(np.isnan(window.loads), np.nan, np.arange(PAST))
        sources = _seasonal_loads(replace(window, loads=hours), PAST + np.arange(self._lead_count))
        cells = np.arange(len(hours))[:, None], np.nan_to_num(sources).astype(np.intp)
        departures = steps.loads[cells] - window.loads[cells][..., None]
        return np.where(np.isnan(departures + sources[..., None]), 0, departures)

    def state(self) -> State:
        return {"entities": np.array(self._entities, dtype=str), "last_load": self._last_load.copy()}

    def restore(self, state: State) -> None:
        self._entities = tuple(state["entities"].tolist())
        self._last_load = state["last_load"].copy()

    def _latest_loads(self, window: Window) -> Floats:
        latest = window.loads[:, -1].astype(float)
        if not np.isnan(latest).any():
            return latest
        latest = window.loads[np.arange(len(latest)), -1 - np.isnan(window.loads[:, ::-1]).argmin(axis=1)]
        remembered = realign(self._last_load, former_rows(self._entities, window.entities), np.nan)
        return np.where(np.isnan(latest), remembered, latest)


def seasonal_variance(loads: Floats, mean: Floats) -> Floats:
    """The mean square of week-on-week changes at each lead's time of day, as (K, H).

    An entity without a day's worth of those gets its day-on-day changes, and failing them a share of `mean`.
    """
    variance = _change_variance(loads, WEEK)
    young = np.isnan(variance[:, 0])
    if young.any():
        variance[young] = _change_variance(loads[young], HOURS_PER_DAY)
    variance = variance[:, np.arange(mean.shape[1]) % HOURS_PER_DAY]
    if young.any():
        size = np.fmax.reduce(np.abs(mean), axis=1, keepdims=True)
        variance = np.where(np.isnan(variance), (FIRST_GUESS * size) ** 2, variance)
    return variance


def _seasonal_loads(window: Window, columns: Indices) -> Floats:
    """For each entity and column, the load at that local hour on the best earlier day; NaN if no day has one."""
    loads = _days_earlier(window, np.arange(len(window.entities))[:, None], columns, 7)
    unknown = np.isnan(loads)
    if unknown.any():
        rows, places = np.nonzero(unknown & ~np.isnan(window.loads).all(axis=1, keepdims=True))
        for days in _OTHER_DAYS_BACK:
            if not len(rows):
                break
            found = _days_earlier(window, rows, columns[places], days)
            loads[rows, places] = found
            still_unknown = np.isnan(found)
            rows, places = rows[still_unknown], places[still_unknown]
    return loads


def _days_earlier(window: Window, rows: Indices, columns: Indices, days: int) -> Floats:
    hour = window.calendar.hour
    half_day = HOURS_PER_DAY // 2
    source = columns - days * HOURS_PER_DAY
    clock_change = (hour[rows, columns] - hour[rows, np.maximum(source, 0)] + half_day) % HOURS_PER_DAY - half_day
    moved = source + clock_change
    inside = (source >= 0) & (moved >= 0) & (moved < PAST)
    return np.where(inside, window.loads[rows, moved % PAST], np.float64(np.nan))


def _change_variance(loads: Floats, lag: int) -> Floats:
    if len(loads) > _BLOCK:
        return np.vstack([_change_variance(loads[row : row + _BLOCK], lag) for row in range(0, len(loads), _BLOCK)])
    squares = np.square(loads[:, lag:] - loads[:, :-lag], dtype=float)
    squares = squares.reshape(len(loads), (PAST - lag) // HOURS_PER_DAY, HOURS_PER_DAY)
    unknown = np.isnan(squares)
    squares[unknown] = 0
    counts = squares.shape[1] - unknown.view(np.int8).sum(axis=1, dtype=np.int8)  # faster than counting booleans
    sums = squares.sum(axis=1)
    count = counts.sum(axis=1, keepdims=True)
    pooled = sums.sum(axis=1, keepdims=True) / np.where(count >= HOURS_PER_DAY, count, np.nan)
    return (sums + _POOLED_DAYS * pooled) / (counts + _POOLED_DAYS)
