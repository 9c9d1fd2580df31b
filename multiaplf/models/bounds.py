"""Forecasts that can happen: within what is physically possible, and with a mean that adds up to the energy."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from multiaplf.clock import HOURS_PER_DAY as DAY
from multiaplf.models.base import PAST, Floats, Forecast, Window
from multiaplf.models.learned import Learner
from multiaplf.models.pending import Pending
from multiaplf.models.profiles import Profile

_METER_NOISE = 0.02  # of the largest load: a dip this far past zero doesn't make a load a net load


@dataclass(frozen=True)
class Bounds:
    """Infinite where there is none. Both are (K, H), or (K, 1) for all leads alike."""

    lower: Floats
    upper: Floats

    @classmethod
    def stacked(cls, pools: Sequence["Bounds"]) -> "Bounds":
        return cls(np.concatenate([each.lower for each in pools]), np.concatenate([each.upper for each in pools]))

    def hold(self, forecast: Forecast) -> Forecast:
        quantiles = forecast.quantiles.clip(self.lower[..., None], self.upper[..., None])
        mean, std = forecast.mean.clip(self.lower, self.upper), forecast.std * (self.lower != self.upper)
        return Forecast(mean, std, quantiles, forecast.covariance, forecast.quality)


class Extremes(Learner):
    """The lowest and the highest usable load that each entity has ever had."""

    def __init__(self) -> None:
        super().__init__()
        self.seen = np.zeros(0, bool)
        self.lowest, self.highest = np.zeros(0), np.zeros(0)

    def learn(self, window: Window) -> None:
        self.align(window.entities)
        low, high = np.fmin.reduce(window.loads, axis=1), np.fmax.reduce(window.loads, axis=1)
        if window.steps is not None:
            steps = window.steps.loads[:, :PAST].reshape(len(low), -1)
            low, high = np.fmin(low, np.fmin.reduce(steps, axis=1)), np.fmax(high, np.fmax.reduce(steps, axis=1))
        self.lowest = np.fmin(low, np.where(self.seen, self.lowest, np.nan))
        self.highest = np.fmax(high, np.where(self.seen, self.highest, np.nan))
        self.seen = ~np.isnan(self.lowest)

    def bounds(self, minimum: Floats, maximum: Floats) -> Bounds:
        """Those stated (K,). Where they are NaN, a load is kept on the side of zero on which it has always been."""
        is_load = self.lowest >= -_METER_NOISE * self.highest
        is_generation = ~is_load & (self.highest <= -_METER_NOISE * self.lowest)
        lower = np.where(is_load, np.minimum(self.lowest, 0), -np.inf)
        upper = np.where(is_generation, np.maximum(self.highest, 0), np.inf)
        lower = np.where(np.isnan(minimum), np.fmin(lower, maximum), minimum)
        upper = np.where(np.isnan(maximum), np.fmax(upper, minimum), maximum)
        return Bounds(lower[:, None], upper[:, None])

    def is_far_outside(self, mean: Floats) -> NDArray[np.bool_]:
        """Beyond the entity's whole range by half its width, and by a quarter of its largest load."""
        lowest, highest = self.lowest[:, None], self.highest[:, None]
        margin = np.maximum((highest - lowest) / 2, np.maximum(highest, -lowest) / 4)
        return (mean < lowest - margin) | (mean > highest + margin)


class EnergyBalance(Learner):
    """Turns a typical load into a mean, for a model that is fitted to be right most of the time.

    A charger that is mostly idle is typically at 0, yet uses energy. So the mean misses at each time of day are
    remembered, and added where together they pass _FAIR of the energy. For a zone they never do, and nothing changes.
    """

    _FAIR, _UNFAIR = 0.08, 0.14  # the correction comes in between these shares

    def __init__(self, hours_ahead: int, per_hour: int) -> None:
        super().__init__()
        self._per_hour, self._hours = per_hour, min(hours_ahead, DAY)
        self.misses = Profile(per_hour, half_life=60, by_kind=False)
        self.recent_misses = Profile(per_hour, half_life=7, by_kind=False)
        self.sizes = Profile(per_hour, half_life=60, by_kind=False)
        self.pending = Pending(self._hours * per_hour, record_size=2, leads_per_hour=per_hour)

    def balance(self, window: Window, forecast: Forecast, bounds: Bounds) -> Forecast:
        """Learn from the loads that have come, and correct the mean as far as the bounds allow."""
        self.align(window.entities)
        self._learn(window)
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

    def _learn(self, window: Window) -> None:
        count = len(window.entities)
        loads = window.loads if window.steps is None else window.steps.loads[:, :PAST].reshape(count, -1)
        found = self.pending.settle(loads, self._per_hour * self.advance(window.origin))
        # The forecasts of a backlog were made blind, and their misses say nothing about the load's habits.
        found.arrived[found.arrived.any(axis=2).sum(axis=1) > 2] = False
        by_hour = count, self._hours, self._per_hour
        slots = self.pending.oldest_first
        for slot in slots[found.any_by_slot()[slots]]:
            records = self.pending.records[:, slot].reshape(*by_hour, 2)
            actual, arrived = found.loads[:, slot].reshape(by_hour), found.arrived[:, slot].reshape(by_hour)
            seen = np.logical_and.reduce(arrived, axis=-1)
            hours, misses = records[..., 0, 1].astype(np.intp), actual - records[..., 0]
            self.misses.learn(hours, misses, seen)
            self.recent_misses.learn(hours, misses, seen)
            self.sizes.learn(hours, np.abs(actual), seen)
