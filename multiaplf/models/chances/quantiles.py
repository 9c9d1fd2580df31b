"""Quantiles at levels that a forecast doesn't have."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logit

from multiaplf.models.base import Floats


def quantiles_at(quantiles: Floats, levels: ArrayLike, wanted: ArrayLike) -> Floats:
    """(..., N) from (..., Q), along straight lines in the levels' log-odds. The macro `quantile_between` is its twin.

    The outermost lines go on, which gives logistic tails, but not through zero.

    >>> quantiles_at(np.array([[80.0, 100, 120], [1, 9, 17]]), [0.1, 0.5, 0.9], [[0.01, 0.75, 0.9]]).round(1)
    array([[ 58.2, 110. , 120. ],
           [  0. ,  13. ,  17. ]])
    """
    knots, scores = logit(levels), logit(wanted)
    piece = knots[1:-1].searchsorted(scores, side="right")
    below, above = (np.take_along_axis(quantiles, piece + side, axis=-1) for side in (0, 1))
    share = (scores - knots[piece]) / np.diff(knots)[piece]
    values = np.where(share == 1, above, below + share * (above - below))
    return np.where(quantiles[..., :1] >= 0, np.maximum(values, 0), values)
