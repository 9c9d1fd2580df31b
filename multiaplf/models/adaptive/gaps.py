"""Best guesses for hours that are unknown: the recent mean at that hour, plus the fading last departure from it."""

import numpy as np
from numpy.typing import NDArray

from multiaplf.clock import STEPS_PER_DAY as DAY
from multiaplf.models.adaptive.grid import DAYS, by_day
from multiaplf.models.base import Floats

_RECENCY = 0.75 ** np.arange(DAYS, dtype=np.float32)[::-1]


def hours_since_known(known: NDArray[np.bool_]) -> NDArray[np.intp]:
    """0 where known, counting up through each gap."""
    columns = np.arange(known.shape[1])
    return columns - np.maximum.accumulate(np.where(known, columns, -1), axis=1)


def fill(series: Floats, fallback: Floats | float = 0.0) -> Floats:
    """`series` (K, hours) without gaps; `fallback` (K, 24) serves rows that have no value at all."""
    known = np.isfinite(series)
    if known.all():
        return series
    values = by_day(np.where(known, series, 0))
    recency = np.ones(values.shape[1], np.float32)
    recency[:DAYS] = _RECENCY
    totals, counts = recency @ values, recency @ by_day(known).astype(np.float32)
    row_counts = counts.sum(axis=1, keepdims=True)
    overall = np.where(row_counts > 0, totals.sum(axis=1, keepdims=True) / np.maximum(row_counts, 1e-9), fallback)
    usual = np.where(counts > 0, totals / np.maximum(counts, 1e-9), overall)
    departure = (values - usual[:, None]).reshape(series.shape) * known

    rows, columns = np.nonzero(~known)
    age = hours_since_known(known)[rows, columns]
    last = np.maximum(columns - age, 0)
    running = departure.cumsum(axis=1)
    last_day = (running[rows, last] - running[rows, np.maximum(last - DAY, 0)]) / DAY
    fast, slow = np.exp(-age / 10), np.exp(-age / 60)
    filled = series.copy()
    filled[rows, columns] = usual[rows, columns % DAY] + fast * departure[rows, last] + (slow - fast) * last_day
    return filled
