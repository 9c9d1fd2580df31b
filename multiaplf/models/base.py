"""The one interface that every model meets.

Models work in hours; `within_hour` takes their forecasts to a finer resolution.
Shapes: K entities, P = PAST hours before the origin, H hours ahead, N steps in an hour, Q quantile levels.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import IntFlag
from typing import Any, Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from multiaplf.clock import HOURS_PER_DAY

Floats = NDArray[np.floating[Any]]
Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]
State = dict[str, NDArray[Any]]
"""Named arrays of numbers, booleans or text; never objects."""

PAST = 35 * HOURS_PER_DAY
"""Hours of history in every window. It is fixed, so a day's cost doesn't grow with history."""

LATEST_ARRIVAL = 4 * HOURS_PER_DAY
"""Hours after its end within which a load is still learned, unless its `load_delay` makes them more."""


def latest_arrival(delay: int) -> int:
    """For loads that are so many hours late: in whole days, with one more until the next origin."""
    days = math.ceil(delay / HOURS_PER_DAY) + 1
    return max(LATEST_ARRIVAL, days * HOURS_PER_DAY)


PARTS = ("level", "calendar", "weather", "surprise")
"""The parts that every explanation has. Each scheduled column adds its own, as does combining."""

COMBINATION_PART, CHANGE_PART, GENERATION_PART = "combination", "change", "generation"

Parts = dict[str, Floats]
"""A mean (K, H) split into parts that add up to it."""

INPUT_PREFIX, CALENDAR_PREFIX = "input_", "calendar_"


class Day(IntFlag):
    """What is special about a local date."""

    WEEKEND = 1
    HOLIDAY = 2
    OBSERVED = 4  # a day off in lieu of a holiday; HOLIDAY is set too
    BRIDGE = 8  # a working day that many take off: one between a holiday and another day off, or a regional holiday
    BEFORE_HOLIDAY = 16  # working days only, as are the next two
    AFTER_HOLIDAY = 32
    YEAR_END = 64  # 24 December to 2 January
    SPECIAL = 128  # one of the user's special days
    WORKED = 256  # a weekend's day that is worked, in exchange for another; WEEKEND is not set


DAY_OFF = (Day.WEEKEND | Day.HOLIDAY).value

FESTIVE = (Day.HOLIDAY | Day.YEAR_END | Day.BRIDGE).value
"""The bits of days that come too seldom to be learned like the others."""


@dataclass(frozen=True)
class Calendar:
    """Each entity's own local calendar; every array is (K, P + H)."""

    hour: NDArray[np.int8]
    weekday: NDArray[np.int8]  # Monday is 0
    day_of_year: NDArray[np.int16]
    flags: NDArray[np.uint16]  # Day bits
    occasion: NDArray[np.int32]  # the same number for the same holiday, or day around one, in any year; else 0

    @property
    def day_off(self) -> Mask:
        return (self.flags & DAY_OFF) > 0


@dataclass(frozen=True)
class Steps:
    """What a window holds at a resolution finer than the hour."""

    loads: Floats  # (K, P + 1, N); the last hour is the origin's own, of which some steps may have passed
    outside: Mapping[str, Floats] = field(default_factory=dict)  # (K, H, N)


@dataclass(frozen=True)
class Window:
    """All that was known at one origin. Column P is the first hour ahead: the one in which the origin falls.

    Origins come in order, usually a day (23 to 25 hours) apart. Arrays may be views of buffers that the next origin
    overwrites: a model never writes to them, and copies what it keeps.
    """

    origin: int  # hour number of column P
    entities: tuple[str, ...]  # a new name has joined; a name that is gone has retired
    loads: Floats  # (K, P); NaN where not yet known, missing or quarantined
    weather: Mapping[str, Floats]  # (K, P + H) each; NaN where unknown; "temperature" is in °C
    calendar: Calendar
    outside: Mapping[str, Floats] = field(default_factory=dict)  # (K, H) forecasts made by others, by their name
    wanted: bool = True  # if not, no one will read the forecast, so a costly model may give NaN
    steps: Steps | None = None  # None at an hourly resolution
    # (K, P + H) each, under a prefixed name: the user's inputs, and 1 on the days of each named calendar
    scheduled: Mapping[str, Floats] = field(default_factory=dict)

    def without(self, hours: Mask) -> "Window":
        """Without the loads of those hours (K, P)."""
        if not hours.any():
            return self
        steps = self.steps
        if steps:
            is_blank = np.pad(hours, [(0, 0), (0, 1)])[..., None]
            steps = replace(steps, loads=np.where(is_blank, np.nan, steps.loads))
        return replace(self, loads=np.where(hours, np.nan, self.loads), steps=steps)


@dataclass(frozen=True)
class Forecast:
    """A distribution for each entity and lead; NaN for an entity about which the model can say nothing."""

    mean: Floats  # (K, H)
    std: Floats  # (K, H)
    quantiles: Floats  # (K, H, Q), never decreasing along Q
    covariance: Floats | None = None  # (H, K, K), from dense Gaussian models only
    quality: tuple[str, ...] = ()  # quality codes that the model itself puts on this forecast

    def moved(self, mean: Floats, scale: Floats) -> "Forecast":
        """Round another mean, with `scale` (K, H) times the spread."""
        is_touched = (mean != self.mean) | (scale != 1)
        quantiles = mean[..., None] + scale[..., None] * (self.quantiles - self.mean[..., None])
        quantiles = np.where(is_touched[..., None], quantiles, self.quantiles)
        covariance = self.covariance
        if covariance is not None:
            covariance = covariance * scale.T[:, :, None] * scale.T[:, None, :]
        return Forecast(mean, scale * self.std, quantiles, covariance, self.quality)

    def replaced(self, where: Mask, other: "Forecast") -> "Forecast":
        """With the other's cells there (K, H), and so without a covariance."""
        return Forecast(
            np.where(where, other.mean, self.mean),
            np.where(where, other.std, self.std),
            np.where(where[..., None], other.quantiles, self.quantiles),
        )


class Model(Protocol):
    """Built for a fixed number of hours ahead; `learn` then `forecast` see the same window at each origin."""

    def learn(self, window: Window) -> None:
        """Learn each newly known hour once, and queue whatever must wait for its load."""

    def forecast(self, window: Window, levels: Floats) -> Forecast:
        """Forecast every lead, leaving the state alone. The state doesn't depend on `levels`."""

    def state(self) -> State:
        """Everything learned, of a size that doesn't grow with history."""

    def restore(self, state: State) -> None:
        """Take up what `state` returned, exactly."""


@runtime_checkable
class Waiting(Protocol):
    def wait_longer(self, days: int) -> None:
        """For loads, than LATEST_ARRIVAL. Called once, before anything is learned or restored."""


@runtime_checkable
class Explaining(Protocol):
    def explain(self, window: Window) -> Parts:
        """Split the mean, leaving the state alone."""


@dataclass(frozen=True)
class Change:
    """Of one entity, that nobody announced."""

    entity: str
    since: int  # hour number
    likeness: str  # a column that the load now follows, or another kind of change
    direction: float  # above 0 if the load has risen, or rises with that column


@runtime_checkable
class Noticing(Protocol):
    def open_changes(self) -> list[Change]:
        """Those that it is still learning."""


@runtime_checkable
class Shaping(Protocol):
    """A model with a shape of its own inside the hour, which is then used in place of a learned one."""

    def departures(self, window: Window, steps: Steps) -> Floats:
        """How far each step lies from its hour's forecast, as (K, H, N)."""
