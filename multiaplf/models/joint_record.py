"""The errors of each entity's recent forecasts, and the forecasts that still wait for their loads."""

import numpy as np
from numpy.typing import NDArray

from multiaplf.models.base import Floats
from multiaplf.models.learned import Learner
from multiaplf.models.pending import Pending

MEMORY = 80
"""Origins whose errors are kept."""

HALF_LIFE = 30.0
RECENCY = (0.5 ** (np.arange(MEMORY) / HALF_LIFE)).astype(np.float32)

LARGEST_ERROR = 8.0
"""In stds. A larger error is recorded with a larger std, so that one wild hour doesn't set correlations for months."""

SMALLEST_STD = 1e-18
"""Recorded in place of 0, which marks a gap. Its square still fits in single precision."""


class ErrorRecord(Learner):
    """Arrays are (K, H, origins), newest origin first.

    `errors` holds load − mean and `stds` the std that was forecast; both are 0 where either was never known.
    """

    def __init__(self, lead_count: int, leads_per_hour: int = 1) -> None:
        super().__init__()
        self.leads_per_hour = leads_per_hour
        self.errors = np.empty((0, lead_count, MEMORY), np.float32)
        self.stds = np.empty((0, lead_count, MEMORY), np.float32)
        self.pending = Pending(lead_count, record_size=2, leads_per_hour=leads_per_hour)

    def learn(self, origin: int, recent: Floats, mean: Floats, std: Floats) -> None:
        """Settle waiting forecasts against `recent`, the loads just before that hour; then queue this one."""
        _push(self.errors, 0)
        _push(self.stds, 0)
        found = self.pending.settle(recent, self.leads_per_hour * self.advance(origin))
        for age, slot in enumerate(self.pending.oldest_first[::-1]):
            if (arrived := found.arrived[:, slot]).any():
                means, stds = self.pending.records[:, slot].transpose(2, 0, 1)
                errors = found.loads[:, slot] - means
                np.copyto(self.errors[..., age], errors, where=arrived)
                np.copyto(self.stds[..., age], np.maximum(stds, np.abs(errors) / LARGEST_ERROR), where=arrived)
        self.pending.put(np.dstack([mean, np.maximum(std, SMALLEST_STD).astype(np.float32)]))


def _push(history: NDArray, newest: Floats | float) -> None:
    """Put `newest` at the front of the last axis, and drop the oldest."""
    flat = history.reshape(-1)  # one move of the whole buffer; what spills between rows is overwritten next
    flat[1:] = flat[:-1]
    history[..., 0] = newest
