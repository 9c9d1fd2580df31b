"""The chance that a load passes a limit."""

import numpy as np
from scipy.special import ndtri

from multiaplf.models.base import Floats
from multiaplf.models.sums.scenarios import as_t

_SCORES = np.linspace(-8, 8, 3201)


def limit_scores(quantiles: Floats, levels: Floats, limit: float) -> Floats:
    """The normal score (H,) above which a load with those quantiles (H, Q) passes the limit.

    Between and beyond the quantiles, the distribution is the scenarios'. A limit at the 95% quantile:

    >>> limit_scores(np.array([[80.0, 100, 120]]), np.array([0.05, 0.5, 0.95]), 120).round(2)
    array([1.64])
    """
    knots = as_t(ndtri(levels))
    leads = np.arange(len(quantiles))
    piece = (quantiles[:, 1:-1] <= limit).sum(axis=1)
    slope = (np.diff(quantiles) / np.diff(knots))[leads, piece]
    beyond = limit - quantiles[leads, piece]
    # A flat piece is a load that is certain, or held at a bound.
    past_knot = np.divide(beyond, slope, out=np.where(beyond < 0, -np.inf, np.inf), where=slope != 0)
    return np.interp(knots[piece] + past_knot, as_t(_SCORES), _SCORES, left=-np.inf, right=np.inf)
