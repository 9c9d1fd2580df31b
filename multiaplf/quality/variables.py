"""The screen for weather and scheduled inputs. Each series is judged on its own window, afresh at each origin."""

from typing import Any, NamedTuple

import numpy as np

from multiaplf.clock import HOURS_PER_DAY as DAY
from multiaplf.models.base import Floats, Mask
from multiaplf.models.learning.outliers import quantile
from multiaplf.models.learning.rolling import hours_since_known
from multiaplf.quality.faults import LONGEST_SPIKE, runs

LEAP = 3  # times the steepest usual change in an hour
LONGEST_EXCURSION = 2 * DAY
SHORTEST_FILLER = 6  # hours on one value
WILD = 300  # times the usual largest: prices really reach 200
_FEWEST_DAYS = 5
_USUAL = 0.8  # of the days, so that a fault may recur on the rest


class _Habits(NamedTuple):
    """Arrays for several series, or numbers for one. NaN with too few days."""

    low: Any
    high: Any
    steepest: Any

    def is_outside(self, values: Any) -> Any:
        margin = (self.high - self.low) / 2
        return (values < self.low - margin) | (values > self.high + margin)


def faulty_inputs(series: Floats) -> Mask:
    """Of (N, hours). A plan or a price may leap and rest as it likes, so only what is wild counts."""
    sizes = np.abs(series)
    largest = _usual_top(sizes)[:, None]
    return (sizes > WILD * largest) & (largest > 0)


def faulty_weather(series: Floats) -> Mask:
    """Of (N, hours). When real weather leaps, it stays within its season's range, moves on, and doesn't leap back."""
    known = ~np.isnan(series)
    carried = series if known.all() else _carried_over_gaps(series, known)
    changes = np.diff(carried, prepend=np.nan)
    steps = np.abs(changes)
    habits = _Habits(-_usual_top(-series), _usual_top(series), _usual_top(np.where(known, steps, np.nan)))
    is_still = (steps == 0) & known
    # Rain comes in leaps.
    is_smooth = is_still.sum(axis=1) < 0.6 * known.sum(axis=1)
    leaps = np.fmax.reduce(steps, axis=1) > LEAP * habits.steepest

    faulty = np.zeros(series.shape, bool) if is_smooth.all() else faulty_inputs(series)
    is_judged = is_smooth & (habits.steepest > 0)
    for row in np.flatnonzero(is_judged & leaps):
        faulty[row] |= _excursions(carried[row], changes[row], _Habits(*(habit[row] for habit in habits)))
    for row in np.flatnonzero(is_judged & _rests_after_steep_step(steps, habits)):
        faulty[row] |= _fillers(series[row], changes[row], habits.steepest[row])
    return (faulty | _dark_days(series, habits)) & known


def _rests_after_steep_step(steps: Floats, habits: _Habits) -> Mask:
    """(N,): anywhere, for as long as a filler does."""
    rests = steps[:, : 1 - SHORTEST_FILLER] > habits.steepest[:, None]
    for later in range(1, SHORTEST_FILLER):
        rests &= steps[:, later : later + rests.shape[1]] == 0
    return rests.any(axis=1)


def _excursions(values: Floats, changes: Floats, habits: _Habits) -> Mask:
    """From a leap until the leap back, or for as long as it has left the range."""
    faulty = np.zeros(len(values), bool)
    leaps = np.abs(changes) > LEAP * habits.steepest
    for start in np.flatnonzero(leaps):
        if faulty[start - 1 : start + 1].any():
            continue
        # The weather has moved on meanwhile, so the way back may be shorter.
        is_back = changes[start : start + LONGEST_EXCURSION + 1] / changes[start] < -2 / 3
        away = values[start : start + is_back.argmax()]
        if len(away):
            is_unusual = not habits.low <= away.mean() <= habits.high
            faulty[start : start + len(away)] = is_unusual or len(away) <= LONGEST_SPIKE
        else:
            faulty[start:] = np.logical_and.accumulate(habits.is_outside(values[start:]))
    return faulty


def _fillers(values: Floats, changes: Floats, steepest: float) -> Mask:
    """One value, reached by a steep step and kept far longer than others are. A real frost drifts to its 0."""
    faulty = np.zeros(len(values), bool)
    rests = {start - 1: stop for start, stop in runs(changes == 0)}
    counts = {start: np.isfinite(values[start:stop]).sum() for start, stop in rests.items()}
    for start, stop in rests.items():
        if abs(changes[start]) > steepest and counts[start] >= SHORTEST_FILLER:
            rivals = sum(2 * count > counts[start] for count in counts.values())
            faulty[start:stop] = rivals <= _FEWEST_DAYS
    return faulty


def _dark_days(series: Floats, habits: _Habits) -> Mask:
    """A whole day at 0 in what, like sunlight, is never there at one hour and always at another."""
    faulty = np.zeros(series.shape, bool)
    rows = np.flatnonzero(habits.low == 0)
    if not len(rows):
        return faulty
    is_zero = series == 0
    longest_dark = hours_since_known(~is_zero[rows]).max(axis=1)
    for row in rows[longest_dark >= DAY]:
        dark = np.zeros(series.shape[1], bool)
        for start, stop in runs(is_zero[row], DAY):
            dark[start:stop] = True
        days = _by_day(np.where(dark, np.nan, series[row])[None])[0]
        is_seen = np.isfinite(days).sum(axis=0) >= 2 * _FEWEST_DAYS
        always_there = is_seen & ~(days == 0).any(axis=0)
        never_there = is_seen & ~(days > 0).any(axis=0)
        if always_there.any() and never_there.any():
            faulty[row] = dark
    return faulty


def _carried_over_gaps(series: Floats, known: Mask) -> Floats:
    latest_known = np.maximum.accumulate(known * np.arange(series.shape[1]), axis=1)
    return np.take_along_axis(series, latest_known, axis=1)


def _by_day(series: Floats) -> Floats:
    """Without any hours left over at the end."""
    return series[:, : series.shape[1] // DAY * DAY].reshape(len(series), -1, DAY)


def _usual_top(series: Floats) -> Floats:
    """What the day's highest value reaches on all but the oddest days."""
    tops = np.fmax.reduce(_by_day(series), axis=2)
    return np.where((~np.isnan(tops)).sum(axis=1) >= _FEWEST_DAYS, quantile(tops, _USUAL), np.nan)
