"""How each entity's load responds to the calendar and the weather at each local hour."""

from functools import cache

import numpy as np

from multiaplf.clock import HOURS_PER_DAY as DAY
from multiaplf.models.adaptive.day_matrix import DAYS, by_day, hours_apart
from multiaplf.models.adaptive.drivers import CALENDAR, FURTHER, PER_FURTHER_COLUMN, STRAIGHT, TEMPERATURE
from multiaplf.models.adaptive.ridge import Sums, mix, solve
from multiaplf.models.base import LATEST_ARRIVAL, Floats, Indices, Mask
from multiaplf.models.learning.learned import Learned

_OPEN_DAYS = LATEST_ARRIVAL // DAY + 1
_EARLIER = 0.85 ** np.arange(DAYS, dtype=np.float32)[::-1]
_MEMORY = 0.999
_MISS_RATE = 0.05  # how much of the usual miss a day renews
_LARGEST_MISS = 0.5  # of the entity's size
_CURVES_BY_HOUR = 300  # times the other features' penalty
_HOURS = np.arange(DAY)
_NEIGHBOURS = (0.6 ** hours_apart() * (hours_apart() < 5)).astype(np.float32)


class Response(Learned):
    """A ridge regression of load on the drivers, for each entity and local hour.

        y[d] − Σ s[j] y[d − j]  ≈  βᵀ (x[d] − Σ s[j] x[d − j]),      s[j] ∝ 0.85^j over the known earlier days

    Both sides are differences from earlier days, so that drift in level can't bias it.
    """

    shared = ("pool_weights",)

    def __init__(self) -> None:
        self.sums = Sums((0, DAY), FURTHER.start)
        self.pool_weights = np.zeros((DAY, FURTHER.start), np.float32)
        self.own_weights: Floats = np.zeros((0, DAY, FURTHER.start), np.float32)
        self.learned = np.zeros((0, _OPEN_DAYS * DAY), bool)
        self.miss = np.zeros(0, np.float32)

    def wait_longer(self, days: int) -> None:
        self.learned = np.zeros((0, (_OPEN_DAYS + days) * DAY), bool)

    def widen(self, feature_count: int) -> None:
        """Make room for new columns."""
        present = self.pool_weights.shape[-1]
        if feature_count > present:
            self._insert([present] * (feature_count - present))

    def make_room_for_curves(self) -> None:
        """In a state that has only each further column's straight features."""
        ends = range(FURTHER.start + STRAIGHT, self.pool_weights.shape[-1] + 1, STRAIGHT)
        self._insert([end for end in ends for _ in range(PER_FURTHER_COLUMN - STRAIGHT)])

    def _insert(self, places: list[int]) -> None:
        self.sums.products = np.insert(np.insert(self.sums.products, places, 0, axis=-1), places, 0, axis=-2)
        self.pool_weights = np.insert(self.pool_weights, places, 0, axis=-1)
        self.own_weights = np.insert(self.own_weights, places, 0, axis=-1)

    def _weights(self, origin_hour: Indices) -> Floats:
        """(F, K, 24), from the origin's hour on."""
        hours = (origin_hour[:, None] + _HOURS) % DAY
        weights = (self.pool_weights + self.own_weights)[np.arange(len(hours))[:, None], hours]
        return np.ascontiguousarray(weights.transpose(2, 0, 1))

    def predict(self, features: Floats, origin_hour: Indices) -> Floats:
        """The effects of the calendar, of temperature and of each further column, as (n, K, days, 24)."""
        weights = self._weights(origin_hour)
        further = range(FURTHER.start, len(features), PER_FURTHER_COLUMN)
        groups = [CALENDAR, TEMPERATURE, *(slice(first, first + PER_FURTHER_COLUMN) for first in further)]
        return np.array([np.einsum("fkdh,fkh->kdh", features[group], weights[group]) for group in groups])

    def past(self, features: Floats, origin_hour: Indices) -> Floats:
        """All those effects together, on the DAYS before the origin."""
        return np.einsum("fkdh,fkh->kdh", features[:, :, :DAYS], self._weights(origin_hour))

    def learn(self, features: Floats, loads: Floats, trust: Floats, origin_hour: Indices, elapsed: Indices) -> None:
        """Learn the recent hours not learned yet; `elapsed` local hours have passed since the last call."""
        known = np.isfinite(loads)
        fresh = self._take_fresh_hours(known, elapsed)
        loads = by_day(np.where(known, loads, 0))
        weights = self._weights(origin_hour)
        by_local_hour = np.arange(len(loads))[:, None], (_HOURS - origin_hour[:, None]) % DAY
        for open_day in np.flatnonzero(fresh.any(axis=(0, 2))):
            rows, has_earlier = _differences(features, loads, by_day(known), DAYS - fresh.shape[1] + open_day)
            usable = fresh[:, open_day] & has_earlier
            miss = np.abs(rows[-1] - np.einsum("fkh,fkh->kh", rows[:-1], weights)) * usable
            count = usable.sum(axis=1)
            step = np.where(self.miss > 0, _MISS_RATE / DAY, 1 / np.maximum(count, 1))
            self.miss += trust * step * (np.minimum(miss, _LARGEST_MISS).sum(axis=1) - count * self.miss)
            rows *= np.sqrt(usable * trust[:, None] * robust_weight(miss, self.miss[:, None], tolerance=2))
            rows = rows.transpose(1, 2, 0)[by_local_hour]
            self.sums.products += np.einsum("khi,khj->khij", rows, rows)

    def _take_fresh_hours(self, known: Mask, elapsed: Indices) -> Mask:
        """(K, open days, 24): those that are known, and were not before. They now count as learned."""
        width = self.learned.shape[1]
        before = np.arange(width) + elapsed[:, None]
        learned = self.learned[np.arange(len(known))[:, None], np.minimum(before, width - 1)] & (before < width)
        self.learned = learned | known[:, -width:]
        return by_day(self.learned & ~learned)

    def refit_pool(self) -> None:
        pooled = self.sums.products.sum(axis=0)
        self.pool_weights = solve(mix(_NEIGHBOURS, pooled), _hourly_penalties(pooled.shape[-1]))

    def refit_entities(self, days: int) -> None:
        """Each entity's hour is drawn to the pool's weights for that hour, plus its own departure over all hours."""
        departure = solve(self._unexplained_by(self.pool_weights).sum(axis=1), penalty=5)[:, None]
        unexplained = self._unexplained_by(self.pool_weights + departure)
        self.own_weights = departure + solve(unexplained, 2 * _hourly_penalties(unexplained.shape[-1]))
        self.sums.products *= _MEMORY**days

    def _unexplained_by(self, weights: Floats) -> Floats:
        """The sums, with what those weights miss as the target."""
        products = self.sums.products.copy()
        products[..., :-1, -1] -= (products[..., :-1, :-1] @ weights[..., None])[..., 0]
        return products


def _differences(features: Floats, loads: Floats, known: Mask, day: int) -> tuple[Floats, Mask]:
    """That day's features and loads less the earlier days', as (F + 1, K, 24); and where any earlier day is known."""
    shares = known[:, : day + 1] * _EARLIER[-day - 1 :, None]
    total = shares[:, :day].sum(axis=1)
    shares /= -np.maximum(total, 1e-9)[:, None]
    shares[:, day] = 1
    rows = np.empty((len(features) + 1, len(loads), DAY), np.float32)
    np.einsum("fkdh,kdh->fkh", features[:, :, : day + 1], shares, out=rows[:-1])
    np.einsum("kdh,kdh->kh", loads[:, : day + 1], shares, out=rows[-1])
    return rows, total > 0


@cache
def _hourly_penalties(size: int) -> Floats:
    """On each feature's weight for one hour. A curve is much the same at all of them."""
    places = np.arange(size) - FURTHER.start
    is_curve = (places >= 0) & (places % PER_FURTHER_COLUMN >= STRAIGHT)
    return np.where(is_curve, _CURVES_BY_HOUR, 1).astype(np.float32)


def robust_weight(miss: Floats, usual_miss: Floats, tolerance: float) -> Floats:
    """Huber's weight, divided by the usual miss so that an erratic entity counts for less in the pool.

        w = 0.03 c / max(miss, c s)      for the tolerance c and the usual miss s

    >>> robust_weight(np.array([0.01, 0.06, 0.12]), usual_miss=np.array(0.03), tolerance=2)
    array([1. , 1. , 0.5])
    """
    usual_miss = np.maximum(usual_miss, 0.005)
    return 0.03 * tolerance / np.maximum(miss, tolerance * usual_miss)
