"""The error to expect from inputs that are missing: guessed weather, and loads that have stopped."""

import numpy as np
from numpy.typing import NDArray

from multiaplf.clock import HOURS_PER_DAY as DAY
from multiaplf.models.adaptive.day_matrix import DAYS, NOW
from multiaplf.models.base import Floats, Mask
from multiaplf.models.learning.learned import Learned
from multiaplf.models.learning.rolling import hours_since_known

_DAYS_REMEMBERED = 10


class WeatherSwing(Learned):
    """How far each weather column moves each entity's load from one day to the next, by hour after the origin."""

    def __init__(self) -> None:
        self.swing = np.zeros((0, 1, DAY), np.float32)

    def learn(self, effects: Floats, known: Mask) -> None:
        """Effects are (weather columns, K, days, 24), and `known` is (weather columns, K, hours)."""
        lacking = len(effects) - self.swing.shape[1]
        if lacking > 0:
            self.swing = np.pad(self.swing, [(0, 0), (0, lacking), (0, 0)])
        swing = self.swing[:, : len(effects)].swapaxes(0, 1)
        is_real = known[..., NOW - DAY : NOW] & known[..., NOW - 2 * DAY : NOW - DAY]
        latest = np.abs(effects[:, :, DAYS - 1] - effects[:, :, DAYS - 2])
        swing += is_real * (latest - swing) / _DAYS_REMEMBERED

    def inflation(self, known: Mask) -> Floats:
        """The square of the |error| that guessing the weather adds, (K, H)."""
        ahead = known[..., NOW:]
        if ahead.all() or not self.swing.any():
            return np.zeros(ahead.shape[1:], np.float32)
        age = hours_since_known(known)[..., NOW:].astype(np.float32)
        growth = 1 - (np.exp(-age / 6) + np.exp(-age / 48)) / 2
        swing = np.tile(self.swing[:, : len(known)].swapaxes(0, 1), ahead.shape[-1] // DAY)
        return 2 * (growth * swing**2).sum(axis=0)


def staleness(silence: NDArray[np.int64], usual_error: Floats) -> Floats:
    """The square of the |error| added, (K, H), when each entity's last load is `silence` hours old."""
    growth = np.log1p(silence[:, None] / (12 + np.arange(usual_error.shape[1])), dtype=np.float32)
    return 1.4 * growth * usual_error.mean(axis=1, keepdims=True) ** 2
