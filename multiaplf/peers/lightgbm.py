"""Gradient-boosted trees: one model for all entities and leads."""

import lightgbm
import numpy as np

from multiaplf.models.base import Floats
from multiaplf.peers.series import Examples, Series, next_example, past_examples

TREES = 300
PARAMETERS = {
    "objective": "huber",
    "learning_rate": 0.1,
    "num_leaves": 31,
    "min_data_in_leaf": 50,
    "feature_fraction": 0.5,
    "extra_trees": True,
    "max_bin": 63,
    "num_threads": 1,
    "force_col_wise": True,
    "verbose": -1,
}
_MOST_ROWS = 200_000


class Method:
    def fit(self, series: Series) -> None:
        examples = past_examples(series, hinged=False)
        target = examples.target.ravel()
        rows = np.sort(np.random.default_rng(0).permutation(np.flatnonzero(np.isfinite(target)))[:_MOST_ROWS])
        data = lightgbm.Dataset(_features(examples)[rows], target[rows], categorical_feature=[0])
        # Errors beyond the typical target count as absolute errors, on smooth zones and erratic buildings alike.
        self._booster = lightgbm.train(PARAMETERS | {"alpha": np.abs(target[rows]).mean() + 1e-9}, data, TREES)

    def predict(self, series: Series) -> Floats:
        example = next_example(series, hinged=False)
        return example.as_loads(np.asarray(self._booster.predict(_features(example), num_threads=1)))


def _features(examples: Examples) -> Floats:
    entity, _, step = np.indices(examples.base.shape)
    places = np.stack([entity, step, examples.hour], axis=-1)
    features = np.concatenate([places, examples.loads, examples.drivers], axis=-1, dtype=np.float32)
    return features.reshape(entity.size, -1)
