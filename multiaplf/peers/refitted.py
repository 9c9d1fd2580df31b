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
        self._method, self._leads = method, np.arange(lead_count)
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
        fits = reader and reader.entities == window.entities and reader.variables >= set(window.weather)
        if not reader or not fits or window.origin >= self._refit_at:
            self._reader = reader = Reader(long)
            self._method.fit(reader.read(long))
            self._refit_at = window.origin + min(REFIT_AFTER, steps // 3)
        mean = self._method.predict(reader.read(window))[:, -len(self._leads) :] * reader.size
        self._made.append(_Made(window.origin, window.entities, mean, self._review(long)))

    def forecast(self, window: Window, levels: Floats) -> Forecast:
        if not self._made or self._made[-1].origin != window.origin:
            blank = np.full((len(window.entities), len(self._leads)), np.nan)
            return gaussian_forecast(blank, blank, levels)
        mean, scale = self._made[-1].mean, self._made[-1].scale
        if np.isnan(scale).any():
            scale = np.where(
                np.isnan(scale), np.sqrt(2 / np.pi * seasonal_variance(window.loads[:, -PAST:], mean)), scale
            )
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
            rows, columns = former_rows(made.entities, long.entities), now + made.origin - long.origin + self._leads
            actual = np.where((columns >= 0) & (columns < now), long.loads[:, columns % now], np.nan)
            errors[number], scales[number] = (
                actual - realign(made.mean, rows, np.nan),
                realign(made.scale, rows, np.nan),
            )
        known = np.isfinite(errors)
        self._standardised = errors[known & (scales > 0)] / scales[known & (scales > 0)]
        weights = 0.5 ** (np.arange(len(errors))[::-1, None, None] / _HALF_LIFE) * known
        total, count = (
            gaussian_filter1d(v.sum(axis=0), 1.5) for v in (weights * np.abs(np.nan_to_num(errors)), weights)
        )
        return total / np.where(count >= 2, count, np.nan)
