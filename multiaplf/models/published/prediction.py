"""Theorem 2: carrying a Gaussian belief about all loads from one hour to the next.

Means are (..., n) and covariances (..., n, n).
"""

import numpy as np

from multiaplf.models.base import Floats, Mask
from multiaplf.models.published.regression import outer, times

_RIDGE = 1e-9  # share of each variance added before inverting: twin entities make a covariance singular


def diagonal(matrices: Floats) -> Floats:
    """A view that can be written to."""
    return np.einsum("...ii->...i", matrices)


def drop_weak_correlations(covariance: Floats, threshold: float) -> Floats:
    """Zero each covariance whose correlation is below `threshold`, and add its size to both variances.

    Each such correction is positive semi-definite, whatever the covariance's sign.
    """
    weak = np.abs(covariance) < threshold * outer(np.sqrt(diagonal(covariance)))
    weak &= ~np.eye(covariance.shape[-1], dtype=bool)
    result = np.where(weak, 0, covariance)
    diagonal(result)[...] += np.abs(covariance - result).sum(axis=-1)
    return result


def advance(mean: Floats, covariance: Floats, coefficients: Floats, noise: Floats) -> tuple[Floats, Floats]:
    """The transition model's view of the next hour: M_s [1, ŝ] and W1 = Σ_s + A Ê Aᵀ."""
    slopes = coefficients[..., 1:]
    return coefficients[..., 0] + times(slopes, mean), noise + slopes @ covariance @ slopes.mT


def fuse(mean: Floats, covariance: Floats, other_mean: Floats, other_covariance: Floats) -> tuple[Floats, Floats]:
    """The product of two Gaussian densities, with covariances W1 and W2.

    ŝ = W2 (W1 + W2)⁻¹ m1 + W1 (W1 + W2)⁻¹ m2 and Ê = W1 (W1 + W2)⁻¹ W2.
    """
    gain = _solve(covariance + other_covariance, covariance).mT
    fused = gain @ other_covariance
    return mean + times(gain, other_mean - mean), (fused + fused.mT) / 2


def condition(mean: Floats, covariance: Floats, loads: Floats) -> tuple[Floats, Floats]:
    """The belief once `loads` are known, wherever they aren't NaN."""
    known = ~np.isnan(loads)
    among_known = covariance * outer(known)
    diagonal(among_known)[...] += ~known
    gain = _solve(among_known, covariance * known[..., None]).mT
    mean = np.where(known, loads, mean + times(gain, np.where(known, loads - mean, 0)))
    return mean, (covariance - gain @ covariance) * outer(~known)


def set_apart(covariance: Floats, apart: Mask, variance: Floats | float) -> Floats:
    """A copy in which the entities marked `apart` have this variance, and are independent of all others."""
    result = covariance * outer(~apart)
    diagonal(result)[...] += np.where(apart, variance, 0)
    return result


def _solve(matrices: Floats, right: Floats) -> Floats:
    """Overwrites `matrices`."""
    if matrices.shape[-1] == 1:
        return right / matrices
    diagonal(matrices)[...] *= 1 + _RIDGE
    return np.linalg.solve(matrices, right)
