"""The day's step for entities that learn together: screen, learn, forecast."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import date, timedelta

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from multiaplf import clock
from multiaplf.calendar import Calendars
from multiaplf.engine.flags import NEW_DAYS, OLD_WEATHER_HOURS, Flag, WeatherKind
from multiaplf.engine.history import History, Rows, Weather
from multiaplf.engine.inputs import Inputs
from multiaplf.engine.issuing import Issuing
from multiaplf.models import states
from multiaplf.models.base import LATEST_ARRIVAL, PARTS, PAST, Explaining, Floats, Forecast, State, Window
from multiaplf.models.registry import Builder, build_model
from multiaplf.quality import HELD, Screen, Verdict
from multiaplf.schemas import ALWAYS
from multiaplf.settings.schema import NAIVE, PEERS, Settings

RETIRED_AFTER = 366 * clock.STEPS_PER_DAY
"""Steps without a reading after which an entity retires by itself."""

_NEVER = -(2**40)
_MEMBER_FACTS = {"last_reading": _NEVER, "first_usable": _NEVER, "last_weather": _NEVER}
_IS_HELD = np.isin(np.arange(256), list(HELD))

VerdictChange = tuple[str, int, float, int]
"""Entity, step, the load judged and its new verdict."""


@dataclass
class PoolDay:
    """One pool's share of one origin. Without `entities` there was nothing to forecast."""

    verdicts: list[VerdictChange]
    entities: tuple[str, ...] = ()
    recent: Floats = field(default_factory=lambda: np.empty((0, 0)))  # screened loads just before the origin
    forecasts: dict[str, Forecast] = field(default_factory=dict)  # by model
    flags: NDArray[np.uint16] = field(default_factory=lambda: np.empty((0, 0), np.uint16))  # (K, H)
    weather: NDArray[np.int8] = field(default_factory=lambda: np.empty((0, 0), np.int8))  # (K, H) WeatherKind
    parts: Floats | None = None  # (K, H, PARTS)
    failures: list[str] = field(default_factory=list)


def steps_read(settings: Settings, days: Sequence[date]) -> range:
    """The steps whose inputs those days' origins can see."""
    first, last = (clock.step_number(settings.origin(day)) for day in (days[0], days[-1]))
    return range(first - PAST, last + settings.lead_count)


class Pool:
    def __init__(self, settings: Settings, state: State | None = None, build: Builder = build_model) -> None:
        self._settings = settings
        self._screen = Screen(settings.screen)
        self._models = {name: build(name, settings) for name in settings.models}
        # Step numbers by member; members are only ever appended, so positions hold.
        self._facts = {name: np.empty(0, np.int64) for name in _MEMBER_FACTS}
        if state:
            self._facts = {name: steps.copy() for name, steps in states.part(state, "members").items()}
            self._screen.restore(states.part(state, "screen"))
            for number, model in enumerate(self._models.values()):
                model.restore(states.part(state, f"model{number}"))

    def state(self) -> State:
        models = {f"model{number}": model.state() for number, model in enumerate(self._models.values())}
        return states.nest({"members": self._facts, "screen": self._screen.state(), **models})

    def fold(self, members: Sequence[str], inputs: Inputs, days: Sequence[date], issuing: Issuing) -> list[PoolDay]:
        """Take the step at the origin of each of these consecutive days."""
        for name, unset in _MEMBER_FACTS.items():
            self._facts[name] = np.append(self._facts[name], np.full(len(members) - len(self._facts[name]), unset))
        steps = steps_read(self._settings, days)
        self._names = np.array(members, dtype=object)
        entities = [self._settings.entity(name) for name in members]
        self._delay = np.array([entity.load_delay for entity in entities])
        self._from = np.array([(entity.active_from or date.min).toordinal() for entity in entities])
        self._until = np.array([(entity.active_until or date.max).toordinal() for entity in entities])
        history = History(inputs, self._settings, members, steps)
        calendars = Calendars(self._settings, members, steps.start, len(steps))
        # The matrices are small: more threads only cost time, and could change the last digits between machines.
        with threadpool_limits(1, user_api="blas"):
            return [self._step(history, calendars, day, issuing) for day in days]

    def _step(self, history: History, calendars: Calendars, day: date, issuing: Issuing) -> PoolDay:
        origin = clock.step_number(self._settings.origin(day))
        history.advance(self._settings.origin(day))
        rows = self._active(history.loads(), origin, day)
        if not len(rows):
            return PoolDay([])
        verdicts, changes = self._judge(history, rows, origin, day)
        loads = np.where(verdicts == Verdict.OK, history.loads()[rows], np.nan)

        usable, first_usable = ~np.isnan(loads), self._facts["first_usable"]
        starting = (first_usable[rows] == _NEVER) & usable.any(axis=1)
        first_usable[rows[starting]] = origin - PAST + usable[starting].argmax(axis=1)
        started = first_usable[rows] != _NEVER
        if not started.any():
            return PoolDay(changes)
        rows, loads, verdicts = rows[started], loads[started], verdicts[started]

        weather, lead_count = history.weather(rows), self._settings.lead_count
        calendar = calendars.between(rows, origin - PAST, origin + lead_count)
        names, wanted = tuple(self._names[rows]), issuing.rehearses_or_issues(day)
        window = Window(origin, names, loads, weather.variables, calendar, history.outside(rows), wanted)
        result = PoolDay(
            changes,
            window.entities,
            loads[:, -(lead_count + LATEST_ARRIVAL + clock.STEPS_PER_DAY) :].copy(),
            flags=self._load_flags(rows, loads, verdicts, origin)[:, None] | self._weather_flags(rows, weather, origin),
            weather=(
                weather.covered * np.where(weather.issued == ALWAYS, WeatherKind.OBSERVED, WeatherKind.FORECAST)
            ).astype(np.int8),
        )
        self._run_models(window, result, explain=issuing.explains(day))
        return result

    def _active(self, readings: Floats, origin: int, day: date) -> Rows:
        present, last_reading = ~np.isnan(readings), self._facts["last_reading"]
        seen = present.any(axis=1)
        last_reading[seen] = origin - present[seen, ::-1].argmax(axis=1)
        active = (origin - last_reading < RETIRED_AFTER) & (self._from <= day.toordinal())
        active &= day.toordinal() <= self._until
        self._facts["first_usable"][~active] = _NEVER
        return np.flatnonzero(active)

    def _judge(
        self, history: History, rows: Rows, origin: int, day: date
    ) -> tuple[NDArray[np.uint8], list[VerdictChange]]:
        names, readings = tuple(self._names[rows]), history.loads()[rows]
        before = self._screen.verdicts_before(origin, names).copy()
        verdicts = self._screen.judge(origin, names, readings, history.partial(rows), history.rulings(rows))
        if not (verdicts.any() or before.any()):
            return verdicts, []
        # A verdict is about one value, so a revision that is still doubtful gets its own.
        revised = history.known_after(rows, self._settings.origin(day - timedelta(days=1)))
        changed = np.argwhere((verdicts != before) | (revised & (verdicts != Verdict.OK))).tolist()
        return verdicts, [(names[k], origin - PAST + t, float(readings[k, t]), int(verdicts[k, t])) for k, t in changed]

    def _load_flags(self, rows: Rows, loads: Floats, verdicts: NDArray[np.uint8], origin: int) -> NDArray[np.uint16]:
        latest_day = (
            np.arange(len(rows))[:, None],
            PAST - self._delay[rows, None] - np.arange(clock.STEPS_PER_DAY, 0, -1),
        )
        missing, judged = np.isnan(loads[latest_day]), verdicts[latest_day]
        stale, held = missing[:, -2:].all(axis=1), _IS_HELD[judged].any(axis=1)
        new = origin - self._facts["first_usable"][rows] < NEW_DAYS * clock.STEPS_PER_DAY
        return (
            new * Flag.NEW.value
            | stale * Flag.STALE.value
            | (~stale & ((missing & (judged == Verdict.OK)).sum(axis=1) >= 3)) * Flag.GAPS.value
            | (~held & judged.any(axis=1)) * Flag.QUARANTINED.value
            | held * Flag.HELD.value
        ).astype(np.uint16)

    def _weather_flags(self, rows: Rows, weather: Weather, origin: int) -> NDArray[np.uint16]:
        last_weather = self._facts["last_weather"]
        last_weather[rows[weather.covered.any(axis=1)]] = origin
        expected = origin - last_weather[rows, None] < RETIRED_AFTER
        old = (weather.issued != ALWAYS) & (weather.issued < (origin - OLD_WEATHER_HOURS) * clock.STEP_MICROSECONDS)
        return ((expected & ~weather.covered) * Flag.NO_WEATHER.value | old * Flag.OLD_WEATHER.value).astype(np.uint16)

    def _run_models(self, window: Window, result: PoolDay, *, explain: bool) -> None:
        levels, main = np.array(self._settings.quantiles), self._settings.model
        for name, model in self._models.items():
            try:
                model.learn(window)
                result.forecasts[name] = model.forecast(window, levels)
                if result.forecasts[name].lacks_member:
                    result.flags |= Flag.NO_CHRONOS.value
                if explain and name == main and isinstance(model, Explaining):
                    result.parts = model.explain(window)
            except Exception as error:  # a forecast must arrive, whatever went wrong in one model
                if name == NAIVE:
                    raise
                result.failures.append(f"{name} failed: {type(error).__name__}: {error}")
                blank = np.full((*result.flags.shape, len(levels)), np.nan)
                result.forecasts[name] = Forecast(blank[..., 0], blank[..., 0], blank)

        own, naive = result.forecasts[main], result.forecasts[NAIVE]
        unsound = ~np.isfinite(own.mean + own.std + own.quantiles.sum(axis=2))
        if unsound.any() and main not in PEERS:  # a peer is judged on its own forecasts alone
            result.flags |= (unsound * Flag.FALLBACK.value).astype(np.uint16)
            result.forecasts[main] = replace(
                naive,
                mean=np.where(unsound, naive.mean, own.mean),
                std=np.where(unsound, naive.std, own.std),
                quantiles=np.where(unsound[..., None], naive.quantiles, own.quantiles),
            )
            if result.parts is not None:
                result.parts = np.where(unsound[..., None], np.full(len(PARTS), np.nan), result.parts)
