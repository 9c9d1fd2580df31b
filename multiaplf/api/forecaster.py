"""A forecaster to teach, ask, save and load."""

import json
import logging
from collections.abc import Collection, Mapping
from copy import deepcopy
from dataclasses import asdict, replace
from datetime import date, datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from multiaplf import clock, schemas
from multiaplf.api.adjustments import Amount, Checker, When
from multiaplf.api.arguments import Data, Reader, Weather, split_keywords
from multiaplf.api.frame_shapes import FrameShape, laid_out
from multiaplf.api.reach import earliest_day, latest_day, warn_of_jump
from multiaplf.api.study import folder_of, settings_with_outside
from multiaplf.domain import ALWAYS
from multiaplf.domain.adjustment import NEVER, Adjustment, Operation
from multiaplf.engine.issue_schedule import IssueSchedule
from multiaplf.engine.issued.joint_forecast import JointForecast
from multiaplf.engine.issued.period_peaks import HISTORY, Contest, period_peaks
from multiaplf.engine.issued.tables import Outputs, beside_base, explanation_frame, forecast_frame
from multiaplf.engine.known import supposing
from multiaplf.engine.known.history import hours_read
from multiaplf.engine.known.inputs import Inputs
from multiaplf.engine.memory import Engine
from multiaplf.errors import DamagedStateError, InputError, NothingToForecastError
from multiaplf.models.learning import states
from multiaplf.settings import Settings
from multiaplf.settings.base import suggestion
from multiaplf.settings.schema import COMBINED, WORKSPACE_MODELS
from multiaplf.settings.times import as_moment
from multiaplf.sources.base import Batch
from multiaplf.sources.costs import cost_table
from multiaplf.store.results import daily_peaks
from multiaplf.store.state import format1, state_files

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

Moment = datetime | str | None
Outside = Mapping[str, Data] | None

log = logging.getLogger("multiaplf")


class Forecaster:
    """The daily run's engine, without a workspace.

    Every question is asked of the latest origin at or before `as_of`; by default, the latest that the loads reach.
    It keeps the main cycle alone: for an update, make another with that `origin`.
    A question may bring its own `weather`, `outside` forecasts and `inputs`, such as today's. Asking changes nothing.

    Args:
        settings_file: a `multiaplf.toml`; its sources are ignored.
        settings: any key of that file, which it overrides, or any reading option. `timezone` is required.
    """

    def __init__(self, *, settings_file: str | Path | None = None, **settings: Any) -> None:
        settings, reading = split_keywords(settings)
        self._settings = settings_with_outside(settings_file, _outside_in(settings.get("combine")), settings)
        costs = self._settings.costs
        if costs and costs.path:  # read at each question, from wherever it is then asked
            path = (folder_of(settings_file) / Path(costs.path).expanduser()).resolve()
            costs = costs.model_copy(update={"path": str(path)})
            self._settings = self._settings.model_copy(update={"costs": costs})
        self._reader = Reader(self._settings, reading)
        self._engine = Engine(self._settings)
        self._inputs = Inputs()  # only what later origins can still see
        self._next_day: date | None = None  # the first whose origin has not been taken
        self._ledger: list[Adjustment] = []

    def __repr__(self) -> str:
        settings = self._settings
        horizon = f"{settings.horizon} hours" if isinstance(settings.horizon, int) else settings.horizon
        plan = f"{settings.published_model}, {horizon} at {settings.resolution} from {settings.main.at:%H:%M}"
        if self._inputs.loads.empty:
            return f"<Forecaster: {plan} {settings.timezone}; no loads yet>"
        taught = f"{len(self._entities()):,} entities, latest origin {latest_day(self._inputs.loads, settings.main)}"
        return f"<Forecaster: {plan} {settings.timezone}; {taught}>"

    def learn(
        self,
        loads: Data | None = None,
        weather: Weather | None = None,
        *,
        outside: Outside = None,
        inputs: Data | None = None,
        **reading: Any,
    ) -> Self:
        """Take in new or revised rows. Hours given again are learned only once.

        Args:
            outside: other people's forecasts by name. Each one's record starts with the loads given beside it.
            inputs: timestamp and scheduled values, such as a production plan; optionally entity and issued_at.
            reading: reading options for this call, beside the forecaster's own.
        """
        keywords = {**(self._reader.keywords or {}), **reading}
        reader = replace(self._reader, keywords=keywords, temperatures=self._inputs.temperatures)
        held = self._inputs
        entities = self._entities()
        rows = None
        if loads is not None:
            rows = reader.table(loads, "loads")
            reader = self._knowing_renames(reader, rows)
            metered = set(rows["entity"].unique())
            if not entities:
                held = self._with_early_weather_tied(metered)
                self._check_early_adjustments(metered)
            entities |= metered
        new = _read(reader, rows, reader.weather(weather, loads, entities), outside, inputs, entities)
        self._admit_outside(outside or {})
        self._reader = replace(self._reader, renames=reader.renames)
        held += new
        self._warn_of_late_history(held)
        if loads is not None and not held.loads.empty:
            warn_of_jump(held.loads)
        self._inputs = self._learn_settled(held)
        return self

    def _admit_outside(self, names: Collection[str]) -> None:
        known = [source.name for source in self._settings.outside_forecasts]
        new = [name for name in names if name not in known]
        if not new:
            return
        settings = settings_with_outside(None, new, self._settings.model_dump())
        state = self._engine.state()
        if settings.components != self._settings.components:
            state = {key: array for key, array in state.items() if f"/{states.model_key(COMBINED)}/" not in key}
        self._settings = settings
        self._engine = Engine(settings, state)

    def _learn_settled(self, inputs: Inputs) -> Inputs:
        """Take the origins that the loads have passed, and return what later ones can still see."""
        if inputs.loads.empty:
            return inputs
        cycle = self._settings.main
        # The latest origin stays open, since its weather forecast or late loads may still come.
        days = self._days(inputs, latest_day(inputs.loads, cycle, settled=True) - timedelta(days=1))
        if not days:
            return inputs
        self._next_day = days[-1] + timedelta(days=1)
        self._engine.fold(inputs, days, IssueSchedule(self._next_day), ledger=self._ledger)
        first_hour = hours_read(cycle, days[-1:]).start
        return inputs.between(cycle.grid.hourly.start(first_hour), NEVER)

    def adjust(
        self,
        entity: str,
        start: When,
        end: When | None = None,
        *,
        add: float | None = None,
        scale: float | None = None,
        set: float | None = None,
        override: bool = False,
        confirm: bool = False,
    ) -> int:
        """Enter an event or an override for all that is learned and asked from now on, and return its id."""
        # Before any loads, only `learn` will be able to tell a mistyped name.
        checker = Checker(self._settings, self._entities() or [entity])
        amounts: dict[Operation, Amount] = {"add": add, "scale": scale, "set": set}
        adjustment = checker.adjustment(entity, start, end, amounts, override=override)
        if not confirm:
            loads = self._inputs.loads
            largest = loads["value"].abs().groupby(loads["entity"], observed=True).max()
            checker.check_size(adjustment, largest.to_dict())
        self._ledger.append(adjustment)
        return len(self._ledger)

    def transfer(self, entity: str, start: When, end: When | None = None, *, onto: str, share: float) -> int:
        """Move a share of one entity's load onto another, and return the adjustment's id."""
        checker = Checker(self._settings, self._entities() or [entity, onto])
        self._ledger.append(checker.transfer(entity, onto, share, start, end))
        return len(self._ledger)

    def withdraw(self, id: int) -> None:
        if id not in range(1, len(self._ledger) + 1):
            raise InputError(f"There is no adjustment {id}. Give a number that `adjust` returned.")
        self._ledger[id - 1] = replace(self._ledger[id - 1], withdrawn=ALWAYS)

    def forecast(
        self,
        weather: Weather | None = None,
        *,
        as_of: Moment = None,
        outside: Outside = None,
        inputs: Data | None = None,
        layout: FrameShape = "long",
        value: str = "mean",
    ) -> pd.DataFrame:
        """A row for each step and entity, the total and groups included.

        Args:
            layout: or "wide", with a column for each entity; or "nixtla", with unique_id, ds and intervals.
            value: the column that those two show, such as "q50".
        """
        outputs, _ = self._issue(as_of, weather, outside, inputs)
        return laid_out(self._rows(outputs), layout, value, self._settings.timezone)

    def what_if(
        self, *, temperature: float | None = None, weather: Weather | None = None, as_of: Moment = None
    ) -> pd.DataFrame:
        """The forecast with the horizon so many °C warmer, or under other weather, and the `change` that it makes."""
        base, _ = self._issue(as_of)
        brought = None if weather is None else self._brought(weather).weather
        cycle = self._settings.main
        day = base.issues[0].day
        supposing.check(brought, temperature, self._inputs.weather, cycle, day)
        other, _ = self._fold(supposing.supposed(self._inputs, brought, temperature, cycle, day), day)
        return beside_base(self._rows(other), self._rows(base))

    def plot(self, entity: str | None = None, weather: Weather | None = None, *, as_of: Moment = None) -> "Figure":
        """A Plotly figure of the last week's loads and the forecast; by default the total's."""
        from multiaplf.api.plots import forecast_plot

        outputs, engine = self._issue(as_of, weather)
        joint = JointForecast.of(self._settings, self._settings.main, outputs.issues[0], engine.portfolio)
        [(name, members)] = joint.members(entity or next(iter(joint.groups))).items()
        since = clock.moment(joint.cycle.origin(joint.day - timedelta(days=7)))
        held = self._inputs.loads
        held = held[held["entity"].isin(members) & (held["start"] >= since)]
        by_step = held.drop_duplicates(["entity", "start"], keep="last").groupby("start")["value"]
        loads = by_step.sum(min_count=len(members)).rename(clock.stamp)
        rows = self._rows(outputs)
        unit = self._settings.entity(members[0]).unit
        return forecast_plot(rows[rows["entity"] == name], loads, self._settings, unit)

    def explain(
        self,
        weather: Weather | None = None,
        *,
        as_of: Moment = None,
        outside: Outside = None,
        inputs: Data | None = None,
    ) -> pd.DataFrame:
        """Each mean split into level, calendar, weather and surprise, and any further parts, which add up to it."""
        outputs, _ = self._issue(as_of, weather, outside, inputs, explain=True)
        return explanation_frame(outputs.forecasts(self._settings.published_model))

    def covariance(
        self,
        weather: Weather | None = None,
        *,
        as_of: Moment = None,
        outside: Outside = None,
        inputs: Data | None = None,
    ) -> pd.DataFrame:
        """A row for each step and pair of entities."""
        return pd.concat(self._joint_forecast(as_of, weather, outside, inputs).covariance(), ignore_index=True)

    def scenarios(
        self,
        count: int,
        weather: Weather | None = None,
        *,
        seed: int = 0,
        as_of: Moment = None,
        outside: Outside = None,
        inputs: Data | None = None,
    ) -> pd.DataFrame:
        """Sample paths, coherent across steps and entities."""
        joint = self._joint_forecast(as_of, weather, outside, inputs)
        return pd.concat(joint.scenarios(count, seed), ignore_index=True)

    def peaks(
        self,
        weather: Weather | None = None,
        *,
        as_of: Moment = None,
        outside: Outside = None,
        inputs: Data | None = None,
        period: str | None = None,
        top: int | None = None,
        loads: Data | None = None,
    ) -> pd.DataFrame:
        """Each step's chance of being the day's peak, and quantiles of the day's peak and energy.

        Args:
            period: "month" or "year", for each coming day's chance of being among its `top` daily peaks instead.
            loads: the history to rank them against, best a year or more. The forecaster keeps only five weeks.
        """
        contest = Contest.asked(period, top)
        joint = self._joint_forecast(as_of, weather, outside, inputs)
        if not contest:
            return joint.peaks()
        if loads is None:
            raise InputError(
                "A period's peaks are ranked against past loads, which a forecaster doesn't keep. Pass loads=."
            )
        rows = schemas.renamed(self._reader.table(loads, "loads"), self._reader.renames)
        origin = joint.cycle.origin(joint.day)
        members = joint.members()
        seen = daily_peaks.given(rows, self._settings, members, origin - HISTORY, origin)
        return period_peaks(joint, seen, members, self._ledger, contest)

    def save(self, path: str | Path) -> None:
        """Write everything to one Parquet file."""
        texts = {
            "settings": self._settings.model_dump_json(),
            "next_day": str(self._next_day or ""),
            "reading": json.dumps({"keywords": self._reader.keywords, "twins": self._reader.renames}),
        }
        if self._ledger:
            texts["ledger"] = json.dumps([asdict(adjustment) for adjustment in self._ledger])
        state = {name: np.array(text) for name, text in texts.items()}
        state |= states.nest({"engine": self._engine.state(), "inputs": self._inputs.state()})
        state_files.write_state(Path(path), state)

    @classmethod
    def load(cls, path: str | Path) -> Self:
        try:
            state = state_files.read_state(Path(path))
            settings = Settings.model_validate_json(str(state["settings"]))
        except (DamagedStateError, KeyError) as error:
            cause = f"{path} is not a saved forecaster." if isinstance(error, KeyError) else error
            raise InputError(f"{cause} Name a file that Forecaster.save wrote.") from None
        forecaster = cls(**settings.model_dump())
        if "reading" in state:
            reading = json.loads(str(state["reading"]))
            forecaster._reader = Reader(settings, reading["keywords"], reading.get("twins", {}))
        state = format1.upgraded(state, settings.models, settings.grid)
        forecaster._settings = settings
        forecaster._engine = Engine(settings, states.part(state, "engine"))
        forecaster._inputs = Inputs.from_state(states.part(state, "inputs"))
        if next_day := str(state["next_day"]):
            forecaster._next_day = date.fromisoformat(next_day)
        forecaster._ledger = [Adjustment(**row) for row in json.loads(str(state.get("ledger", "[]")))]
        return forecaster

    def _entities(self) -> set[str]:
        return {*self._engine.portfolio.roster, *self._inputs.loads["entity"].unique()}

    def _with_early_weather_tied(self, entities: set[str]) -> Inputs:
        """Weather that came first had no entities to be tied to."""
        early = Batch(self._inputs.weather)
        tied = schemas.match_entities(early, "weather", "the earlier weather", self._settings, entities, strict=True)
        return replace(self._inputs, weather=tied.rows)

    def _check_early_adjustments(self, entities: set[str]) -> None:
        """Those entered before any loads could name anything."""
        checker = Checker(self._settings, entities)
        for adjustment in self._ledger:
            if adjustment.withdrawn != ALWAYS:
                checker.check_place(adjustment)

    def _knowing_renames(self, reader: Reader, rows: pd.DataFrame) -> Reader:
        """A new name is its own entity again once its old name has loads as new as its own."""
        newest = rows.dropna(subset="load").groupby("entity", observed=True)["timestamp"].max()
        renames = dict(reader.renames)
        for new, old in reader.renames.items():
            if new in newest and old in newest and newest[old] >= newest[new]:
                del renames[new]
        reader = replace(reader, renames=renames)
        if set(newest.index) <= {*self._entities(), *reader.renames}:
            return reader
        held = self._inputs.loads
        stamps = pd.DatetimeIndex(held["start"].to_numpy().view("datetime64[us]"), tz="UTC")
        earlier = pd.DataFrame({"timestamp": stamps, "entity": held["entity"].array, "load": held["value"].array})
        both = pd.concat([earlier.assign(pull=0), schemas.renamed(rows, reader.renames).assign(pull=1)])
        return reader.with_renames(both.reset_index(drop=True))

    def _warn_of_late_history(self, inputs: Inputs) -> None:
        if self._next_day is None:
            return
        passed = clock.moment(self._settings.main.origin(self._next_day - timedelta(days=1)))
        known = {*self._engine.portfolio.roster, *self._inputs.first_known()}
        late = [name for name, first in inputs.first_known().items() if first <= passed and name not in known]
        if late:
            log.warning(
                "The forecaster has already learned past the first loads of %s, and doesn't go back. "
                "Teach all entities together, oldest loads first.",
                ", ".join(late),
            )

    def _days(self, inputs: Inputs, last: date) -> list[date]:
        return clock.days_between(self._next_day or earliest_day(inputs.loads, self._settings.main), last)

    def _issue(
        self,
        as_of: Moment,
        weather: Weather | None = None,
        outside: Outside = None,
        inputs: Data | None = None,
        *,
        explain: bool = False,
    ) -> tuple[Outputs, Engine]:
        """With whatever the question brings."""
        cycle = self._settings.main
        if self._inputs.loads.empty:
            raise NothingToForecastError("The forecaster has no loads. Call learn(loads) first.")
        if as_of:
            day = cycle.day_of(as_moment(as_of, self._settings.timezone, "as_of"))
        else:
            day = latest_day(self._inputs.loads, cycle)
        if self._next_day and day < self._next_day:
            raise InputError(
                f"as_of: the forecaster has learned past {day}. Ask about {self._next_day} or later, or use backtest."
            )
        known = self._inputs.overruled_by(self._brought(weather, outside, inputs), clock.moment(cycle.origin(day)))
        outputs, engine = self._fold(known, day, explain=explain)
        for finding in outputs.issues[0].findings:
            log.warning("%s", finding)
        return outputs, engine

    def _brought(self, weather: Weather | None, outside: Outside = None, inputs: Data | None = None) -> Inputs:
        known = [source.name for source in self._settings.outside_forecasts]
        for name in outside or ():
            if name not in known:
                hint = suggestion(name, known) or " Pass its history to learn(outside=...) first."
                raise InputError(f"outside: the forecaster knows no forecast '{name}'.{hint}")
        entities = self._entities()
        return _read(self._reader, None, self._reader.weather(weather, None, entities), outside, inputs, entities)

    def _fold(self, inputs: Inputs, day: date, *, explain: bool = False) -> tuple[Outputs, Engine]:
        """Up to that day's forecast, in a copy of the engine."""
        engine = deepcopy(self._engine)
        schedule = IssueSchedule(day, explain_from=day if explain else date.max)
        outputs = engine.fold(inputs, self._days(inputs, day), schedule, ledger=self._ledger)
        if not outputs.issues:
            raise NothingToForecastError(f"No entity has a usable load by the origin of {day}. Teach it more loads.")
        return outputs, engine

    def _rows(self, outputs: Outputs) -> pd.DataFrame:
        outputs.cost_table = cost_table(self._settings, Path())
        return forecast_frame(outputs.forecasts(self._settings.published_model), self._settings.quantiles)

    def _joint_forecast(
        self, as_of: Moment, weather: Weather | None, outside: Outside, inputs: Data | None
    ) -> JointForecast:
        outputs, engine = self._issue(as_of, weather, outside, inputs)
        return JointForecast.of(self._settings, self._settings.main, outputs.issues[0], engine.portfolio)


def _outside_in(combine: object) -> list[str]:
    """The outside forecasts that the keyword names."""
    if isinstance(combine, str):
        combine = [combine]
    return [name for name in combine if name not in WORKSPACE_MODELS] if isinstance(combine, list | tuple) else []


def _read(
    reader: Reader,
    loads: pd.DataFrame | None,
    weather: pd.DataFrame | None,
    outside: Outside,
    inputs: Data | None,
    entities: Collection[str],
) -> Inputs:
    """The outside forecasts and the inputs, beside loads and weather that have been read."""
    forecasts = {name: reader.table(data, "forecasts", entities) for name, data in (outside or {}).items()}
    scheduled = [] if inputs is None else [reader.table(inputs, "inputs", entities)]
    return reader.inputs(loads, weather, forecasts, scheduled)
