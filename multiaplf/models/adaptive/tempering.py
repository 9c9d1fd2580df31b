"""Bounds what any reading can do to the model, by how far it lies from the entity's response and its present level."""

from dataclasses import dataclass

import numpy as np

from multiaplf.clock import HOURS_PER_DAY as DAY
from multiaplf.models.adaptive.day_matrix import NOW, by_day
from multiaplf.models.base import Floats, Mask
from multiaplf.models.learning.learned import Learned
from multiaplf.models.learning.outliers import count_since, from_the_present

_FAR = 10  # usual distances
_LONGEST_BURST, _BURST = 5, 5  # hours, and times the entity's size; it is over as soon as the load is back
_SMALLEST_DISTANCE = 0.01  # of the entity's size
_DAYS_TO_JUDGE, _DAYS_REMEMBERED = 14, 50
_LARGEST_DAY = 2.5  # in usual distances; a day that lies further counts for no more
_SWING_WEIGHT = 2  # so that after three switches between levels, neither is far from the other
# Counted from the latest. The present is made of the latest three, which so lie close to it.
_MEASURED_DAYS = 4, 5, 6


@dataclass(frozen=True)
class Tempered:
    is_over: Mask  # (K, NOW): the hour is far, and a later day has not followed it
    trust: Floats  # (K,): 1, and less the further the latest loads lie beyond far
    distance: Floats  # (K,): the mean on one recent day
    swing: Floats  # (K,): how far a level that lasted three days, and has just ended, lies from the present


class Tempering(Learned):
    """A far hour that a later day has not followed is over, and counts as unknown.

    One that still stands may be the start of a change. The forecast sees it, but the regressions learn little until,
    on its third day, it is the present.
    """

    def __init__(self) -> None:
        self.usual_distance = np.zeros(0)
        self.days = np.zeros(0)
        self.was_over = np.zeros((0, NOW), bool)  # at the latest origin

    def temper(self, loads: Floats, response: Floats, size: Floats) -> Tempered:
        """The `response` (K, DAYS, 24) is in units of that `size` (K,)."""
        days = by_day(loads)
        response = response * size[:, None, None]
        known = np.isfinite(days)
        departure = from_the_present(days - response)
        distance = np.abs(departure)
        is_judged = (self.days >= _DAYS_TO_JUDGE) & (size > 0)
        far = np.where(is_judged, _FAR * self._usual(size), np.inf)[:, None, None]
        # The further the response reaches from its mean, the less sure it is.
        far = far + np.minimum(np.abs(response - response.mean(axis=1, keepdims=True)), far)
        is_far = distance > far
        trust = np.ones(len(loads), np.float32)
        stands = is_far.copy()
        if is_far.any():
            stands &= count_since(known & ~is_far) == 0
            stands &= ~_has_passed(stands, distance > _BURST * size[:, None, None], known)
            excess = np.where(stands, (distance / far - 1) ** 2, 0).sum(axis=(1, 2)) / DAY
            trust /= (1 + excess.clip(max=1e6)) ** 2
        return Tempered((is_far & ~stands).reshape(loads.shape), trust, *_measured(departure, known))

    def as_before(self) -> Tempered:
        """At the origin last learned, which must not be judged anew by what was learned from it."""
        unmeasured = np.full(len(self.days), np.nan)
        return Tempered(self.was_over, np.ones(len(self.days), np.float32), unmeasured, unmeasured)

    def learn(self, tempered: Tempered, size: Floats, moves: Mask) -> None:
        self.was_over = tempered.is_over
        is_new = np.isfinite(tempered.distance) & moves
        self.days = np.minimum(self.days + is_new, _DAYS_REMEMBERED)
        largest = np.where(self.days > _DAYS_TO_JUDGE, _LARGEST_DAY * self._usual(size), np.inf)
        distance = np.minimum(tempered.distance, largest)
        distance = np.where(tempered.swing > largest, _SWING_WEIGHT * tempered.swing, distance)
        self.usual_distance += np.where(is_new, distance - self.usual_distance, 0) / np.maximum(self.days, 1)

    def _usual(self, size: Floats) -> Floats:
        return np.maximum(self.usual_distance, _SMALLEST_DISTANCE * size)


def _has_passed(stands: Mask, is_burst: Mask, known: Mask) -> Mask:
    """The standing hours of a brief burst that the latest load is no longer part of."""
    count = len(stands)
    latest = NOW - 1 - known.reshape(-1, NOW)[:, ::-1].argmax(axis=1)
    goes_on = stands.reshape(count, NOW)[np.arange(count), latest]
    is_brief = stands.sum(axis=(1, 2)) <= _LONGEST_BURST
    return is_burst & (is_brief & ~goes_on)[:, None, None]


def _measured(departure: Floats, known: Mask) -> tuple[Floats, Floats]:
    """The distance and the swing."""
    if known[:, -max(_MEASURED_DAYS) :].all():
        days = np.array([departure[:, -age] for age in _MEASURED_DAYS])
        hours = np.full(len(known), DAY)
    else:
        ages = count_since(known) * known
        days = np.array([departure.sum(axis=1, where=ages == age) for age in _MEASURED_DAYS])
        hours = (ages == _MEASURED_DAYS[1]).sum(axis=(1, 2))
    lasting = np.clip(0, days.min(axis=0), days.max(axis=0))
    hours = np.where(hours > 0, hours, np.nan)
    return np.abs(days[1]).sum(axis=1) / hours, np.abs(lasting).sum(axis=1) / hours
