"""The distribution of a sum, from subtotals of its members that add up over pools."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from operator import add
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.special import ndtri, stdtrit

from multiaplf.models.base import Floats, Forecast
from multiaplf.models.sums.joint_factors import PRIOR_DAYS, Tally
from multiaplf.models.sums.joint_record import RECENCY

WIDENING = 1.5
"""Quantiles taken from n days of errors cover too little on new days; about 1 + WIDENING / n makes up for it."""

IDLE = 0.02
"""A lead with less than this share of the largest std (solar at night) says nothing of the other leads' errors."""


class Evidence(NamedTuple):
    """On how some entities err together. Each field is a sum over them."""

    loadings: Floats  # (H, D + 1) on the factors
    own: Floats  # (H,) the variance that those leave
    stds: Floats  # (H,)
    variances: Floats
    past_stds: Floats  # (H, D), of the entities whose loads came
    past_variances: Floats
    past_errors: Floats

    def spread(self, mean: Floats, levels: Floats, days_alike: float) -> tuple[Floats, Floats]:
        """The std (H,) of their sum, and its quantiles (H, Q) round that mean."""
        std = np.sqrt(np.vecdot(self.loadings, self.loadings) + self.own)
        past = self._past_stds_of_sum(std)
        past[~(std > IDLE * np.fmax.reduce(std))] = 0
        return std, mean[:, None] + std[:, None] * _error_quantiles(self.past_errors, past, levels, days_alike)

    def _past_stds_of_sum(self, std: Floats) -> Floats:
        """(H, D); 0 where no load came.

        Today's `std` (H,) of the sum and its members' imply an average correlation ρ. With that, the members' past
        stds s give a variance of ρ (Σs)² + (1 − ρ) Σs².
        """
        variance = std * std
        apart = self.variances
        together = self.stds**2
        with np.errstate(divide="ignore", invalid="ignore"):
            average = np.fmin(np.fmax((variance - apart) / (together - apart), 0), 1)
            cancelling = np.minimum(variance / apart, 1)  # below 1 where the members' errors offset each other
        on_together, on_apart = np.array([average, (1 - average) * cancelling], np.float32)[..., None]
        return np.sqrt(on_together * self.past_stds**2 + on_apart * self.past_variances)


Additive = TypeVar("Additive", Evidence, Tally)


def added(one: Additive, other: Additive) -> Additive:
    return type(one)(*map(add, one, other))


@dataclass(frozen=True)
class Subtotal:
    """Of some of a sum's members."""

    mean: Floats  # (H,)
    evidence: Evidence | None  # None if there are no other members, and `given` will do
    given: tuple[Floats, Floats] | None  # the std and the quantiles of one entity, or under a model's own covariance

    def __add__(self, other: "Subtotal") -> "Subtotal":
        assert self.evidence and other.evidence
        return Subtotal(self.mean + other.mean, added(self.evidence, other.evidence), None)


def gaussian(mean: Floats, variance: Floats, levels: Floats) -> tuple[Floats, Floats]:
    std = np.sqrt(np.maximum(variance, 0))
    return std, mean[:, None] + std[:, None] * ndtri(levels)


def forecast_of(sums: Sequence[Subtotal], levels: Floats, days_alike: float = 1) -> Forecast:
    """(G, H), from each sum's subtotal over all its members."""
    rows = []
    for whole in sums:
        if whole.given:
            std, quantiles = whole.given
        else:
            assert whole.evidence
            std, quantiles = whole.evidence.spread(whole.mean, levels, days_alike)
        rows.append((whole.mean, np.where(np.isnan(whole.mean), np.nan, std), quantiles))
    means, stds, all_quantiles = (np.array(column, float) for column in zip(*rows, strict=True))
    return Forecast(means, stds, all_quantiles)


@cache
def _student_quantiles(*levels: float) -> Floats:
    """With 5 degrees of freedom, and a std of 1."""
    return stdtrit(5, levels) * np.sqrt(3 / 5)


def _error_quantiles(errors: Floats, stds: Floats, levels: Floats, days_alike: float) -> Floats:
    """Weighted quantiles of errors / stds, both (H, D), over all leads; Student's t until there are some."""
    prior = _student_quantiles(*levels.tolist())
    counted = stds > 0
    weight = counted * RECENCY
    days = float(weight.sum(axis=1).max()) / days_alike
    if not days:
        return prior
    errors, weight = errors[counted] / stds[counted], weight[counted]
    order = errors.argsort()
    weight = weight[order]
    below = weight.cumsum(dtype=float)
    quantiles = np.interp(levels * below[-1], below - weight / 2, errors[order])
    trust = 1 - np.exp(-days / PRIOR_DAYS)
    return (trust * quantiles + (1 - trust) * prior) * (1 + WIDENING / (days + PRIOR_DAYS))
