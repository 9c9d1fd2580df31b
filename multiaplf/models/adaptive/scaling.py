"""A window in the model's terms: entities sorted by name, local hours, loads in units of each entity's size."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from multiaplf.clock import HOURS_PER_DAY as DAY
from multiaplf.models.adaptive.changes import Effect
from multiaplf.models.adaptive.day_matrix import NOW, DayMatrix, by_day, clock_shift, lay_out
from multiaplf.models.adaptive.tempering import Tempered, Tempering
from multiaplf.models.base import Floats, Indices, Mask, Window
from multiaplf.models.learning.learned import Learned

_ZERO_LOAD_SIZE = 1e-30
_ENOUGH_LOADS = 3 * DAY


@dataclass(frozen=True)
class Scaled:
    matrix: DayMatrix  # with the loads as they would be without any changes
    effect: Effect | None  # of those
    rows: Indices  # where each of the window's entities is
    size: Floats  # (K,) mean |load|; NaN for an entity that never had a load
    loads: Floats  # (K, NOW); NaN also in far hours that are over
    tempered: Tempered
    every_hour: Mask  # (K,): each hour of the day has a load somewhere in the matrix
    profile: Floats  # (K, 24): for the other entities, the usual day as last remembered, from the origin's hour on
    flat: Mask  # (K,): the load never moves, or was never seen
    silence: NDArray[np.int64]  # (K,) hours from the last known load to the origin
    elapsed: NDArray[np.int64]  # (K,) local hours since the last origin

    def for_window(self, values: Floats) -> Floats:
        """Values for each local hour ahead, put in the window's order, leads and units."""
        return (values * self.size[:, None]).take(self._window_cells)

    @property
    def asleep(self) -> Mask:
        """(K, NOW): the days on one value with which the window starts. They say nothing of how the load responds."""
        is_same = np.logical_and.accumulate(self.loads == self.loads[:, :1], axis=1)
        return is_same & is_same[:, [7 * DAY]]

    def shift_for_window(self) -> Floats | float:
        return self.effect.shift[:, NOW:].take(self._window_cells) if self.effect else 0

    @cached_property
    def _window_cells(self) -> Indices:
        hours_ahead = self.matrix.flags.shape[1] - NOW
        return hours_ahead * self.rows[:, None] + self.matrix.lead_columns[self.rows]


class Scaler(Learned):
    """Scales each window, and remembers what must outlast a gap longer than the window."""

    def __init__(self, hours_ahead: int) -> None:
        self._hours_ahead = hours_ahead
        self.origin_hour = np.zeros(0, np.int64)
        self.size = np.zeros(0)
        self.profile = np.zeros((0, DAY), np.float32)  # by local hour
        self.silence = np.zeros(0, np.int64)
        self.tempering = Tempering()

    def lay_out(self, window: Window) -> DayMatrix:
        order = np.array(sorted(range(len(window.entities)), key=window.entities.__getitem__), np.intp)
        return lay_out(window, order, self._hours_ahead)

    def scale(self, matrix: DayMatrix, hours: int, response: Floats, effect: Effect | None) -> Scaled:
        """`hours` have passed since the window last remembered.

        The `response` (K, DAYS, 24) is in units of the size at that time.
        """
        if effect:
            matrix = effect.undone(matrix)
        seen = self.size > 0
        loads = matrix.loads
        known, count, size = _measure(loads)
        constant = (np.fmax.reduce(loads, axis=1) == np.fmin.reduce(loads, axis=1)) & (count > DAY)
        # The few loads at either end of a long gap may be small by chance.
        size = np.where(count < _ENOUGH_LOADS, np.maximum(size, self.size), size)
        tempered = self.tempering.temper(loads, response, self.size) if hours else self.tempering.as_before()
        if tempered.is_over.any():
            loads = np.where(tempered.is_over, np.nan, loads)
            known, _, new_size = _measure(loads)
            size = np.where(tempered.is_over.any(axis=1), np.maximum(new_size, self.size / 10), size)
        size = np.where(seen | (count > 0), np.maximum(size, _ZERO_LOAD_SIZE), np.nan)
        every_hour = np.logical_or.reduce(by_day(known), axis=1).all(axis=1)
        return Scaled(
            matrix,
            rows=np.argsort(matrix.order),
            tempered=tempered,
            size=size,
            loads=(loads / size[:, None]).astype(np.float32),
            every_hour=every_hour,
            profile=np.where(every_hour[:, None], 0, self.profile[_day_from(matrix.origin_hour)]),
            flat=constant | ~(size > _ZERO_LOAD_SIZE),
            silence=np.where(count > 0, known[:, ::-1].argmax(axis=1), seen * (self.silence + hours)),
            elapsed=self.local_hours(matrix, hours),
            effect=effect,
        )

    def local_hours(self, matrix: DayMatrix, hours: int) -> NDArray[np.int64]:
        return hours + clock_shift(matrix.origin_hour - self.origin_hour, hours)

    def remember(self, scaled: Scaled, usual_day: Floats) -> None:
        self.origin_hour = scaled.matrix.origin_hour
        self.size = np.where(scaled.size > 0, scaled.size, 0)
        self.silence = scaled.silence
        self.profile[_day_from(self.origin_hour)] = np.where(scaled.every_hour[:, None], usual_day, scaled.profile)
        self.tempering.learn(scaled.tempered, self.size, self.size > _ZERO_LOAD_SIZE)


def _measure(loads: Floats) -> tuple[Mask, Indices, Floats]:
    """Where loads are known, how many there are, and their mean magnitude."""
    known = np.isfinite(loads)
    if known.all():
        return known, np.full(len(loads), NOW), np.abs(loads).sum(axis=1) / NOW
    count = known.sum(axis=1)
    return known, count, np.abs(np.where(known, loads, 0)).sum(axis=1) / np.maximum(count, 1)


def _day_from(origin_hour: Indices) -> tuple[Indices, Indices]:
    """An index that puts (K, 24) by local hour in order from the origin's hour."""
    return np.arange(len(origin_hour))[:, None], (origin_hour[:, None] + np.arange(DAY)) % DAY
