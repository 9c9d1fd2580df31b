"""Small ridge regressions that start from sensible weights, not from 0."""

import numpy as np

from multiaplf.models.base import Floats


def weights_drawn_to(first: Floats, products: Floats, penalty: float) -> Floats:
    """The columns w (N, F, 1) that minimise Σ (y − xᵀw)² + penalty |w − first|².

    `products` (N, F + 1, F + 1) are the sums of z zᵀ over rows z = (x, y).
    """
    gram = products[:, :-1, :-1] + penalty * np.eye(len(first))
    moment = products[:, :-1, -1] + penalty * first
    return np.linalg.solve(gram, moment[..., None])
