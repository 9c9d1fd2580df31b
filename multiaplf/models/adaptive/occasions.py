"""What each holiday, and each day around one, did in earlier years beyond what the regressions expected."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from multiaplf.clock import HOURS_PER_DAY as DAY
from multiaplf.models.adaptive.day_matrix import DAYS, NOW, DayMatrix, hours_apart
from multiaplf.models.base import FESTIVE, Floats, Indices, Mask
from multiaplf.models.learning.first_weights import weights_drawn_to
from multiaplf.models.learning.learned import Learned
from multiaplf.models.learning.pending import Pending

_REMEMBERED = 128  # occasions for each entity; the one unseen for longest makes room
_MEMORY = 0.9  # the share of an occasion's earlier years kept when it comes again
_LARGEST_MISS = 6.5  # in usual errors, as is the next
_TOLERANCE = 2.0
_FIRST_WEIGHTS = np.array([0.5, 0.3, 0.3, 0.4, 0.3])
_PENALTY = 8.0
_SHORT_LEADS = 12  # which already see much of the occasion in the latest loads
_TOMORROW_ENDS = 38  # the last lead that an occasion is learned from
_NEIGHBOURS = 0.1 ** hours_apart()
_NEIGHBOURS /= _NEIGHBOURS.sum(axis=1, keepdims=True)
_WIDENING, _UNSEEN_WIDENING = 1.03, 1.15
_KINDS_OF_DAY = 4  # working, weekend, holiday, and holiday at a weekend
_INTERVAL = 2.1  # half the width of a 90% interval, in usual errors
_WIDENING_RATE = 0.15

_RECORD = np.dtype(
    [("terms", float, len(_FIRST_WEIGHTS))]
    + [(name, float) for name in ("occasion", "hour", "group", "size", "mean", "unusual", "shift", "error", "widening")]
)


@dataclass(frozen=True)
class Recollection:
    """All arrays are (K, H), in units of each entity's size."""

    shift: Floats
    widening: Floats
    records: np.ndarray


class Occasions(Learned):
    """For each entity, occasion and local hour, sums over the n years in which it fell on the same kind of day:

        own   = Σ miss / (n + 1)
        pool  = the mean of `own` over the entities that have seen the occasion
        drift = Σ (the forecast's departure from the fortnight's usual load then − the same now) / (n + 1)
        shift = wᵀ (own, pool, drift, own′ / (n + 1), drift′ / (n + 1))

    where ′ is over the other years: Christmas Eve on a Sunday says something of one on a Tuesday.

    The pool learns w by ridge regression, so a memory that doesn't help, as for noisy buildings, loses its weight.
    There is one w for festive days and one for the days around them, each for short and for long leads. Intervals
    widen on a festive day never seen before, and for as long as festive days' intervals hold too little.
    """

    shared = ("products", "log_widening")

    def __init__(self, lead_count: int, hours_ahead: int) -> None:
        leads = np.arange(hours_ahead)
        last = min(lead_count, _TOMORROW_ENDS)
        self._is_short = leads < _SHORT_LEADS
        self._is_remembered = (last - DAY <= leads) & (leads < last)  # each hour once
        self.names = np.zeros((0, _REMEMBERED), np.int32)  # each tells the occasion and the kind of day
        self.last_seen = np.zeros((0, _REMEMBERED), np.int64)
        self.sums = np.zeros((0, _REMEMBERED, DAY, 3), np.float32)  # of 1, the miss and the departure
        self.products = np.zeros((4, len(_FIRST_WEIGHTS) + 1, len(_FIRST_WEIGHTS) + 1))  # of (terms, miss), by group
        self.log_widening = np.zeros(1)
        self.pending = Pending(hours_ahead, _RECORD.itemsize // np.dtype(float).itemsize)

    def recall(self, matrix: DayMatrix, loads: Floats, size: Floats, mean: Floats, error: Floats) -> Recollection:
        """For a forecast `mean` (K, H) with that usual |error|, after the `loads` (K, days, 24)."""
        occasion = matrix.occasion[:, NOW:]
        records = np.zeros(mean.shape, _RECORD)
        if not occasion.any():
            return Recollection(np.zeros_like(mean), np.ones_like(mean), records)
        hour = (matrix.origin_hour[:, None] + np.arange(mean.shape[1])) % DAY
        name = np.where(occasion > 0, _KINDS_OF_DAY * occasion + matrix.flags[:, NOW:] % _KINDS_OF_DAY, 0)
        alike, unlike, pool = self._earlier_years(name, hour)
        unusual = mean - np.tile(_usual(loads, matrix.day_off[:, :DAYS]), mean.shape[1] // DAY)
        years = alike[0]
        own, drift = _mean_miss_and_drift(alike, unusual)
        terms = np.stack([own, pool, drift, *_mean_miss_and_drift(unlike, unusual) / (years + 1)], axis=-1)
        is_festive = matrix.flags[:, NOW:] & FESTIVE > 0
        group = is_festive + 2 * self._is_short  # which has a w of its own
        weights = weights_drawn_to(_FIRST_WEIGHTS, self.products, _PENALTY)[group, :, 0]
        shift = np.where(occasion > 0, np.vecdot(terms, weights), 0)
        festive_widening = np.where(years > 0.5, _WIDENING, _UNSEEN_WIDENING) * np.exp(self.log_widening)
        widening = np.where(is_festive, festive_widening, _WIDENING)
        widening[occasion == 0] = 1
        fields = {
            "terms": terms,
            "occasion": name,
            "hour": hour,
            "group": group,
            "size": size[:, None],
            "mean": mean,
            "unusual": unusual,
            "shift": shift,
            "error": error,
            "widening": widening,
        }
        for field, values in fields.items():
            records[field] = values
        return Recollection(shift, widening, records)

    def queue(self, recollection: Recollection, wanted: Mask) -> None:
        """Keep the records of the `wanted` entities (K,) until their loads come."""
        records = recollection.records
        self.pending.put(records[..., None].view(float), wanted[:, None] & (records["occasion"] > 0))

    def learn(self, loads: Floats, elapsed: NDArray[np.int64], origin: int) -> None:
        """From the loads (K, NOW), in their own units, that have come in the `elapsed` local hours."""
        found = self.pending.settle(loads, elapsed)
        if not found.arrived.any():
            return
        record = self.pending.records[found.arrived].view(_RECORD)[:, 0]
        entity, _, lead = np.nonzero(found.arrived)
        miss = found.loads[found.arrived] / record["size"] - record["mean"]
        self._learn_weights(record, miss, len(loads))
        kept = self._is_remembered[lead]
        self._remember(entity[kept], record[kept], miss[kept], origin)
        self._calibrate(record[kept], miss[kept], len(loads))

    def _earlier_years(self, names: NDArray[np.int32], hour: Indices) -> tuple[Floats, Floats, Floats]:
        """The sums (3, K, H) on the same kind of day and on others, and the pool's mean miss (K, H)."""
        found = np.zeros((*names.shape, 7))
        entities = np.arange(len(names))[:, None]
        for name in np.unique(names[names > 0]):
            kind = name % _KINDS_OF_DAY
            by_kind = [self._sums_of(name - kind + other) for other in range(_KINDS_OF_DAY)]
            alike = by_kind.pop(kind)
            unlike = np.sum(by_kind, axis=0)
            years, misses = alike[..., 0], alike[..., 1]
            witnesses = alike.any(axis=(1, 2)).sum()
            pool = (misses / (years + 1)).sum(axis=0) / max(witnesses, 1)
            cells = names == name
            found[cells] = np.dstack([alike[entities, hour], unlike[entities, hour], pool[hour]])[cells]
        found = found.transpose(2, 0, 1)
        return found[:3], found[3:6], found[6]

    def _sums_of(self, name: int) -> Floats:
        """(K, 24, 3), smoothed over neighbouring hours."""
        is_it = self.names == name
        return _NEIGHBOURS @ self.sums[np.arange(len(is_it)), is_it.argmax(axis=1)] * is_it.any(axis=1)[:, None, None]

    def _learn_weights(self, record: np.ndarray, miss: Floats, entity_count: int) -> None:
        rows = (np.column_stack([record["terms"], miss]) / record["error"][:, None]).clip(-50, 50)
        weight = 1 / np.maximum(np.abs(miss - record["shift"]) / record["error"] / _TOLERANCE, 1)
        # A day's hours move together, and so in part do the entities.
        weight /= 2 * DAY * np.sqrt(entity_count)
        for group, products in enumerate(self.products):
            own_weight = weight * (record["group"] == group)
            products += rows.T @ (rows * own_weight[:, None])

    def _remember(self, entity: Indices, record: np.ndarray, miss: Floats, origin: int) -> None:
        limit = _LARGEST_MISS * record["error"]
        news = np.column_stack([np.ones(len(miss)), miss.clip(-limit, limit), record["unusual"]])
        for name in np.unique(record["occasion"]):
            is_it = self.names == name
            slots = np.where(is_it.any(axis=1), is_it.argmax(axis=1), self.last_seen.argmin(axis=1))
            its = record["occasion"] == name
            rows = entity[its]
            slots = slots[entity[its]]
            self.sums[rows, slots] *= is_it[rows, slots, None, None]  # empties a slot taken from another occasion
            self.names[rows, slots] = name
            self.last_seen[rows, slots] = origin
            cells = rows, slots, record["hour"][its].astype(np.intp)
            self.sums[cells] = _MEMORY * self.sums[cells] + news[its]

    def _calibrate(self, record: np.ndarray, miss: Floats, entity_count: int) -> None:
        is_outside = np.abs(miss - record["shift"]) > _INTERVAL * record["error"] * record["widening"]
        is_festive = record["group"] % 2 == 1
        excess = (is_festive * (is_outside - 0.1)).sum() / (DAY * entity_count)
        self.log_widening = (self.log_widening + _WIDENING_RATE * excess).clip(0, 0.5)


def _mean_miss_and_drift(sums: Floats, unusual: Floats) -> Floats:
    years, misses, departures = sums
    return np.array([misses, departures - years * unusual]) / (years + 1)


def _usual(loads: Floats, day_off: Mask) -> Floats:
    """(K, 24): half way between the last fortnight's median working day and its median day off."""
    fortnight = loads[:, -14:]
    medians = []
    for is_counted in (day_off[:, -14:], ~day_off[:, -14:]):
        is_counted = is_counted | ~is_counted.any(axis=1, keepdims=True)
        rising = np.sort(np.where(is_counted, fortnight, np.inf), axis=1)
        medians.append(np.take_along_axis(rising, is_counted.sum(axis=1, keepdims=True) // 2, axis=1)[:, 0])
    return np.mean(medians, axis=0)
