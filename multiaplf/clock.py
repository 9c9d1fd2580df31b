"""The time grid and its origins.

Stamps are UTC and mark the start of a step. Arrays are indexed by *step number*: whole steps since 1970.
"""

from datetime import date, datetime, time, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from numpy.typing import NDArray

STEP = timedelta(hours=1)
STEPS_PER_DAY = timedelta(days=1) // STEP
STEP_MICROSECONDS = STEP // timedelta(microseconds=1)


def grid_offset(timezone: str) -> timedelta:
    """How far past a whole UTC hour the zone's local hours start: 30 minutes in Kolkata."""
    return -ZoneInfo(timezone).utcoffset(datetime(2020, 1, 1)) % STEP  # type: ignore[operator]


def microseconds(stamps: pd.Series | pd.DatetimeIndex) -> NDArray[np.int64]:
    return pd.DatetimeIndex(stamps).as_unit("us").asi8


def moment(stamp: pd.Timestamp) -> int:
    """Microseconds since 1970."""
    return stamp.value // 1000


def step_number(stamp: pd.Timestamp) -> int:
    return int(stamp.timestamp() // STEP.total_seconds())


def step_stamps(numbers: NDArray[np.int64], timezone: str) -> pd.DatetimeIndex:
    """The UTC start of each step number on the zone's grid."""
    starts = (np.asarray(numbers, dtype=np.int64) * STEP_MICROSECONDS).view("datetime64[us]")
    return pd.DatetimeIndex(starts + np.timedelta64(grid_offset(timezone)), tz="UTC")


@lru_cache(maxsize=1024)
def local_time(day: date, hour: int, timezone: str) -> pd.Timestamp:
    """That local hour, as UTC. A repeated hour means its first pass; a skipped one, the hour after the jump."""
    return as_utc(datetime.combine(day, time(hour)), timezone)


def local_day(stamp: pd.Timestamp, timezone: str) -> date:
    return stamp.tz_convert(timezone).date()


def days_between(first: date, last: date) -> list[date]:
    """Every day from `first` to `last`, both included."""
    return [first + timedelta(days=offset) for offset in range((last - first).days + 1)]


def as_utc(stamp: datetime, timezone: str) -> pd.Timestamp:
    """A stamp without an offset is taken as local."""
    if stamp.tzinfo is None:
        stamp = datetime.combine(stamp.date(), stamp.time(), ZoneInfo(timezone))
    return pd.Timestamp(stamp.astimezone(ZoneInfo("UTC")))
