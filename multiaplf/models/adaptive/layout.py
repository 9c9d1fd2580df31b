"""A window laid out as whole days of each entity's own clock, so that "this hour yesterday" is one row up."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from multiaplf.clock import HOURS_PER_DAY as DAY
from multiaplf.models.base import PAST, Day, Floats, Window

DAYS = 21
"""Days before the origin that features are made from."""

NOW = DAYS * DAY
"""The origin's column."""


@dataclass(frozen=True)
class Layout:
    """Arrays have a row for each entity, and a column for each local hour from DAYS before the origin."""

    loads: Floats  # (K, NOW)
    weather: dict[str, Floats]  # (K, NOW + H) each, as are the next five
    scheduled: dict[str, Floats]
    weekday: NDArray[np.int8]
    day_of_year: NDArray[np.int16]
    flags: NDArray[np.uint16]
    occasion: NDArray[np.int32]
    origin_hour: NDArray[np.intp]  # (K,)
    lead_columns: NDArray[np.intp]  # (K, the window's leads): where each falls among the H local hours ahead

    @property
    def columns(self) -> dict[str, Floats]:
        """All that is known ahead and is not the public calendar."""
        return self.weather | self.scheduled

    @property
    def day_off(self) -> NDArray[np.bool_]:
        return by_day((self.flags & int(Day.WEEKEND | Day.HOLIDAY)) > 0)


def by_day(hourly: np.ndarray) -> np.ndarray:
    """(..., hours) as (..., days, 24)."""
    return hourly.reshape(*hourly.shape[:-1], -1, DAY)


def hours_apart() -> NDArray[np.intp]:
    """(24, 24): between two hours of the day, the shorter way round."""
    hours = np.arange(DAY)
    return np.abs((hours - hours[:, None] + DAY // 2) % DAY - DAY // 2)


def clock_shift(hours: np.ndarray, elapsed: np.ndarray | int) -> np.ndarray:
    """How far the clock was put forward, if it moved by `hours` (modulo a day) while so many `elapsed`."""
    return (hours - elapsed + DAY // 2) % DAY - DAY // 2


def lay_out(window: Window, order: NDArray[np.intp], hours_ahead: int) -> Layout:
    """The window's rows in this order. A skipped hour has no load, and a repeated one keeps one of its two."""
    calendar = window.calendar
    width = calendar.hour.shape[1]
    origin_hour = calendar.hour[order, PAST].astype(np.intp)
    wanted = np.arange(PAST - NOW, PAST + hours_ahead)
    nearest = np.minimum(wanted, width - 1)
    shift = clock_shift(calendar.hour[order].take(nearest, axis=1) - origin_hour[:, None], nearest - PAST)
    columns = wanted - shift
    # The window may stop short of whole days. Beyond it the calendar is last week's, and the weather unknown.
    beyond = columns >= width
    cells = order[:, None] * width + columns - 7 * DAY * beyond
    loads = window.loads.take(order[:, None] * PAST + np.minimum(columns[:, :NOW], PAST - 1)).astype(np.float64)
    weather, scheduled = (
        {name: np.where(beyond, np.nan, values.take(cells)).astype(np.float32) for name, values in columns.items()}
        for columns in (window.weather, window.scheduled)
    )
    if shift.any():
        loads[(calendar.hour.take(cells[:, :NOW]) - origin_hour[:, None] - wanted[:NOW]) % DAY != 0] = np.nan
    leads = np.arange(width - PAST)
    return Layout(
        loads=loads,
        weather=weather,
        scheduled=scheduled,
        weekday=calendar.weekday.take(cells),
        day_of_year=calendar.day_of_year.take(cells),
        flags=calendar.flags.take(cells),
        occasion=calendar.occasion.take(cells) * ~beyond,
        origin_hour=origin_hour,
        lead_columns=np.clip(leads + shift[:, NOW : NOW + len(leads)], 0, hours_ahead - 1),
    )
