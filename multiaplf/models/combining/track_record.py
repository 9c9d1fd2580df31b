"""How each component of a combination has fared. Shapes: K entities, M components, H hours ahead, D days back."""

from dataclasses import dataclass

import numpy as np

from multiaplf.clock import HOURS_PER_DAY as DAY
from multiaplf.models.adaptive.ridge import neighbours
from multiaplf.models.base import PAST, Floats, Mask, Window
from multiaplf.models.learning import rolling
from multiaplf.models.learning.learned import Learned
from multiaplf.models.learning.outliers import is_far
from multiaplf.models.learning.profiles import day_slots

_AGES = np.arange(PAST // DAY)[::-1, None]
_BIAS_HALF_LIFE = 14  # days, as are the next two
_LIKE_DAYS_HALF_LIFE = 20
_ERROR_HALF_LIFE = 15
_FIRST_GUESS_DAYS = 2
_SETTLED = 40  # errors around a lead, some ten days' worth, after which the first guess has all but faded
_NEAR = 0.05  # of the largest miss, within which none is far
_TINY = 1e-30


@dataclass(frozen=True)
class Misses:
    """The load less each component's latest forecast of it, in days that start at the origin's hour."""

    values: Floats  # (K, M, D, 24); 0 where not `known`
    known: Mask
    is_wild: Mask  # (K, D, 24): every component missed the load by far, so it is not known either

    def mean(self, half_life: float) -> Floats:
        """(K, M, 24), drawn to 0 while there are few."""
        weights = self.known * 0.5 ** (_AGES / half_life)
        return (weights * self.values).sum(axis=2) / (weights.sum(axis=2) + 0.3)

    def bias(self) -> Floats:
        """(K, M, 24). The first component is our own model, which has already learned from its misses."""
        bias = self.mean(_BIAS_HALF_LIFE)
        bias[:, 0] = 0
        return bias

    def less(self, bias: Floats) -> "Misses":
        return Misses(self.known * (self.values - bias[:, :, None]), self.known, self.is_wild)

    def on_like_days(self, window: Window) -> Floats:
        """(K, M, H): the mean at that hour on days of the same kind."""
        kinds = day_slots(window.calendar, slice(None)) // DAY
        hours = np.arange(kinds.shape[1] - PAST) % DAY
        past_kinds = kinds[:, :PAST].reshape(len(kinds), -1, DAY)
        is_alike = past_kinds[..., hours] == kinds[:, None, PAST:]
        weights = self.known[..., hours] * is_alike[:, None] * 0.5 ** (_AGES / _LIKE_DAYS_HALF_LIFE)
        return (weights * self.values[..., hours]).sum(axis=2) / (weights.sum(axis=2) + 1)


class TrackRecord(Learned):
    def __init__(self, hours_ahead: int, component_count: int) -> None:
        self._neighbours = neighbours(hours_ahead, 0.6)
        self.forecasts = np.zeros((0, component_count, PAST + hours_ahead), np.float32)  # around the latest origin
        self.has_forecast = np.zeros(self.forecasts.shape, bool)
        self.errors = np.zeros((0, 2, component_count, hours_ahead))  # sums of 1 and of |error|
        self.offers = np.zeros((0, component_count, hours_ahead), np.int32)

    def misses(self, loads: Floats, elapsed: int, largest: Floats) -> Misses:
        limit = largest[:, None, None]
        misses = (loads[:, None] - rolling.past(self.forecasts, self.has_forecast, elapsed)).clip(-limit, limit)
        misses = misses.reshape(*misses.shape[:2], -1, DAY)
        far = is_far(misses, _NEAR * largest[:, None])
        is_wild = far.any(axis=1) & (far | np.isnan(misses)).all(axis=1)
        return Misses(*rolling.masked(np.where(is_wild[:, None], np.nan, misses)), is_wild)

    def usual_errors(self, first_guess: Floats) -> Floats:
        """(K, M, H): the mean |error| around each lead. The `first_guess` (K, H) is of the first component's."""
        count, total = (self.errors @ self._neighbours).swapaxes(0, 1)
        guesses = first_guess[:, None] * self._pool_ratios()[:, None]
        borrowed = _FIRST_GUESS_DAYS + np.maximum(_SETTLED - count, 0)
        return (total + borrowed * guesses) / (count + borrowed)

    def _pool_ratios(self) -> Floats:
        """(M,): each component's error over the first one's, in geometric mean over the pool."""
        days, total = self.errors.mean(axis=-1).swapaxes(0, 1)
        log_errors = np.log(total / np.maximum(days, _TINY) + _TINY)
        log_ratios = (log_errors - log_errors[:, :1]).clip(-2, 2)
        return np.exp((days * log_ratios).sum(axis=0) / (days.sum(axis=0) + _FIRST_GUESS_DAYS))

    def is_expected(self) -> Mask:
        """(K, M, H): the component is in the habit of forecasting that entity so far ahead."""
        return 10 * self.offers > self.offers.max(axis=2, keepdims=True)

    def note(self, forecasts: Floats, offered: Mask, elapsed: int) -> None:
        """Move on to a new origin, with its sound forecasts (K, M, H) and where any was `offered`."""
        past = rolling.past(self.forecasts, self.has_forecast, elapsed)
        self.forecasts, self.has_forecast = rolling.masked(np.concatenate([past, forecasts], axis=-1, dtype=np.float32))
        self.offers += offered

    def learn(self, errors: Floats) -> None:
        """From one origin's |errors| (K, M, H); NaN where there is none."""
        updated = 0.5 ** (1 / _ERROR_HALF_LIFE) * self.errors + np.stack([np.ones_like(errors), errors], axis=1)
        self.errors = np.where(np.isfinite(errors)[:, None], updated, self.errors)
