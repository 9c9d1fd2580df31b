"""A forecaster to teach, ask, save and load."""

import json
import logging
from collections.abc import Collection, Mapping
from copy import deepcopy
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from multiaplf import clock, schemas
from multiaplf.api.arguments import Data, Reader, split_keywords
from multiaplf.api.study import settings_with_outside
from multiaplf.engine.history import hours_read
from multiaplf.engine.inputs import Inputs
from multiaplf.engine.issuing import Issuing
from multiaplf.engine.joint_forecast import JointForecast
from multiaplf.engine.memory import Engine
from multiaplf.engine.tables import Outputs, explanation_frame, forecast_frame
from multiaplf.errors import DamagedStateError, InputError, NothingToForecastError
from multiaplf.models import states
from multiaplf.settings import Settings
from multiaplf.settings.base import suggestion
from multiaplf.settings.schema import COMBINED, WORKSPACE_MODELS
from multiaplf.settings.times import as_moment
from multiaplf.sources.base import Batch
from multiaplf.store import format1, state_files

Moment = datetime | str | None
Outside = Mapping[str, Data] | None

_HOUR = clock.HOUR_MICROSECONDS
_LONG_GAP = 48 * _HOUR  # loads after one may be misdated
_FEWEST_HOURS = 6  # so many of them set the latest origin
_SETTLED = 7 * 24 * _HOUR  # and after so long, learning crosses the gap

log = logging.getLogger("multiaplf")


@dataclass(frozen=True)
class _Given:
    """What a question brings."""

    weather: Data | None
    outside: Outside
    inputs: Data | None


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
        listed = settings.get("combine")
        names = [listed] if isinstance(listed, str) else listed if isinstance(listed, list | tuple) else []
        outside = [name for name in names if name not in WORKSPACE_MODELS]
        self._settings = settings_with_outside(settings_file, outside, settings)
        self._reader = Reader(self._settings, reading)
        self._engine = Engine(self._settings)
        self._inputs = Inputs()  # only what later origins can still see
        self._next_day: date | None = None  # the first whose origin has not been taken

    def learn(
        self,
        loads: Data | None = None,
        weather: Data | None = None,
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
        reader = replace(self._reader, keywords={**(self._reader.keywords or {}), **reading})
        held, entities, rows = self._inputs, self._entities(), None
        if loads is not None:
            rows = reader.table(loads, "loads")
            reader = self._knowing_twins(reader, rows)
            if not entities:
                held = self._with_early_weather_tied(set(rows["entity"].unique()))
            entities |= set(rows["entity"].unique())
        new = reader.inputs(
            rows, reader.weather(weather, loads, entities), *_further(reader, outside, inputs, entities)
        )
        self._admit_outside(outside or {})
        self._reader = replace(self._reader, twins=reader.twins)
        self._take(held + new, has_new_loads=loads is not None)
        return self

    def _admit_outside(self, names: Collection[str]) -> None:
        known = [source.name for source in self._settings.outside_forecasts]
        if not (new := [name for name in names if name not in known]):
            return
        settings = settings_with_outside(None, new, self._settings.model_dump())
        state = self._engine.state()
        if settings.members != self._settings.members:
            state = {key: array for key, array in state.items() if f"/{states.model_key(COMBINED)}/" not in key}
        self._settings, self._engine = settings, Engine(settings, state)

    def _take(self, inputs: Inputs, *, has_new_loads: bool) -> None:
        self._warn_of_late_history(inputs)
        if not inputs.loads.empty:
            if has_new_loads:
                self._warn_of_jump(inputs)
            # The latest origin stays open, since its weather forecast or late loads may still come.
            days = self._days(inputs, self._latest_day(inputs, settled=True) - timedelta(days=1))
            if days:
                self._next_day = days[-1] + timedelta(days=1)
                self._engine.fold(inputs, days, Issuing(self._next_day))
                first_hour = hours_read(self._settings.main, days[-1:]).start
                inputs = inputs.between(self._settings.grid.hourly.start(first_hour), np.iinfo(np.int64).max)
        self._inputs = inputs

    def forecast(
        self, weather: Data | None = None, *, as_of: Moment = None, outside: Outside = None, inputs: Data | None = None
    ) -> pd.DataFrame:
        """A row for each step and entity, the total and groups included."""
        outputs, _ = self._issue(_Given(weather, outside, inputs), as_of)
        return forecast_frame(outputs.forecasts(self._settings.published_model), self._settings.quantiles)

    def explain(
        self, weather: Data | None = None, *, as_of: Moment = None, outside: Outside = None, inputs: Data | None = None
    ) -> pd.DataFrame:
        """Each mean split into level, calendar, weather and surprise, and any further parts, which add up to it."""
        outputs, _ = self._issue(_Given(weather, outside, inputs), as_of, explain=True)
        return explanation_frame(outputs.forecasts(self._settings.published_model))

    def covariance(
        self, weather: Data | None = None, *, as_of: Moment = None, outside: Outside = None, inputs: Data | None = None
    ) -> pd.DataFrame:
        """A row for each step and pair of entities."""
        return pd.concat(self._joint_forecast(_Given(weather, outside, inputs), as_of).covariance(), ignore_index=True)

    def scenarios(
        self,
        count: int,
        weather: Data | None = None,
        *,
        seed: int = 0,
        as_of: Moment = None,
        outside: Outside = None,
        inputs: Data | None = None,
    ) -> pd.DataFrame:
        """Sample paths, coherent across steps and entities."""
        return pd.concat(
            self._joint_forecast(_Given(weather, outside, inputs), as_of).scenarios(count, seed), ignore_index=True
        )

    def peaks(
        self, weather: Data | None = None, *, as_of: Moment = None, outside: Outside = None, inputs: Data | None = None
    ) -> pd.DataFrame:
        """Each step's chance of being the day's peak, and quantiles of the day's peak and energy."""
        return self._joint_forecast(_Given(weather, outside, inputs), as_of).peaks()

    def save(self, path: str | Path) -> None:
        """Write everything to one Parquet file."""
        own = {"settings": np.array(self._settings.model_dump_json()), "next_day": np.array(str(self._next_day or ""))}
        own["reading"] = np.array(json.dumps({"keywords": self._reader.keywords, "twins": self._reader.twins}))
        state_files.write_state(
            Path(path), own | states.nest({"engine": self._engine.state(), "inputs": self._inputs.state()})
        )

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
            forecaster._reader = Reader(settings, **json.loads(str(state["reading"])))
        state = format1.upgraded(state, settings.models, settings.grid)
        forecaster._settings, forecaster._engine = settings, Engine(settings, states.part(state, "engine"))
        forecaster._inputs = Inputs.from_state(states.part(state, "inputs"))
        forecaster._next_day = date.fromisoformat(day) if (day := str(state["next_day"])) else None
        return forecaster

    def _entities(self) -> set[str]:
        return {*self._engine.portfolio.roster, *self._inputs.loads["entity"].unique()}

    def _with_early_weather_tied(self, entities: set[str]) -> Inputs:
        """Weather that came first had no entities to be tied to."""
        early = Batch(self._inputs.weather)
        tied = schemas.match_entities(early, "weather", "the earlier weather", self._settings, entities, strict=True)
        return replace(self._inputs, weather=tied.rows)

    def _knowing_twins(self, reader: Reader, rows: pd.DataFrame) -> Reader:
        """A twin is its own entity again once its old name has loads as new as its own."""
        newest = rows.dropna(subset="load").groupby("entity", observed=True)["timestamp"].max()
        parted = [
            new for new, old in reader.twins.items() if {new, old} <= {*newest.index} and newest[old] >= newest[new]
        ]
        reader = replace(reader, twins={new: old for new, old in reader.twins.items() if new not in parted})
        if set(newest.index) <= {*self._entities(), *reader.twins}:
            return reader
        held = self._inputs.loads
        stamps = pd.DatetimeIndex(held["start"].to_numpy().view("datetime64[us]"), tz="UTC")
        earlier = pd.DataFrame({"timestamp": stamps, "entity": held["entity"].array, "load": held["value"].array})
        both = pd.concat([earlier.assign(pull=0), schemas.renamed(rows, reader.twins).assign(pull=1)])
        return reader.with_twins(both.reset_index(drop=True))

    def _warn_of_jump(self, inputs: Inputs) -> None:
        reach = _reach(inputs, settled=False)
        if len(beyond := inputs.loads[inputs.loads["start"] > reach]):
            log.warning(
                "The load of '%s' at %s comes long after the others, which end at %s, so it doesn't move the origin. "
                "Check its date. If it is right, teach more loads or pass as_of.",
                beyond["entity"].iloc[0],
                clock.stamp(beyond["start"].iloc[0]),
                clock.stamp(reach),
            )

    def _warn_of_late_history(self, inputs: Inputs) -> None:
        if self._next_day is None:
            return
        passed = clock.moment(self._settings.main.origin(self._next_day - timedelta(days=1)))
        known = {*self._engine.portfolio.roster, *self._inputs.first_known()}
        if late := [name for name, first in inputs.first_known().items() if first <= passed and name not in known]:
            log.warning(
                "The forecaster has already learned past the first loads of %s, and doesn't go back. "
                "Teach all entities together, oldest loads first.",
                ", ".join(late),
            )

    def _latest_day(self, inputs: Inputs, *, settled: bool = False) -> date:
        """Of the last origin that the promptest entity's loads reach."""
        newest = inputs.loads[inputs.loads["start"] == _reach(inputs, settled=settled)]
        return self._settings.main.day_of(clock.stamp(newest["known"].min()))

    def _days(self, inputs: Inputs, last: date) -> list[date]:
        first_known = clock.stamp(inputs.loads["known"].min())
        return clock.days_between(self._next_day or self._settings.main.first_day_from(first_known), last)

    def _issue(self, given: _Given, as_of: Moment, *, explain: bool = False) -> tuple[Outputs, Engine]:
        inputs, settings = self._inputs, self._settings
        if inputs.loads.empty:
            raise NothingToForecastError("The forecaster has no loads. Call learn(loads) first.")
        day = settings.main.day_of(as_moment(as_of, settings.timezone, "as_of")) if as_of else self._latest_day(inputs)
        if self._next_day and day < self._next_day:
            raise InputError(
                f"as_of: the forecaster has learned past {day}. Ask about {self._next_day} or later, or use backtest."
            )
        known = [source.name for source in settings.outside_forecasts]
        for name in set(given.outside or ()) - set(known):
            hint = suggestion(name, known) or " Pass its history to learn(outside=...) first."
            raise InputError(f"outside: the forecaster knows no forecast '{name}'.{hint}")
        reader, entities = self._reader, self._entities()
        further = _further(reader, given.outside, given.inputs, entities)
        brought = reader.inputs(None, reader.weather(given.weather, None, entities), *further)
        inputs = inputs.overruled_by(brought, clock.moment(settings.main.origin(day)))
        engine = deepcopy(self._engine)
        outputs = engine.fold(inputs, self._days(inputs, day), Issuing(day, explain_from=day if explain else date.max))
        if not outputs.issues:
            raise NothingToForecastError(f"No entity has a usable load by the origin of {day}. Teach it more loads.")
        for shortfall in outputs.issues[0].shortfalls():
            log.warning(shortfall)
        return outputs, engine

    def _joint_forecast(self, given: _Given, as_of: Moment) -> JointForecast:
        outputs, engine = self._issue(given, as_of)
        return JointForecast.of(self._settings, self._settings.main, outputs.issues[0], engine.portfolio)


def _further(
    reader: Reader, outside: Outside, inputs: Data | None, entities: Collection[str]
) -> tuple[dict[str, pd.DataFrame], list[pd.DataFrame]]:
    """The outside forecasts and the inputs, read."""
    forecasts = {name: reader.table(data, "forecasts", entities) for name, data in (outside or {}).items()}
    return forecasts, [] if inputs is None else [reader.table(inputs, "inputs", entities)]


def _reach(inputs: Inputs, *, settled: bool) -> int:
    """The start of the newest load, leaving aside a few that follow a long gap.

    Learning can't be undone, so it goes only as far as the loads are `settled`.
    """
    starts = np.unique(inputs.loads["start"])
    runs = np.split(starts, np.flatnonzero(np.diff(starts) > _LONG_GAP) + 1)
    while len(runs) > 1 and len(np.unique(runs[-1] // _HOUR)) < _FEWEST_HOURS:
        runs.pop()
    if settled and len(runs) > 1 and runs[-1][-1] - runs[-1][0] < _SETTLED:
        runs.pop()
    return int(runs[-1][-1])
