"""How the weather makes an hour harder or easier to forecast: a half-cloudy noon is harder than a night."""

import numpy as np

from multiaplf.domain.weather import DRIVERS, usual_column
from multiaplf.models.adaptive.day_matrix import DAYS, NOW, by_day
from multiaplf.models.adaptive.drivers import Drivers
from multiaplf.models.adaptive.views import week_mean
from multiaplf.models.base import Floats
from multiaplf.models.learning.learned import Learned

COUNT = 3 * len(DRIVERS)

_FIRST_DAYS, _DAYS_REMEMBERED = 50, 150
_USUALLY_UNLIKE = 0.4  # standard deviations
_OTHER_SIDE = 0.5  # how much any miss counts for both sides
_LARGEST_MISS = 5  # in expected errors
_FURTHEST = 0.7  # the logarithm of the factor


def conditions(drivers: Drivers) -> Floats:
    """(K, H, COUNT). For the sun and the wind: how strong it is, how much more so than lately, and how unlike that."""
    _, count, hours = drivers.anomalies.shape
    found = np.zeros((len(DRIVERS), 3, count, hours - NOW), np.float32)
    for own, names in zip(found, DRIVERS.values(), strict=True):
        if column := usual_column(tuple(drivers.names), names):
            days = 2 * by_day(drivers.anomalies[drivers.names.index(column)])
            unusual = (days[:, DAYS:] - week_mean(days)).reshape(count, -1)
            own[0] = days[:, DAYS:].reshape(count, -1)
            own[1] = unusual
            own[2] = np.abs(unusual) - _USUALLY_UNLIKE
    return found.reshape(COUNT, count, -1).clip(-2, 2).transpose(1, 2, 0)


class Difficulty(Learned):
    """A factor exp(wᵀ conditions) on the error to expect, on each side of the mean.

    Each day w takes a step towards the conditions under which the misses were larger than expected.
    """

    def __init__(self) -> None:
        self.weights = np.zeros((0, 2, COUNT), np.float32)
        self.days = np.zeros(0, np.float32)

    def factors(self, conditions: Floats) -> Floats:
        """(2, K, H): below the mean, and above."""
        return np.exp(np.einsum("ksc,khc->skh", self.weights, conditions).clip(-_FURTHEST, _FURTHEST))

    def learn(self, conditions: Floats, error: Floats, scale: Floats, ready: Floats) -> None:
        self.days = np.minimum(self.days + ready.mean(axis=1), _DAYS_REMEMBERED - _FIRST_DAYS)
        if not conditions.any():  # as without a column of sun or wind
            return
        excess = ready * (np.minimum(np.abs(error) / scale, _LARGEST_MISS) - 1)
        by_side = (np.array([error < 0, error >= 0]) + _OTHER_SIDE) * excess
        step = np.einsum("skh,khc->ksc", by_side, conditions) / ready.shape[1]
        self.weights += step / (self.days + _FIRST_DAYS)[:, None, None]
