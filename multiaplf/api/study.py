"""Past data, and the origins at which a backtest or a comparison forecasts it."""

from collections.abc import Callable, Collection, Iterable, Mapping
from copy import copy
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path
from typing import Any, Self

import pandas as pd

from multiaplf import clock, schemas
from multiaplf.api.adjustments import Checker, ledger_of
from multiaplf.api.arguments import Data, Reader, Weather
from multiaplf.engine.issue_schedule import IssueSchedule
from multiaplf.engine.issued.tables import Outputs
from multiaplf.engine.known.inputs import Inputs
from multiaplf.engine.memory import Engine
from multiaplf.errors import InputError
from multiaplf.settings import Settings, load_settings
from multiaplf.settings.sources import OutsideForecast
from multiaplf.settings.times import as_day
from multiaplf.sources.costs import cost_table

WARM_UP = timedelta(days=30)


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
        reader, entities = reader.with_renames(rows), set(rows["entity"].unique())
        self.settings, self.loads = settings, schemas.renamed(rows, reader.renames)
        self._ledger = ledger_of(adjustments, Checker(settings, entities))
        outside, stamps = outside or {}, self.loads["timestamp"]
        span = stamps.min().floor("D"), stamps.max().ceil("D") + (settings.main.hours_ahead + 48) * clock.HOUR
        others = {
            source.name: reader.table(outside[source.name], "forecasts", entities)
            if source.name in outside
            else reader.pulled(source, "forecasts", entities, span, folder)
            for source in settings.outside_forecasts
        }
        if inputs is None:
            scheduled = [reader.pulled(source, "inputs", entities, span, folder) for source in settings.inputs]
        else:
            scheduled = [reader.table(inputs, "inputs", entities)]
        self.inputs = reader.inputs(self.loads, reader.weather(weather, loads, entities), others, scheduled)
        self.cost_table = cost_table(settings, folder)
        remedy = "Give --start and --end" if reading is None else "Pass start= and end="
        self._days, (first, last) = _days(settings, self.inputs, start, end, remedy)
        self.schedule = IssueSchedule(
            first, last, every, explain_from=last - timedelta(days=(last - first).days % every)
        )

    def explaining_all(self) -> Self:
        """For the report. Otherwise only the last forecast is explained."""
        study = copy(self)
        study.schedule = replace(self.schedule, explain_from=self.schedule.first)
        return study

    def fold(self, engine: Engine, progress: Callable[[int, int], None]) -> Outputs:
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


def _days(
    settings: Settings, inputs: Inputs, start: date | str | None, end: date | str | None, remedy: str
) -> tuple[list[date], tuple[date, date]]:
    """The days to take, and the first and last to report."""
    if inputs.loads.empty:
        raise InputError("Every load is empty. Supply some readings.")
    cycle = settings.main
    first_load, last_load = map(clock.stamp, inputs.loads["start"].agg(["min", "max"]))
    first_known, last_known = map(clock.stamp, inputs.loads["known"].agg(["min", "max"]))
    first, last = cycle.first_day_from(first_known), cycle.day_of(last_load + cycle.grid.step)
    first_day, last_day = (clock.local_day(load, settings.timezone) for load in (first_load, last_load))
    span = f"The loads run from {first_day} to {last_day}"
    since = as_day(start, "start") if start else first_day + WARM_UP
    until = as_day(end, "end") if end else last
    if since > until or until < first or since > last + timedelta(days=1):
        default = "" if start else f" By default, scoring starts {WARM_UP.days} days in."
        raise InputError(f"{span}, so there is no origin from {since} to {until}.{default} {remedy} within them.")
    until = min(until, last + timedelta(days=1))
    # A few more origins let the screen judge the loads that the last forecasts are scored on.
    delay = max(map(settings.delay, inputs.loads["entity"].unique()))
    judged = cycle.first_day_from(min(cycle.reach(until) + delay * clock.HOUR, last_known))
    return clock.days_between(first, max(until, judged)), (since, until)
