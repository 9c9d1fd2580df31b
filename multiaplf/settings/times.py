"""Days and times as users type them."""

from datetime import date, datetime

import pandas as pd

from multiaplf import clock
from multiaplf.errors import InputError

_YEARS = range(1900, 2200)


def as_day(given: date | str, what: str) -> date:
    try:
        day = given if isinstance(given, date) else date.fromisoformat(given)
    except (TypeError, ValueError):
        day = date.min
    if day.year not in _YEARS:
        raise InputError(f"{what}: '{given}' is not a usable date. Write it as 2017-03-01.")
    return day.date() if isinstance(day, datetime) else day


def optional_day(given: date | str | None, what: str) -> date | None:
    return as_day(given, what) if given else None


def as_moment(given: datetime | str, timezone: str, what: str) -> pd.Timestamp:
    """A time as UTC; without an offset it is local."""
    try:
        moment = given if isinstance(given, datetime) else datetime.fromisoformat(given)
    except (TypeError, ValueError):
        moment = datetime.min
    if moment.year not in _YEARS:
        raise InputError(f"{what}: '{given}' is not a usable time. Write it as 2017-03-01T11:00.")
    return clock.as_utc(moment, timezone)
