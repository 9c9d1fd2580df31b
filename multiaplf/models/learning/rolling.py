"""An hourly series that a learner carries from one origin to the next.

It is kept as values and a mask, so that a newcomer's row of zeros means that nothing is known.
"""

import numpy as np

from multiaplf.models.base import PAST, Floats, Indices, Mask


def hours_since_known(known: Mask) -> Indices:
    """0 where known, counting up through each gap."""
    columns = np.arange(known.shape[-1])
    return columns - np.maximum.accumulate(np.where(known, columns, -1), axis=-1)


def masked(series: Floats) -> tuple[Floats, Mask]:
    """The values to keep, and where they are known."""
    known = np.isfinite(series)
    return np.where(known, series, 0), known


def past(values: Floats, known: Mask, elapsed: int) -> Floats:
    """(..., PAST) before an origin, from a series that starts PAST hours before the one `elapsed` hours earlier.

    >>> past(*masked(np.arange(float(PAST))), elapsed=2)[[0, -2]]
    array([ 2., nan])
    """
    series = np.full((*values.shape[:-1], PAST), np.nan, values.dtype)
    hours = slice(elapsed, elapsed + PAST)
    kept = np.where(known[..., hours], values[..., hours], np.nan)
    series[..., : kept.shape[-1]] = kept
    return series
