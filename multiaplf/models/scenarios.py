"""Sample paths of load, and what they say about the day's peak and energy."""

import numpy as np
from scipy.special import stdtrit

from multiaplf.clock import STEPS_PER_DAY
from multiaplf.models.base import Floats
from multiaplf.models.joint_factors import Factors

DEGREES_OF_FREEDOM = 6
"""Of the t copula and of the tails beyond the outermost quantiles: some days are hard for every hour and entity."""


def copula_paths(
    quantiles: Floats, levels: Floats, factors: Factors, across_leads: Floats, count: int, random: np.random.Generator
) -> Floats:
    """(count, K, H) paths from a t copula on the factors, with the given quantiles (K, H, Q) as marginals."""
    loadings = factors.loadings()
    lead_count, _, factor_count = loadings.shape
    days = random.standard_normal((count, factor_count - 1))
    common = _noise(across_leads, (count, 1), random)
    paths = _noise(across_leads, (count, len(quantiles)), random)
    paths *= factors.own * factors.unit
    hardness = np.sqrt(DEGREES_OF_FREEDOM / random.chisquare(DEGREES_OF_FREEDOM, (count, 1)))
    knots = stdtrit(DEGREES_OF_FREEDOM, levels)
    for lead in range(lead_count):
        scores = paths[..., lead] + np.hstack([days, common[..., lead]]) @ loadings[lead].T
        paths[..., lead] = _through_quantiles(scores * hardness, knots, quantiles[:, lead])
    return paths


def gaussian_paths(
    mean: Floats, covariance: Floats, across_leads: Floats, count: int, random: np.random.Generator
) -> Floats:
    """(count, K, H) Gaussian paths with the given mean (K, H) and covariance (H, K, K) at each lead."""
    covariance = np.nan_to_num(covariance)
    std = np.sqrt(np.maximum(np.einsum("hkk->hk", covariance), 0))
    unit = np.where(std > 0, std, 1)
    # The root of the correlation, not the covariance, keeps small entities exact beside huge ones.
    root = std[..., None] * _root(covariance / unit[:, None, :] / unit[:, :, None])
    noise = _noise(across_leads, (count, len(mean)), random)
    return mean + (root @ noise.transpose(2, 1, 0)).transpose(2, 1, 0)


def peak_chances(paths: Floats) -> Floats:
    """The chance (H,) that each step is the highest of paths (N, H). Ties share; NaN if any step is unknown."""
    if np.isnan(paths).any():
        return np.full(paths.shape[1], np.nan)
    highest = paths == paths.max(axis=1, keepdims=True)
    return (highest / highest.sum(axis=1, keepdims=True)).mean(axis=0)


def day_quantiles(paths: Floats, levels: Floats) -> dict[str, Floats]:
    """Quantiles (Q,) of the "peak" of paths (N, H), and of their "energy" in the load's unit times hours."""
    energy = paths.sum(axis=1) * (24 / STEPS_PER_DAY)
    return {"peak": np.quantile(paths.max(axis=1), levels), "energy": np.quantile(energy, levels)}


def _through_quantiles(scores: Floats, knots: Floats, quantiles: Floats) -> Floats:
    """Map scores (N, K) to loads, linearly between the knots' quantiles (K, Q).

    Each tail goes on with the slope from the median to the outermost quantile, which is steadier than the last piece's.
    """
    middle = np.abs(knots).argmin()
    inside = scores.clip(knots[0], knots[-1])
    piece = knots[1:-1].searchsorted(inside)
    entity = np.arange(len(quantiles))
    slopes = np.diff(quantiles) / np.diff(knots)
    lower, upper = ((quantiles[:, end] - quantiles[:, middle]) / (knots[end] - knots[middle]) for end in (0, -1))
    tail = (scores - inside) * np.where(scores < 0, lower, upper)
    return quantiles[entity, piece] + (inside - knots[piece]) * slopes[entity, piece] + tail


def _noise(across_leads: Floats, shape: tuple[int, int], random: np.random.Generator) -> Floats:
    """Independent standard normal paths, (*shape, H), each with the given correlation across leads."""
    return random.standard_normal((*shape, len(across_leads))) @ _root(across_leads)


def _root(matrix: Floats) -> Floats:
    """The symmetric square root, which singular matrices have too."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.sqrt(np.maximum(values, 0))[..., None, :]) @ vectors.swapaxes(-1, -2)
