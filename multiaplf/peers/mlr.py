"""Multiple linear regression, for each entity and lead, on its own features and all entities' recent loads."""

import numpy as np

from multiaplf.models.base import Floats
from multiaplf.peers.series import Examples, Series, next_example, past_examples

PENALTIES = np.logspace(-2, 3, 11)
"""Ridge penalties; each entity takes the one with the least leave-one-out error."""

LOAD_WEIGHT = 10
"""Load features vary by a few percent and the rest by about one, yet all share a penalty."""


class Method:
    def fit(self, series: Series) -> None:
        examples = past_examples(series, hinged=True)
        self._weights = [_ridge(_design(examples, row), target.T) for row, target in enumerate(examples.target)]

    def predict(self, series: Series) -> Floats:
        example = next_example(series, hinged=True)
        return example.as_loads(np.array([_design(example, row) @ own for row, own in enumerate(self._weights)]))


def _design(examples: Examples, row: int) -> Floats:
    """(S, D, F) for one entity."""
    everyone = np.concatenate(examples.loads[..., :2], axis=-1) / np.sqrt(len(examples.loads))
    loads = LOAD_WEIGHT * np.concatenate([examples.loads[row], everyone], axis=-1)
    return np.concatenate([loads, examples.drivers[row], np.ones_like(loads[..., :1])], axis=-1).swapaxes(0, 1)


def _ridge(design: Floats, target: Floats) -> Floats:
    """Weights (S, F, 1) from a design (S, D, F) and targets (S, D), of which some are NaN."""
    design = design * np.isfinite(target)[..., None]
    target = np.nan_to_num(target)[..., None]
    variances, axes = np.linalg.eigh(design.mT @ design)
    rotated = design @ axes
    inverse = 1 / (variances[..., None] + PENALTIES)
    weights = inverse * (rotated.mT @ target)
    left_out = (target - rotated @ weights) / (1 - rotated**2 @ inverse)
    return axes @ weights[..., np.abs(left_out).sum(axis=(0, 1)).argmin(), None]
