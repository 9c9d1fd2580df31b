"""A vendor's or grid operator's forecasts, run as a challenger."""

import numpy as np

from multiaplf.models.base import Floats, Forecast, Steps, Window
from multiaplf.models.chances.gaussian import gaussian_forecast
from multiaplf.models.learning.learned import Learner
from multiaplf.models.learning.pending import Pending
from multiaplf.models.naive import seasonal_variance

_FORGETTING = 0.98  # for each error at a lead, so about 50 days are remembered
_POOLED_DAYS = 7  # each lead counts the variance over all leads as this many days of its own
_LARGEST_ERROR = 5  # in standard deviations; a larger one counts for no more
_SMALLEST_ERROR = 0.01  # of the forecast, for such a standard deviation


class OutsideForecaster(Learner):
    """Passes on `window.outside[name]` as its mean, with normal intervals as wide as that source's past errors.

    Until an error has been seen, the intervals are as wide as the seasonal-naive model's.
    """

    def __init__(self, lead_count: int, name: str) -> None:
        super().__init__()
        self._name = name
        self.pending = Pending(lead_count, record_size=1)
        self.squares: Floats = np.empty((0, lead_count))  # of the errors
        self.counts: Floats = np.empty((0, lead_count))

    def learn(self, window: Window) -> None:
        self.align(window.entities)
        elapsed = self.advance(window.origin)
        if not elapsed:
            return
        found = self.pending.settle(window.loads, elapsed)
        for slot in found.among(self.pending.oldest_first):
            scored = found.arrived[:, slot]
            means = self.pending.records[:, slot, :, 0]
            squares = np.minimum((found.loads[:, slot] - means) ** 2, self._largest_square(means))
            self.squares[scored] = _FORGETTING * self.squares[scored] + squares[scored]
            self.counts[scored] = _FORGETTING * self.counts[scored] + 1
        self.pending.put(self._mean(window)[..., None])

    def _largest_square(self, means: Floats) -> Floats:
        usual = np.maximum(self.squares / np.maximum(self.counts, 1), (_SMALLEST_ERROR * means) ** 2)
        return np.where((self.counts >= _POOLED_DAYS) & (usual > 0), _LARGEST_ERROR**2 * usual, np.inf)

    def forecast(self, window: Window, levels: Floats) -> Forecast:
        record = self.aligned(window.entities)
        mean = self._mean(window)
        count = record.counts.sum(axis=1, keepdims=True)
        pooled = record.squares.sum(axis=1, keepdims=True) / np.where(count > 0, count, np.nan)
        variance = (record.squares + _POOLED_DAYS * pooled) / (record.counts + _POOLED_DAYS)
        if not count.all():
            variance = np.where(count > 0, variance, seasonal_variance(window.loads, mean))
        return gaussian_forecast(mean, np.sqrt(variance), levels)

    def departures(self, window: Window, steps: Steps) -> Floats:
        return steps.outside[self._name] - self._mean(window)[..., None]

    def _mean(self, window: Window) -> Floats:
        if self._name not in window.outside:
            return np.full((len(window.entities), self.counts.shape[1]), np.nan)
        return window.outside[self._name].astype(float)
