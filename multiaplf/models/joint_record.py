"""The errors of each entity's recent forecasts, and the forecasts that still wait for their loads."""

import numpy as np
from numpy.typing import NDArray

from multiaplf.clock import STEPS_PER_DAY
from multiaplf.models.base import LATEST_ARRIVAL, Floats, State
from multiaplf.models.roster import realign

MEMORY = 80
"""Origins whose errors are kept."""

HALF_LIFE = 30.0
RECENCY = (0.5 ** (np.arange(MEMORY) / HALF_LIFE)).astype(np.float32)

LARGEST_ERROR = 8.0
"""In stds. A larger error is recorded with a larger std, so that one wild hour doesn't set correlations for months."""

SMALLEST_STD = 1e-18
"""Recorded in place of 0, which marks a gap. Its square still fits in single precision."""


class ErrorRecord:
    """Arrays are (K, H, origins), newest origin first.

    `errors` holds load − mean and `stds` the std that was forecast; both are 0 where either was never known.
    """

    def __init__(self, lead_count: int) -> None:
        queue = (lead_count + LATEST_ARRIVAL) // (STEPS_PER_DAY - 1) + 1
        self.errors = np.empty((0, lead_count, MEMORY), np.float32)
        self.stds = np.empty((0, lead_count, MEMORY), np.float32)
        self._waiting_means = np.empty((0, lead_count, queue))
        self._waiting_stds = np.empty((0, lead_count, queue), np.float32)
        self._waiting_origins = np.zeros(queue, np.int64)

    def state(self) -> State:
        return {name.lstrip("_"): array.copy() for name, array in vars(self).items()}

    def restore(self, state: State) -> None:
        for name in vars(self):
            setattr(self, name, state[name.lstrip("_")].copy())

    def realign(self, rows: NDArray[np.intp]) -> None:
        """Keep those rows, in that order; -1 makes a blank one."""
        self.errors, self.stds = realign(self.errors, rows, 0), realign(self.stds, rows, 0)
        self._waiting_means = realign(self._waiting_means, rows, np.nan)
        self._waiting_stds = realign(self._waiting_stds, rows, np.nan)

    def learn(self, origin: int, recent: Floats, mean: Floats, std: Floats) -> None:
        """Settle waiting forecasts against `recent`, the loads just before the origin; then queue this one."""
        _push(self.errors, 0)
        _push(self.stds, 0)
        self._settle(origin, recent)
        _push(self._waiting_means, mean)
        _push(self._waiting_stds, np.maximum(std, SMALLEST_STD))
        _push(self._waiting_origins, origin)

    def _settle(self, origin: int, recent: Floats) -> None:
        """Record the errors whose loads are now known, each once, whatever a revision says later."""
        _, lead_count, queue = self._waiting_means.shape
        columns = np.arange(lead_count)[:, None] + (self._waiting_origins + (recent.shape[1] - origin))
        errors = recent.take(columns, axis=1, mode="clip") - self._waiting_means
        stds = np.maximum(self._waiting_stds, np.abs(errors) / LARGEST_ERROR)
        due = np.isfinite(stds) & ((columns >= 0) & (columns < recent.shape[1]))
        np.copyto(self.errors[..., :queue], errors, where=due)
        np.copyto(self.stds[..., :queue], stds, where=due)
        self._waiting_means[due] = np.nan


def _push(history: NDArray, newest: Floats | float) -> None:
    """Put `newest` at the front of the last axis, and drop the oldest."""
    flat = history.reshape(-1)  # one move of the whole buffer; what spills between rows is overwritten next
    flat[1:] = flat[:-1]
    history[..., 0] = newest
