"""Intervals, from the errors of forecasts really issued."""

import numpy as np
from scipy.special import stdtr

from multiaplf.clock import HOURS_PER_DAY as DAY
from multiaplf.models.adaptive.features import Groups
from multiaplf.models.adaptive.ridge import neighbours
from multiaplf.models.adaptive.views import day_mean
from multiaplf.models.base import Floats
from multiaplf.models.learning.learned import Learned

_EXPERIENCED = 500  # days
_MEMORY = 0.5 ** (1 / 20)
_FIRST_GUESS = 0.08
_RECENT_RATE, _SHAPE_RATE = 0.35, 0.01  # the shares of `recent` and of `counts` forgotten each day
_LARGEST_ERROR, _LARGEST_SIGNED_MISS = 8, 6  # in plain errors; a larger one counts for no more
_SMALLEST = 1e-6
_MISS_RATES = np.array([[1], [0.3], [0.06]], np.float32)  # the last miss, and means over a few days and weeks

# Errors divided by their scale are counted in bins, which widen towards the tails.
_BINS, _REACH = 80, 4.0
_EDGES = np.sinh(np.linspace(-_REACH, _REACH, _BINS + 1))
_SQUARES = ((_EDGES[1:] + _EDGES[:-1]) / 2) ** 2
_STUDENT = np.diff(stdtr(5, 0.949 * _EDGES))  # 5 degrees of freedom, scaled to a mean |error| of 1


class Spread(Learned):
    """How large each entity's errors have been at each lead, and how they were distributed."""

    def __init__(self, lead_count: int) -> None:
        self._neighbours = neighbours(lead_count, 0.5)
        self.totals = np.zeros((0, 3, lead_count), np.float32)  # of 1, |error| and the inflation
        self.recent = np.zeros((0, 2, lead_count), np.float32)  # of 1 and |error|, over a few days
        self.signed = np.zeros((0, len(_MISS_RATES), lead_count), np.float32)  # running means of the centre's misses
        self.days = np.zeros(0, np.float32)
        self.counts = np.zeros((0, _BINS), np.float32)

    def usual(self) -> tuple[Floats, Floats]:
        """The mean |error| and the mean inflation, each (K, H). A newcomer starts from the pool's, widened."""
        count, error, inflation = (self.totals @ self._neighbours).swapaxes(0, 1)
        pool = (error.sum(axis=0) + 0.1 * _FIRST_GUESS) / (count.sum(axis=0) + 0.1)
        borrowed = 2 * np.maximum(1 - count / 20, 0)
        count = count + borrowed
        return (error + borrowed * 1.5 * pool) / count + _SMALLEST, inflation / count

    def record(self, inflation: Floats) -> tuple[Floats, Groups]:
        """The |error| to expect on a plain day (K, H), and features of how forecasts have fared.

        `inflation` is the squared error to expect from missing inputs; only its excess over the usual one is news.
        """
        usual, usual_inflation = self.usual()
        plain = np.sqrt(np.maximum(usual**2 + inflation - usual_inflation, usual**2 / 2))
        count, error = (self.recent @ self._neighbours).swapaxes(0, 1)
        recent = (error / usual + 1) / (count + 1)
        recent_day = _row_means(recent)
        ratios = {
            "recent error over the usual": recent,
            "the same over all leads": recent_day,
            "the same over the pool": recent_day.sum() / len(recent_day),
            "usual error over that of all leads": usual / _row_means(usual),
            "inflation": plain / usual,
            "usual error": np.sqrt(usual.clip(0.002, 1) / 0.04),
            "experience": np.sqrt(self.days[:, None] / _EXPERIENCED + 0.01),
        }
        logarithms = np.empty((len(ratios), 1, *usual.shape), np.float32)
        for row, ratio in enumerate(ratios.values()):
            logarithms[row] = ratio
        return plain, dict(zip(ratios, np.log(logarithms), strict=True))

    def misses(self) -> Groups:
        """The centre's recent misses, with their signs."""
        by_lead = self.signed.swapaxes(0, 1)
        by_day = day_mean(by_lead.reshape(*by_lead.shape[:2], -1, DAY))[..., 0].repeat(DAY, axis=-1)
        return {"at this lead": by_lead, "over the day": by_day}

    def learn_miss(self, miss: Floats, ready: Floats, plain: Floats) -> None:
        limit = _LARGEST_SIGNED_MISS * plain
        self.signed += _MISS_RATES * ready[:, None] * (miss.clip(-limit, limit)[:, None] - self.signed)

    def learn(self, error: Floats, ready: Floats, plain: Floats, scale: Floats, inflation: Floats) -> None:
        """Count the errors where `ready` is 1, given what was expected of them when they were forecast."""
        miss = np.minimum(np.abs(error), _LARGEST_ERROR * np.maximum(plain, 0.005))
        news = np.array([ready, ready * miss, ready * inflation]).swapaxes(0, 1)
        self.totals += news - (1 - _MEMORY) * ready[:, None] * self.totals
        self.recent += news[:, :2] - _RECENT_RATE * ready[:, None] * self.recent
        share = ready.sum(axis=1) / ready.shape[1]
        self.days = np.minimum(self.days + share, _EXPERIENCED)
        bins = ((np.arcsinh(error / scale) + _REACH) * (_BINS / 2 / _REACH)).clip(0, _BINS - 1).astype(np.intp)
        bins += _BINS * np.arange(len(bins))[:, None]
        self.counts *= 1 - _SHAPE_RATE * share[:, None]
        self.counts += np.bincount(bins.ravel(), ready.ravel(), self.counts.size).reshape(self.counts.shape)

    def shape(self, levels: Floats) -> tuple[Floats, Floats]:
        """Each entity's standard deviation (K,) and quantiles (K, Q), for a scale of 1."""
        leads = self.totals.shape[-1]
        # The pool's counts start from 10 days of Student's t, and count for 100 days of each entity's own.
        pool = self.counts.sum(axis=0) / len(self.counts) + 10 * leads * _STUDENT
        shares = self.counts + 100 * leads * pool / pool.sum()
        shares /= shares.sum(axis=1, keepdims=True)
        below = np.zeros((len(shares), _BINS + 1))
        np.cumsum(shares, axis=1, out=below[:, 1:])
        return np.sqrt(shares @ _SQUARES), np.array([np.interp(levels, row, _EDGES) for row in below])


def _row_means(values: Floats) -> Floats:
    return values.sum(axis=1, keepdims=True) / values.shape[1]
