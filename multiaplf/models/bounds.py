"""Forecasts that can happen: within what is physically possible, and with a mean that adds up to the energy."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from multiaplf.clock import HOURS_PER_DAY as DAY
from multiaplf.models.base import PAST, Floats, Forecast, Mask, Window
from multiaplf.models.learning.learned import Learner
from multiaplf.models.learning.outliers import count_since
from multiaplf.models.learning.pending import Pending
from multiaplf.models.learning.profiles import Profile

_METER_NOISE = 0.02  # of the largest load: a dip this far past zero doesn't make a load a net load
_LATEST_DAYS = 3
_FADING = 0.001  # of the way from a record to the present, each day


@dataclass(frozen=True)
class Bounds:
    """Infinite where there is none. Both are (K, H), or (K, 1) for all leads alike."""

    lower: Floats
    upper: Floats

    @classmethod
    def stacked(cls, pools: Sequence["Bounds"]) -> "Bounds":
        return cls(np.concatenate([each.lower for each in pools]), np.concatenate([each.upper for each in pools]))

    def rows(self, chosen: slice | NDArray[np.bool_ | np.intp]) -> "Bounds":
        return Bounds(self.lower[chosen], self.upper[chosen])

    def is_outside(self, values: Floats) -> Mask:
        return (values < self.lower) | (values > self.upper)

    def replaced(self, where: Mask, other: "Bounds") -> "Bounds":
        return Bounds(np.where(where, other.lower, self.lower), np.where(where, other.upper, self.upper))

    def hold(self, forecast: Forecast) -> Forecast:
        quantiles = forecast.quantiles.clip(self.lower[..., None], self.upper[..., None])
        mean = forecast.mean.clip(self.lower, self.upper)
        std = forecast.std * (self.lower != self.upper)
        return Forecast(mean, std, quantiles, forecast.covariance, forecast.quality)


@dataclass(frozen=True)
class Range:
    """Each entity's lowest and highest load: (K,) each, or (K, days)."""

    lowest: Floats
    highest: Floats

    @classmethod
    def by_day(cls, window: Window) -> "Range":
        shape = len(window.entities), PAST // DAY, -1
        days = window.loads.reshape(shape)
        if window.steps is not None:
            days = np.concatenate([days, window.steps.loads[:, :PAST].reshape(shape)], axis=2)
        return cls(np.fmin.reduce(days, axis=2), np.fmax.reduce(days, axis=2))

    def with_latest(self, daily: "Range") -> "Range":
        """Stretched to hold the latest days that have loads, which may be the start of a change."""
        is_latest = count_since(~np.isnan(daily.lowest)[..., None])[..., 0] <= _LATEST_DAYS
        lowest = np.fmin.reduce(daily.lowest, axis=1, where=is_latest, initial=np.nan)
        highest = np.fmax.reduce(daily.highest, axis=1, where=is_latest, initial=np.nan)
        return Range(np.fmin(self.lowest, lowest), np.fmax(self.highest, highest))

    def bounds(self, minimum: Floats, maximum: Floats) -> Bounds:
        """Those stated (K,). Where they are NaN, a load is kept on the side of zero on which it has always been."""
        is_load = self.lowest >= -_METER_NOISE * self.highest
        is_generation = ~is_load & (self.highest <= -_METER_NOISE * self.lowest)
        lower = np.where(is_load, np.minimum(self.lowest, 0), -np.inf)
        upper = np.where(is_generation, np.maximum(self.highest, 0), np.inf)
        lower = np.where(np.isnan(minimum), np.fmin(lower, maximum), minimum)
        upper = np.where(np.isnan(maximum), np.fmax(upper, minimum), maximum)
        return Bounds(lower[:, None], upper[:, None])

    @property
    def largest(self) -> Floats:
        return np.maximum(self.highest, -self.lowest)

    def is_far(self, loads: Floats) -> Mask:
        """Of (K, hours): outside it by over half its width and half its largest load."""
        margin = np.where(self.largest > 0, (self.highest - self.lowest + self.largest) / 2, np.inf)
        return self._widened(margin).is_outside(loads)

    def plausible(self) -> Bounds:
        """Wider on each side by half its width, and by at least a quarter of its largest load."""
        return self._widened(np.maximum((self.highest - self.lowest) / 2, self.largest / 4))

    def _widened(self, margin: Floats) -> Bounds:
        return Bounds((self.lowest - margin)[:, None], (self.highest + margin)[:, None])


class Extremes(Learner):
    """Each entity's records, which slowly fade. A load sets one by coming in so many `spans` of so many `days`."""

    def __init__(self, *, spans: int, days: int) -> None:
        super().__init__()
        self._spans, self._days = spans, days
        self.seen = np.zeros(0, bool)
        self.lowest: Floats = np.zeros(0)
        self.highest: Floats = np.zeros(0)

    def learn(self, entities: Sequence[str], daily: Range) -> Range:
        """From the range on each of the window's days. With too few spans, it gives what all of them have reached."""
        self.align(entities)
        highs = self._highest_spans(daily.highest)
        self.lowest = -self._renewed(-self.lowest, self._highest_spans(-daily.lowest))
        self.highest = self._renewed(self.highest, highs)
        self.seen = self.seen | ~np.isnan(highs[:, -1])
        return Range(self.lowest, self.highest)

    def _highest_spans(self, daily: Floats) -> Floats:
        """Their highest values (K, spans), falling; NaN where there are too few."""
        by_span = np.fmax.reduce(daily.reshape(len(daily), -1, self._days), axis=2)
        return -np.sort(-by_span)[:, : self._spans]

    def _renewed(self, record: Floats, highs: Floats) -> Floats:
        repeated = np.fmin.reduce(highs, axis=1)
        record = np.where(self.seen, record, np.nan)
        return np.fmax(repeated, record + _FADING * np.fmin(repeated - record, 0))


class EnergyBalance(Learner):
    """Turns a typical load into a mean, for a model that is fitted to be right most of the time.

    A charger that is mostly idle is typically at 0, yet uses energy. So the mean misses at each time of day are
    remembered, and added where together they pass _FAIR of the energy. For a zone they never do, and nothing changes.
    """

    _FAIR, _UNFAIR = 0.08, 0.14  # the correction comes in between these shares

    def __init__(self, hours_ahead: int, per_hour: int) -> None:
        super().__init__()
        self._per_hour = per_hour
        self._hours = min(hours_ahead, DAY)
        self.misses = Profile(per_hour, half_life=60, by_kind=False)
        self.recent_misses = Profile(per_hour, half_life=7, by_kind=False)
        self.sizes = Profile(per_hour, half_life=60, by_kind=False)
        self.pending = Pending(self._hours * per_hour, record_size=2, leads_per_hour=per_hour)

    def balance(self, window: Window, forecast: Forecast, bounds: Bounds, habit: Range) -> Forecast:
        """Learn from the loads that have come, and correct the mean as far as the bounds allow.

        Only what lies within the entity's `habit` can be expected again, so a miss counts no further.
        """
        self.align(window.entities)
        self._learn(window, habit)
        slots = window.calendar.hour[:, PAST:].astype(np.intp)
        first_day = slice(self._hours * self._per_hour)
        self.pending.put(np.dstack([forecast.mean, slots.repeat(self._per_hour, axis=1)])[:, first_day])
        energy = np.maximum(self.sizes.means.sum(axis=(1, 2)), 1e-30)
        share, recent_share = (misses.means.sum(axis=(1, 2)) / energy for misses in (self.misses, self.recent_misses))
        weight = ((np.abs(share) - self._FAIR) / (self._UNFAIR - self._FAIR)).clip(0, 1)
        if not weight.any():
            return forecast
        # The long record gives the shape over the day; the recent one keeps up with a model that is still changing.
        correction = self.misses.mean(slots) + (recent_share - share)[:, None, None] * self.sizes.mean(slots)
        mean = forecast.mean + weight[:, None] * correction.reshape(forecast.mean.shape)
        return replace(forecast, mean=mean.clip(bounds.lower, bounds.upper))

    def _learn(self, window: Window, habit: Range) -> None:
        count = len(window.entities)
        loads = window.loads if window.steps is None else window.steps.loads[:, :PAST].reshape(count, -1)
        found = self.pending.settle(loads, self._per_hour * self.advance(window.origin))
        # The forecasts of a backlog were made blind, and their misses say nothing about the load's habits.
        is_backlog = found.arrived.any(axis=2).sum(axis=1) > 2
        found.arrived[is_backlog] = False
        by_hour = count, self._hours, self._per_hour
        lowest, highest = habit.lowest[:, None, None], habit.highest[:, None, None]
        for slot in found.among(self.pending.oldest_first):
            records = self.pending.records[:, slot].reshape(*by_hour, 2)
            seen = np.logical_and.reduce(found.arrived[:, slot].reshape(by_hour), axis=-1)
            actual = found.loads[:, slot].reshape(by_hour)
            actual, means = np.clip([actual, records[..., 0]], lowest, highest)
            hours = records[..., 0, 1].astype(np.intp)
            misses = actual - means
            self.misses.learn(hours, misses, seen)
            self.recent_misses.learn(hours, misses, seen)
            self.sizes.learn(hours, np.abs(actual), seen)
