"""The steps that a forecast publishes, and the local dates into which they fall."""

from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import pandas as pd

from multiaplf import clock
from multiaplf.domain import Cycle


@dataclass(frozen=True)
class LocalDay:
    date: date
    steps: slice  # among those published
    is_partial: bool  # the forecast leaves some of it out


def published_stamps(cycle: Cycle, day: date) -> pd.DatetimeIndex:
    leads = cycle.published(day)
    return cycle.grid.stamps(cycle.hour(day) * cycle.grid.per_hour + np.arange(leads.start, leads.stop))


def local_days(cycle: Cycle, day: date) -> list[LocalDay]:
    """Each that the forecast of `day` touches."""
    stamps = published_stamps(cycle, day)
    zone = cycle.grid.timezone
    days = []
    for local in clock.days_between(clock.local_day(stamps[0], zone), clock.local_day(stamps[-1], zone)):
        start, end = (clock.local_time(midnight, 0, zone) for midnight in (local, local + timedelta(days=1)))
        first, last = stamps.searchsorted([start, end]).tolist()
        days.append(LocalDay(local, slice(first, last), last - first < (end - start) // cycle.grid.step))
    return days
