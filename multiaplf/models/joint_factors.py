"""Correlations between entities, as factors made of their recent errors.

Each of D past origins is one factor, so no K × K matrix is ever formed and every cost is linear in entities.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from multiaplf.models.base import Floats
from multiaplf.models.joint_record import RECENCY, SMALLEST_STD, ErrorRecord

FIRST_CORRELATION = 0.5
"""Assumed until two entities have had an error in the same hour."""

PRIOR_DAYS = 4.0
"""The prior's weight at first. It fades exponentially: in a sum of thousands, a trace would swamp the data."""

TINY = 1e-12


@dataclass(frozen=True)
class Factors:
    """At lead h, the correlation of entities i and j is

    unit[i] unit[j] (Σ_d weight[d] errors[i, d] errors[j, d] + common[i] common[j] + own[i]² [i = j])
    """

    errors: Floats  # (K, H, D) standardised, with gaps filled by what the other entities imply
    weight: Floats  # (H, D), 0 where no entity has an error
    common: Floats  # (K, H) loading on one further factor, which stands in for what was never seen
    own: Floats  # (K, H) loading on the entity's own noise, likewise
    unit: Floats  # (K, H) makes the diagonal 1

    def loadings(self, lead: int) -> Floats:
        """(K, D + 1): times its transpose, the correlation off the diagonal."""
        days = self.errors[:, lead] * np.sqrt(self.weight[lead])
        return np.hstack([days, self.common[:, lead, None]], dtype=float) * self.unit[:, lead, None]

    def take(self, rows: NDArray[np.intp] | slice, leads: slice = slice(None)) -> "Factors":
        errors, common, own, unit = (array[rows, leads] for array in (self.errors, self.common, self.own, self.unit))
        return Factors(errors, self.weight[leads], common, own, unit)

    def std_of_sum(self, stds: Floats) -> Floats:
        """(H,) for entities whose own are `stds` (K, H)."""
        mix = stds * self.unit
        days = (mix.T.astype(np.float32)[:, None] @ self.errors.transpose(1, 0, 2))[:, 0].astype(float)
        common, own = (mix * self.common).sum(axis=0), np.square(mix * self.own).sum(axis=0)
        return np.sqrt(np.vecdot(days * days, self.weight) + common * common + own)


def fit_factors(record: ErrorRecord) -> Factors:
    """Factors from the standardised errors, each entity and lead rescaled to a mean square of 1.

    A gap is filled as if all pairs had the average correlation ρ: given n other errors that add up to m, its
    expectation is ρm / (1 + (n − 1)ρ). The variance that this leaves unexplained goes to `common` and `own`.
    """
    missing = (record.stds == 0).astype(np.float32)
    errors = record.errors / (record.stds + missing)
    present = len(errors) - missing.sum(axis=0)
    weight = RECENCY * (present > 0)
    days = weight.sum(axis=-1)
    unseen = np.vecdot(missing, weight)
    seen = np.maximum(days - unseen, 0)
    power = np.square(errors) @ RECENCY
    varies = power > TINY
    errors *= np.sqrt(seen * varies / np.maximum(power, TINY))[..., None]

    together = errors.sum(axis=0)
    pairs = float(np.vdot(weight, present * (present - 1)))
    products = float(np.vdot(weight, together * together)) - float(seen.sum(where=varies))
    average = min(max(products / pairs, 0.0), 0.999) if pairs else FIRST_CORRELATION
    gain = average / (1 + (present - 1) * average)
    errors += missing * (gain * together)

    prior = PRIOR_DAYS * np.exp(-days / PRIOR_DAYS)
    common = average * (np.vecdot(missing, weight * np.maximum(1 - gain * present, 0)) + prior)
    own = (1 - average) * (unseen + prior) + ~varies * seen
    variance = np.vecdot(np.square(errors), weight) + common + own
    return Factors(errors, weight, np.sqrt(common), np.sqrt(own), 1 / np.sqrt(variance))


def lead_correlation(record: ErrorRecord) -> Floats:
    """(H, H) correlation of one entity's errors across leads, pooled over entities; 0.9 an hour apart at first."""
    errors = record.errors / np.maximum(record.stds, SMALLEST_STD)
    lead_count = errors.shape[1]
    leads = np.arange(lead_count)
    paths = (errors * np.sqrt(RECENCY)).transpose(1, 0, 2).reshape(lead_count, -1)
    moments = paths @ paths.T + PRIOR_DAYS * 0.9 ** (np.abs(leads[:, None] - leads) / record.leads_per_hour)
    spread = np.sqrt(moments.diagonal())
    return moments / spread / spread[:, None]
