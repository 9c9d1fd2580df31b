"""The models that run side by side in a pool, each kept from harming the others."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from multiaplf.domain import Cycle
from multiaplf.engine.flags import Flag
from multiaplf.models import states
from multiaplf.models.base import PARTS, Explaining, Floats, Forecast, Model, Shaping, State, Window
from multiaplf.models.bounds import Bounds, EnergyBalance
from multiaplf.models.learned import Learner
from multiaplf.models.registry import BASELINE, Builder, spec
from multiaplf.models.within_hour import WithinHour
from multiaplf.settings import Settings


@dataclass
class Answers:
    """What the models made of one window, for each of the cycle's steps ahead."""

    forecasts: dict[str, Forecast] = field(default_factory=dict)  # by model
    flags: dict[str, NDArray[np.uint16]] = field(default_factory=dict)  # (K, steps) that concern one model alone
    parts: Floats | None = None  # (K, steps, PARTS) of the main model's mean
    failures: list[str] = field(default_factory=list)


class Lineup:
    def __init__(self, settings: Settings, cycle: Cycle, build: Builder) -> None:
        self._main, self._levels, self._cycle = settings.model, np.array(settings.quantiles), cycle
        self._models = {name: build(name, settings, cycle.hours_ahead) for name in settings.models}
        self._shapes = {
            name: WithinHour(cycle.hours_ahead, cycle.grid.per_hour) for name in self._models if cycle.grid.per_hour > 1
        }
        self._balances = {
            name: EnergyBalance(cycle.hours_ahead, cycle.grid.per_hour)
            for name in self._models
            if spec(name).is_typical
        }

    def _learners(self) -> dict[str, Model | Learner]:
        learners: dict[str, Model | Learner] = {}
        learners |= {f"{states.model_key(name)}/model": model for name, model in self._models.items()}
        learners |= {f"{states.model_key(name)}/within_hour": shape for name, shape in self._shapes.items()}
        learners |= {f"{states.model_key(name)}/energy": balance for name, balance in self._balances.items()}
        return learners

    def state(self) -> State:
        return states.nest({key: learner.state() for key, learner in self._learners().items()})

    def restore(self, state: State) -> None:
        for key, learner in self._learners().items():
            if stored := states.part(state, key):  # a forecaster may have been saved before that stage existed
                learner.restore(stored)

    def answer(self, window: Window, bounds: Bounds, *, explain: bool) -> Answers:
        """Have each model learn from the window and forecast."""
        answers = Answers()
        for name in self._models:
            try:
                forecast = self._forecast(name, window, bounds)
            except Exception as error:  # a forecast must arrive, whatever went wrong in one model
                if name == BASELINE:
                    raise
                answers.failures.append(f"{name} failed: {type(error).__name__}: {error}")
                blank = np.full((len(window.entities), self._cycle.steps_ahead, len(self._levels)), np.nan)
                forecast = Forecast(blank[..., 0], blank[..., 0], blank)
                explain = explain and name != self._main
            own_flags = sum(Flag[code.upper()].value for code in forecast.quality)
            answers.forecasts[name] = forecast
            answers.flags[name] = np.full(forecast.mean.shape, own_flags, np.uint16)
        if explain:
            self._explain(window, answers)
        if spec(self._main).falls_back:
            self._fall_back(answers)
        return answers

    def _forecast(self, name: str, window: Window, bounds: Bounds) -> Forecast:
        model = self._models[name]
        model.learn(window)
        forecast = model.forecast(window, self._levels)
        if window.steps is not None:
            departures = model.departures(window, window.steps) if isinstance(model, Shaping) else None
            forecast = self._shapes[name].refine(window, window.steps, forecast, self._levels, departures)
        if name in self._balances:
            forecast = self._balances[name].balance(window, bounds.hold(forecast))
        return bounds.hold(forecast) if spec(name).is_bounded else forecast

    def _explain(self, window: Window, answers: Answers) -> None:
        model = self._models[self._main]
        if not isinstance(model, Explaining):
            return
        try:
            parts = model.explain(window)
        except Exception as error:  # a sound forecast stands without its explanation
            answers.failures.append(f"explaining {self._main} failed: {type(error).__name__}: {error}")
            return
        if window.steps is not None:
            parts = self._shapes[self._main].explain(parts)
        # What the bounds and the energy balance changed counts as level.
        parts[..., PARTS.index("level")] += answers.forecasts[self._main].mean - parts.sum(axis=-1)
        answers.parts = parts

    def _fall_back(self, answers: Answers) -> None:
        """Put the baseline's forecast wherever the main model has none."""
        own, baseline = answers.forecasts[self._main], answers.forecasts[BASELINE]
        unsound = ~np.isfinite(own.mean + own.std + own.quantiles.sum(axis=2))
        if not unsound.any():
            return
        answers.flags[self._main][unsound] |= Flag.FALLBACK.value
        answers.forecasts[self._main] = replace(
            baseline,
            mean=np.where(unsound, baseline.mean, own.mean),
            std=np.where(unsound, baseline.std, own.std),
            quantiles=np.where(unsound[..., None], baseline.quantiles, own.quantiles),
        )
        if answers.parts is not None:
            answers.parts = np.where(unsound[..., None], np.full(len(PARTS), np.nan), answers.parts)
