"""Each entity's local hours and kinds of day."""

from collections.abc import Sequence
from datetime import date
from functools import lru_cache

import holidays
import numpy as np
from numpy.typing import NDArray

from multiaplf import clock
from multiaplf.models.base import Calendar, Day
from multiaplf.settings import Settings

_Place = tuple[str, str | None, tuple[date, ...], tuple[date, ...]]


@lru_cache(maxsize=4096)
def _public_days(region: str | None, year: int) -> tuple[frozenset[date], frozenset[date], frozenset[int]]:
    """The year's holidays, those of them that are days in lieu, and the weekend's weekdays."""
    if region is None:
        return frozenset(), frozenset(), frozenset({5, 6})
    country, _, subdivision = region.partition("-")
    days_off, proper = (
        holidays.country_holidays(country, subdiv=subdivision or None, years=year, observed=observed)
        for observed in (True, False)
    )
    return frozenset(days_off), frozenset(days_off) - frozenset(proper), frozenset(days_off.weekend)


def day_flags(
    days: Sequence[date], region: str | None, own_holidays: Sequence[date] = (), special_days: Sequence[date] = ()
) -> NDArray[np.uint16]:
    """Day bits for consecutive dates."""
    padded = clock.days_between(date.fromordinal(days[0].toordinal() - 1), date.fromordinal(days[-1].toordinal() + 1))
    public = [_public_days(region, day.year) for day in padded]
    own, special = set(own_holidays), set(special_days)
    holiday = np.array([day in found[0] or day in own for day, found in zip(padded, public, strict=True)])
    observed = np.array([day in found[1] for day, found in zip(padded, public, strict=True)])
    weekend = np.array([day.weekday() in found[2] for day, found in zip(padded, public, strict=True)])
    off = holiday | weekend
    working, eve, morrow = ~off[1:-1], holiday[2:], holiday[:-2]
    bits = {
        Day.WEEKEND: weekend[1:-1],
        Day.HOLIDAY: holiday[1:-1],
        Day.OBSERVED: observed[1:-1],
        Day.BRIDGE: working & off[2:] & off[:-2] & (eve | morrow),
        Day.BEFORE_HOLIDAY: working & eve,
        Day.AFTER_HOLIDAY: working & morrow,
        Day.YEAR_END: working & np.array([not (1, 2) < (day.month, day.day) < (12, 24) for day in days]),
        Day.SPECIAL: np.array([day in special for day in days]),
    }
    return np.sum([int(bit) * where for bit, where in bits.items()], axis=0).astype(np.uint16)


class Calendars:
    """The calendars of some entities over a span of hours, worked out once for each distinct place."""

    def __init__(self, settings: Settings, entities: Sequence[str], first_hour: int, hour_count: int) -> None:
        places: dict[_Place, int] = {}
        rows = []
        for entity in map(settings.entity, entities):
            place = (entity.timezone or settings.timezone, entity.country, entity.holidays, entity.special_days)
            rows.append(places.setdefault(place, len(places)))
        self._place_of = np.array(rows, dtype=np.intp)
        self._first_hour = first_hour
        stamps = clock.hour_stamps(first_hour + np.arange(hour_count), settings.timezone)
        shape = (len(places), hour_count)
        self._all = Calendar(
            np.empty(shape, np.int8), np.empty(shape, np.int8), np.empty(shape, np.int16), np.empty(shape, np.uint16)
        )
        for (timezone, region, own_holidays, special_days), row in places.items():
            local = stamps.tz_convert(timezone).tz_localize(None)
            flags = day_flags(clock.days_between(local[0].date(), local[-1].date()), region, own_holidays, special_days)
            self._all.hour[row] = local.hour
            self._all.weekday[row] = local.day_of_week
            self._all.day_of_year[row] = local.day_of_year
            self._all.flags[row] = flags[(local.normalize() - local[0].normalize()).days]

    def between(self, rows: NDArray[np.intp], first_hour: int, end_hour: int) -> Calendar:
        cells = self._place_of[rows], slice(first_hour - self._first_hour, end_hour - self._first_hour)
        whole = self._all
        return Calendar(whole.hour[cells], whole.weekday[cells], whole.day_of_year[cells], whole.flags[cells])
