"""What is usual for an entity, measured from the trusted hours of its window."""

from typing import NamedTuple

import numpy as np

from multiaplf.clock import STEPS_PER_DAY
from multiaplf.quality.verdicts import Values

ODD_DAYS = 2
"""Days ignored at each extreme, so that a fault which slipped through doesn't become the norm."""

JUMP_STEPS = 3.5  # a jump is this many times the steepest usual change in an hour,
JUMP_SHARE = 0.2  # and at least this share of the peak
SHORTEST_STUCK = 5


class Norm(NamedTuple):
    """One entity's habits. Loads are in its own unit, so every rule compares like with like."""

    low: float
    high: float
    peak: float  # the larger of |low| and |high|
    level: float  # mean |load| of a typical day
    idle: float  # mean |load| of a quiet day
    jump: float  # a change in one hour beyond this is abrupt
    stuck: float  # steps on one value from which the meter counts as stuck

    @property
    def clearance(self) -> float:
        """How far the load keeps from zero: 0 if it comes near or crosses it."""
        nearest = max(self.low, -self.high)
        return nearest if nearest > 0.05 * self.peak else 0.0


def measure(trusted: Values) -> Values:
    """The Norm of each row of (K, PAST) loads, as (K, fields). Every row needs a week of known hours."""
    days = trusted.reshape(len(trusted), -1, STEPS_PER_DAY)
    changes = np.abs(np.diff(trusted, prepend=np.nan))
    known = ~np.isnan(days)
    with np.errstate(invalid="ignore"):
        means = np.where(known, np.abs(days), 0).sum(axis=2) / known.sum(axis=2)

    low, high = -_usual_top(-np.fmin.reduce(days, axis=2)), _usual_top(np.fmax.reduce(days, axis=2))
    peak = np.maximum(np.abs(low), np.abs(high))
    level = np.sort(means)[np.arange(len(means)), known.any(axis=2).sum(axis=1) // 2]
    steepest = _usual_top(np.fmax.reduce(changes.reshape(days.shape), axis=2))
    jump = np.fmax(JUMP_STEPS * np.where(np.isfinite(steepest), steepest, high - low), JUMP_SHARE * peak)
    return np.column_stack([low, high, peak, level, -_usual_top(-means), jump, _stuck_limit(changes)])


def _usual_top(daily: Values) -> Values:
    return -np.sort(np.where(np.isnan(daily), np.inf, -daily))[:, ODD_DAYS]


def _stuck_limit(changes: Values) -> Values:
    """A coarse meter repeats itself often, so it is given longer; one that hardly ever moves is never stuck."""
    repeats = changes == 0
    steps = np.arange(changes.shape[1])
    repeated = steps - np.maximum.accumulate(np.where(repeats, 0, steps), axis=1)
    # Only finished runs count, or a meter that is sticking now would keep raising its own limit.
    longest = 1 + np.where(changes[:, 1:] > 0, repeated[:, :-1], 0).max(axis=1)
    share = repeats.sum(axis=1) / np.maximum((changes >= 0).sum(axis=1), 1)
    limit = np.maximum(SHORTEST_STUCK, 3 * longest) + 10 * STEPS_PER_DAY * share
    return np.where(share > 0.95, np.inf, limit)
