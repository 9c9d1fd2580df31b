"""The published recursions, made to live with late loads, gaps and entities that come and go.

Shapes: the K entities, in order of name, form G groups of n that learn together. Multi-APLF has one group; APLF has K.
"""

from dataclasses import dataclass

import numpy as np

from multiaplf.clock import HOURS_PER_DAY
from multiaplf.models.base import LATEST_ARRIVAL, PAST, Calendar, Floats, Forecast, Indices, Mask, State, Window
from multiaplf.models.chances.gaussian import gaussian_forecast
from multiaplf.models.learning import states
from multiaplf.models.learning.roster import former_rows, realign
from multiaplf.models.naive import SeasonalNaive, seasonal_variance
from multiaplf.models.published import features, prediction
from multiaplf.models.published.regression import Cells, RegressionBank, Rule, outer
from multiaplf.models.published.units import WILD, revised_units

READY_AFTER = 7
"""Hours of a calendar type that an entity must have taught before its forecast for that type is the model's own."""

_LEAST_VARIANCE = 1e-12  # a constant entity has none of its own


@dataclass(frozen=True)
class _Variant:
    joint: bool
    transition_forgetting: float = 0.9
    observation_forgetting: float = 0.9
    trace_limit: float = 1e4
    gram_first: bool = False


_VARIANTS = {
    "multi-aplf": _Variant(joint=True),
    "multi-aplf-published": _Variant(joint=True, gram_first=True),
    "aplf": _Variant(joint=False, transition_forgetting=0.2, observation_forgetting=0.7, trace_limit=10),
}


@dataclass(frozen=True)
class _Grouped:
    """A window as the recursions see it."""

    window: Window
    types: Indices  # (G, P + H)
    loads: Floats  # (G, P, n), in each entity's unit
    temperatures: Floats  # (G, P + H, n), in °F

    def cells(self, columns: Indices) -> Cells:
        """Indexes a (G, C, ...) array as (G, len(columns), ...)."""
        return np.arange(len(self.types))[:, None], self.types[:, columns]


class MultiAplf:
    """Adaptive probabilistic load forecasting, of all entities jointly or of each alone.

    Each of 48 calendar types has a transition model (the loads given the last hour's) and an observation model (the
    loads given the weather). Both are learned recursively, and a forecast fuses them hour by hour.

    `variant` is "multi-aplf" (Theorem 1), "multi-aplf-published" (the order of updates in Algorithm 1) or "aplf".
    A forgetting factor left out takes the value in that variant's paper.
    """

    def __init__(
        self,
        lead_count: int,
        *,
        variant: str,
        transition_forgetting: float | None = None,
        observation_forgetting: float | None = None,
        correlation_threshold: float = 0.1,
    ) -> None:
        paper = _VARIANTS[variant]
        self._lead_count = lead_count
        self._joint = paper.joint
        self._threshold = correlation_threshold
        groups, size = (1, 0) if paper.joint else (0, 1)

        def bank(forgetting: float, inputs: int) -> RegressionBank:
            rule = Rule(forgetting, paper.trace_limit, paper.gram_first)
            return RegressionBank(rule, groups, features.TYPE_COUNT, size, inputs)

        self._transition = bank(transition_forgetting or paper.transition_forgetting, 1 + size)
        self._observation = bank(observation_forgetting or paper.observation_forgetting, 1 + 2 * size)
        self._latest_arrival = LATEST_ARRIVAL
        self._naive = SeasonalNaive(lead_count)
        self._entities: tuple[str, ...] = ()
        self._origin = 0
        self._units: Floats = np.empty(0)
        self._learned = np.zeros((groups, PAST), dtype=bool)  # by column of the last window
        self._temperature_sum: Floats = np.zeros((groups, features.TYPE_COUNT, size))
        self._temperature_count: Floats = np.zeros((groups, features.TYPE_COUNT, size))

    def wait_longer(self, days: int) -> None:
        self._latest_arrival = LATEST_ARRIVAL + days * HOURS_PER_DAY

    def learn(self, window: Window) -> None:
        window = _in_name_order(window)
        self._naive.learn(window)
        self._admit(window)
        if not window.entities:
            return
        data = self._grouped(window)
        groups, columns = self._take_new_hours(data)
        types = data.types[groups, columns]
        # Hours of different types don't affect each other, so a day is one batch.
        waiting = np.arange(len(groups))
        while len(waiting):
            _, first = np.unique(groups[waiting] * features.TYPE_COUNT + types[waiting], return_index=True)
            self._learn_hours(data, groups[waiting[first]], columns[waiting[first]])
            waiting = np.delete(waiting, first)

    def forecast(self, window: Window, levels: Floats) -> Forecast:
        leads = PAST + np.arange(self._lead_count)
        rows = former_rows(self._entities, window.entities)
        window = _in_name_order(window)
        data = self._grouped(window)
        means, covariances = self._run_forward(data)
        mean = self._by_entity(means) * self._units[:, None]
        if self._joint:
            covariance = covariances[0]
        else:
            variances = covariances[:, :, 0, 0].T
            covariance = variances[:, :, None] * np.eye(len(rows))
        covariance = covariance * outer(np.nan_to_num(self._units))
        unready = self._by_entity(self._unready(data.cells(leads)))
        if unready.any():
            naive = self._naive.guess(window, leads)
            mean = np.where(unready, naive, mean)
            covariance = prediction.set_apart(covariance, unready.T, seasonal_variance(window.loads, naive).T)
        covariance = covariance[:, rows[:, None], rows]
        return gaussian_forecast(mean[rows], np.sqrt(prediction.diagonal(covariance).T), levels, covariance)

    def state(self) -> State:
        own = {
            "entities": np.array(self._entities, dtype=str),
            "origin": np.array([self._origin]),
            "units": self._units.copy(),
            "learned": self._learned.copy(),
            "temperature_sum": self._temperature_sum.copy(),
            "temperature_count": self._temperature_count.copy(),
        }
        return own | states.save(self._parts())

    def restore(self, state: State) -> None:
        self._entities = tuple(state["entities"].tolist())
        self._origin = int(state["origin"][0])
        self._units = state["units"].copy()
        self._learned = state["learned"].copy()
        self._temperature_sum = state["temperature_sum"].copy()
        self._temperature_count = state["temperature_count"].copy()
        states.restore(self._parts(), state)

    def _parts(self) -> dict[str, states.Stateful]:
        return {"transition": self._transition, "observation": self._observation, "naive": self._naive}

    def _admit(self, window: Window) -> None:
        """Bring the state to this window's entities and origin."""
        rows = former_rows(self._entities, window.entities)
        former_units = realign(self._units, rows, np.nan)
        self._units = revised_units(former_units, window.loads)
        rows[np.abs(self._units - former_units) > 0] = -1  # in a new unit, an entity starts afresh
        if window.entities != self._entities or (rows < 0).any():
            self._realign(rows)
        elapsed = min(max(window.origin - self._origin, 0), PAST)
        self._learned = np.hstack([self._learned[:, elapsed:], np.zeros((len(self._learned), elapsed), dtype=bool)])
        self._entities, self._origin = window.entities, window.origin
        self._observation.intercept_prior = len(rows) if self._joint else 1

    def _realign(self, rows: Indices) -> None:
        axis = 2 if self._joint else 0
        self._temperature_sum = realign(self._temperature_sum, rows, 0, axis)
        self._temperature_count = realign(self._temperature_count, rows, 0, axis)
        if self._joint:
            first, second = (np.where(rows < 0, -1, start + rows) for start in (1, 1 + len(self._entities)))
            self._transition.realign_members(rows, np.r_[0, first])
            self._observation.realign_members(rows, np.r_[0, first, second])
        else:
            self._learned = realign(self._learned, rows, False)
            self._transition.realign_groups(rows)
            self._observation.realign_groups(rows)

    def _grouped(self, window: Window) -> _Grouped:
        types = (features.common_types if self._joint else features.own_types)(window.calendar)
        loads = window.loads / self._units[:, None]
        loads[np.abs(loads) > WILD] = np.nan
        return _Grouped(window, types, self._by_group(loads), self._by_group(features.fahrenheit(window)))

    def _by_group(self, values: np.ndarray) -> np.ndarray:
        """(K, T) as (G, T, n)."""
        return values.T[None] if self._joint else values[:, :, None]

    def _by_entity(self, values: np.ndarray) -> np.ndarray:
        """(G, T, n) as (K, T)."""
        return values[0].T if self._joint else values[:, :, 0]

    def _take_new_hours(self, data: _Grouped) -> tuple[Indices, ...]:
        """The group and column of each hour to learn now. An hour waits for loads that may yet arrive."""
        known = ~np.isnan(data.loads)
        due = known.any(axis=2) & ~self._learned
        due[:, 0] = False
        recent = known[:, -self._latest_arrival - 1 :]
        is_silent = ~recent.any(axis=1, keepdims=True)
        complete = np.logical_and.reduce(recent | is_silent, axis=2)
        due[:, -self._latest_arrival :] &= complete[:, 1:] & complete[:, :-1]
        self._learned |= due
        return np.nonzero(due)

    def _learn_hours(self, data: _Grouped, groups: Indices, columns: Indices) -> None:
        cells = groups, data.types[groups, columns]
        loads = data.loads[groups, columns]
        previous = data.loads[groups, columns - 1]
        steps = np.where(np.isnan(previous), np.nan, loads)
        if (np.isnan(previous).any(axis=1) & ~np.isnan(steps).all(axis=1)).any():
            (stand_ins,) = self._stand_ins(data, columns - 1)  # only the joint model's one group can be partly known
            previous = np.where(np.isnan(previous), stand_ins, previous)
        self._transition.update(cells, features.with_intercept(previous), steps)

        temperatures = data.temperatures[groups, columns]
        measured = ~np.isnan(temperatures)
        self._temperature_sum[cells] += np.where(measured, temperatures, 0)
        self._temperature_count[cells] += measured
        self._observation.update(cells, self._weather_inputs(cells, temperatures), loads)

    def _weather_inputs(self, cells: Cells, temperatures: Floats) -> Floats:
        count = self._temperature_count[cells]
        return features.weather_inputs(temperatures, self._temperature_sum[cells] / np.where(count, count, np.nan))

    def _unready(self, cells: Cells) -> Mask:
        return self._transition.count[cells] < READY_AFTER

    def _stand_ins(self, data: _Grouped, columns: Indices) -> Floats:
        """The loads expected without recent ones, as (G, T, n): M_r u_r, or the naive model's where that is unready."""
        cells = data.cells(columns)
        expected = self._observation.predict(cells, self._weather_inputs(cells, data.temperatures[:, columns]))
        unready = self._unready(cells)
        if unready.any():
            naive = np.nan_to_num(self._naive.guess(data.window, columns) / self._units[:, None])
            return np.where(unready, self._by_group(naive.clip(-WILD, WILD)), expected)
        return expected

    def _noise(self, bank: RegressionBank, cells: Cells) -> Floats:
        covariance = prediction.drop_weak_correlations(bank.covariance[cells], self._threshold)
        prediction.diagonal(covariance)[...] += _LEAST_VARIANCE
        return covariance

    def _parameters(self, cells: Cells, expected: Floats) -> tuple[Floats, Floats, Floats]:
        """M_s, Σ_s and Σ_r. An unready entity is held at its `expected` load, apart from the others."""
        coefficients = self._transition.coefficients[cells]
        step_noise = self._noise(self._transition, cells)
        weather_noise = self._noise(self._observation, cells)
        unready = self._unready(cells)
        if unready.any():
            coefficients[unready] = 0
            coefficients[unready, 0] = expected[unready]
            step_noise = prediction.set_apart(step_noise, unready, _LEAST_VARIANCE)
            weather_noise = prediction.set_apart(weather_noise, unready, _LEAST_VARIANCE)
        return coefficients, step_noise, weather_noise

    def _run_forward(self, data: _Grouped) -> tuple[Floats, Floats]:
        """Means (G, H, n) and covariances (G, H, n, n), starting at the last load of the most delayed entity."""
        latest_first = data.loads[:, : -self._latest_arrival - 2 : -1]
        start = PAST - 1 - np.isnan(latest_first).argmin(axis=1).max()
        columns = np.arange(start, PAST + self._lead_count)
        expected = self._stand_ins(data, columns)
        coefficients, step_noise, weather_noise = self._parameters(data.cells(columns), expected)
        lowest, highest = self._plausible_range(data)

        means, covariances = np.empty_like(expected), np.empty_like(step_noise)
        mean, covariance = expected[:, 0], weather_noise[:, 0]
        for step, column in enumerate(columns.tolist()):
            if step:
                mean, covariance = prediction.advance(mean, covariance, coefficients[:, step], step_noise[:, step])
                mean, covariance = prediction.fuse(mean, covariance, expected[:, step], weather_noise[:, step])
            if column < PAST:
                mean, covariance = prediction.condition(mean, covariance, data.loads[:, column])
            mean = np.minimum(np.maximum(mean, lowest), highest)
            means[:, step], covariances[:, step] = mean, covariance
        variances = prediction.diagonal(covariances)
        np.maximum(variances, _LEAST_VARIANCE / 2, out=variances)  # against rounding
        return means[:, PAST - start :], covariances[:, PAST - start :]

    def _plausible_range(self, data: _Grouped) -> tuple[Floats, Floats]:
        """The range of recent and of usual loads, widened by half on each side; nothing else bounds A's powers."""
        usual = np.where(self._transition.count > 0, self._transition.mean_input[..., 1:], np.nan)
        loads = np.concatenate([data.loads, usual], axis=1)
        lowest, highest = np.fmin.reduce(loads, axis=1), np.fmax.reduce(loads, axis=1)
        margin = (highest - lowest) / 2
        return np.nan_to_num(lowest - margin), np.nan_to_num(highest + margin)


def _in_name_order(window: Window) -> Window:
    names = tuple(sorted(window.entities))
    if names == window.entities:
        return window
    rows = former_rows(window.entities, names)
    weather = {name: values[rows] for name, values in window.weather.items()}
    calendar = Calendar(**{name: values[rows] for name, values in vars(window.calendar).items()})
    return Window(window.origin, names, window.loads[rows], weather, calendar)
