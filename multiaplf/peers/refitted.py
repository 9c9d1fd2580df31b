"""What the trained peers share: regular refits, and intervals from the errors that they really made."""

from collections import deque
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.ndimage import gaussian_filter1d

from multiaplf.clock import HOURS_PER_DAY as DAY
from multiaplf.models.base import PAST, Floats, Forecast, State, Window
from multiaplf.models.chances.gaussian import gaussian_forecast
from multiaplf.models.learning.lookback import Lookback
from multiaplf.models.learning.roster import former_rows, realign
from multiaplf.models.naive import seasonal_variance
from multiaplf.peers.series import Reader, Series

HISTORY = 3 * 365 * DAY
REFIT_AFTER = 30 * DAY
FEWEST_STEPS = 12 * DAY
_RECORD = 120  # forecasts whose errors shape the intervals
_HALF_LIFE = 10  # forecasts
_NEARBY_LEADS = 1.5  # the std of the kernel that smooths the scale across leads
_FEWEST_ERRORS = 200


class Method(Protocol):
    def fit(self, series: Series) -> None: ...

    def predict(self, series: Series) -> Floats:
        """The steps after the series' loads, (K, S)."""


@dataclass(frozen=True)
class _Made:
    origin: int
    entities: tuple[str, ...]
    mean: Floats
    scale: Floats


class Refitted:
    """Fits a method to up to three years: every 30 days, when its data has grown by a third, or when entities change.

    The intervals' scale is the recent mean |error| of that entity around that lead. Their shape is that of the past
    errors of all entities, each over the scale that it was issued with.
    """

    def __init__(self, method: Method, lead_count: int) -> None:
        self._method = method
        self._leads = np.arange(lead_count)
        self._lookback = Lookback(HISTORY)
        self._reader: Reader | None = None
        self._refit_at = 0
        self._made: deque[_Made] = deque(maxlen=_RECORD)
        self._standardised: Floats = np.empty(0)

    def learn(self, window: Window) -> None:
        long = self._lookback.learn(window)
        steps = int(np.isfinite(long.loads).any(axis=0).sum())
        if not window.wanted or steps < FEWEST_STEPS:
            return
        reader = self._reader
        fits = reader is not None and reader.entities == window.entities and reader.variables >= set(window.weather)
        if reader is None or not fits or window.origin >= self._refit_at:
            self._reader = reader = Reader(long)
            self._method.fit(reader.read(long))
            self._refit_at = window.origin + min(REFIT_AFTER, steps // 3)
        mean = self._method.predict(reader.read(window))[:, -len(self._leads) :] * reader.size
        self._made.append(_Made(window.origin, window.entities, mean, self._review(long)))

    def forecast(self, window: Window, levels: Floats) -> Forecast:
        if not self._made or self._made[-1].origin != window.origin:
            blank = np.full((len(window.entities), len(self._leads)), np.nan)
            return gaussian_forecast(blank, blank, levels)
        mean = self._made[-1].mean
        scale = self._made[-1].scale
        if np.isnan(scale).any():
            first_guess = np.sqrt(2 / np.pi * seasonal_variance(window.loads[:, -PAST:], mean))
            scale = np.where(np.isnan(scale), first_guess, scale)
        if len(self._standardised) < _FEWEST_ERRORS:
            return gaussian_forecast(mean, np.sqrt(np.pi / 2) * scale, levels)
        shape = np.quantile(self._standardised, levels)
        std = np.clip(self._standardised, -10, 10).std()
        return Forecast(mean, std * scale, mean[..., None] + scale[..., None] * shape)

    def state(self) -> State:
        raise TypeError("A peer lives for one comparison, and is never saved.")

    def restore(self, state: State) -> None:
        raise TypeError("A peer lives for one comparison, and is never restored.")

    def _review(self, long: Window) -> Floats:
        """Score past forecasts against the loads now known, and return the next one's scale; NaN without a record."""
        now = long.loads.shape[1]
        errors = np.full((len(self._made), len(long.entities), len(self._leads)), np.nan)
        scales = errors.copy()
        for number, made in enumerate(self._made):
            rows = former_rows(made.entities, long.entities)
            columns = now + made.origin - long.origin + self._leads
            actual = np.where((columns >= 0) & (columns < now), long.loads[:, columns % now], np.nan)
            errors[number] = actual - realign(made.mean, rows, np.nan)
            scales[number] = realign(made.scale, rows, np.nan)
        known = np.isfinite(errors)
        is_scaled = known & (scales > 0)
        self._standardised = errors[is_scaled] / scales[is_scaled]
        ages = np.arange(len(errors))[::-1, None, None]
        weights = 0.5 ** (ages / _HALF_LIFE) * known
        total = gaussian_filter1d((weights * np.abs(np.nan_to_num(errors))).sum(axis=0), _NEARBY_LEADS)
        count = gaussian_filter1d(weights.sum(axis=0), _NEARBY_LEADS)
        return total / np.where(count >= 2, count, np.nan)
