"""Theorem 1: recursive least squares with forgetting, for a bank of Gaussian linear models.

Shapes: G groups of n entities that learn together, C calendar types, d inputs, B updates in a batch.
"""

from dataclasses import dataclass

import numpy as np

from multiaplf.models.base import Floats, Indices, State
from multiaplf.models.learning.roster import realign

Cells = tuple[Indices, Indices]
"""The group and the calendar type of some models in a bank."""

_LEARNED = ("coefficients", "covariance", "inverse_gram", "weight", "count", "mean_input")


@dataclass(frozen=True)
class Rule:
    forgetting: float  # λ
    trace_limit: float  # P starts afresh once its trace passes this
    gram_first: bool = False  # Algorithm 1's order: M and Σ are updated with the new P


class RegressionBank:
    """One model s ~ N(M u, Σ) for each group and calendar type. Input 0 is the constant 1."""

    def __init__(self, rule: Rule, groups: int, types: int, targets: int, inputs: int) -> None:
        self.rule = rule
        self.intercept_prior = 1.0  # P[0, 0] at the start; a prior of n is the same as repeating the input n times
        self.coefficients: Floats = np.zeros((groups, types, targets, inputs))  # M
        self.covariance: Floats = np.zeros((groups, types, targets, targets))  # Σ
        self.inverse_gram: Floats = np.zeros((groups, types, inputs, inputs))  # P; all zeros until first used
        self.weight: Floats = np.zeros((groups, types, targets))  # γ
        self.count = np.zeros((groups, types, targets), dtype=np.int64)
        self.mean_input: Floats = np.zeros((groups, types, inputs))

    def predict(self, cells: Cells, inputs: Floats) -> Floats:
        return times(self.coefficients[cells], inputs)

    def update(self, cells: Cells, inputs: Floats, targets: Floats) -> None:
        """Learn one hour in each of B distinct cells, from inputs (B, d) and targets (B, n).

            e = s − M u          k = λ + uᵀ P u          γ ← λ γ + 1
            M ← M + e uᵀ P / k
            Σ ← Σ − (Σ − λ² e eᵀ / k²) / γ
            P ← (P − P u uᵀ P / k) / λ

        A target that is NaN keeps its row of M, its variance and its γ.
        """
        seen = ~np.isnan(targets)
        useful = seen.any(axis=1)
        if not useful.all():
            cells = cells[0][useful], cells[1][useful]
            inputs, targets, seen = inputs[useful], targets[useful], seen[useful]
        forgetting = self.rule.forgetting
        coefficients = self.coefficients[cells]
        count = self.count[cells]
        errors = np.where(seen, targets - times(coefficients, inputs), 0)
        if not count.all():
            # The others have shrunk P, so a latecomer's row would take months to climb from zero: it starts level.
            latecomers = (count == 0) & count.any(axis=1, keepdims=True)
            coefficients[..., 0] += errors * latecomers
            errors[latecomers] = 0

        gain, k = self._update_gram(cells, inputs)
        self.coefficients[cells] = coefficients + errors[:, :, None] * gain[:, None, :]

        weight = np.where(seen, forgetting * self.weight[cells] + 1, self.weight[cells])
        share = seen / np.maximum(weight, 1)
        kept = np.sqrt(1 - share)
        fresh = np.sqrt(share) * errors * forgetting / k
        self.covariance[cells] = self.covariance[cells] * outer(kept) + outer(fresh)
        self.weight[cells] = weight
        self.count[cells] = count + seen
        self.mean_input[cells] += (inputs - self.mean_input[cells]) / weight.max(axis=1, keepdims=True, initial=1)

    def _update_gram(self, cells: Cells, inputs: Floats) -> tuple[Floats, Floats]:
        """Update P, and return the gain P u / k with k."""
        forgetting = self.rule.forgetting
        gram = self.inverse_gram[cells]
        diagonals = np.einsum("bii->bi", gram)
        afresh = (diagonals.sum(axis=1) > self.rule.trace_limit) | (diagonals.min(axis=1) <= 0)
        if afresh.any():
            gram[afresh] = np.eye(inputs.shape[1])
            gram[afresh, 0, 0] = self.intercept_prior
        direction = times(gram, inputs)
        k = forgetting + np.maximum((direction * inputs).sum(axis=1, keepdims=True), 0)
        gram -= outer(direction / np.sqrt(k))
        gram /= forgetting
        self.inverse_gram[cells] = gram
        if self.rule.gram_first:
            direction = direction / k  # the new P times u is the old P u / k
            k = forgetting + (k - forgetting) / k
        return direction / k, k

    def realign_groups(self, rows: Indices) -> None:
        """Keep the groups in `rows`, in that order; -1 adds one that has learned nothing."""
        for name in _LEARNED:
            setattr(self, name, realign(getattr(self, name), rows, 0))

    def realign_members(self, targets: Indices, inputs: Indices) -> None:
        """Keep these targets and inputs of every model, in that order; -1 adds a new one."""
        for leaving in np.setdiff1d(np.arange(self.mean_input.shape[-1]), inputs):
            self._hand_over(leaving)
        self.coefficients = realign(realign(self.coefficients, targets, 0, 2), inputs, 0, 3)
        self.covariance = realign(realign(self.covariance, targets, 0, 2), targets, 0, 3)
        self.inverse_gram = realign(realign(self.inverse_gram, inputs, 0, 2), inputs, 0, 3)
        added = np.flatnonzero(inputs < 0)
        self.inverse_gram[:, :, added, added] = 1
        self.weight = realign(self.weight, targets, 0, 2)
        self.count = realign(self.count, targets, 0, 2)
        self.mean_input = realign(self.mean_input, inputs, 0, 2)

    def _hand_over(self, leaving: int) -> None:
        """Pass one input's part in the fit to the others: least squares with its coefficients held at zero."""
        column = self.inverse_gram[..., leaving]
        own = column[..., leaving, None]
        shares = np.divide(column, own, out=np.zeros_like(column), where=own > 0)
        shares[..., leaving] = 1
        # A P that has started afresh no longer knows how inputs go together, so the intercept makes up the mean.
        shares[..., 0] -= (shares * self.mean_input).sum(axis=-1)
        self.coefficients -= self.coefficients[..., leaving, None] * shares[..., None, :]
        self.inverse_gram -= outer(column / np.sqrt(np.where(own > 0, own, np.inf)))

    def state(self) -> State:
        return {name: getattr(self, name).copy() for name in _LEARNED}

    def restore(self, state: State) -> None:
        for name in _LEARNED:
            setattr(self, name, state[name].copy())


def times(matrices: Floats, vectors: Floats) -> Floats:
    return (matrices @ vectors[..., None])[..., 0]


def outer(vectors: np.ndarray) -> np.ndarray:
    """v vᵀ along the last axis."""
    return vectors[..., :, None] * vectors[..., None, :]
