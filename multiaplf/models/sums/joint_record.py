"""The errors of each entity's recent forecasts, and the forecasts that still wait for their loads."""

import numpy as np

from multiaplf.models.base import Floats
from multiaplf.models.learning.learned import Learner
from multiaplf.models.learning.pending import Pending

MEMORY = 80
"""Origins whose errors are kept."""

HALF_LIFE = 30.0
RECENCY = (0.5 ** (np.arange(MEMORY) / HALF_LIFE)).astype(np.float32)
_ROOT_RECENCY = np.sqrt(RECENCY)

LARGEST_ERROR = 8.0
"""In stds. A larger error is recorded with a larger std, so that one wild hour doesn't set correlations for months."""

SMALLEST_STD = 1e-18
"""Recorded in place of 0, which marks a gap. Its square still fits in single precision."""


class ErrorRecord(Learner):
    """Arrays are (K, H, origins), newest origin first.

    `errors` holds load − mean and `stds` the std that was forecast; both are 0 where either was never known.
    They are large, so they are copied as little as can be.
    """

    frozen = ("errors", "stds")

    def __init__(self, lead_count: int, leads_per_hour: int = 1) -> None:
        super().__init__()
        self.leads_per_hour = leads_per_hour
        self.errors = np.empty((0, lead_count, MEMORY), np.float32)
        self.stds = np.empty((0, lead_count, MEMORY), np.float32)
        self.pending = Pending(lead_count, record_size=2, leads_per_hour=leads_per_hour)

    def learn(self, origin: int, recent: Floats, mean: Floats, std: Floats) -> None:
        """Settle waiting forecasts against `recent`, the loads just before that hour; then queue this one."""
        self.errors = _a_day_older(self.errors)
        self.stds = _a_day_older(self.stds)
        found = self.pending.settle(recent, self.leads_per_hour * self.advance(origin))
        any_arrived = found.any_by_slot()
        for age, slot in enumerate(self.pending.oldest_first[::-1]):
            if any_arrived[slot]:
                arrived = found.arrived[:, slot]
                records = self.pending.records[:, slot]
                errors = found.loads[:, slot] - records[..., 0]
                stds = np.maximum(records[..., 1], np.abs(errors) / LARGEST_ERROR)
                np.copyto(self.errors[..., age], errors, where=arrived)
                np.copyto(self.stds[..., age], stds, where=arrived)
        self.pending.put(np.dstack([mean, np.maximum(std, SMALLEST_STD).astype(np.float32)]))

    def weighted_scores(self) -> Floats:
        """A new array of errors / stds × √RECENCY; 0 in gaps."""
        scores = np.maximum(self.stds, SMALLEST_STD)
        np.divide(self.errors, scores, out=scores)
        scores *= _ROOT_RECENCY
        return scores


def _a_day_older(history: Floats) -> Floats:
    """A copy with a blank at the front of the last axis, and without the oldest."""
    older = np.empty(history.shape, history.dtype)
    older.reshape(-1)[1:] = history.reshape(-1)[:-1]  # one move; what spills between rows is overwritten next
    older[..., 0] = 0
    return older
