"""Each entity's local hours and kinds of day."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import lru_cache
from zlib import crc32

import holidays
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from multiaplf import clock
from multiaplf.clock import DAY
from multiaplf.models.base import CALENDAR_PREFIX, Calendar, Day, Floats
from multiaplf.settings import Settings
from multiaplf.settings.calendars import holiday_names, regional_holidays

_AROUND_A_HOLIDAY = 0, 1, -1, 2, -2  # days after it; where two holidays are near, the first of these counts
_MOST_REGIONS = 2 / 3  # a day that so many have off is the whole country's
_YEAR_END = (12, 24), (1, 2)
_FESTIVE_SEASON = (12, 21), (1, 6)  # in which the date matters more than any holiday's name


@dataclass(frozen=True)
class _PublicYear:
    names: Mapping[date, list[str]]
    in_lieu: frozenset[date]
    weekend: frozenset[int]  # weekdays
    worked_weekends: frozenset[date]
    partly_off: Mapping[date, list[str]] = field(default_factory=dict)  # in some of the country's regions
    optional: Mapping[date, list[str]] = field(default_factory=dict)  # for some employers


@lru_cache(maxsize=4096)
def _public_year(region: str | None, year: int) -> _PublicYear:
    if region is None:
        return _PublicYear({}, frozenset(), frozenset({5, 6}), frozenset())
    country, _, subdivision = region.partition("-")
    names = holiday_names(region, [year])
    proper = holidays.country_holidays(country, subdivision or None, year, observed=False)
    days_off = holidays.country_holidays(country, subdivision or None, year)
    in_lieu = frozenset(days_off) - frozenset(proper)
    regional = {day: found for day, found in regional_holidays(region, [year]).items() if day not in names}
    return _PublicYear(
        names | {day: own for day, (own, share) in regional.items() if share >= _MOST_REGIONS},
        in_lieu,
        frozenset(days_off.weekend),
        frozenset(days_off.weekend_workdays),
        partly_off={day: own for day, (own, share) in regional.items() if share < _MOST_REGIONS},
        optional=holiday_names(region, [year], ("optional", "bank")),
    )


@lru_cache(maxsize=64)
def holiday_checksums(regions: frozenset[str], years: range) -> Mapping[int, int]:
    """By year, of those regions' public calendars. A release of the `holidays` library may change any of them."""
    checksums = dict.fromkeys(years, 0)
    for region in sorted(regions):
        country, _, subdivision = region.partition("-")
        language = holidays.country_holidays(country).default_language
        public = holidays.country_holidays(country, subdivision or None, years, language=language)
        days = dict.fromkeys(public.weekend_workdays, "worked") | dict(public)
        for day in sorted(day for day in days if day.year in years):
            checksums[day.year] = crc32(f"{day} {days[day]}".encode(), checksums[day.year])
    return checksums


@dataclass(frozen=True)
class Place:
    """All that decides what kind of day a date is."""

    region: str | None = None
    holidays: frozenset[date] = frozenset()
    special_days: frozenset[date] = frozenset()
    working_days: frozenset[date | str] = frozenset()  # though the public calendar has them off; names in lower case

    def holiday(self, day: date) -> str | None:
        """Its name."""
        own = f"{day:%m-%d}" if day in self.holidays and day not in self.working_days else None
        return self._kept(day, _public_year(self.region, day.year).names) or own

    def partial_holiday(self, day: date) -> str | None:
        return self._kept(day, _public_year(self.region, day.year).partly_off)

    def _kept(self, day: date, listed: Mapping[date, list[str]]) -> str | None:
        """Its name, if it is among those and is not worked."""
        names = listed.get(day)
        if names and self.working_days.isdisjoint([day, *map(str.casefold, names)]):
            return names[0]
        return None

    def is_weekend(self, day: date) -> bool:
        public = _public_year(self.region, day.year)
        return day.weekday() in public.weekend and day not in public.worked_weekends and day not in self.working_days

    def is_off(self, day: date) -> bool:
        return self.is_weekend(day) or bool(self.holiday(day))

    def flags(self, day: date) -> int:
        public = _public_year(self.region, day.year)
        is_working = not self.is_off(day)
        is_holiday, is_eve, is_morrow = (bool(self.holiday(day + ahead * DAY)) for ahead in (0, 1, -1))
        is_bridge = (is_eve or is_morrow) and self.is_off(day - DAY) and self.is_off(day + DAY)
        bits = {
            Day.WEEKEND: self.is_weekend(day),
            Day.HOLIDAY: is_holiday,
            Day.OBSERVED: is_holiday and day in public.in_lieu,
            Day.BRIDGE: is_working and (is_bridge or bool(self.partial_holiday(day))),
            Day.BEFORE_HOLIDAY: is_working and is_eve,
            Day.AFTER_HOLIDAY: is_working and is_morrow,
            Day.YEAR_END: is_working and _is_within(day, _YEAR_END),
            Day.SPECIAL: day in self.special_days,
            Day.WORKED: is_working and day.weekday() in public.weekend,
        }
        return sum(bit.value for bit, is_set in bits.items() if is_set)

    def occasion(self, day: date, flags: int) -> int:
        """A number for "the day after Ascension" or "27 December", in any year; 0 for an ordinary day."""
        name = self._occasion_name(day, flags)
        return crc32(name.encode()) % 2**28 + 1 if name else 0

    def _occasion_name(self, day: date, flags: int) -> str | None:
        if _is_within(day, _FESTIVE_SEASON):
            return f"{day:%m-%d}"
        if flags & Day.WORKED:
            return "worked weekend"
        for after in _AROUND_A_HOLIDAY:
            other = day - after * DAY
            if holiday := self.holiday(other) or self.partial_holiday(other):
                return f"{holiday}{after:+d}"
        return self._kept(day, _public_year(self.region, day.year).optional)


def _is_within(day: date, new_year_span: tuple[tuple[int, int], tuple[int, int]]) -> bool:
    first, last = new_year_span
    return not last < (day.month, day.day) < first


def day_flags(days: Sequence[date], region: str | None) -> NDArray[np.uint16]:
    """Day bits by the public calendar."""
    return np.array([Place(region).flags(day) for day in days], np.uint16)


class Calendars:
    """The calendars of some entities over a span of hours, worked out once for each distinct place."""

    def __init__(self, settings: Settings, entities: Sequence[str], first_hour: int, hour_count: int) -> None:
        places: dict[tuple[str, Place], int] = {}  # each time zone and place, with its row
        rows = []
        common = settings.common_calendars
        self._follows = {name: np.full(len(entities), name in common) for name in sorted(settings.calendars)}
        for row, entity in enumerate(map(settings.entity, entities)):
            for name in entity.calendars:
                self._follows[name][row] = True
            worked = frozenset(day.casefold() if isinstance(day, str) else day for day in entity.working_days)
            place = Place(entity.country, frozenset(entity.holidays), frozenset(entity.special_days), worked)
            rows.append(places.setdefault((entity.timezone or settings.timezone, place), len(places)))
        self._place_of = np.array(rows, dtype=np.intp)
        self._first_hour = first_hour

        shape = len(places), hour_count
        kinds = np.int8, np.int8, np.int16, np.uint16, np.int32  # of the fields of Calendar
        self._all = Calendar(*(np.empty(shape, kind) for kind in kinds))
        self._named = {name: np.empty(shape, bool) for name in settings.calendars}
        stamps = clock.hour_stamps(first_hour + np.arange(hour_count), settings.timezone)
        for (timezone, place), row in places.items():
            self._fill(row, place, stamps.tz_convert(timezone).tz_localize(None), settings)

    def _fill(self, row: int, place: Place, local: pd.DatetimeIndex, settings: Settings) -> None:
        days = clock.days_between(local[0].date(), local[-1].date())
        day_of_hour = (local.normalize() - local[0].normalize()).days
        flags = list(map(place.flags, days))
        occasions = list(map(place.occasion, days, flags))
        self._all.hour[row] = local.hour
        self._all.weekday[row] = local.day_of_week
        self._all.day_of_year[row] = local.day_of_year
        self._all.flags[row] = np.array(flags)[day_of_hour]
        self._all.occasion[row] = np.array(occasions)[day_of_hour]
        for name, calendar in settings.calendars.items():
            is_listed = [any(first <= day <= last for first, last in calendar.days) for day in days]
            self._named[name][row] = np.array(is_listed)[day_of_hour]

    def between(self, rows: NDArray[np.intp], first_hour: int, end_hour: int) -> Calendar:
        cells = self._place_of[rows], slice(first_hour - self._first_hour, end_hour - self._first_hour)
        return Calendar(**{name: values[cells] for name, values in vars(self._all).items()})

    def named(self, rows: NDArray[np.intp], first_hour: int, end_hour: int) -> dict[str, Floats]:
        """For each named calendar: 1 on its days, for the entities that follow it, and else 0."""
        cells = self._place_of[rows], slice(first_hour - self._first_hour, end_hour - self._first_hour)
        return {
            CALENDAR_PREFIX + name: (self._named[name][cells] & follows[rows, None]).astype(float)
            for name, follows in self._follows.items()
        }
