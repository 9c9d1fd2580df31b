"""A time of day at which a forecast is issued, and how far that forecast reaches."""

import math
from dataclasses import dataclass
from datetime import date, time, timedelta
from functools import cached_property

import pandas as pd

from multiaplf import clock
from multiaplf.clock import DAY
from multiaplf.domain.grid import Grid

MAIN = "main"
"""The name of the day's main cycle. An update is named by its time, such as 15:00."""


@dataclass(frozen=True)
class WholeDays:
    """A horizon of so many local days, from tomorrow."""

    count: int


@dataclass(frozen=True)
class Cycle:
    """One origin a day. Each cycle learns a state of its own: a model that is asked at 18:00 must be taught at 18:00.

    Models forecast `hours_ahead` whole hours, from the one in which the origin falls. Of their steps, the cycle
    publishes some. On the eve of a 25-hour day:

    >>> main = Cycle(MAIN, time(9, 30), WholeDays(1), Grid(timedelta(minutes=15), "Europe/Berlin"))
    >>> eve = date(2023, 10, 28)
    >>> main.hours_ahead, main.published(eve), main.leads(eve)
    (40, slice(60, 160, None), range(59, 159))
    >>> main.update(time(18)).leads(eve)
    range(1, 125)
    """

    name: str
    at: time
    horizon: timedelta | WholeDays
    grid: Grid

    @property
    def is_main(self) -> bool:
        return self.name == MAIN

    def update(self, at: time) -> "Cycle":
        """A further cycle, from its own time to the end of this one's horizon on the same day."""
        later_by = _since_midnight(at) - _since_midnight(self.at)
        horizon = self.horizon if isinstance(self.horizon, WholeDays) else self.horizon - later_by
        return Cycle(f"{at:%H:%M}", at, horizon, self.grid)

    def origin(self, day: date) -> pd.Timestamp:
        return clock.local_time(day, self.at.hour, self.grid.timezone, self.at.minute)

    def day_of(self, moment: pd.Timestamp) -> date:
        """The day of the latest origin at or before `moment`."""
        day = clock.local_day(moment, self.grid.timezone)
        return day if self.origin(day) <= moment else day - DAY

    def first_day_from(self, moment: pd.Timestamp) -> date:
        """The day of the first origin at or after `moment`."""
        day = self.day_of(moment)
        return day if self.origin(day) == moment else day + DAY

    def hour(self, day: date) -> int:
        """The number of the hour in which that day's origin falls."""
        return self.grid.hourly.number(clock.moment(self.origin(day)))

    def reach(self, day: date) -> pd.Timestamp:
        """The end of the hours that models forecast on that day."""
        return clock.stamp(self.grid.hourly.start(self.hour(day) + self.hours_ahead))

    @cached_property
    def hours_ahead(self) -> int:
        if isinstance(self.horizon, WholeDays):
            # One more, in case the clocks go back.
            return (1 + self.horizon.count) * clock.HOURS_PER_DAY - self.at.hour + 1
        return math.ceil((timedelta(minutes=self.at.minute) + self.horizon) / clock.HOUR)

    @property
    def steps_ahead(self) -> int:
        return self.hours_ahead * self.grid.per_hour

    @cached_property
    def steps_passed(self) -> int:
        """Of the origin's hour, by the time of the origin."""
        return self.at.minute // self.grid.minutes

    def leads(self, day: date) -> range:
        """Those that the forecast of `day` publishes. Lead 1 is the step that starts at the origin."""
        if not isinstance(self.horizon, WholeDays):
            return range(1, 1 + self.horizon // self.grid.step)
        origin = self.origin(day)
        start = clock.local_time(day + DAY, 0, self.grid.timezone) if self.is_main else origin
        end = clock.local_time(day + (1 + self.horizon.count) * DAY, 0, self.grid.timezone)
        return range(1 + (start - origin) // self.grid.step, 1 + (end - origin) // self.grid.step)

    def days_forecast(self, day: date) -> tuple[date, date]:
        """The first and last, for active dates. A horizon in hours counts as the origin's own day."""
        return (day + DAY, day + self.horizon.count * DAY) if isinstance(self.horizon, WholeDays) else (day, day)

    def published(self, day: date) -> slice:
        """Where those leads lie among the `steps_ahead`."""
        leads = self.leads(day)
        return slice(self.steps_passed + leads.start - 1, self.steps_passed + leads.stop - 1)


def _since_midnight(at: time) -> timedelta:
    return timedelta(hours=at.hour, minutes=at.minute)


def title(cycle: str, day: date) -> str:
    return f"forecast of {day}" if cycle == MAIN else f"{cycle} update of {day}"
