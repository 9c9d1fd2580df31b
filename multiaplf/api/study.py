"""Past data, and the origins at which a backtest or a comparison forecasts it."""

from collections.abc import Collection, Iterable, Mapping
from copy import copy
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path
from typing import Any, Self

import pandas as pd

from multiaplf import clock, schemas
from multiaplf.api.adjustments import Checker, ledger_of
from multiaplf.api.arguments import Data, Reader, Weather
from multiaplf.api.reach import earliest_day
from multiaplf.engine.issue_schedule import IssueSchedule
from multiaplf.engine.issued.tables import Outputs
from multiaplf.engine.memory import Engine, Progress, silently
from multiaplf.errors import InputError
from multiaplf.settings import Settings, load_settings
from multiaplf.settings.sources import OutsideForecast
from multiaplf.settings.times import as_day
from multiaplf.sources.costs import cost_table

WARM_UP = timedelta(days=30)
_SPARE = timedelta(days=2)  # pulled beyond a horizon from the last load, since the last origin may come after that


class Study:
    """Forecasts are issued on one day in `every`, from `start` to `end`.

    `reading` holds a Python caller's reading options; on the command line, the settings do. Outside forecasts and
    inputs that are not given are pulled from the settings' sources, whose paths start at `folder`.
    """

    def __init__(
        self,
        settings: Settings,
        loads: Data,
        weather: Weather | None = None,
        outside: Mapping[str, Data] | None = None,
        start: date | str | None = None,
        end: date | str | None = None,
        every: int = 1,
        reading: Mapping[str, Any] | None = None,
        inputs: Data | None = None,
        folder: Path = Path(),
        adjustments: pd.DataFrame | Iterable[Mapping[str, Any]] = (),
    ) -> None:
        if settings.combine and not settings.components:
            raise InputError("There is nothing to combine the model with. Give an outside forecast or a challenger.")
        reader = Reader(settings, reading)
        rows = reader.table(loads, "loads")
        reader = reader.with_renames(rows)
        entities = set(rows["entity"].unique())
        self.settings = settings
        self.loads = schemas.renamed(rows, reader.renames)
        self._ledger = ledger_of(adjustments, Checker(settings, entities))
        stamps = self.loads["timestamp"]
        span = stamps.min().floor("D"), stamps.max().ceil("D") + settings.main.hours_ahead * clock.HOUR + _SPARE
        others = {}
        for source in settings.outside_forecasts:
            if outside and source.name in outside:
                others[source.name] = reader.table(outside[source.name], "forecasts", entities)
            else:
                others[source.name] = reader.pulled(source, "forecasts", entities, span, folder)
        if inputs is None:
            scheduled = [reader.pulled(source, "inputs", entities, span, folder) for source in settings.inputs]
        else:
            scheduled = [reader.table(inputs, "inputs", entities)]
        self.inputs = reader.inputs(self.loads, reader.weather(weather, loads, entities), others, scheduled)
        self.cost_table = cost_table(settings, folder)
        remedy = "Give --start and --end" if reading is None else "Pass start= and end="
        first, last = _reported(settings, self.inputs.loads, start, end, remedy)
        self._days = _days_to_take(settings, self.inputs.loads, last)
        last_issued = last - timedelta(days=(last - first).days % every)
        self.schedule = IssueSchedule(first, last, every, explain_from=last_issued)

    def explaining_all(self) -> Self:
        """For the report. Otherwise only the last forecast is explained."""
        study = copy(self)
        study.schedule = replace(self.schedule, explain_from=self.schedule.first)
        return study

    def fold(self, engine: Engine, progress: Progress = silently) -> Outputs:
        outputs = engine.fold(self.inputs, self._days, self.schedule, progress, self._ledger)
        if not outputs.issues:
            raise InputError(f"No entity has a usable load by {self.schedule.last}. Check the loads and active dates.")
        outputs.cost_table = self.cost_table
        return outputs


def settings_with_outside(file: str | Path | None, names: Collection[str], overrides: Mapping[str, Any]) -> Settings:
    """The settings, with outside forecasts of those names, whose rows the caller has."""
    path = Path(file) if file else None
    if not names:
        return load_settings(path, **overrides)
    configured = load_settings(path, **{**overrides, "combine": False}).outside_forecasts
    sources = [source for source in configured if source.name not in names]
    sources += [OutsideForecast(name=name, path="") for name in names]
    return load_settings(path, **{**overrides, "outside_forecasts": sources})


def folder_of(settings_file: str | Path | None) -> Path:
    return Path(settings_file).parent if settings_file else Path()


def _reported(
    settings: Settings, loads: pd.DataFrame, start: date | str | None, end: date | str | None, remedy: str
) -> tuple[date, date]:
    """The first and last day."""
    if loads.empty:
        raise InputError("Every load is empty. Supply some readings.")
    cycle = settings.main
    first_load, last_load = map(clock.stamp, loads["start"].agg(["min", "max"]))
    first_day, last_day = (clock.local_day(load, settings.timezone) for load in (first_load, last_load))
    last_reached = cycle.day_of(last_load + cycle.grid.step)
    last_possible = last_reached + timedelta(days=1)
    since = as_day(start, "start") if start else first_day + WARM_UP
    until = as_day(end, "end") if end else last_reached
    if since > until or until < earliest_day(loads, cycle) or since > last_possible:
        default = "" if start else f" By default, scoring starts {WARM_UP.days} days in."
        raise InputError(
            f"The loads run from {first_day} to {last_day}, so there is no origin from {since} to {until}.{default} "
            f"{remedy} within them."
        )
    return since, min(until, last_possible)


def _days_to_take(settings: Settings, loads: pd.DataFrame, last_reported: date) -> list[date]:
    """A few more origins let the screen judge the loads that the last forecasts are scored on."""
    cycle = settings.main
    delay = max(map(settings.delay, loads["entity"].unique()))
    due = cycle.reach(last_reported) + delay * clock.HOUR
    judged = cycle.first_day_from(min(due, clock.stamp(loads["known"].max())))
    return clock.days_between(earliest_day(loads, cycle), max(last_reported, judged))
