"""Weighted ridge regression with forgetting, kept as sums."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.linalg.blas import sgemm, strsv
from scipy.linalg.lapack import spotrf

from multiaplf.models.base import Floats, State
from multiaplf.models.learning.learned import Learned

_ROUNDING_GUARD = 1e-4
"""Added to the diagonal in proportion, so that single-precision sums of collinear features stay positive definite."""

_HUGE = 2.0**40


def solve(products: Floats, penalty: float | Floats) -> Floats:
    """The weights (G + aI)⁻¹ b, from sums (..., F + 1, F + 1) that hold G and, in the last column, b.

    Only the upper triangle is read, and `products` is used up. With G = Σ w x xᵀ and b = Σ w x y, the weights minimise
    Σ w (y − xᵀβ)² + a |β|². Three sightings of x = 1 and y = 2, against a penalty worth one, take the weight three
    quarters of the way to 2:

    >>> solve(np.array([[3.0, 6], [6, 12]]), penalty=1).round(3)
    array([1.5], dtype=float32)
    """
    size = products.shape[-1]
    systems = np.ascontiguousarray(products, np.float32).reshape(-1, size, size)
    diagonal = systems.reshape(-1, size * size)[:, :: size + 1]
    diagonal += penalty + _ROUNDING_GUARD * diagonal
    # Factoring b along with G does the forward substitution. With a huge corner, the backward one gives (β, −1).
    diagonal[:, -1] = _HUGE**2
    weights = np.zeros((len(systems), size), np.float32)
    weights[:, -1] = -_HUGE
    # Both calls work in place, and are twice as fast as NumPy's batched solver. Keywords would slow them.
    for system, weight in zip(systems.transpose(0, 2, 1), weights, strict=True):
        if not spotrf(system, 1, 0, 1)[1]:  # lower, not cleaned, overwriting
            strsv(system, weight, 1, 0, 1, 1, 0, 1)  # stride, offset, lower, transposed, not unit, overwriting
    return np.ascontiguousarray(weights[:, :-1]).reshape(*products.shape[:-2], -1)


def mix(shares: Floats, matrices: Floats) -> Floats:
    """Weighted sums, with shares (N, N), of matrices (..., N, F, F)."""
    return (shares @ matrices.reshape(*matrices.shape[:-2], -1)).reshape(matrices.shape)


@cache
def neighbours(count: int, decay: float) -> Floats:
    """How much each of `count` leads counts for each other one."""
    shares = decay ** np.abs(np.subtract.outer(np.arange(count), np.arange(count)))
    return np.where(shares > 1e-3, shares, 0).astype(np.float32)


class Sums(Learned):
    """Σ w z zᵀ over rows z = (features, target), for a batch of regressions."""

    def __init__(self, batch: tuple[int, ...], feature_count: int) -> None:
        self.products = np.zeros((*batch, feature_count + 1, feature_count + 1), np.float32)

    def add(self, rows: Floats) -> None:
        """Rows are (*batch, N, F + 1), already multiplied by √w.

        BLAS adds in place only if `products` is contiguous and in single precision, so it must be kept that way.

        >>> sums = Sums((1,), feature_count=1)
        >>> sums.add(np.array([[[1.0, 2]] * 3]))
        >>> sums.products[0].tolist()
        [[3.0, 6.0], [6.0, 12.0]]
        """
        size = rows.shape[-1]
        batch = zip(self.products.reshape(-1, size, size).mT, rows.reshape(-1, *rows.shape[-2:]).mT, strict=True)
        for products, columns in batch:
            sgemm(1, columns, columns, 1, products, 0, 1, 1)  # products += columns @ columns.T, without a copy

    def state(self) -> State:
        *batch, _, size = self.products.shape
        columns, rows = np.tril_indices(size)
        return {"triangle": self.products.reshape(*batch, size * size).take(rows * size + columns, axis=-1)}

    def restore(self, state: State) -> None:
        triangle = state["triangle"]
        size = int(np.sqrt(2 * triangle.shape[-1]))
        place = np.zeros((size, size), np.intp)
        place[np.tri(size, dtype=bool)] = np.arange(triangle.shape[-1])
        self.products = triangle.take(np.maximum(place, place.T), axis=-1)


@dataclass(frozen=True)
class Tier:
    block: int  # how many leads share their weights; it divides 24
    memory: float  # the share of the sums kept each day
    penalty: float
    neighbour: float = 0  # how much the next block counts


class Tiered(Learned):
    """The pool's regression for each block of leads, plus each entity's own on what the pool missed.

        ŷ[k, h] = x[k, h]ᵀ (pool[block of h] + own[k, block of h])

    A newcomer's own weights are 0, so it starts with the pool's.
    """

    shared = ("pool", "pool_weights")

    def __init__(self, lead_count: int, feature_count: int, pool: Tier, own: Tier) -> None:
        self._pool, self._own = pool, own
        self.pool = Sums((lead_count // pool.block,), feature_count)
        self.pool_weights = np.zeros((lead_count // pool.block, feature_count), np.float32)
        self.own = Sums((0, lead_count // own.block), feature_count)
        self.own_weights = np.zeros((0, lead_count // own.block, feature_count), np.float32)

    def predict(self, features: Floats) -> tuple[Floats, Floats]:
        """The pool's prediction and the whole one, each (K, H), from features (K, H, F)."""
        count, _, size = features.shape
        pooled = np.vecdot(features.reshape(count, -1, self._pool.block, size), self.pool_weights[:, None])
        own = np.vecdot(features.reshape(count, -1, self._own.block, size), self.own_weights[:, :, None])
        pooled = pooled.reshape(count, -1)
        return pooled, pooled + own.reshape(count, -1)

    def add(self, features: Floats, target: Floats, pooled: Floats, weight: Floats) -> None:
        """Learn from one target for each entity and lead; `pooled` is what the pool predicted at the time."""
        root = np.sqrt(weight)
        rows = np.concatenate([features, target[..., None]], axis=-1)
        rows *= root[..., None]
        count, _, size = rows.shape
        self.pool.add(rows.swapaxes(0, 1).reshape(-1, count * self._pool.block, size))
        rows[..., -1] -= root * pooled
        self.own.add(rows.reshape(count, -1, self._own.block, size))

    def refit_pool(self) -> None:
        self.pool_weights = _fit(self.pool.products, self._pool)

    def refit_entities(self, days: int) -> None:
        """Solve for each entity's weights, and forget as much as `days` call for."""
        self.own_weights = _fit(self.own.products, self._own)
        self.pool.products *= self._pool.memory**days
        self.own.products *= self._own.memory**days


def _fit(products: Floats, tier: Tier) -> Floats:
    if tier.neighbour:
        return solve(mix(neighbours(products.shape[-3], tier.neighbour), products), tier.penalty)
    return solve(products.copy(), tier.penalty)
