"""Best guesses for hours that are unknown: the recent mean at that hour, plus the fading last departure from it."""

import numpy as np

from multiaplf.clock import HOURS_PER_DAY as DAY
from multiaplf.models.adaptive.day_matrix import DAYS, by_day
from multiaplf.models.base import Floats
from multiaplf.models.learning.rolling import hours_since_known

_RECENCY = 0.75 ** np.arange(DAYS, dtype=np.float32)[::-1]
_LONGEST_BRIDGE = 6
_LAST_HOUR_FADES, _LAST_DAY_FADES = 10, 60  # hours in which its departure falls by e


def bridge(series: Floats) -> Floats:
    """`series` (K, hours) with straight lines across short gaps, as weather given every 3 or 6 hours has.

    >>> bridge(np.array([[3, np.nan, np.nan, 9, np.nan]]))
    array([[ 3.,  5.,  7.,  9., nan]])
    """
    known = np.isfinite(series)
    if known.all():
        return series
    before = hours_since_known(known)
    after = hours_since_known(known[:, ::-1])[:, ::-1]
    rows, columns = np.nonzero(~known & (before + after <= _LONGEST_BRIDGE))
    before, after = before[rows, columns], after[rows, columns]
    padded = np.pad(series, ((0, 0), (0, 1)), constant_values=np.nan)  # serves both ends
    bridged = series.copy()
    left, right = padded[rows, columns - before], padded[rows, columns + after]
    bridged[rows, columns] = left + (right - left) * before / (before + after)
    return bridged


def fill(series: Floats) -> Floats:
    """`series` (K, hours) without gaps. A row that has no value at all becomes 0."""
    known = np.isfinite(series)
    if known.all():
        return series
    values = by_day(np.where(known, series, 0))
    recency = np.ones(values.shape[1], np.float32)
    recency[:DAYS] = _RECENCY
    totals = recency @ values
    counts = recency @ by_day(known).astype(np.float32)
    overall = totals.sum(axis=1, keepdims=True) / np.maximum(counts.sum(axis=1, keepdims=True), 1e-9)
    usual = np.where(counts > 0, totals / np.maximum(counts, 1e-9), overall)
    departure = (values - usual[:, None]).reshape(series.shape) * known

    rows, columns = np.nonzero(~known)
    age = hours_since_known(known)[rows, columns]
    last = np.maximum(columns - age, 0)
    running = departure.cumsum(axis=1)
    last_day = (running[rows, last] - running[rows, np.maximum(last - DAY, 0)]) / DAY
    fast = np.exp(-age / _LAST_HOUR_FADES)
    slow = np.exp(-age / _LAST_DAY_FADES)
    filled = series.copy()
    filled[rows, columns] = usual[rows, columns % DAY] + fast * departure[rows, last] + (slow - fast) * last_day
    return filled
