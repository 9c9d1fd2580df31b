"""The work at one origin for entities that learn together: screen, learn, forecast."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
from threadpoolctl import threadpool_limits

from multiaplf import clock
from multiaplf.domain import Cycle
from multiaplf.domain.adjustment import Ledger
from multiaplf.domain.finding import Finding
from multiaplf.engine.flags import NEW_LEVEL_DAYS, Flag, Flags, WeatherKind, raised
from multiaplf.engine.issue_schedule import IssueSchedule
from multiaplf.engine.known.history import Loads
from multiaplf.engine.known.inputs import Inputs
from multiaplf.engine.known.vendors import KnownWeather
from multiaplf.engine.pools.attendance import Attendance
from multiaplf.engine.pools.entities import Entities
from multiaplf.engine.pools.load_findings import JudgedLoads
from multiaplf.engine.pools.membership import Membership
from multiaplf.engine.pools.model_set import ModelSet
from multiaplf.engine.pools.plants import Generating, Plants, as_gross, lacking_weather, total
from multiaplf.engine.pools.pool_day import PoolDay, VerdictChange
from multiaplf.engine.pools.pool_stages import PoolOrigin
from multiaplf.engine.pools.weather_findings import inputs_missing, lacking_input, weather_set_aside
from multiaplf.models.base import PAST, Floats, Indices, Parts, State, latest_arrival
from multiaplf.models.bounds import Extremes, Range
from multiaplf.models.guard import Readings
from multiaplf.models.learning import states
from multiaplf.models.registry import Builder, build_model
from multiaplf.quality import Screen, Verdict
from multiaplf.quality.verdicts import Codes, is_held
from multiaplf.settings import Settings

_FEWEST_GAPS = 3  # hours of a day, to be flagged


@dataclass(frozen=True)
class _Screened:
    """Some entities' loads after the screen."""

    rows: Indices  # among the pool's entities
    places: Indices  # among the active ones, which the screen and the plants go by
    known: Loads  # with the doubtful hours' steps blank
    verdicts: Codes  # (K, PAST)
    sound: Floats  # (K, PAST): the hourly loads, with the doubtful ones blank

    def take(self, places: Indices) -> "_Screened":
        return _Screened(self.rows[places], places, self.known.take(places), self.verdicts[places], self.sound[places])

    def for_guard(self, outputs: Parts) -> Floats:
        """Gross, and without held loads: whether those are real is the user's to say, not the guard's."""
        is_withheld = is_held(self.verdicts) | (self.verdicts == Verdict.REJECTED.value)
        gross = self.known.hourly + total(outputs)[:, :PAST] if outputs else self.known.hourly
        return np.where(is_withheld, np.nan, gross)


class Pool:
    def __init__(
        self, settings: Settings, cycle: Cycle, state: State | None = None, build: Builder = build_model
    ) -> None:
        self._settings = settings
        self._cycle = cycle
        self._levels = np.array(settings.quantiles)
        self._awaited_hours = cycle.hours_ahead + latest_arrival(settings.longest_delay) + clock.HOURS_PER_DAY
        self._attendance = Attendance()
        self._screen = Screen(settings.screen)
        self._models = ModelSet(settings, cycle, build)
        self._extremes = Extremes(spans=3, days=1)
        self._habits = Extremes(spans=4, days=7)
        self._generating = Generating(cycle.hours_ahead, cycle.grid.per_hour)
        if state:
            states.restore(self._learners(), state)
            self._models.restore(state)

    def _learners(self) -> dict[str, states.Stateful]:
        return {
            "members": self._attendance,
            "screen": self._screen,
            "extremes": self._extremes,
            "habits": self._habits,
            "plants": self._generating,
        }

    def state(self) -> State:
        return states.save(self._learners()) | self._models.state()

    def fold(
        self, names: Sequence[str], inputs: Inputs, days: Sequence[date], schedule: IssueSchedule, events: Ledger = ()
    ) -> list[PoolDay]:
        """Take the origin of each of these consecutive days in turn."""
        self._attendance.enrol(len(names))
        entities = Entities(self._settings, self._cycle, names, inputs, days, events)
        # The matrices are small: more threads only cost time, and could change the last digits between machines.
        with threadpool_limits(1, user_api="blas"):
            return [self._take_with_membership(entities, day, schedule) for day in days]

    def _take_with_membership(self, entities: Entities, day: date, schedule: IssueSchedule) -> PoolDay:
        yesterday = self._cycle.hour(day - timedelta(days=1))
        was_forecast, _ = self._attendance.standing(entities.longest_silence, yesterday)
        share = self._take(entities, day, schedule)
        is_forecast, is_retired = self._attendance.standing(entities.longest_silence, self._cycle.hour(day))
        retired = tuple(entities.names[is_retired])
        if retired:
            share = share.without(retired)
        is_unannounced = entities.first_day == date.min.toordinal()
        share.membership = Membership(
            joined=tuple(entities.names[is_forecast & ~was_forecast & is_unannounced]),
            retiring=tuple(entities.names[is_retired & was_forecast]),
            retired=retired,
        )
        return share

    def _take(self, entities: Entities, day: date, schedule: IssueSchedule) -> PoolDay:
        """Screen the active entities' loads, and forecast those that have ever had a usable one."""
        origin = self._cycle.hour(day)
        history = entities.history
        history.advance(day)
        known = history.loads()
        rows = self._attendance.active(entities.in_service(day), known.present, entities.longest_silence, origin)
        if not len(rows):
            return PoolDay([])
        weather = history.weather(rows)
        plants = Plants(entities.generation[rows], weather.variables, origin, self._settings)
        loads, changes = self._judge(entities, rows, known.take(rows), day, plants)
        started = self._attendance.started(rows, loads.sound, origin)
        if not len(started):
            return PoolDay(changes)
        if len(started) < len(rows):
            loads = loads.take(started)
            weather = history.weather(loads.rows)
        share = self._forecast(entities, loads, weather, plants, day, schedule)
        share.verdicts = changes
        return share

    def _judge(
        self, entities: Entities, rows: Indices, known: Loads, day: date, plants: Plants
    ) -> tuple[_Screened, list[VerdictChange]]:
        """The screen judges whole hours, and an hour's verdict goes for each of its steps."""
        origin = self._cycle.hour(day)
        names = tuple(entities.names[rows])
        before = self._screen.verdicts_before(origin, names)
        rulings = entities.history.rulings(rows)
        verdicts = self._screen.judge(origin, names, known.hourly, known.partial, rulings, plants.shapes())
        is_doubtful = verdicts != Verdict.OK.value
        changes = []
        if is_doubtful.any() or before.any():
            # A verdict is about one value, so a revision that is still doubtful gets its own.
            revised = entities.history.known_after(rows, self._cycle.origin(day - timedelta(days=1)))
            metered = known.steps if known.metered is None else known.metered
            for row, hour in np.argwhere((verdicts != before) | (revised & is_doubtful)).tolist():
                first_step = (origin - PAST + hour) * self._cycle.grid.per_hour
                for step, load in enumerate(metered[row, hour].tolist(), first_step):
                    if not np.isnan(load):
                        changes.append(VerdictChange(names[row], step, load, int(verdicts[row, hour])))
            known.steps[:, :PAST][is_doubtful] = np.nan
        sound = np.where(is_doubtful, np.nan, known.hourly)
        return _Screened(rows, np.arange(len(rows)), known, verdicts, sound), changes

    def _forecast(
        self,
        entities: Entities,
        loads: _Screened,
        weather: KnownWeather,
        plants: Plants,
        day: date,
        schedule: IssueSchedule,
    ) -> PoolDay:
        rows = loads.rows
        net = entities.window(rows, loads.sound, loads.known.steps, weather, day, schedule.rehearses_or_issues(day))
        outputs = plants.outputs(net, loads.places)
        window = as_gross(net, total(outputs)) if outputs else net

        daily = Range.by_day(window)
        records = self._extremes.learn(window.entities, daily)
        habit = self._habits.learn(window.entities, daily)
        # The models see a load far beyond the records only from its third day, when it sets one.
        is_proven = self._screen.vouched_for()[loads.places] | self._attendance.is_new(rows, window.origin)[:, None]
        window = window.without(records.is_far(window.loads) & ~is_proven)
        bounds, scope = entities.scope(records.with_latest(daily), loads.known, outputs, rows, day)

        readings = Readings(loads.for_guard(outputs), window.calendar)
        events = entities.history.events_in_outside(rows)
        now = PoolOrigin(self._cycle, day, window, self._levels, readings, habit, events)
        flags, findings = self._troubles(entities, loads, weather, plants, now, issued=schedule.issues(day))
        answers = self._models.answer(now, bounds, now.by_step(flags), explain=schedule.explains(day))
        if outputs:
            self._models.take_off(self._generating.ahead(window, outputs, bounds, scope.stated), answers)
        self._models.finish_bands(answers, weather.load_variance(net.loads), entities.history.own_quantiles(rows))

        kinds = np.where(weather.observed, WeatherKind.OBSERVED.value, WeatherKind.FORECAST.value)
        return PoolDay(
            verdicts=[],
            entities=window.entities,
            recent=loads.known.steps[:, PAST - self._awaited_hours : PAST].reshape(len(rows), -1).copy(),
            weather=now.by_step((weather.covered * kinds).astype(np.int8)),
            answers=answers,
            findings=findings,
            scope=scope,
        )

    def _troubles(
        self,
        entities: Entities,
        loads: _Screened,
        weather: KnownWeather,
        plants: Plants,
        now: PoolOrigin,
        *,
        issued: bool,
    ) -> tuple[Flags, list[Finding]]:
        """What the inputs lack, as flags (K, H) and as findings."""
        window = now.window
        load_flags = self._load_flags(loads, entities.delay[loads.rows], window.origin)
        flags = load_flags[:, None] | self._attendance.weather_flags(loads.rows, weather, window.origin)
        findings = []
        for row, place in enumerate(loads.places.tolist()):
            if plant := plants.undriven.get(place):
                flags[row] |= Flag.NO_WEATHER.value
                findings.append(lacking_weather(window.entities[row], plant))
        if issued:
            findings += self._load_findings(entities, loads, load_flags, window.origin)
            findings += weather_set_aside(weather.set_aside, now)
            findings += weather.findings(window.entities, self._settings)
        for name, is_missing in inputs_missing(window).items():
            flags |= raised({Flag.NO_INPUT: is_missing})
            if lacking := now.concerned(is_missing):
                findings.append(lacking_input(name, lacking))
        return flags, findings

    def _load_flags(self, loads: _Screened, delay: Indices, origin: int) -> Flags:
        """(K,), going by the latest 24 hours that are due."""
        due_hours = PAST - delay[:, None] - np.arange(clock.HOURS_PER_DAY, 0, -1)
        latest_day = np.arange(len(delay))[:, None], due_hours
        verdicts = loads.verdicts[latest_day]
        is_doubtful = verdicts != Verdict.OK.value
        missing = ~loads.known.present[latest_day] | is_doubtful
        never_came = missing & ~is_doubtful
        stale = missing[:, -2:].all(axis=1)
        held = is_held(verdicts).any(axis=1) & missing[:, -1]  # not once it has recovered
        hours_at_level = self._screen.hours_since_giving_way()[loads.places]
        return raised(
            {
                Flag.NEW: self._attendance.is_new(loads.rows, origin),
                Flag.STALE: stale,
                Flag.GAPS: ~stale & (never_came.sum(axis=1) >= _FEWEST_GAPS),
                Flag.QUARANTINED: ~held & is_doubtful.any(axis=1),
                Flag.HELD: held,
                Flag.NEW_LEVEL: hours_at_level < NEW_LEVEL_DAYS * clock.HOURS_PER_DAY - 1,
            }
        )

    def _load_findings(self, entities: Entities, loads: _Screened, flags: Flags, origin: int) -> Iterator[Finding]:
        """Loads that have come, but are set aside, are not also late."""
        for place in np.flatnonzero(flags & (Flag.STALE | Flag.QUARANTINED | Flag.HELD).value):
            row = loads.rows[place]
            judged = JudgedLoads(
                entities.names[row], loads.known.hourly[place], loads.verdicts[place], origin, self._cycle.grid
            )
            last_reading = self._attendance.last_reading[row]
            if origin - entities.delay[row] - last_reading > 1:
                yield judged.late(last_reading)
            if flags[place] & Flag.HELD.value:
                yield judged.held(*self._screen.hold(judged.entity))
            elif flags[place] & Flag.QUARANTINED.value:
                due = PAST - entities.delay[row]
                yield judged.set_aside(slice(due - clock.HOURS_PER_DAY, due))
