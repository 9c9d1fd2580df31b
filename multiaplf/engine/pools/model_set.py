"""The models that run side by side in a pool, each kept from harming the others."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from multiaplf.domain import Cycle
from multiaplf.domain.finding import Finding, Kind
from multiaplf.engine.flags import Flag, Flags
from multiaplf.engine.pools.bands import OwnQuantiles, as_given, widened
from multiaplf.engine.pools.change_findings import Announce
from multiaplf.engine.pools.plants import Generated
from multiaplf.engine.pools.pool_stages import Balance, Bound, Guarding, PoolOrigin, Shape
from multiaplf.engine.stages import Draft, Stage, passed_through
from multiaplf.models.base import COMBINATION_PART, Explaining, Floats, Forecast, Noticing, State
from multiaplf.models.bounds import Bounds, EnergyBalance
from multiaplf.models.combining.combiner import Combiner, less_included
from multiaplf.models.guard import Guard
from multiaplf.models.learning import states
from multiaplf.models.learning.learned import wait_longer
from multiaplf.models.registry import BASELINE, Builder, spec
from multiaplf.models.within_hour import WithinHour
from multiaplf.settings import Settings
from multiaplf.settings.schema import COMBINED


@dataclass
class Answers:
    """What the models made of one window."""

    drafts: dict[str, Draft] = field(default_factory=dict)  # by model; only the published one is ever explained
    weights: dict[str, Floats] = field(default_factory=dict)  # (K, steps ahead), of each component if it is explained
    failures: list[Finding] = field(default_factory=list)


class ModelSet:
    def __init__(self, settings: Settings, cycle: Cycle, build: Builder) -> None:
        hours = cycle.hours_ahead
        per_hour = cycle.grid.per_hour
        self._own = settings.model
        self._published = settings.published_model
        self._components = settings.components
        self._specs = {name: spec(name, settings) for name in settings.models}
        self._combiner = Combiner(hours, len(self._components)) if self._components else None
        singles = settings.models[1:] if self._components else settings.models
        self._models = {name: build(name, settings, hours) for name in singles}
        self._shapes = {name: WithinHour(hours, per_hour) for name in settings.models if per_hour > 1}
        self._balances = {name: EnergyBalance(hours, per_hour) for name, its in self._specs.items() if its.is_typical}
        # The baseline is a yardstick, and another's forecast is scored as it came.
        ours = [name for name, its in self._specs.items() if its.is_bounded]
        self._guards = {name: Guard(hours) for name in ours if name != BASELINE or name == self._published}
        self._stages = {name: self._stages_of(name) for name in settings.models}
        self._levels = np.array(settings.quantiles)
        wait_longer(self._learners().values(), settings.longest_delay)

    def _stages_of(self, name: str) -> list[Stage[PoolOrigin]]:
        stages: list[Stage[PoolOrigin]] = []
        model = self._models.get(self._own if name == COMBINED else name)
        if isinstance(model, Noticing):
            stages.append(Announce(model))
        if name in self._guards:
            stages.append(Guarding(self._guards[name]))
        if name in self._shapes:
            stages.append(Shape(self._shapes[name], self._models.get(name)))
        if self._specs[name].is_bounded:
            stages.append(Bound())
        if name in self._balances:
            stages.append(Balance(self._balances[name]))
        return stages

    def _learners(self) -> dict[str, states.Stateful]:
        by_stage: dict[str, Mapping[str, states.Stateful]] = {
            "model": self._models,
            "combiner": {COMBINED: self._combiner} if self._combiner else {},
            "guard": self._guards,
            "within_hour": self._shapes,
            "energy": self._balances,
        }
        return {
            f"{states.model_key(name)}/{stage}": learner
            for stage, learners in by_stage.items()
            for name, learner in learners.items()
        }

    def state(self) -> State:
        return states.save(self._learners())

    def restore(self, state: State) -> None:
        states.restore(self._learners(), state)

    def answer(self, origin: PoolOrigin, bounds: Bounds, flags: Flags, *, explain: bool) -> Answers:
        """Have each model learn from the window and forecast, and then combine them. `flags` are of the inputs."""
        answers = Answers()
        hourly = {}
        blank = Draft(_no_forecast(origin, origin.cycle.steps_ahead), bounds, flags)
        for name in self._models:
            hourly[name] = self._try(name, partial(self._forecast, name, origin, blank), origin, blank, answers)
        if self._combiner:
            combine = partial(self._combine, self._combiner, hourly, origin, blank, answers, explain=explain)
            hourly[COMBINED] = self._try(COMBINED, combine, origin, blank, answers)
        if explain and np.isfinite(hourly[self._published].mean).any():
            self._explain(origin, hourly, answers)
        if self._specs[self._published].falls_back:
            for name in (*self._components, BASELINE):
                self._fall_back(name, answers)
        return answers

    def take_off(self, generated: Generated, answers: Answers) -> None:
        """From forecasts of the gross load to those of the net load."""
        for name, draft in answers.drafts.items():
            answers.drafts[name] = generated.taken_off(draft, is_ours=self._specs[name].is_bounded)

    def finish_bands(self, answers: Answers, variance: Floats | None, given: Mapping[str, OwnQuantiles]) -> None:
        """Widen ours by the `variance` that the weather's vendors leave open, and let others keep their own."""
        for name, draft in answers.drafts.items():
            if name in given:
                answers.drafts[name] = replace(draft, forecast=as_given(draft.forecast, given[name], self._levels))
            elif variance is not None and name in self._guards:
                answers.drafts[name] = widened(draft, variance)

    def _try(
        self, name: str, by_hour: Callable[[], Draft], origin: PoolOrigin, blank: Draft, answers: Answers
    ) -> Forecast:
        """Add that model's forecast of each step to the answers, and return its forecast of each hour."""
        try:
            draft = by_hour()
            answers.drafts[name] = passed_through(self._stages[name], draft, origin)
        except Exception as error:  # a forecast must arrive, whatever went wrong in one model
            if name == BASELINE:
                raise
            answers.failures.append(_failure(name, origin, error))
            answers.drafts[name] = blank
            return _no_forecast(origin, origin.cycle.hours_ahead)
        return draft.forecast

    def _forecast(self, name: str, origin: PoolOrigin, blank: Draft) -> Draft:
        self._models[name].learn(origin.window)
        return _with_forecast(blank, self._models[name].forecast(origin.window, origin.levels))

    def _combine(
        self,
        combiner: Combiner,
        hourly: Mapping[str, Forecast],
        origin: PoolOrigin,
        blank: Draft,
        answers: Answers,
        *,
        explain: bool,
    ) -> Draft:
        events = origin.events_in_outside
        components = [
            less_included(events[name], hourly[name], hourly[self._own]) if name in events else hourly[name]
            for name in self._components
        ]
        combination = combiner.learn(origin.window, components, origin.levels)
        draft = _with_forecast(blank, replace(combination.forecast, quality=hourly[self._own].quality))
        for place, name in enumerate(self._components):
            dropped = combination.dropped[:, place]
            if name != self._own and origin.window.wanted and (entities := origin.concerned(dropped)):
                draft = draft.flagged(Flag.MEMBER_DROPPED, dropped, dropped_component(name, entities))
            if explain:
                answers.weights[name] = origin.by_step(combination.weights[:, place])
        return draft

    def _explain(self, origin: PoolOrigin, hourly: Mapping[str, Forecast], answers: Answers) -> None:
        model = self._models[self._own]
        draft = answers.drafts[self._published]
        if not isinstance(model, Explaining):
            return
        try:
            parts = model.explain(origin.window)
        except Exception as error:  # a sound forecast stands without its explanation
            answers.failures.append(_failure(f"explaining {self._own}", origin, error))
            return
        if self._components:
            parts[COMBINATION_PART] = hourly[COMBINED].mean - hourly[self._own].mean
        if self._shapes:
            parts = self._shapes[self._published].explain(parts)
        # What the later stages changed counts as level.
        parts["level"] = parts["level"] + draft.forecast.mean - sum(parts.values())
        answers.drafts[self._published] = replace(draft, parts=parts)

    def _fall_back(self, stand_in: str, answers: Answers) -> None:
        """Put that model's forecast wherever the published one has none."""
        draft = answers.drafts[self._published]
        own = draft.forecast
        if np.isfinite(own.mean.sum() + own.std.sum() + own.quantiles.sum()):
            return
        unsound = ~np.isfinite(own.mean + own.std + own.quantiles.sum(axis=2))
        answers.drafts[self._published] = replace(
            draft.flagged(Flag.FALLBACK, unsound),
            forecast=own.replaced(unsound, draft.bounds.hold(answers.drafts[stand_in].forecast)),
            parts={name: np.where(unsound, np.nan, part) for name, part in draft.parts.items()},
        )
        answers.weights = {name: np.where(unsound, name == stand_in, each) for name, each in answers.weights.items()}


def dropped_component(name: str, entities: tuple[str, ...]) -> Finding:
    text = f"The forecast lacks the member '{name}'. Check that its source is up to date and in the usual unit."
    return Finding(Kind.MEMBER_DROPPED, text, entities, evidence={"member": name})


def _failure(what: str, origin: PoolOrigin, error: Exception) -> Finding:
    cause = f"{type(error).__name__}: {error}"
    evidence = {"day": str(origin.day), "cause": cause}
    return Finding(Kind.MODEL_FAILED, f"{origin.day}: {what} failed: {cause}", evidence=evidence)


def _no_forecast(origin: PoolOrigin, lead_count: int) -> Forecast:
    blank = np.full((len(origin.window.entities), lead_count, len(origin.levels)), np.nan)
    return Forecast(blank[..., 0], blank[..., 0], blank)


def _with_forecast(blank: Draft, forecast: Forecast) -> Draft:
    own_flags = sum(Flag[code.upper()].value for code in forecast.quality)
    return Draft(forecast, blank.bounds, blank.flags | np.uint32(own_flags))
