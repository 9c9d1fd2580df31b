"""The chance that a load passes a limit."""

from functools import cache

import numpy as np
from scipy.special import ndtri

from multiaplf.models.base import Floats
from multiaplf.models.joint import JointErrors
from multiaplf.models.joint_factors import lead_correlation
from multiaplf.models.scenarios import as_t, matrix_root

_PATHS = 2000
_SCORES = np.linspace(-8, 8, 3201)


class PathErrors(JointErrors):
    """Also gives errors along the horizon for one load at a time, which costs far less than joint scenarios."""

    def error_paths(self, leads: slice) -> Floats:
        """(paths, H) normal scores, correlated as this model's errors have been."""
        across_leads = lead_correlation(self._record)[leads, leads]
        return _independent_scores(len(across_leads)) @ matrix_root(across_leads)

    def latest(self) -> tuple[Floats, Floats]:
        """The mean and std (K, steps ahead) of the last forecast learned, unpublished steps included."""
        queue = self._record.pending
        records = np.where(queue.open[..., None], queue.records, np.nan)[self._rows, queue.newest[0]]
        return records[..., 0], records[..., 1]


@cache
def _independent_scores(lead_count: int) -> Floats:
    """In mirrored pairs, and always the same, so that a forecast can be repeated."""
    half = np.random.default_rng(0).standard_normal((_PATHS // 2, lead_count))
    return np.concatenate([half, -half])


def limit_scores(quantiles: Floats, levels: Floats, limit: float) -> Floats:
    """The normal score (H,) above which a load with those quantiles (H, Q) passes the limit.

    Between and beyond the quantiles, the distribution is the scenarios'. A limit at the 95% quantile:

    >>> limit_scores(np.array([[80.0, 100, 120]]), np.array([0.05, 0.5, 0.95]), 120).round(2)
    array([1.64])
    """
    knots, leads = as_t(ndtri(levels)), np.arange(len(quantiles))
    piece = (quantiles[:, 1:-1] <= limit).sum(axis=1)
    slope, beyond = (np.diff(quantiles) / np.diff(knots))[leads, piece], limit - quantiles[leads, piece]
    # A flat piece is a load that is certain, or held at a bound.
    past_knot = np.divide(beyond, slope, out=np.where(beyond < 0, -np.inf, np.inf), where=slope != 0)
    return np.interp(knots[piece] + past_knot, as_t(_SCORES), _SCORES, left=-np.inf, right=np.inf)
