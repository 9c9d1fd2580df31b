"""A vendor's or grid operator's forecasts, run as a challenger."""

import numpy as np

from multiaplf.clock import STEPS_PER_DAY
from multiaplf.models.base import LATEST_ARRIVAL, PAST, Floats, Forecast, State, Window
from multiaplf.models.gaussian import gaussian_forecast
from multiaplf.models.naive import seasonal_variance
from multiaplf.models.roster import former_rows, realign

_FORGETTING = 0.98  # for each error at a lead, so about 50 days are remembered
_POOLED_DAYS = 7  # each lead counts the variance over all leads as this many days of its own


class OutsideForecaster:
    """Passes on `window.outside[name]` as its mean, with normal intervals as wide as that source's past errors.

    Until an error has been seen, the intervals are as wide as the seasonal-naive model's.
    """

    def __init__(self, lead_count: int, name: str) -> None:
        self._name = name
        self._leads = np.arange(lead_count)
        slots = (lead_count + LATEST_ARRIVAL) // (STEPS_PER_DAY - 1) + 2
        self._entities: tuple[str, ...] = ()
        self._origins = np.zeros(slots, dtype=np.int64)
        self._waiting: Floats = np.empty((0, slots, lead_count))  # forecasts without a load yet, newest origin last
        self._squares: Floats = np.empty((0, lead_count))
        self._counts: Floats = np.empty((0, lead_count))

    def learn(self, window: Window) -> None:
        if window.entities != self._entities:
            rows = former_rows(self._entities, window.entities)
            self._waiting = realign(self._waiting, rows, np.nan)
            self._squares, self._counts = realign(self._squares, rows, 0), realign(self._counts, rows, 0)
            self._entities = window.entities
        if window.origin == self._origins[-1]:
            return
        for slot, origin in enumerate(self._origins):
            self._score(self._waiting[:, slot], PAST + origin - window.origin + self._leads, window.loads)
        self._origins = np.append(self._origins[1:], window.origin)
        self._waiting = np.concatenate([self._waiting[:, 1:], self._mean(window)[:, None]], axis=1)

    def forecast(self, window: Window, levels: Floats) -> Forecast:
        rows = former_rows(self._entities, window.entities)
        mean, squares, counts = self._mean(window), realign(self._squares, rows, 0), realign(self._counts, rows, 0)
        count = counts.sum(axis=1, keepdims=True)
        pooled = squares.sum(axis=1, keepdims=True) / np.where(count > 0, count, np.nan)
        variance = (squares + _POOLED_DAYS * pooled) / (counts + _POOLED_DAYS)
        if not count.all():
            variance = np.where(count > 0, variance, seasonal_variance(window.loads, mean))
        return gaussian_forecast(mean, np.sqrt(variance), levels)

    def state(self) -> State:
        return {
            "entities": np.array(self._entities, dtype=str),
            "origins": self._origins.copy(),
            "waiting": self._waiting.copy(),
            "squares": self._squares.copy(),
            "counts": self._counts.copy(),
        }

    def restore(self, state: State) -> None:
        self._entities = tuple(state["entities"].tolist())
        self._origins, self._waiting = state["origins"].copy(), state["waiting"].copy()
        self._squares, self._counts = state["squares"].copy(), state["counts"].copy()

    def _mean(self, window: Window) -> Floats:
        if self._name not in window.outside:
            return np.full((len(window.entities), len(self._leads)), np.nan)
        return window.outside[self._name].astype(float)

    def _score(self, waiting: Floats, columns: np.ndarray, loads: Floats) -> None:
        """Learn from the forecasts in `waiting` whose loads have come, and strike them off."""
        errors = loads[:, columns % PAST] - waiting
        scored = ~np.isnan(errors) & (columns >= 0) & (columns < PAST)
        self._squares[scored] = _FORGETTING * self._squares[scored] + errors[scored] ** 2
        self._counts[scored] = _FORGETTING * self._counts[scored] + 1
        waiting[scored] = np.nan
