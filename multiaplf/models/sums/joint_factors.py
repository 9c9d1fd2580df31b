"""Correlations between entities, as factors made of their recent errors.

Each of D past origins is one factor, so no K × K matrix is ever formed and every cost is linear in entities.
Whatever spans entities is a sum over them, so it can be worked out a pool at a time.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from multiaplf.models.base import Floats, Indices, Mask
from multiaplf.models.sums.joint_record import RECENCY, ErrorRecord

FIRST_CORRELATION = 0.5
"""Assumed until two entities have had an error in the same hour."""

PRIOR_DAYS = 4.0
"""The prior's weight at first. It fades exponentially: in a sum of thousands, a trace would swamp the data."""

TINY = 1e-12
_ENTITIES_AT_ONCE = 1000


@dataclass(frozen=True)
class Factors:
    """At lead h, the correlation of entities i and j is

    unit[i] unit[j] (Σ_d errors[i, d] errors[j, d] + common[i] common[j] + own[i]² [i = j])
    """

    errors: Floats  # (K, H, D) standardised, times √recency, with gaps filled by what the other entities imply
    common: Floats  # (K, H) loading on one further factor, which stands in for what was never seen
    own: Floats  # (K, H) loading on the entity's own noise, likewise
    unit: Floats  # (K, H) makes the diagonal 1

    def loadings(self, lead: int) -> Floats:
        """(K, D + 1): times its transpose, the correlation off the diagonal."""
        return np.hstack([self.errors[:, lead], self.common[:, lead, None]], dtype=float) * self.unit[:, lead, None]

    def take(self, rows: Indices | slice, leads: slice = slice(None)) -> "Factors":
        return Factors(*(array[rows, leads] for array in (self.errors, self.common, self.own, self.unit)))

    def of_sum(self, stds: Floats) -> tuple[Floats, Floats]:
        """The loadings (H, D + 1) and the own variance (H,) of the sum of entities with those `stds` (K, H)."""
        mix = stds * self.unit
        days = (mix.T.astype(np.float32)[:, None] @ self.errors.transpose(1, 0, 2))[:, 0]
        return np.column_stack([days, (mix * self.common).sum(axis=0)]), np.square(mix * self.own).sum(axis=0)


class Tally(NamedTuple):
    """Of the rescaled errors of all entities. Pools' tallies add up, field by field."""

    present: Floats  # (H, D): how many are known
    together: Floats  # (H, D): their sum
    squares: float  # the sum of all their squares


class _Rescaled(NamedTuple):
    errors: Floats  # (K, H, D), standardised to a mean square of 1
    known: Mask
    seen: Floats  # (K, H): the days known, weighted by their recency
    varies: Mask  # (K, H)

    def tally(self) -> Tally:
        return Tally(
            present=self.known.sum(axis=0, dtype=np.float32),
            together=self.errors.sum(axis=0),
            squares=float(np.vdot(self.seen, self.varies)),
        )


def _rescaled(record: ErrorRecord) -> _Rescaled:
    known = record.stds > 0
    errors = record.weighted_scores()
    seen = known.astype(np.float32) @ RECENCY
    power = np.vecdot(errors, errors)
    varies = power > TINY
    errors *= np.sqrt(seen * varies / np.maximum(power, TINY))[..., None]
    return _Rescaled(errors, known, seen, varies)


def tally(record: ErrorRecord) -> Tally:
    return _rescaled(record).tally()


def fit_factors(record: ErrorRecord, everyone: Tally | None = None) -> Factors:
    """Factors from the standardised errors of some entities, each entity and lead rescaled to a mean square of 1.

    A gap is filled as if all pairs had the average correlation ρ: given n other errors that add up to m, its
    expectation is ρm / (1 + (n − 1)ρ). The variance that this leaves unexplained goes to `common` and `own`.
    Without a tally of `everyone`, there are no other entities.
    """
    rescaled = _rescaled(record)
    errors, known, seen, varies = rescaled
    present, together, squares = everyone or rescaled.tally()
    weight = RECENCY * (present > 0)
    days = weight.sum(axis=-1)
    gaps = ~known & (present > 0)
    has_gaps = gaps.any()

    def over_gaps(values: Floats) -> Floats:
        if not has_gaps:
            return np.zeros(gaps.shape[:2], np.float32)
        return np.einsum("khd,hd->kh", gaps, values)

    pairs = float(np.vdot(weight, present * (present - 1)))
    products = float(np.vdot(together, together)) - squares
    average = min(max(products / pairs, 0.0), 0.999) if pairs else FIRST_CORRELATION
    gain = average / (1 + (present - 1) * average)
    if has_gaps:
        np.copyto(errors, gain * together, where=gaps)

    prior = PRIOR_DAYS * np.exp(-days / PRIOR_DAYS)
    common = average * (over_gaps(weight * np.maximum(1 - gain * present, 0)) + prior)
    own = (1 - average) * (over_gaps(weight) + prior) + ~varies * seen
    variance = np.vecdot(errors, errors) + common + own
    return Factors(errors, np.sqrt(common), np.sqrt(own), 1 / np.sqrt(variance))


def lead_moments(record: ErrorRecord) -> Floats:
    """(H, H) products of one entity's standardised errors across leads, summed over entities and days."""
    errors = record.weighted_scores()
    moments = np.zeros((errors.shape[1],) * 2)
    for first in range(0, len(errors), _ENTITIES_AT_ONCE):
        paths = errors[first : first + _ENTITIES_AT_ONCE].transpose(1, 0, 2).reshape(len(moments), -1)
        moments += paths @ paths.T
    return moments


def lead_correlation(moments: Floats, leads_per_hour: int) -> Floats:
    """(H, H) from `lead_moments`; 0.9 an hour apart at first."""
    leads = np.arange(len(moments))
    moments = moments + PRIOR_DAYS * 0.9 ** (np.abs(leads[:, None] - leads) / leads_per_hour)
    spread = np.sqrt(moments.diagonal())
    return moments / spread / spread[:, None]
