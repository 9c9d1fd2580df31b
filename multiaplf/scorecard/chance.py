"""Whether one forecast's lead over another is more than chance."""

import math

import numpy as np
from scipy.special import stdtr

from multiaplf import clock
from multiaplf.domain import Cycle
from multiaplf.models.base import Floats

FEWEST_DAYS_TESTED = 10
CHANCE = 0.05
"""The p-value from which a gap may be chance."""


def overlap(cycle: Cycle) -> int:
    """How many consecutive origins may forecast the same step."""
    return math.ceil(cycle.hours_ahead / clock.HOURS_PER_DAY)


def diebold_mariano(differences: Floats, overlap: int = 1) -> float:
    """The two-sided p-value that daily loss differences have mean zero; NaN if there are too few.

    Their variance is Newey and West's, with Bartlett weights over ⌈n^⅓⌉ lags, or `overlap` days if that is more. The
    statistic is read against Student's t with n − 1 degrees of freedom.
    """
    count = len(differences)
    if count < FEWEST_DAYS_TESTED:
        return np.nan
    lags = min(max(int(np.ceil(np.cbrt(count))), overlap), count - 1)
    mean = differences.mean()
    centred = differences - mean
    products = [centred[lag:] @ centred[: count - lag] for lag in range(lags + 1)]
    covariances = np.array(products) / (count - 1)
    weights = 1 - np.arange(lags + 1) / (lags + 1)
    variance = 2 * covariances @ weights - covariances[0]
    if variance <= 0:
        return float(mean == 0)
    statistic = abs(mean) / np.sqrt(variance / count)
    return float(2 * stdtr(count - 1, -statistic))
