"""Lasting shifts in level. Loads from before one would mislead for weeks, so they are treated as unknown."""

import numpy as np
from numpy.typing import NDArray

from multiaplf.clock import HOURS_PER_DAY as DAY
from multiaplf.models.adaptive.layout import DAYS, by_day
from multiaplf.models.base import Floats

_SMALLEST_SHIFT = 0.25  # of the entity's size; the regressions follow smaller ones well enough
_DAYS_TO_JUDGE, _DAYS_TO_LAST = 10, 2


def outdated_days(loads: Floats, size: Floats) -> NDArray[np.intp]:
    """How many of each entity's first days precede a shift.

    A day holds a shift if the daily means before it and those after it lie further apart than either set is wide.
    """
    days = by_day(loads)
    counts = np.isfinite(days).sum(axis=2)
    whole = counts >= DAY - 3
    means = np.where(whole, np.nansum(days, axis=2) / np.maximum(counts, 1), np.nan)
    extremes = np.array([means, -means])
    high_before, low_before = np.fmax.accumulate(extremes, axis=2)[..., :-2]
    high_after, low_after = np.fmax.accumulate(extremes[..., ::-1], axis=2)[..., ::-1][..., 2:]
    # The lows are negated, so each of these sums is a difference.
    apart = -np.minimum(high_before + low_after, high_after + low_before)
    wide = np.maximum(high_before + low_before, high_after + low_after)
    so_far = whole.cumsum(axis=1)
    shift = (apart > np.maximum(wide, _SMALLEST_SHIFT * size[:, None])) & (so_far[:, -1:] >= _DAYS_TO_JUDGE)
    shift &= so_far[:, -1:] - so_far[:, 1:-1] >= _DAYS_TO_LAST
    return np.where(shift.any(axis=1), np.arange(2, DAYS)[shift.argmax(axis=1)], 0)
