"""Weighted ridge regression with forgetting, kept as sums."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import sposv

from multiaplf.clock import STEPS_PER_DAY
from multiaplf.models.adaptive.learned import Learned
from multiaplf.models.base import Floats, State

_ROUNDING_GUARD = 1e-4
"""Added to the diagonal in proportion, so that single-precision sums of collinear features stay positive definite."""


def solve(gram: Floats, moment: Floats, penalty: float) -> Floats:
    """(G + aI)⁻¹ b for G (..., F, F), of which only the lower triangle is read, and b (..., F)."""
    size = moment.shape[-1]
    systems = np.array(gram, np.float32, order="C").reshape(-1, size, size)
    diagonal = systems.reshape(-1, size * size)[:, :: size + 1]
    diagonal += penalty + _ROUNDING_GUARD * diagonal
    weights = np.array(moment, np.float32, order="C").reshape(-1, size)
    # LAPACK's Cholesky, in place, is several times faster than NumPy's batched solver at these sizes.
    for system, weight in zip(systems.transpose(0, 2, 1), weights, strict=True):
        if sposv(system, weight, 0, 1, 1)[2]:
            weight[:] = 0
    return weights.reshape(moment.shape)


def mix(shares: Floats, array: Floats) -> Floats:
    """Weighted sums along the first axis."""
    return (shares @ array.reshape(len(array), -1)).reshape(len(shares), *array.shape[1:])


def neighbours(count: int, decay: float) -> Floats:
    """How much each of `count` leads counts for each other one."""
    shares = decay ** np.abs(np.subtract.outer(np.arange(count), np.arange(count)))
    return np.where(shares > 1e-3, shares, 0).astype(np.float32)


class Sums(Learned):
    """Σ w z zᵀ over rows z = (features, target), for a batch of regressions."""

    def __init__(self, batch: tuple[int, ...], feature_count: int) -> None:
        self.products = np.zeros((*batch, feature_count + 1, feature_count + 1), np.float32)

    def add(self, rows: Floats) -> None:
        """Rows are (*batch, N, F + 1), already multiplied by √w."""
        self.products += np.ascontiguousarray(rows.swapaxes(-1, -2)) @ rows

    def state(self) -> State:
        return {"triangle": self.products[..., np.tri(self.products.shape[-1], dtype=bool)]}

    def restore(self, state: State) -> None:
        triangle = state["triangle"]
        size = int(np.sqrt(2 * triangle.shape[-1]))
        place = np.zeros((size, size), np.intp)
        place[np.tri(size, dtype=bool)] = np.arange(triangle.shape[-1])
        self.products = triangle.take(np.maximum(place, place.T), axis=-1)


@dataclass(frozen=True)
class Tier:
    memory: float  # the share of the sums kept each day
    penalty: float
    neighbour: float  # how much the next lead, or block of leads, counts


class Tiered(Learned):
    """The pool's regression for each lead, plus each entity's own, for each block of leads, on what the pool missed."""

    shared = ("pool", "pool_weights")

    def __init__(self, lead_count: int, feature_count: int, pool: Tier, own: Tier, block: int) -> None:
        assert STEPS_PER_DAY % block == 0
        self._pool, self._own, self._block = pool, own, block
        self._pool_neighbours = neighbours(lead_count, pool.neighbour)
        self._own_neighbours = neighbours(lead_count // block, own.neighbour)
        self.pool = Sums((lead_count,), feature_count)
        self.pool_weights = np.zeros((lead_count, feature_count), np.float32)
        self.own = Sums((0, lead_count // block), feature_count)
        self.own_weights = np.zeros((0, lead_count // block, feature_count), np.float32)

    def predict(self, features: Floats) -> tuple[Floats, Floats]:
        """The pool's prediction and the whole one, each (K, H), from features (K, H, F)."""
        pooled = np.einsum("khf,hf->kh", features, self.pool_weights)
        blocks = features.reshape(len(features), -1, self._block, features.shape[-1])
        return pooled, pooled + np.einsum("kbhf,kbf->kbh", blocks, self.own_weights).reshape(pooled.shape)

    def add(self, features: Floats, target: Floats, pooled: Floats, weight: Floats) -> None:
        """Learn from one target for each entity and lead; `pooled` is what the pool predicted at the time."""
        root = np.sqrt(weight)
        rows = np.concatenate([features, target[..., None]], axis=-1)
        rows *= root[..., None]
        self.pool.add(rows.swapaxes(0, 1))
        rows[..., -1] -= root * pooled
        self.own.add(rows.reshape(len(rows), -1, self._block, rows.shape[-1]))

    def refit(self, days: int) -> None:
        """Solve for the weights, and forget as much as `days` call for."""
        pool = mix(self._pool_neighbours, self.pool.products)
        self.pool_weights = solve(pool[..., :-1, :-1], pool[..., -1, :-1], self._pool.penalty)
        own = self.own.products
        if self._own.neighbour:
            own = (self._own_neighbours @ own.reshape(*own.shape[:2], -1)).reshape(own.shape)
        self.own_weights = solve(own[..., :-1, :-1], own[..., -1, :-1], self._own.penalty)
        self.pool.products *= self._pool.memory**days
        self.own.products *= self._own.memory**days
