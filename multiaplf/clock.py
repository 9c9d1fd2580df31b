"""Hours and local days.

Stamps are UTC and mark the start of an interval. The models' arrays are indexed by *hour number*: whole hours since
1970. A *moment* is a stamp as microseconds since 1970.
"""

from datetime import date, datetime, time, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from numpy.typing import NDArray

HOUR = timedelta(hours=1)
DAY = timedelta(days=1)
HOURS_PER_DAY = DAY // HOUR
HOUR_MICROSECONDS = HOUR // timedelta(microseconds=1)

MAX_DELAY = 14 * HOURS_PER_DAY
"""The most hours by which loads may usually be late."""


def hour_offset(timezone: str) -> timedelta:
    """How far past a whole UTC hour the zone's local hours start: 30 minutes in Kolkata."""
    return -ZoneInfo(timezone).utcoffset(datetime(2020, 1, 1)) % HOUR  # type: ignore[operator]


def microseconds(stamps: pd.Series | pd.DatetimeIndex) -> NDArray[np.int64]:
    return pd.DatetimeIndex(stamps).as_unit("us").asi8


def moment(stamp: pd.Timestamp) -> int:
    """Microseconds since 1970."""
    return stamp.value // 1000


def stamp(moment: int) -> pd.Timestamp:
    return pd.Timestamp(moment, unit="us", tz="UTC")


def hour_number(stamp: pd.Timestamp) -> int:
    """Of the hour that starts at that stamp."""
    return int(stamp.timestamp() // HOUR.total_seconds())


def hour_stamps(numbers: NDArray[np.int64], timezone: str) -> pd.DatetimeIndex:
    """The UTC start of each of the zone's hours, given by number."""
    starts = (np.asarray(numbers, dtype=np.int64) * HOUR_MICROSECONDS).view("datetime64[us]")
    return pd.DatetimeIndex(starts + np.timedelta64(hour_offset(timezone)), tz="UTC")


@lru_cache(maxsize=1024)
def local_time(day: date, hour: int, timezone: str, minute: int = 0) -> pd.Timestamp:
    """That local time, as UTC. A repeated time means its first pass; a skipped one, an hour later."""
    return as_utc(datetime.combine(day, time(hour, minute)), timezone)


def local_day(stamp: pd.Timestamp, timezone: str) -> date:
    return stamp.tz_convert(timezone).date()


def local_text(stamp: datetime, timezone: str) -> str:
    """As messages give a time: 2027-03-02 08:00 CET."""
    return f"{pd.Timestamp(stamp).tz_convert(timezone):%Y-%m-%d %H:%M %Z}"


def days_between(first: date, last: date) -> list[date]:
    """Every day from `first` to `last`, both included."""
    return [first + timedelta(days=offset) for offset in range((last - first).days + 1)]


def as_utc(stamp: datetime, timezone: str) -> pd.Timestamp:
    """A stamp without an offset is taken as local."""
    if stamp.tzinfo is None:
        stamp = datetime.combine(stamp.date(), stamp.time(), ZoneInfo(timezone))
    return pd.Timestamp(stamp.astimezone(ZoneInfo("UTC")))
