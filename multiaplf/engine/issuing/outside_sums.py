"""Outside forecasts of the total or a group, and what they mean for its entities."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from multiaplf.calendar import Calendars
from multiaplf.domain import Cycle
from multiaplf.engine.issuing.adjusting import Adjust
from multiaplf.engine.issuing.reconciling import Reconcile
from multiaplf.engine.known.history import History, hours_read
from multiaplf.engine.known.inputs import Inputs
from multiaplf.engine.pools.bands import as_given
from multiaplf.engine.stages import Draft, PortfolioOrigin
from multiaplf.models.base import COMBINATION_PART, PAST, Floats, Forecast, State, Window
from multiaplf.models.chances.gaussian import gaussian_forecast
from multiaplf.models.combining.combiner import Combiner, less_included
from multiaplf.models.learning import rolling, states
from multiaplf.models.learning.learned import Learner, wait_longer
from multiaplf.models.outside import OutsideForecaster
from multiaplf.settings import Settings
from multiaplf.settings.schema import COMBINED


@dataclass
class Guidance:
    """For the S sums that have outside forecasts. Arrays are (S, steps ahead)."""

    sums: tuple[str, ...]
    forecasts: dict[str, Forecast]  # by outside forecast
    # The rest come only where some of those are members of the combination.
    shift: Floats | None = None  # that combining makes to the sum of the entities' means
    weights: dict[str, Floats] = field(default_factory=dict)  # the entities' sum has what they leave
    dropped: dict[str, NDArray[np.bool_]] = field(default_factory=dict)


class _Shown(NamedTuple):
    sums: list[str]
    history: History
    calendars: Calendars


class _SumLoads(Learner):
    """Each sum's last PAST hours, which the pools hand over only a few days at a time."""

    def __init__(self) -> None:
        super().__init__()
        self.loads: Floats = np.zeros((0, PAST))
        self.known: NDArray[np.bool_] = np.zeros((0, PAST), bool)

    def learn(self, origin: int, sums: Sequence[str], recent: Floats) -> Floats:
        self.align(sums)
        loads = rolling.past(self.loads, self.known, self.advance(origin))
        loads[:, -recent.shape[1] :] = recent
        self.loads, self.known = rolling.masked(loads)
        return loads


class OutsideSums:
    """Combines the entities' sum with the outside forecasts of it, just as a pool combines for one entity."""

    part = COMBINATION_PART

    def __init__(self, settings: Settings, cycle: Cycle, reconcile: Reconcile) -> None:
        self._reconcile = reconcile
        self._events = Adjust(settings.hierarchy, with_overrides=False)
        self.latest: Guidance | None = None
        self._settings = settings
        self._cycle = cycle
        self._levels = np.array(settings.quantiles)
        names = [forecast.name for forecast in settings.outside_forecasts]
        self._components = [name for name in settings.components if name in names]
        self._loads = _SumLoads()
        self._outside = {name: OutsideForecaster(cycle.hours_ahead, name) for name in names}
        self._combiner = Combiner(cycle.hours_ahead, 1 + len(self._components))
        self._shown: _Shown | None = None
        wait_longer(self._learners().values(), settings.longest_delay)

    def _learners(self) -> dict[str, Learner]:
        learners: dict[str, Learner] = {f"{states.model_key(name)}/sums": each for name, each in self._outside.items()}
        if self._components:
            learners[f"{states.model_key(COMBINED)}/sums"] = self._combiner
        return learners | {"sum_loads": self._loads}

    def state(self) -> State:
        return states.save(self._learners()) if len(self._loads.entities) else {}

    def restore(self, state: State) -> None:
        states.restore(self._learners(), state)

    def show(self, inputs: Inputs, days: Sequence[date], entities: Sequence[str]) -> None:
        """The outside forecasts that those days' origins can see."""
        self._shown = None
        if not self._outside:
            return
        possible = self._settings.hierarchy.sums_over(entities) - set(entities)
        rows = inputs.outside[inputs.outside["entity"].isin(possible)]
        if names := sorted({*rows["entity"].unique(), *self._loads.entities.tolist()}):
            hours = hours_read(self._cycle, days)
            history = History(Inputs(outside=rows), self._settings, self._cycle, names, hours)
            self._shown = _Shown(names, history, Calendars(self._settings, names, hours.start, len(hours)))

    @property
    def sums(self) -> list[str]:
        """Those that may have an outside forecast in the days shown."""
        return self._shown.sums if self._shown else []

    def apply(self, draft: Draft, origin: PortfolioOrigin) -> Draft:
        self.latest = guidance = self._guide(origin, draft)
        if guidance is None or guidance.shift is None:
            return draft
        shift = shared_out(guidance.shift, [origin.groups[name] for name in guidance.sums], draft.forecast.std)
        reconciliation = self._reconcile.latest
        return draft.shifted(reconciliation.passed_down(shift) if reconciliation else shift)

    def _guide(self, now: PortfolioOrigin, draft: Draft) -> Guidance | None:
        """Learn from the entities' recent loads, and combine with the sums of their forecasts."""
        if not self._shown:
            return None
        names, history, calendars = self._shown
        history.advance(now.day)
        hourly, steps = history.outside(np.arange(len(names)))
        # A sum joins when its first forecast is known, wherever a chunk happens to start.
        offered = np.isfinite(list(hourly.values())).any(axis=(0, 2))
        has_joined = offered | np.isin(names, self._loads.entities)
        rows = np.flatnonzero(has_joined & np.isin(names, list(now.groups)))
        if not len(rows):
            return None
        sums = tuple(names[row] for row in rows)
        origin = self._cycle.hour(now.day)
        loads = self._loads.learn(origin, sums, self._summed(now.recent, now, sums))
        calendar = calendars.between(rows, origin - PAST, origin + self._cycle.hours_ahead)
        window = Window(origin, sums, loads, {}, calendar, {name: means[rows] for name, means in hourly.items()})
        by_hour, by_step = {}, {}
        for name, forecaster in self._outside.items():
            forecaster.learn(window)
            by_hour[name] = forecaster.forecast(window, self._levels)
            means = steps[name][rows].reshape(len(sums), -1)
            by_step[name] = gaussian_forecast(means, self._by_step(by_hour[name].std), self._levels)
        for name, given in history.own_quantiles(rows).items():
            by_step[name] = as_given(by_step[name], given, self._levels)
        guidance = Guidance(sums, by_step)
        if self._components:
            self._combine(guidance, window, by_hour, now, draft)
        return guidance

    def _combine(
        self, guidance: Guidance, window: Window, outside: Mapping[str, Forecast], now: PortfolioOrigin, draft: Draft
    ) -> None:
        """Weigh the hourly `outside` forecasts against the sums of the draft, and put the result in the guidance."""
        summed = partial(self._summed, now=now, sums=guidance.sums)
        published = draft.forecast
        # Only a first guess is needed: half way between independent errors and errors that move as one.
        std = np.sqrt(summed(published.std) * np.sqrt(summed(published.std**2)))
        own = gaussian_forecast(summed(published.mean), std, self._levels)
        events = summed(self._events.apply(draft, now).forecast.mean - published.mean)
        others = [less_included(events, outside[name], own) for name in self._components]
        combination = self._combiner.learn(window, [own, *others], self._levels)
        guidance.shift = self._by_step(np.nan_to_num(combination.forecast.mean - own.mean))
        for place, name in enumerate(self._components, 1):
            guidance.weights[name] = self._by_step(combination.weights[:, place])
            guidance.dropped[name] = self._by_step(combination.dropped[:, place])

    def _summed(self, values: Floats, now: PortfolioOrigin, sums: Sequence[str]) -> Floats:
        """The entities' steps (K, steps) as those sums' hours (S, hours)."""
        totals = np.array([values[now.groups[name]].sum(axis=0) for name in sums])
        return totals.reshape(len(sums), -1, self._cycle.grid.per_hour).mean(axis=2)

    def _by_step(self, hourly: np.ndarray) -> np.ndarray:
        return hourly.repeat(self._cycle.grid.per_hour, axis=1)


def shared_out(shift: Floats, members: Sequence[NDArray[np.intp]], std: Floats) -> Floats:
    """The entities' shifts (K, H) that add up to each sum's `shift` (S, H). A less sure entity takes more.

        d = W Aᵀ (A W Aᵀ)⁺ shift,     with W = diag(std), and A[s, k] = 1 where k is among the `members` of s

    >>> shared_out(np.array([[8.0]]), [np.array([0, 1])], std=np.array([[1.0], [3], [5]])).ravel()
    array([2., 6., 0.])
    """
    membership = np.zeros((len(members), len(std)))
    for row, columns in enumerate(members):
        membership[row, columns] = 1
    weighted = membership * np.nan_to_num(std.T)[:, None]  # (H, S, K)
    prices = np.linalg.pinv(weighted @ membership.T, hermitian=True) @ shift.T[..., None]
    return (weighted * prices).sum(axis=1).T
