"""Sample paths of load, and what they say about the day's peak and energy."""

from functools import partial

import numpy as np
from scipy.special import ndtri

from multiaplf.models.base import Floats
from multiaplf.models.sums.joint_factors import Factors

FEWEST_PATHS = 200
"""Drawn even when fewer are wanted, to see how their total is spread."""

LARGEST_NUDGE = 0.1
"""In normal scores. Matching the total never moves an entity's quantile by more than 0.04 in probability."""


def copula_paths(
    quantiles: Floats,
    total: Floats,
    levels: Floats,
    factors: Factors,
    across_leads: Floats,
    count: int,
    random: np.random.Generator,
) -> Floats:
    """(count, K, H) paths from a Gaussian copula on the factors, with `quantiles` (K, H, Q) as marginals.

    A bias too slight to see in any entity can dominate the sum of thousands, so each path's entities are nudged
    together until the sums follow `total` (H, Q), the quantiles of the sum of all entities that have a forecast.
    """
    drawn = max(count, FEWEST_PATHS)
    knots = ndtri(levels)
    days = random.standard_normal((drawn, factors.errors.shape[-1]))
    common = _noise(across_leads, (drawn, 1), random)
    paths = _noise(across_leads, (drawn, len(quantiles)), random)
    paths *= factors.own * factors.unit
    for lead, wanted in enumerate(total):
        scores = paths[..., lead] + np.hstack([days, common[..., lead]]) @ factors.loadings(lead).T
        through = partial(_through_quantiles, knots=knots, quantiles=quantiles[:, lead])
        sums = np.nansum(through(scores), axis=1)
        nudged = np.nansum(through(scores + LARGEST_NUDGE), axis=1)
        found = np.quantile(sums, levels, method="weibull")
        gap = np.interp(sums, found, wanted - found)
        steps = np.divide(gap, nudged - sums, out=np.zeros(drawn), where=nudged > sums).clip(-1, 1)
        paths[..., lead] = through(scores + LARGEST_NUDGE * steps[:, None])
    return paths[:count]


def gaussian_paths(
    mean: Floats, covariance: Floats, across_leads: Floats, count: int, random: np.random.Generator
) -> Floats:
    """(count, K, H) Gaussian paths with the given mean (K, H) and covariance (H, K, K) at each lead."""
    covariance = np.nan_to_num(covariance)
    std = np.sqrt(np.maximum(np.einsum("hkk->hk", covariance), 0))
    unit = np.where(std > 0, std, 1)
    # The root of the correlation, not the covariance, keeps small entities exact beside huge ones.
    root = std[..., None] * matrix_root(covariance / unit[:, None, :] / unit[:, :, None])
    noise = _noise(across_leads, (count, len(mean)), random)
    return mean + (root @ noise.transpose(2, 1, 0)).transpose(2, 1, 0)


def peak_chances(paths: Floats) -> Floats:
    """The chance (H,) that each step is the highest of paths (N, H). Ties share; NaN if any step is unknown."""
    if np.isnan(paths).any():
        return np.full(paths.shape[1], np.nan)
    highest = paths == paths.max(axis=1, keepdims=True)
    return (highest / highest.sum(axis=1, keepdims=True)).mean(axis=0)


def day_quantiles(paths: Floats, levels: Floats, leads_per_hour: int = 1) -> dict[str, Floats]:
    """Quantiles (Q,) of the "peak" of paths (N, H), and of their "energy" in the load's unit times hours."""
    energy = paths.sum(axis=1) / leads_per_hour
    return {"peak": np.quantile(paths.max(axis=1), levels), "energy": np.quantile(energy, levels)}


def _through_quantiles(scores: Floats, knots: Floats, quantiles: Floats) -> Floats:
    """Map normal scores (N, K) to loads, through the quantiles (K, Q) that belong to the scores `knots`.

    The pieces are straight on the scale of Student's t, and the outermost go on for ever, which gives t's tails.
    """
    scores, knots = as_t(scores), as_t(knots)
    piece = knots[1:-1].searchsorted(scores)
    entity = np.arange(len(quantiles))
    slopes = np.diff(quantiles) / np.diff(knots)
    return quantiles[entity, piece] + (scores - knots[piece]) * slopes[entity, piece]


def as_t(scores: Floats) -> Floats:
    """Nearly the same quantile of t with 5 degrees of freedom: the first Cornish-Fisher term, (z³ + z) / 4ν."""
    return scores + scores * (scores * scores + 1) / 20


def _noise(across_leads: Floats, shape: tuple[int, int], random: np.random.Generator) -> Floats:
    """Independent standard normal paths, (*shape, H), each with the given correlation across leads."""
    return random.standard_normal((*shape, len(across_leads))) @ matrix_root(across_leads)


def matrix_root(matrix: Floats) -> Floats:
    """The symmetric square root, which singular matrices have too."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.sqrt(np.maximum(values, 0))[..., None, :]) @ vectors.swapaxes(-1, -2)
