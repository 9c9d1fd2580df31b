"""The resolution: the steps into which time is cut."""

from dataclasses import dataclass
from datetime import timedelta
from functools import cached_property
from typing import TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from multiaplf import clock

RESOLUTIONS = {"15min": timedelta(minutes=15), "30min": timedelta(minutes=30), "1h": clock.HOUR}
_NOUNS = {15: "quarter-hour", 30: "half-hour", 60: "hour"}
_MICROSECOND = timedelta(microseconds=1)

Integers = TypeVar("Integers", int, NDArray[np.int64])


@dataclass(frozen=True)
class Grid:
    """Steps of one length that divide a zone's local hours. They are numbered on from the first hour of 1970.

    >>> grid = Grid(timedelta(minutes=15), "Asia/Kolkata")
    >>> number = grid.number(clock.moment(pd.Timestamp("2024-05-01 09:50", tz="Asia/Kolkata")))
    >>> number % grid.per_hour
    3
    >>> print(grid.stamps(np.array([number]))[0])
    2024-05-01 04:15:00+00:00
    """

    step: timedelta
    timezone: str

    @cached_property
    def per_hour(self) -> int:
        return clock.HOUR // self.step

    @property
    def minutes(self) -> int:
        return self.step // timedelta(minutes=1)

    @cached_property
    def microseconds(self) -> int:
        return self.step // _MICROSECOND

    @property
    def noun(self) -> str:
        """What users call a step."""
        return _NOUNS[self.minutes]

    @cached_property
    def hourly(self) -> "Grid":
        return Grid(clock.HOUR, self.timezone)

    @cached_property
    def _offset(self) -> int:
        return clock.hour_offset(self.timezone) // _MICROSECOND

    def number(self, moments: Integers) -> Integers:
        """Of the step in which each moment falls."""
        return (moments - self._offset) // self.microseconds

    def start(self, numbers: Integers) -> Integers:
        """The moment at which each step starts."""
        return numbers * self.microseconds + self._offset

    def floor(self, moments: Integers) -> Integers:
        """The start of the step in which each moment falls."""
        return self.start(self.number(moments))

    def floor_stamp(self, stamp: pd.Timestamp) -> pd.Timestamp:
        return clock.stamp(self.floor(clock.moment(stamp)))

    def stamps(self, numbers: NDArray[np.int64]) -> pd.DatetimeIndex:
        """The UTC start of each step."""
        return pd.DatetimeIndex(self.start(np.asarray(numbers, np.int64)).view("datetime64[us]"), tz="UTC")
