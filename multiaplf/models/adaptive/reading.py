"""A window in the model's terms: entities sorted by name, local hours, loads in units of each entity's size."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from multiaplf.clock import STEPS_PER_DAY as DAY
from multiaplf.models.adaptive.grid import NOW, Grid, by_day, clock_shift, lay_out
from multiaplf.models.adaptive.learned import Learned
from multiaplf.models.adaptive.steps import outdated_days
from multiaplf.models.base import Floats, Window

_ZERO_LOAD_SIZE = 1e-30
_ENOUGH_LOADS = 3 * DAY


@dataclass(frozen=True)
class Reading:
    grid: Grid
    rows: NDArray[np.intp]  # where each of the window's entities is
    size: Floats  # (K,) mean |load|; NaN for an entity that never had a load
    loads: Floats  # (K, NOW); NaN also before a lasting step
    every_hour: NDArray[np.bool_]  # (K,): each hour of the day has a load somewhere in the grid
    profile: Floats  # (K, 24): for the other entities, the usual day as last remembered, from the origin's hour on
    flat: NDArray[np.bool_]  # (K,): the load never moves, or was never seen
    silence: NDArray[np.int64]  # (K,) hours from the last known load to the origin
    elapsed: NDArray[np.int64]  # (K,) local hours since the last origin

    def for_window(self, values: Floats) -> Floats:
        """Values for each local hour ahead, put in the window's order, leads and units."""
        return (values * self.size[:, None])[self.rows[:, None], self.grid.lead_columns[self.rows]]


class Reader(Learned):
    """Remembers what must outlast a gap longer than the window."""

    shared = ("origin",)

    def __init__(self, hours_ahead: int) -> None:
        self._hours_ahead = hours_ahead
        self.origin = np.zeros(1, np.int64)
        self.origin_hour = np.zeros(0, np.int64)
        self.size = np.zeros(0)
        self.profile = np.zeros((0, DAY), np.float32)  # by local hour
        self.silence = np.zeros(0, np.int64)

    def read(self, window: Window) -> Reading:
        order = np.array(sorted(range(len(window.entities)), key=window.entities.__getitem__), np.intp)
        grid = lay_out(window, order, self._hours_ahead)
        steps, seen = window.origin - self.origin[0], self.size > 0
        loads = grid.loads
        known, count, size = _measure(loads)
        constant = (np.fmax.reduce(loads, axis=1) == np.fmin.reduce(loads, axis=1)) & (count > DAY)
        # The few loads at either end of a long gap may be small by chance.
        size = np.where(count < _ENOUGH_LOADS, np.maximum(size, self.size), size)
        if (outdated := outdated_days(loads, size)).any():
            loads = np.where(np.arange(NOW) < DAY * outdated[:, None], np.nan, loads)
            known, _, new_size = _measure(loads)
            size = np.where(outdated > 0, np.maximum(new_size, size / 10), size)
        size = np.where(seen | (count > 0), np.maximum(size, _ZERO_LOAD_SIZE), np.nan)
        every_hour = by_day(known).sum(axis=1).min(axis=1) > 0
        return Reading(
            grid,
            rows=np.argsort(order),
            size=size,
            loads=(loads / size[:, None]).astype(np.float32),
            every_hour=every_hour,
            profile=np.where(every_hour[:, None], 0, self.profile[_day_from(grid.origin_hour)]),
            flat=constant | ~(size > _ZERO_LOAD_SIZE),
            silence=np.where(count > 0, known[:, ::-1].argmax(axis=1), seen * (self.silence + steps)),
            elapsed=steps + clock_shift(grid.origin_hour - self.origin_hour, steps),
        )

    def remember(self, window: Window, reading: Reading, usual_day: Floats) -> None:
        self.origin, self.origin_hour = np.array([window.origin]), reading.grid.origin_hour
        self.size, self.silence = np.where(reading.size > 0, reading.size, 0), reading.silence
        self.profile[_day_from(self.origin_hour)] = np.where(reading.every_hour[:, None], usual_day, reading.profile)


def _measure(loads: Floats) -> tuple[NDArray[np.bool_], NDArray[np.intp], Floats]:
    """Where loads are known, how many there are, and their mean magnitude."""
    known = np.isfinite(loads)
    count = known.sum(axis=1)
    return known, count, np.abs(np.where(known, loads, 0)).sum(axis=1) / np.maximum(count, 1)


def _day_from(origin_hour: NDArray[np.intp]) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """An index that puts (K, 24) by local hour in order from the origin's hour."""
    return np.arange(len(origin_hour))[:, None], (origin_hour[:, None] + np.arange(DAY)) % DAY
