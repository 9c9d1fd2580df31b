"""An hourly series that a learner carries from one origin to the next.

It is kept as values and a mask, so that a newcomer's row of zeros means that nothing is known.
"""

import numpy as np

from multiaplf.models.base import PAST, Floats, Mask


def masked(series: Floats) -> tuple[Floats, Mask]:
    """The values to keep, and where they are known."""
    known = np.isfinite(series)
    return np.where(known, series, 0), known


def past(values: Floats, known: Mask, elapsed: int) -> Floats:
    """(..., PAST) before an origin, from a series that starts PAST hours before the one `elapsed` hours earlier.

    >>> past(*masked(np.arange(float(PAST))), elapsed=2)[[0, -2]]
    array([ 2., nan])
    """
    series, hours = np.full((*values.shape[:-1], PAST), np.nan, values.dtype), slice(elapsed, elapsed + PAST)
    kept = np.where(known[..., hours], values[..., hours], np.nan)
    series[..., : kept.shape[-1]] = kept
    return series
