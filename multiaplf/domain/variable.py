"""The kinds of input, and the one rule for when a row of each is known."""

from dataclasses import dataclass
from enum import StrEnum

import numpy as np
from numpy.typing import ArrayLike, NDArray

from multiaplf import clock
from multiaplf.domain.grid import Grid

ALWAYS = np.iinfo(np.int64).min
"""The moment of issue of a row that states none. NaT converts to it."""

MARK = "@"
"""In a variable's name, what follows this is a weather vendor, or an outside forecast's quantile: temperature@met."""


class Role(StrEnum):
    """What a variable is to the forecast. Each value names its table in the warehouse."""

    LOAD = "loads"
    WEATHER = "weather"
    OUTSIDE = "outside_forecasts"
    INPUT = "inputs"

    @property
    def is_hourly(self) -> bool:
        """Hourly weather and scheduled inputs serve a finer resolution."""
        return self in (Role.WEATHER, Role.INPUT)

    def grid(self, resolution: Grid) -> Grid:
        """The steps on which such rows are kept."""
        return resolution.hourly if self.is_hourly else resolution


@dataclass(frozen=True)
class Variable:
    name: str
    role: Role

    def known_at(
        self, grid: Grid, starts: ArrayLike, *, delays: ArrayLike = 0, issued: ArrayLike = ALWAYS
    ) -> NDArray[np.int64]:
        """The first moment at which each row may be used, if it arrives on time.

        A load is known `delays` hours after its step ends. Anything else is known when it was `issued`; without a
        time of issue it is known always, so an observation can stand in for its own forecast.

        >>> from datetime import timedelta
        >>> known = LOAD.known_at(Grid(timedelta(minutes=15), "UTC"), starts=0, delays=2)
        >>> print(clock.stamp(known.item()))
        1970-01-01 02:15:00+00:00
        """
        if self.role is Role.LOAD:
            wait = grid.microseconds + np.asarray(delays, np.int64) * clock.HOUR_MICROSECONDS
            return np.asarray(starts, np.int64) + wait
        return np.asarray(issued, np.int64)


LOAD = Variable("load", Role.LOAD)
