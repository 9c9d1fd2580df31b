"""Intervals, from the errors of forecasts really issued."""

import numpy as np
from scipy.special import stdtr

from multiaplf.models.adaptive.learned import Learned
from multiaplf.models.adaptive.ridge import Sums, neighbours, solve
from multiaplf.models.adaptive.tune import T
from multiaplf.models.base import Floats

SIGN_COUNT = 12
_MEMORY = 0.5 ** (1 / T("shalf", 20))
_FIRST_GUESS = 0.08
_SMALLEST = 1e-6

# Errors divided by their scale are counted in bins, which widen towards the tails.
_BINS, _REACH = 80, 4.0
_EDGES = np.sinh(np.linspace(-_REACH, _REACH, _BINS + 1))
_SQUARES = ((_EDGES[1:] + _EDGES[:-1]) / 2) ** 2
_STUDENT = np.diff(stdtr(5, 0.949 * _EDGES))  # 5 degrees of freedom, scaled to a mean |error| of 1


class Spread(Learned):
    """The scale is the usual |error| at that lead, times a factor for today's signs of trouble; the shape is counted."""

    shared = ("sums", "weights")

    def __init__(self, lead_count: int) -> None:
        self._neighbours = neighbours(lead_count, T("snb", 0.5))
        self.totals = np.zeros((0, 3, lead_count), np.float32)  # of 1, |error| and the handicap
        self.recent = np.zeros((0, 2, lead_count), np.float32)  # of 1 and |error|, over a few days
        self.counts = np.zeros((0, _BINS), np.float32)
        self.sums = Sums((), SIGN_COUNT)
        self.weights = np.zeros(SIGN_COUNT, np.float32)

    def usual(self) -> tuple[Floats, Floats]:
        """The mean |error| and the mean handicap, each (K, H)."""
        count, error, handicap = (self.totals @ self._neighbours).swapaxes(0, 1)
        pool = (error.sum(axis=0) + 0.1 * _FIRST_GUESS) / (count.sum(axis=0) + 0.1)
        borrowed = 2 * np.maximum(1 - count / 20, 0)
        return (error + borrowed * 1.5 * pool) / (count + borrowed) + _SMALLEST, handicap / (count + borrowed)

    def scale(self, sizes: Floats, flags: Floats, handicap: Floats) -> tuple[Floats, Floats, Floats]:
        """The expected |error|, the same before today's signs are heeded, and those signs.

        `sizes` (n, K, H) are differences of load that hint at trouble, and `flags` (n, K, H) mark unusual days.
        `handicap` is the squared error to expect from missing inputs; only its excess over the usual one is news.
        """
        usual, usual_handicap = self.usual()
        plain = np.sqrt(np.maximum(usual**2 + handicap - usual_handicap, usual**2 / 2))
        count, error = (self.recent @ self._neighbours).swapaxes(0, 1)
        lately = (error + usual) / (count + 1) / usual
        overall = lately.mean(axis=1, keepdims=True)
        signs = np.empty((SIGN_COUNT, *usual.shape), np.float32)
        signs[0], signs[1], signs[2], signs[3] = 1, np.log(lately), np.log(overall), np.log(overall).mean()
        signs[4 : 4 + len(sizes)] = np.log(0.5 + np.minimum(np.abs(sizes) / plain, 30))
        signs[4 + len(sizes) :] = flags
        signs = signs.transpose(1, 2, 0)
        return plain * np.exp(np.clip(signs @ self.weights, -2, 3)), plain, signs

    def learn(
        self, error: Floats, ready: Floats, scale: Floats, plain: Floats, handicap: Floats, signs: Floats
    ) -> None:
        """Count the errors where `ready` is 1, given what `scale` said when they were forecast."""
        standard = error / scale
        miss = np.minimum(np.abs(error), T("sclip", 8) * np.maximum(scale, 0.005))
        news = ready[:, None] * np.stack([ready, miss, handicap], axis=1)
        self.totals += news - (1 - _MEMORY) * ready[:, None] * self.totals
        self.recent += news[:, :2] - T("srec", 0.35) * ready[:, None] * self.recent
        bins = np.clip((np.arcsinh(standard) + _REACH) * (_BINS / 2 / _REACH), 0, _BINS - 1).astype(np.intp)
        bins += _BINS * np.arange(len(bins))[:, None]
        self.counts *= 1 - (1 - T("scount", 0.99)) * ready.mean(axis=1, keepdims=True)
        self.counts += np.bincount(bins.ravel(), ready.ravel(), self.counts.size).reshape(self.counts.shape)
        # One step of iteratively reweighted least squares for a gamma regression with a log link.
        target = np.log(scale / plain) + np.minimum(np.abs(standard), T("gclip", 5)) - 1
        rows = np.concatenate([signs, target[..., None]], axis=-1) * ready[..., None]
        self.sums.add(rows.reshape(-1, SIGN_COUNT + 1))

    def refit(self, days: int) -> None:
        self.weights = solve(self.sums.products[:-1, :-1], self.sums.products[-1, :-1], T("sa", 300))
        self.sums.products *= T("smem", 0.995) ** days

    def shape(self, levels: Floats) -> tuple[Floats, Floats]:
        """Each entity's standard deviation (K,) and quantiles (K, Q), for a scale of 1."""
        leads = self.totals.shape[-1]
        pool = self.counts.mean(axis=0) + T("sprior", 10) * leads * _STUDENT
        shares = self.counts + T("spool", 100) * leads * pool / pool.sum()
        shares += T("ssym", 0.0) * shares[:, ::-1]
        shares /= shares.sum(axis=1, keepdims=True)
        below = np.zeros((len(shares), _BINS + 1))
        np.cumsum(shares, axis=1, out=below[:, 1:])
        return np.sqrt(shares @ _SQUARES), np.array([np.interp(levels, row, _EDGES) for row in below])
