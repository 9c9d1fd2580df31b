"""From any model's hourly forecast to one for each quarter-hour or half-hour.

A step's *departure* is its load less the mean of its hour. Shapes: K entities, H hours ahead, N steps in an hour.
"""

from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import ndtri

from multiaplf.clock import HOURS_PER_DAY as DAY
from multiaplf.models.base import PAST, Floats, Forecast, Indices, Mask, Parts, Steps, Window
from multiaplf.models.learning.first_weights import weights_drawn_to
from multiaplf.models.learning.learned import Learner
from multiaplf.models.learning.pending import Pending
from multiaplf.models.learning.profiles import Profile, day_slots

VERSION = 1

# Of the curve, the recent like days, the like days and all days, until the regression has learned better.
_FIRST_WEIGHTS = np.array([1, 0.15, 0.4, 0.3])
_WEIGHT_PENALTY = 6.0
_MEMORY = 0.995  # the share of the regressions' sums kept each day
_LARGEST_MISS = 2.5  # in stds; a larger one counts for no more
_WILD_MISS = 8  # likewise; an hour with such a step teaches nothing
_FRESH_HOURS = 3  # in which the newest step tells more than the hourly model knows
_PERSISTENCE_PENALTY = 5.0
_INTERVAL = 0.05, 0.95  # always among the levels, so the state doesn't depend on the others
_SHARE_OUTSIDE = 1 - (_INTERVAL[1] - _INTERVAL[0])
_WIDENING_RATE = 0.03
_TINY = 1e-30

# What is kept of each step's forecast until its load comes.
_RECORD = np.dtype(
    [("terms", float, len(_FIRST_WEIGHTS))]
    + [(name, float) for name in ("slot", "departure", "shaped", "surprise", "std", "low", "high")]
)
_RECORD_SIZE = _RECORD.itemsize // np.dtype(float).itemsize


class WithinHour(Learner):
    """Keeps the hourly model as it is, and learns the shape inside each hour.

        departure = wᵀ (curve, recent like days, like days, all days)
        mean      = hourly mean + departure + p[lead] × surprise
        std       = c √(hourly std² + remembered squared miss of the departure)

    The curve is a smooth one with the forecast's hourly means. The next three terms remember how real departures
    differed from it. The surprise is the newest known step's miss, which persists for _FRESH_HOURS at most. Both w and
    p are online ridge regressions for each entity, and c drifts until the 90% intervals hold. Quantiles keep the
    hourly forecast's shape.
    """

    def __init__(self, hours_ahead: int, per_hour: int) -> None:
        super().__init__()
        self._per_hour = per_hour
        # What the latest forecast added to the hourly one: its departures, and p × surprise.
        self._departures: Floats = np.empty(0)
        self._correction: Floats = np.empty(0)
        self.recent_like_days = Profile(per_hour, half_life=4, by_kind=True)
        self.like_days = Profile(per_hour, half_life=40, by_kind=True)
        self.all_days = Profile(per_hour, half_life=15, by_kind=False)
        self.squared_misses = Profile(per_hour, half_life=20, by_kind=True)
        self.products = np.zeros((0, len(_FIRST_WEIGHTS) + 1, len(_FIRST_WEIGHTS) + 1))  # of (terms, departure)
        self.persistence = np.zeros((0, 2, min(_FRESH_HOURS, hours_ahead) * per_hour))  # Σ surprise × (miss, itself)
        self.log_widening = np.zeros(0)
        self.pending = Pending(hours_ahead * per_hour, _RECORD_SIZE, leads_per_hour=per_hour)

    @property
    def _profiles(self) -> tuple[Profile, ...]:
        return self.recent_like_days, self.like_days, self.all_days

    def refine(
        self, window: Window, steps: Steps, hourly: Forecast, levels: Floats, departures: Floats | None = None
    ) -> Forecast:
        """Learn from the steps that have come, and give the forecast for each step ahead, as (K, H × N).

        A model's own `departures` (K, H, N) are taken as they are.
        """
        self.align(window.entities)
        self._learn(window, steps, is_shaping=departures is None)
        records = self._shaped(window, steps, hourly, departures)
        record = self._fields(records)
        count = len(records)
        self._departures = record["departure"].reshape(count, -1)
        self._correction = self._persisting(record["surprise"].reshape(count, -1))
        mean = record["shaped"].reshape(count, -1) + self._correction
        std = record["std"].reshape(count, -1) * np.exp(self.log_widening)[:, None]
        std[np.isnan(mean)] = np.nan
        quantiles = mean[..., None] + std[..., None] * _scores(hourly, levels).repeat(self._per_hour, axis=1)
        for bound, level in zip(("low", "high"), _INTERVAL, strict=True):
            record[bound] = quantiles[..., levels.tolist().index(level)].reshape(record.shape)
        self.pending.put(records)
        return Forecast(mean, std, quantiles, _covariance(hourly, std, self.log_widening))

    def explain(self, hourly: Parts) -> Parts:
        """The parts (K, H × N) of the forecast last refined. The shape counts as calendar."""
        parts = {name: part.repeat(self._per_hour, axis=1).astype(float) for name, part in hourly.items()}
        parts["surprise"] += self._correction
        parts["calendar"] += self._departures
        return parts

    def _fields(self, records: Floats) -> np.ndarray:
        """Records (K, H × N, _RECORD_SIZE) as (K, H, N) with named fields, sharing their memory."""
        return records.view(_RECORD).reshape(len(records), -1, self._per_hour)

    def _shaped(self, window: Window, steps: Steps, hourly: Forecast, departures: Floats | None) -> Floats:
        """The steps' records, as yet without their intervals."""
        count, hours = hourly.mean.shape
        records = np.zeros((count, hours * self._per_hour, _RECORD_SIZE))
        record = self._fields(records)
        slots = day_slots(window.calendar, slice(PAST - 1, None))  # from the hour before the origin's
        record["slot"] = slots[:, 1:, None]
        record["std"] = np.sqrt(hourly.std[..., None] ** 2 + self.squared_misses.mean(slots[:, 1:]))
        if departures is None:
            self._shape(window, steps, hourly.mean, slots, record)
        else:
            record["departure"] = departures
        record["shaped"] = hourly.mean[..., None] + record["departure"]
        return records

    def _shape(self, window: Window, steps: Steps, means: Floats, slots: Indices, record: np.ndarray) -> None:
        """Fill in the record's terms, departure and surprise."""
        # The curve of the hour before the origin's needs two more before it.
        past = window.loads[:, -3:]
        series = np.hstack([np.where(np.isnan(past), means[:, :1], past), means])
        curve = smooth_departures(series, self._per_hour)[:, 2:]
        terms = np.stack([curve, *(profile.mean(slots) for profile in self._profiles)], axis=-1)
        weights = weights_drawn_to(_FIRST_WEIGHTS, self.products, _WEIGHT_PENALTY)
        departures = (terms @ weights[:, None])[..., 0]
        record["terms"] = terms[:, 1:]
        record["departure"] = departures[:, 1:]

        # The newest step lies in the origin's own hour, or else in the one before.
        expected = series[:, 2:4, None] + departures[:, :2]
        newest_first = (steps.loads[:, -2:] - expected).reshape(len(means), -1)[:, ::-1]
        surprise = newest_first[np.arange(len(means)), np.isnan(newest_first).argmin(axis=1)]
        limit = _LARGEST_MISS * record["std"][:, 0, 0]  # the origin's own hour has not been screened yet
        record["surprise"] = np.nan_to_num(surprise.clip(-limit, limit))[:, None, None]

    def _persisting(self, surprise: Floats) -> Floats:
        with_miss, with_itself = self.persistence.swapaxes(0, 1)
        shares = np.zeros(surprise.shape)
        shares[:, : with_miss.shape[1]] = with_miss / (with_itself + _PERSISTENCE_PENALTY)
        return shares * surprise

    def _learn(self, window: Window, steps: Steps, *, is_shaping: bool) -> None:
        # An hour's steps are learned together, once the hour as a whole is known and screened.
        loads = np.where(np.isnan(window.loads[..., None]), np.nan, steps.loads[:, :PAST])
        found = self.pending.settle(loads.reshape(len(loads), -1), self._per_hour * self.advance(window.origin))
        self.products *= _MEMORY
        self.persistence *= _MEMORY
        for slot in found.among(self.pending.oldest_first):
            record = self._fields(self.pending.records[:, slot])
            actual = found.loads[:, slot].reshape(record.shape)
            arrived = found.arrived[:, slot].reshape(record.shape)
            departures = actual - actual.mean(axis=-1, keepdims=True)
            misses = np.abs(departures - record["departure"])
            is_whole = (arrived & (misses <= _WILD_MISS * record["std"])).all(axis=-1)
            _remember(self.squared_misses, record, misses**2, is_whole)
            self._calibrate(record, actual, arrived)
            if is_shaping:
                self._learn_shape(record, departures, misses, is_whole)
                self._learn_persistence(record, actual, arrived)

    def _learn_shape(self, record: np.ndarray, departures: Floats, misses: Floats, is_whole: Mask) -> None:
        beyond_curve = departures - record["terms"][..., 0]
        for profile in self._profiles:
            _remember(profile, record, beyond_curve, is_whole)
        scale = np.maximum(record["std"], misses / _LARGEST_MISS) + _TINY
        rows = np.concatenate([record["terms"], departures[..., None]], axis=-1) / scale[..., None]
        rows = np.where(is_whole[..., None, None], rows, 0).clip(-100, 100)
        rows = rows.reshape(len(rows), -1, rows.shape[-1])
        self.products += rows.swapaxes(1, 2) @ rows

    def _learn_persistence(self, record: np.ndarray, actual: Floats, arrived: Mask) -> None:
        fresh = record[:, :_FRESH_HOURS]
        std = fresh["std"] + _TINY
        surprise = fresh["surprise"] / std
        miss = ((actual[:, :_FRESH_HOURS] - fresh["shaped"]) / std).clip(-_LARGEST_MISS, _LARGEST_MISS)
        products = np.stack([surprise * miss, surprise * surprise], axis=1)
        self.persistence += np.where(arrived[:, None, :_FRESH_HOURS], products, 0).reshape(self.persistence.shape)

    def _calibrate(self, record: np.ndarray, actual: Floats, arrived: Mask) -> None:
        is_outside = (actual < record["low"]) | (actual > record["high"])
        excess = arrived * (is_outside - _SHARE_OUTSIDE)
        self.log_widening = (self.log_widening + _WIDENING_RATE * excess.mean(axis=(1, 2))).clip(-1, 1)


def _remember(profile: Profile, record: np.ndarray, values: Floats, is_whole: Mask) -> None:
    """From the first day of a forecast, which holds each hour of the day once."""
    profile.learn(record["slot"][:, :DAY, 0].astype(np.intp), values[:, :DAY], is_whole[:, :DAY])


def smooth_departures(hourly: Floats, per_hour: int) -> Floats:
    """The departures (K, H, N) of a smooth curve whose hourly means are `hourly` (K, H).

    In each hour the curve is the quartic that has the means of that hour and of two on either side. A load that rises
    by 8 an hour rises by 2 a quarter-hour:

    >>> smooth_departures(np.array([[0.0, 8, 16, 24, 32]]), per_hour=4)[0, 2].round(9)
    array([-3., -1.,  1.,  3.])
    """
    padded = np.hstack([hourly[:, [0, 0]], hourly, hourly[:, [-1, -1]]])
    return sliding_window_view(padded, 5, axis=1) @ _curve_weights(per_hour)


@cache
def _curve_weights(per_hour: int) -> Floats:
    """(5, N): the polynomial through the energy cumulated up to each hour's end, differenced over the middle hour."""
    hour_edges = np.arange(-2.5, 3)
    step_edges = np.linspace(-0.5, 0.5, per_hour + 1)
    cumulated = np.tri(6, 5, k=-1)  # by each edge, for a unit of energy in each hour
    coefficients = np.linalg.solve(np.vander(hour_edges), cumulated)
    powers = per_hour * np.diff(np.vander(step_edges, 6) @ coefficients, axis=0)
    return (powers - powers.mean(axis=0)).T


def _scores(forecast: Forecast, levels: Floats) -> Floats:
    """Its quantiles in stds from the mean; normal ones where it has no spread."""
    std = forecast.std[..., None]
    return np.where(std > 0, (forecast.quantiles - forecast.mean[..., None]) / np.maximum(std, _TINY), ndtri(levels))


def _covariance(hourly: Forecast, std: Floats, log_widening: Floats) -> Floats | None:
    """A dense model's, for each step. Entities' departures are taken to be independent."""
    if hourly.covariance is None:
        return None
    widening = np.exp(log_widening)
    covariance = hourly.covariance.repeat(std.shape[1] // len(hourly.covariance), axis=0) * np.outer(widening, widening)
    entities = np.arange(len(std))
    covariance[:, entities, entities] = std.T**2
    return covariance
