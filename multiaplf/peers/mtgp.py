"""A multi-task Gaussian process: a kernel on the features, times a learned covariance between entities."""

import gpytorch
import numpy as np
import torch
from gpytorch import kernels
from linear_operator import to_linear_operator

from multiaplf.models.base import Floats
from multiaplf.peers.series import Examples, Series, next_example, past_examples

# An exact process costs the cube of its rows, so it is given a random sample of them.
ROWS = 3000
TUNING_ROWS = 400
FIRST_STEPS, LATER_STEPS = 60, 15


class _Process(gpytorch.models.ExactGP):
    def __init__(self, feature_count: int, entity_count: int) -> None:
        super().__init__(None, None, gpytorch.likelihoods.GaussianLikelihood())
        self.smooth = kernels.RBFKernel(ard_num_dims=feature_count)
        self.smooth.lengthscale = feature_count**0.5
        self.entities = kernels.IndexKernel(entity_count, rank=1)
        self.entities.covar_factor.data.fill_(1)
        self.entities.var = torch.full((entity_count,), 0.1)
        self.linear = kernels.LinearKernel()
        self.linear.variance = 0.03
        self.likelihood.noise = 0.2

    def covariance(self, rows: torch.Tensor, others: torch.Tensor) -> torch.Tensor:
        # Indexing the small matrix is many times faster than calling the index kernel.
        between = self.entities.covar_matrix.to_dense()[rows[:, 0].long()][:, others[:, 0].long()]
        features = rows[:, 1:], others[:, 1:]
        return self.smooth(*features).to_dense() * between + self.linear(*features).to_dense()

    def forward(self, rows: torch.Tensor) -> gpytorch.distributions.MultivariateNormal:
        covariance = to_linear_operator(self.covariance(rows, rows))
        return gpytorch.distributions.MultivariateNormal(rows.new_zeros(len(rows)), covariance)


class Method:
    def __init__(self) -> None:
        self._shape = (0, 0)

    def fit(self, series: Series) -> None:
        examples = past_examples(series, hinged=False)
        known = np.isfinite(examples.target.ravel())
        features = _features(examples)[known]
        target = examples.target.ravel()[known]
        self._centre = features.mean(axis=0)
        self._spread = np.maximum(features.std(axis=0), 0.03)
        self._centre[0] = 0
        self._spread[0] = 1
        self._scale = 1.25 * np.abs(target).mean() + 1e-9
        rows = self._tensor(features)
        target = torch.tensor(np.clip(target / self._scale, -8, 8))

        shape = (features.shape[1] - 1, len(series.loads))
        steps = LATER_STEPS
        if shape != self._shape:
            self._shape = shape
            self._process = _Process(*shape).double()
            steps = FIRST_STEPS
        process = self._process.train()
        random = np.random.default_rng(series.now)
        evidence = gpytorch.mlls.ExactMarginalLogLikelihood(process.likelihood, process)
        optimiser = torch.optim.Adam(process.parameters(), lr=0.1)
        for _ in range(steps):
            batch = random.permutation(len(rows))[:TUNING_ROWS]
            process.set_train_data(rows[batch], target[batch], strict=False)
            optimiser.zero_grad()
            (-evidence(process(rows[batch]), target[batch])).backward()
            optimiser.step()

        sample = random.permutation(len(rows))[:ROWS]
        self._rows = rows[sample]
        with torch.no_grad(), gpytorch.settings.fast_computations(solves=False):
            noisy = process.likelihood(process.forward(self._rows)).lazy_covariance_matrix
            self._weights = noisy.solve(target[sample])

    def predict(self, series: Series) -> Floats:
        example = next_example(series, hinged=False)
        with torch.no_grad():
            mean = self._process.covariance(self._tensor(_features(example)), self._rows) @ self._weights
        return example.as_loads(self._scale * mean.numpy())

    def _tensor(self, features: Floats) -> torch.Tensor:
        return torch.tensor((features - self._centre) / self._spread)


def _features(examples: Examples) -> Floats:
    """The entity's number comes first."""
    entity, _, step = np.indices(examples.base.shape)
    angle = 2 * np.pi * examples.hour / 24
    places = np.stack([entity, step, np.sin(angle), np.cos(angle)], axis=-1)
    return np.concatenate([places, examples.loads, examples.drivers], axis=-1).reshape(entity.size, -1)
