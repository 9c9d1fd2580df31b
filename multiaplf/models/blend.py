"""The adaptive model combined with Chronos-2, as one model."""

import logging
from dataclasses import replace

import numpy as np

from multiaplf.errors import install_line
from multiaplf.models.adaptive import Adaptive
from multiaplf.models.base import Change, Floats, Forecast, Parts, State, Window
from multiaplf.models.chronos import LEVELS, Chronos, from_quantiles
from multiaplf.models.combining.combiner import INTERVAL, Combination, Combiner
from multiaplf.models.learning import states

log = logging.getLogger("multiaplf")


class Blend:
    """Where Chronos-2 says nothing, the forecast is adaptive's own."""

    def __init__(self, adaptive: Adaptive, chronos: Chronos, lead_count: int) -> None:
        self._adaptive, self._chronos, self._lead_count = adaptive, chronos, lead_count
        self._combiner = Combiner(lead_count, component_count=2)
        self._latest: tuple[Window, Floats] | None = None
        self._unavailable = False

    def wait_longer(self, days: int) -> None:
        self._adaptive.wait_longer(days)
        self._combiner.wait_longer(days)

    def learn(self, window: Window) -> None:
        self._adaptive.learn(window)
        self._chronos.learn(window)
        levels = np.array(INTERVAL)
        self._combiner.learn(window, self._components(window, levels), levels)

    def forecast(self, window: Window, levels: Floats) -> Forecast:
        needed = np.union1d(levels, INTERVAL)
        forecast = self.combination(window, needed).forecast
        forecast = replace(forecast, quantiles=forecast.quantiles[..., needed.searchsorted(levels)])
        if window.wanted and self._unavailable:
            return replace(forecast, quality=("no_chronos",))
        return forecast

    def combination(self, window: Window, levels: Floats) -> Combination:
        return self._combiner.combine(window, self._components(window, levels), levels)

    def explain(self, window: Window) -> Parts:
        """Adaptive's parts, with what Chronos-2 changed counted as surprise."""
        parts = self._adaptive.explain(window)
        parts["surprise"] = parts["surprise"] + self.forecast(window, np.array(INTERVAL)).mean - sum(parts.values())
        return parts

    def open_changes(self) -> list[Change]:
        return self._adaptive.open_changes()

    def state(self) -> State:
        return states.save(self._parts())

    def restore(self, state: State) -> None:
        states.restore(self._parts(), state)  # version 1 had no combiner
        self._latest = None

    def _parts(self) -> dict[str, states.Stateful]:
        return {"adaptive": self._adaptive, "chronos": self._chronos, "combiner": self._combiner}

    def _components(self, window: Window, levels: Floats) -> list[Forecast]:
        if not (self._latest and self._latest[0] is window):
            self._latest = window, self._ask(window)
        return [self._adaptive.forecast(window, levels), from_quantiles(self._latest[1], levels)]

    def _ask(self, window: Window) -> Floats:
        """Chronos-2's quantiles; NaN if they aren't wanted or can't be had."""
        if not self._unavailable:
            try:
                return self._chronos.quantiles(window)
            except Exception as error:  # a forecast must arrive, whatever went wrong in another's library
                # Asking again at each origin of a backfill could mean waiting out a download's timeout each time.
                self._unavailable = True
                remedy = install_line("chronos") if isinstance(error, ImportError) else "Check `chronos_weights`."
                cause = f"{type(error).__name__}: {error}".splitlines()[0].rstrip(".")
                log.warning("Chronos-2 failed (%s), so the forecasts are adaptive's own. %s", cause, remedy)
        return np.full((len(window.entities), self._lead_count, len(LEVELS)), np.nan)
