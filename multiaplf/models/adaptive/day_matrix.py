"""A window laid out as whole days of each entity's own clock, so that "this hour yesterday" is one row up."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from multiaplf.clock import HOURS_PER_DAY as DAY
from multiaplf.models.base import DAY_OFF, PAST, Floats, Indices, Mask, Window

DAYS = 21
"""Days before the origin that features are made from."""

NOW = DAYS * DAY
"""The origin's column."""


@dataclass(frozen=True)
class DayMatrix:
    """Arrays have a row for each entity, and a column for each local hour from DAYS before the origin."""

    order: Indices  # (K,): the window's row that each row is
    loads: Floats  # (K, NOW)
    weather: dict[str, Floats]  # (K, NOW + H) each, as are the next five
    scheduled: dict[str, Floats]
    weekday: NDArray[np.int8]
    day_of_year: NDArray[np.int16]
    flags: NDArray[np.uint16]
    occasion: NDArray[np.int32]
    origin_hour: Indices  # (K,)
    lead_columns: Indices  # (K, the window's leads): where each falls among the H local hours ahead

    @property
    def columns(self) -> dict[str, Floats]:
        """All that is known ahead and is not the public calendar."""
        return self.weather | self.scheduled

    @cached_property
    def day_off(self) -> Mask:
        return by_day((self.flags & DAY_OFF) > 0)


def by_day(hourly: np.ndarray) -> np.ndarray:
    """(..., hours) as (..., days, 24)."""
    return hourly.reshape(*hourly.shape[:-1], -1, DAY)


def one_if_alike(rows: np.ndarray) -> np.ndarray:
    """The first row alone, if all are the same, as most pools' calendars are. What is made of it broadcasts."""
    return rows[:1] if (rows == rows[0]).all() else rows


def hours_apart() -> Indices:
    """(24, 24): between two hours of the day, the shorter way round."""
    hours = np.arange(DAY)
    return np.abs((hours - hours[:, None] + DAY // 2) % DAY - DAY // 2)


def clock_shift(hours: np.ndarray, elapsed: np.ndarray | int) -> np.ndarray:
    """How far the clock was put forward, if it moved by `hours` (modulo a day) while so many `elapsed`."""
    return (hours - elapsed + DAY // 2) % DAY - DAY // 2


def lay_out(window: Window, order: Indices, hours_ahead: int) -> DayMatrix:
    """The window's rows in this order. A skipped hour has no load, and a repeated one keeps one of its two."""
    hour = window.calendar.hour
    span = slice(PAST - NOW, PAST + hours_ahead)
    width = hour.shape[1]
    origin_hour = hour[order, PAST].astype(np.intp)
    lead_columns = np.tile(np.arange(width - PAST), (len(order), 1))
    # On most days no clock has changed, and the matrix is a plain cut.
    if width == span.stop and np.array_equal(hour[:, span.start + DAY :], hour[:, span.start : -DAY]):
        loads = window.loads[order, span.start :].astype(np.float64, copy=False)
        return _layout(window, order, lambda values, blank: values[order, span], loads, origin_hour, lead_columns)

    wanted = np.arange(span.start, span.stop)
    nearest = np.minimum(wanted, width - 1)
    shift = clock_shift(hour[order].take(nearest, axis=1) - origin_hour[:, None], nearest - PAST)
    columns = wanted - shift
    # The window may stop short of whole days. Beyond it the calendar is last week's, and the rest unknown.
    beyond = columns >= width
    cells = order[:, None] * width + columns - 7 * DAY * beyond

    def pick(values: np.ndarray, blank: float | None) -> np.ndarray:
        return values.take(cells) if blank is None else np.where(beyond, blank, values.take(cells))

    load_columns = np.minimum(columns[:, :NOW], PAST - 1)
    loads = window.loads.take(order[:, None] * PAST + load_columns).astype(np.float64)
    if shift.any():
        wanted_hours = (origin_hour[:, None] + wanted[:NOW]) % DAY
        is_skipped = hour.take(cells[:, :NOW]) != wanted_hours
        loads[is_skipped] = np.nan
    lead_columns = np.clip(lead_columns + shift[:, NOW : NOW + width - PAST], 0, hours_ahead - 1)
    return _layout(window, order, pick, loads, origin_hour, lead_columns)


def _layout(
    window: Window,
    order: Indices,
    pick: Callable[[np.ndarray, float | None], np.ndarray],
    loads: Floats,
    origin_hour: Indices,
    lead_columns: Indices,
) -> DayMatrix:
    """`pick` takes the cells from one of the window's arrays, with any blank for those beyond the window."""
    calendar = window.calendar
    return DayMatrix(
        order=order,
        loads=loads,
        weather={name: pick(values, np.nan).astype(np.float32) for name, values in window.weather.items()},
        scheduled={name: pick(values, np.nan).astype(np.float32) for name, values in window.scheduled.items()},
        weekday=pick(calendar.weekday, None),
        day_of_year=pick(calendar.day_of_year, None),
        flags=pick(calendar.flags, None),
        occasion=pick(calendar.occasion, 0),
        origin_hour=origin_hour,
        lead_columns=lead_columns,
    )
