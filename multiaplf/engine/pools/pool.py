"""The work at one origin for entities that learn together: screen, learn, forecast."""

from collections.abc import Iterator, Sequence
from datetime import date, timedelta

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from multiaplf import clock
from multiaplf.domain import Cycle
from multiaplf.domain.adjustment import Ledger
from multiaplf.domain.finding import Finding, Kind
from multiaplf.engine.flags import NEW_DAYS, NEW_LEVEL_DAYS, OLD_WEATHER_HOURS, Flag, Flags, WeatherKind, raised
from multiaplf.engine.issue_schedule import IssueSchedule
from multiaplf.engine.known.history import Loads
from multiaplf.engine.known.inputs import Inputs
from multiaplf.engine.known.variables import Known, Mask, Rows
from multiaplf.engine.pools.entities import Entities
from multiaplf.engine.pools.load_findings import JudgedLoads
from multiaplf.engine.pools.membership import Membership
from multiaplf.engine.pools.model_set import ModelSet
from multiaplf.engine.pools.plants import Generating, Plants, as_gross, lacking_weather, total
from multiaplf.engine.pools.pool_day import PoolDay, VerdictChange
from multiaplf.engine.pools.pool_stages import PoolOrigin
from multiaplf.engine.pools.weather_findings import inputs_missing, weather_set_aside
from multiaplf.models.base import PAST, Floats, State, latest_arrival
from multiaplf.models.bounds import Extremes, Range
from multiaplf.models.guard import Readings
from multiaplf.models.learning import states
from multiaplf.models.registry import Builder, build_model
from multiaplf.quality import Screen, Verdict
from multiaplf.quality.verdicts import is_held
from multiaplf.settings import Settings

_REMEMBERED_FOR = 366 * clock.HOURS_PER_DAY  # without a reading, so that a meter that returns is no newcomer
_WEATHER_MISSED_FOR = 366 * clock.HOURS_PER_DAY
_COLUMN_MISSED_FOR = 14 * clock.HOURS_PER_DAY
_NEVER = -(2**40)
_FACTS = ("last_reading", "first_usable", "last_weather", "weather_columns", "last_full_weather")

Verdicts = NDArray[np.uint8]


class Pool:
    def __init__(
        self, settings: Settings, cycle: Cycle, state: State | None = None, build: Builder = build_model
    ) -> None:
        self._settings, self._cycle = settings, cycle
        self._awaited_hours = cycle.hours_ahead + latest_arrival(settings.longest_delay) + clock.HOURS_PER_DAY
        self._screen = Screen(settings.screen)
        self._models = ModelSet(settings, cycle, build)
        self._extremes, self._habits = Extremes(spans=3, days=1), Extremes(spans=4, days=7)
        self._generating = Generating(cycle.hours_ahead, cycle.grid.per_hour)
        # Numbers by entity; entities are only ever appended, so positions hold.
        self._facts = {name: np.empty(0, np.int64) for name in _FACTS}
        if state:
            self._facts |= {name: values.copy() for name, values in states.part(state, "members").items()}
            states.restore(self._learners(), state)
            self._models.restore(state)

    def _learners(self) -> dict[str, states.Stateful]:
        return {"screen": self._screen, "extremes": self._extremes, "habits": self._habits, "plants": self._generating}

    def state(self) -> State:
        return states.nest({"members": self._facts}) | states.save(self._learners()) | self._models.state()

    def fold(
        self, names: Sequence[str], inputs: Inputs, days: Sequence[date], schedule: IssueSchedule, events: Ledger = ()
    ) -> list[PoolDay]:
        """Take the origin of each of these consecutive days in turn."""
        for fact, hours in self._facts.items():
            self._facts[fact] = np.append(hours, np.full(len(names) - len(hours), _NEVER))
        entities = Entities(self._settings, self._cycle, names, inputs, days, events)
        # The matrices are small: more threads only cost time, and could change the last digits between machines.
        with threadpool_limits(1, user_api="blas"):
            return [self._take_with_membership(entities, day, schedule) for day in days]

    def _take_with_membership(self, entities: Entities, day: date, schedule: IssueSchedule) -> PoolDay:
        def standing(on: date) -> tuple[Mask, Mask]:
            last_reading = self._facts["last_reading"]
            is_retired = (last_reading != _NEVER) & (self._cycle.hour(on) - last_reading >= entities.longest_silence)
            return (self._facts["first_usable"] != _NEVER) & ~is_retired, is_retired

        was_forecast, _ = standing(day - timedelta(days=1))
        share = self._take(entities, day, schedule)
        is_forecast, is_retired = standing(day)
        if is_retired.any():
            share = share.without(entities.names[is_retired].tolist())
        share.membership = Membership(
            joined=tuple(entities.names[is_forecast & ~was_forecast & (entities.first_day == date.min.toordinal())]),
            retiring=tuple(entities.names[is_retired & was_forecast]),
            retired=tuple(entities.names[is_retired]),
        )
        return share

    def _take(self, entities: Entities, day: date, schedule: IssueSchedule) -> PoolDay:
        origin, history = self._cycle.hour(day), entities.history
        history.advance(day)
        known = history.loads()
        rows = self._active(entities, known.present, day)
        if not len(rows):
            return PoolDay([])
        known = known.take(rows)
        weather = history.weather(rows)
        declared = {
            place: entities.generation[row] for place, row in enumerate(rows.tolist()) if row in entities.generation
        }
        plants = Plants(declared, weather.variables, origin, self._settings)
        verdicts, changes = self._judge(entities, rows, known, day, plants)
        known.steps[:, :PAST][verdicts != Verdict.OK.value] = np.nan
        loads = np.where(verdicts == Verdict.OK.value, known.hourly, np.nan)

        started = np.flatnonzero(self._started(rows, loads, origin))
        if not len(started):
            return PoolDay(changes)
        if len(started) < len(rows):
            rows, known, loads, verdicts = rows[started], known.take(started), loads[started], verdicts[started]
            weather = history.weather(rows)
        net = entities.window(rows, loads, known.steps, weather, origin, schedule.rehearses_or_issues(day))
        outputs = plants.outputs(net, started)
        window = as_gross(net, total(outputs)) if outputs else net

        load_flags = self._load_flags(rows, entities.delay[rows], ~known.present, verdicts, origin)
        new_level = self._screen.hours_since_giving_way()[started] < NEW_LEVEL_DAYS * clock.HOURS_PER_DAY - 1
        undriven = {place: plants.undriven[row] for place, row in enumerate(started.tolist()) if row in plants.undriven}
        load_flags |= raised({Flag.NEW_LEVEL: new_level, Flag.NO_WEATHER: np.isin(range(len(rows)), list(undriven))})
        flags = load_flags[:, None] | self._weather_flags(rows, weather, origin)

        daily = Range.by_day(window)
        records, habit = (each.learn(window.entities, daily) for each in (self._extremes, self._habits))
        # The models see a load far beyond the records only from its third day, when it sets one.
        is_proven = self._screen.vouched_for()[started] | (load_flags & Flag.NEW.value > 0)[:, None]
        window = window.without(records.is_far(window.loads) & ~is_proven)
        bounds, scope = entities.scope(records.with_latest(daily), known, outputs, rows, day)

        # Whether held loads are real is the user's to say, and the guard must not say it for them.
        is_withheld = is_held(verdicts) | (verdicts == Verdict.REJECTED.value)
        gross = known.hourly + total(outputs)[:, :PAST] if outputs else known.hourly
        readings = Readings(np.where(is_withheld, np.nan, gross), window.calendar)
        levels = np.array(self._settings.quantiles)
        known_now = PoolOrigin(self._cycle, day, window, levels, readings, habit, history.events_in_outside(rows))
        findings = [lacking_weather(window.entities[place], plant) for place, plant in undriven.items()]
        if schedule.issues(day):
            findings += self._load_findings(entities, rows, known.hourly, verdicts, load_flags, origin)
            findings += weather_set_aside(weather.set_aside, known_now)
            findings += weather.findings(window.entities, self._settings)
        for name, is_missing in inputs_missing(window).items():
            flags |= raised({Flag.NO_INPUT: is_missing})
            if lacking := known_now.concerned(is_missing):
                findings.append(
                    Finding(Kind.NO_INPUT, f"The forecast lacks the input '{name}'. Check its source.", lacking)
                )

        per_hour = self._cycle.grid.per_hour
        answers = self._models.answer(known_now, bounds, flags.repeat(per_hour, axis=1), explain=schedule.explains(day))
        if outputs:
            self._models.take_off(self._generating.ahead(window, outputs, bounds, scope.stated), answers)
        self._models.finish_bands(answers, weather.load_variance(net.loads), history.own_quantiles(rows))
        weather_kinds = np.where(weather.observed, WeatherKind.OBSERVED.value, WeatherKind.FORECAST.value)
        return PoolDay(
            changes,
            window.entities,
            recent=known.steps[:, PAST - self._awaited_hours : PAST].reshape(len(rows), -1).copy(),
            weather=(weather.covered * weather_kinds).astype(np.int8).repeat(per_hour, axis=1),
            answers=answers,
            findings=findings,
            scope=scope,
        )

    def _active(self, entities: Entities, present: Mask, day: date) -> Rows:
        origin, last_reading = self._cycle.hour(day), self._facts["last_reading"]
        seen = present.any(axis=1)
        last_reading[seen] = origin - present[seen, ::-1].argmax(axis=1)
        first, last = self._cycle.days_forecast(day)
        in_service = (entities.first_day <= last.toordinal()) & (first.toordinal() <= entities.last_day)
        active = in_service & (origin - last_reading < np.maximum(entities.longest_silence, _REMEMBERED_FOR))
        self._facts["first_usable"][~active] = _NEVER
        return np.flatnonzero(active)

    def _started(self, rows: Rows, loads: Floats, origin: int) -> NDArray[np.bool_]:
        """Which of those entities have ever had a usable load."""
        first_usable = self._facts["first_usable"]
        if (waiting := first_usable[rows] == _NEVER).any():
            usable = ~np.isnan(loads)
            starting = waiting & usable.any(axis=1)
            first_usable[rows[starting]] = origin - PAST + usable[starting].argmax(axis=1)
        return first_usable[rows] != _NEVER

    def _judge(
        self, entities: Entities, rows: Rows, known: Loads, day: date, plants: Plants
    ) -> tuple[Verdicts, list[VerdictChange]]:
        """The screen judges whole hours, and an hour's verdict goes for each of its steps."""
        origin, names, history = self._cycle.hour(day), tuple(entities.names[rows]), entities.history
        before = self._screen.verdicts_before(origin, names)
        verdicts = self._screen.judge(
            origin, names, known.hourly, known.partial, history.rulings(rows), plants.shapes()
        )
        if not (verdicts.any() or before.any()):
            return verdicts, []
        # A verdict is about one value, so a revision that is still doubtful gets its own.
        revised = history.known_after(rows, self._cycle.origin(day - timedelta(days=1)))
        changed = (verdicts != before) | (revised & (verdicts != Verdict.OK))
        changes, metered = [], known.steps if known.metered is None else known.metered
        for row, hour in np.argwhere(changed).tolist():
            first_step = (origin - PAST + hour) * self._cycle.grid.per_hour
            for step, load in enumerate(metered[row, hour].tolist(), first_step):
                if not np.isnan(load):
                    changes.append((names[row], step, load, int(verdicts[row, hour])))
        return verdicts, changes

    def _load_flags(self, rows: Rows, delay: Rows, is_absent: Mask, verdicts: Verdicts, origin: int) -> Flags:
        """(K,), going by the latest 24 hours that are due."""
        due_hours = PAST - delay[:, None] - np.arange(clock.HOURS_PER_DAY, 0, -1)
        latest_day = np.arange(len(rows))[:, None], due_hours
        judged = verdicts[latest_day]
        missing = is_absent[latest_day] | (judged != Verdict.OK.value)
        stale = missing[:, -2:].all(axis=1)
        held = is_held(judged).any(axis=1) & missing[:, -1]  # not once it has recovered
        never_came = missing & (judged == Verdict.OK.value)
        return raised(
            {
                Flag.NEW: origin - self._facts["first_usable"][rows] < NEW_DAYS * clock.HOURS_PER_DAY,
                Flag.STALE: stale,
                Flag.GAPS: ~stale & (never_came.sum(axis=1) >= 3),
                Flag.QUARANTINED: ~held & judged.any(axis=1),
                Flag.HELD: held,
            }
        )

    def _load_findings(
        self, entities: Entities, rows: Rows, loads: Floats, verdicts: Verdicts, flags: Flags, origin: int
    ) -> Iterator[Finding]:
        """Loads that have come, but are set aside, are not also late."""
        for place in np.flatnonzero(flags & (Flag.STALE | Flag.QUARANTINED | Flag.HELD).value):
            row, own_flags = rows[place], Flag(int(flags[place]))
            judged = JudgedLoads(entities.names[row], loads[place], verdicts[place], origin, self._cycle.grid)
            last_reading, due = self._facts["last_reading"][row], PAST - entities.delay[row]
            if origin - entities.delay[row] - last_reading > 1:
                yield judged.late(last_reading)
            if Flag.HELD in own_flags:
                yield judged.held(*self._screen.hold(judged.entity))
            elif Flag.QUARANTINED in own_flags:
                yield judged.set_aside(slice(due - clock.HOURS_PER_DAY, due))

    def _weather_flags(self, rows: Rows, weather: Known, origin: int) -> Flags:
        """(K, H)."""
        last_weather = self._facts["last_weather"]
        last_weather[rows[weather.covered.any(axis=1)]] = origin
        expected = origin - last_weather[rows, None] < _WEATHER_MISSED_FOR
        # A column that has been gone for a while is no longer missed.
        usual_columns, last_full = self._facts["weather_columns"], self._facts["last_full_weather"]
        is_full = (weather.columns >= usual_columns[rows]) | (origin - last_full[rows] > _COLUMN_MISSED_FOR)
        usual_columns[rows[is_full]], last_full[rows[is_full]] = weather.columns[is_full], origin
        old_before = (origin - OLD_WEATHER_HOURS) * clock.HOUR_MICROSECONDS
        lacking = ~weather.covered | ~is_full[:, None]
        for name, set_aside in weather.set_aside.items():
            lacking |= set_aside[:, PAST:] & np.isnan(weather.variables[name][:, PAST:])
        return raised(
            {
                Flag.NO_WEATHER: expected & lacking,
                Flag.OLD_WEATHER: weather.issued < old_before,
            }
        )
