"""A window as the peers read it: scaled, without gaps, and turned into features.

Shapes: K entities, T steps of the past, S steps to forecast, D origins, F features.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.signal import lfilter

from multiaplf.clock import HOURS_PER_DAY as DAY
from multiaplf.clock import MAX_DELAY
from multiaplf.models.base import Day, Floats, Window, latest_arrival

WEEK = 7 * DAY
_HINGES = np.array([5, 12, 18, 24])  # °C
_HALF_LIVES = 3, DAY  # hours, of the smoothed temperatures
_DISTINCT_WEEKDAYS = 0, 4, 5, 6  # Monday, and Friday to Sunday
_LEAST_LEVEL = 0.05  # of the entity's size


@dataclass(frozen=True)
class Series:
    loads: Floats  # (K, T), in units of each entity's size
    known: NDArray[np.bool_]  # (K, T): the load is a reading, not a filled gap
    weather: Floats  # (K, T + S, any)
    hinges: Floats  # (K, T + S, any): bends in the response to temperature, for methods that are linear
    calendar: Floats  # (K, T + S, any)
    hour: NDArray[np.int8]  # (K, T + S)
    day_off: NDArray[np.bool_]  # (K, T + S)

    @property
    def now(self) -> int:
        return self.loads.shape[1]

    @property
    def steps(self) -> int:
        return self.hour.shape[1] - self.now


class Reader:
    """Keeps the scales of the window that a method is fitted on, to read later windows alike.

    Late loads move the origin back: the steps to forecast start after the last load that most entities have.
    """

    def __init__(self, window: Window) -> None:
        self.entities = window.entities
        self.variables = set(window.weather)
        known = np.isfinite(window.loads)
        self._late = min(int(np.median(known[:, ::-1].argmax(axis=1))), latest_arrival(MAX_DELAY))
        size = np.nansum(np.abs(window.loads), axis=1) / np.maximum(known.sum(axis=1), 1)
        self.size = np.where(size > 0, size, 1)[:, None]
        self._scales = {  # mean and std
            name: (float(np.nanmean(values)), float(np.nanstd(values)) or 1)
            for name, values in sorted(window.weather.items())
        }

    def read(self, window: Window) -> Series:
        now = window.loads.shape[1] - self._late
        # Steps before the first load are dropped, but never the week that features reach back.
        first = int(np.isfinite(window.loads).any(axis=0).argmax())
        span = slice(min(first, now - WEEK), None)
        loads = window.loads[:, :now][:, span] / self.size
        calendar = window.calendar
        day_off = calendar.day_off[:, span]
        weather, hinges = [], []
        for name, (mean, std) in self._scales.items():
            if name in window.weather:
                values = _filled(window.weather[name][:, span], mean)
            else:
                values = np.full(day_off.shape, mean)
            lagging = [_smoothed(values, hours) for hours in _HALF_LIVES] if name == "temperature" else []
            weather += [(series - mean) / std for series in (values, *lagging)]
            hinges += [np.maximum(series - bend, 0) / std for series in lagging for bend in _HINGES]
        season = 2 * np.pi * calendar.day_of_year[:, span] / 365.25
        days = [day_off, *(calendar.weekday[:, span] == day for day in _DISTINCT_WEEKDAYS)]
        days += [(calendar.flags[:, span] & int(flag)) > 0 for flag in (Day.HOLIDAY, Day.YEAR_END)]

        def stacked(columns: list[NDArray]) -> Floats:
            return np.stack(columns, axis=-1, dtype=np.float32) if columns else np.empty((*day_off.shape, 0))

        return Series(
            _filled(loads, 1),
            np.isfinite(loads),
            stacked(weather),
            stacked(hinges),
            stacked([*days, np.sin(season) / 3, np.cos(season) / 3]),
            calendar.hour[:, span],
            day_off,
        )


@dataclass(frozen=True)
class Examples:
    """Forecasts as rows of a regression; each array starts (K, D, S). Loads are in units of `level`."""

    level: Floats  # the mean |load| of the week before the origin
    base: Floats  # the week's mean load at that hour, which the target and the load features are measured from
    loads: Floats  # (..., F); the first two are the latest day's load at that hour, and the latest load
    drivers: Floats  # (..., F): weather and calendar at that hour, and how they differ from the latest day and week
    hour: Floats
    target: Floats  # NaN where there is no reading

    def as_loads(self, predicted: Floats) -> Floats:
        """From predicted targets at a single origin to (K, S)."""
        return ((self.base + predicted.reshape(self.base.shape)) * self.level)[:, 0]


def past_examples(series: Series, *, hinged: bool) -> Examples:
    """At the same time on each earlier day."""
    return _examples(series, np.arange(series.now - DAY, WEEK - 1, -DAY)[::-1], hinged)


def next_example(series: Series, *, hinged: bool) -> Examples:
    return _examples(series, np.array([series.now]), hinged)


def _examples(series: Series, origins: NDArray[np.intp], hinged: bool) -> Examples:
    steps = np.arange(series.steps)
    ahead = origins[:, None] + steps
    # The same hour on each of the last seven days before the origin, the latest first: (7, D, S).
    days = ahead - DAY * (steps // DAY + np.arange(1, 8)[:, None, None])
    week_ago = ahead - WEEK * (steps // WEEK + 1)
    last_week = series.loads[:, origins[:, None] - np.arange(1, WEEK + 1)]
    level = np.maximum(np.abs(last_week).mean(axis=-1, keepdims=True), _LEAST_LEVEL)
    base = series.loads[:, days].mean(axis=1)
    same_hour = [series.loads[:, columns] - base for columns in (days[0], days[1], week_ago)]
    readings = np.pad(np.where(series.known, series.loads, np.nan), ((0, 0), (0, len(steps))), constant_values=np.nan)
    return Examples(
        level,
        base / level,
        _load_features(same_hour, last_week, base) / level[..., None],
        _driver_features(series, ahead, days, hinged),
        series.hour[:, ahead].astype(float),
        (readings[:, ahead] - base) / level,
    )


def _load_features(same_hour: list[Floats], last_week: Floats, base: Floats) -> Floats:
    """`last_week` is (K, D, WEEK), the latest hour first."""
    by_day = last_week.reshape(*last_week.shape[:2], 7, DAY)
    surprise = by_day[:, :, 0] - by_day.mean(axis=2)
    recent = [surprise[..., :hours].mean(axis=-1, keepdims=True) for hours in (1, 4, DAY)]
    shape = base - last_week.mean(axis=-1, keepdims=True)
    latest_day, *earlier = same_hour
    return np.stack(np.broadcast_arrays(latest_day, *recent, *earlier, shape), axis=-1)


def _driver_features(series: Series, ahead: NDArray[np.intp], days: NDArray[np.intp], hinged: bool) -> Floats:
    blocks = [series.weather, series.calendar[..., :1]]  # of the calendar, only whether it is a day off
    if hinged:
        blocks.append(series.hinges)
    drivers = np.concatenate(blocks, axis=-1)
    usual = sum(drivers[:, columns] for columns in days) / len(days)
    latest = ahead[:, :1] - 1
    before = drivers[:, latest] - sum(drivers[:, latest - DAY * back] for back in range(7)) / 7
    changes = [drivers[:, ahead] - usual, drivers[:, days[0]] - usual, before + np.zeros_like(usual)]
    return np.concatenate([series.weather[:, ahead], series.calendar[:, ahead], *changes], axis=-1)


def _filled(values: Floats, default: float) -> Floats:
    """Gaps take the same hour of the latest day that has it, else of the next, else the nearest value."""
    if np.isfinite(values).all():
        return values
    frame = pd.DataFrame(values.T)
    hour = np.arange(len(frame)) % DAY
    return frame.groupby(hour).ffill().groupby(hour).bfill().ffill().bfill().fillna(default).to_numpy().T


def _smoothed(values: Floats, half_life: float) -> Floats:
    kept = 0.5 ** (1 / half_life)
    return lfilter([1 - kept], [1, -kept], values, zi=kept * values[:, :1])[0]
