"""Forecasts for past days, made as the daily run would have made them, and their scores."""

import logging
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from datetime import date, timedelta
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from multiaplf import clock
from multiaplf.api.given import Data, read_inputs, read_table
from multiaplf.engine.inputs import Inputs
from multiaplf.engine.memory import Engine
from multiaplf.engine.tables import Outputs, forecast_frame
from multiaplf.errors import InputError
from multiaplf.files import write_text
from multiaplf.settings import Settings, load_settings
from multiaplf.settings.schema import OutsideForecast
from multiaplf.settings.times import as_day
from multiaplf.store import report_data, scores, sql

WARM_UP = timedelta(days=30)

log = logging.getLogger("multiaplf")


class Backtest:
    """The result of `backtest`. Each frame is worked out when first read."""

    def __init__(self, outputs: Outputs, loads: pd.DataFrame) -> None:
        self._outputs, self._loads, self._settings = outputs, loads, outputs.settings

    @cached_property
    def forecasts(self) -> pd.DataFrame:
        """The main model's rows: one for each origin, hour and entity, the total and groups included."""
        return forecast_frame(self._outputs.forecasts(self._settings.model), self._settings.quantiles)

    @cached_property
    def metrics(self) -> pd.DataFrame:
        """Scores for each model and entity."""
        with self._tables() as connection:
            return scores.scores(connection).drop(columns="lead")

    @cached_property
    def metrics_by_lead(self) -> pd.DataFrame:
        """Scores for each model, entity and lead."""
        with self._tables() as connection:
            return scores.scores(connection, by_lead=True)

    @cached_property
    def quarantined(self) -> pd.DataFrame:
        """The loads that the screen kept out of learning and scoring: timestamp, entity, load, reason."""
        verdicts = self._outputs.verdicts().to_pandas().drop_duplicates(["timestamp", "entity"], keep="last")
        doubtful = verdicts[verdicts["reason"] != "ok"].drop(columns="known_at")
        return doubtful.sort_values(["entity", "timestamp"], ignore_index=True)

    def report(self, path: str | Path) -> Path:
        """Write the HTML report, one file that opens offline, and return its path."""
        return self._report(Path(path), {})

    def _report(self, path: Path, tables: Mapping[str, pd.DataFrame]) -> Path:
        """With further tables at the top, by title."""
        from multiaplf import report

        report.check_path(path)
        with self._tables() as connection:
            connection.register("daily_metrics", scores.scores(connection, by_origin=True))
            data = report_data.read(connection)
        attention = []
        if failures := self._outputs.failures:
            attention.append(f"A model failed at {len(failures)} origin(s), first on {failures[0]}")
        if count := len(self.quarantined):
            attention.append(f"The screen kept {count:,} doubtful load(s) out of learning and scoring.")
        write_text(path, report.render(data, self._settings, "Backtest", attention, tables))
        return path

    @contextmanager
    def _tables(self) -> Iterator[sql.Connection]:
        """An in-memory database with the warehouse's main views."""
        tables = {
            "forecasts": pa.concat_tables(map(self._outputs.forecasts, self._settings.models)),
            "origins": self._outputs.origins(),
            "run": pa.table({"main": [self._settings.model], "levels": [self._settings.quantiles]}),
            "issued_members": self._outputs.members(),
            "loads": self._loads,
            "quarantine": pa.Table.from_pandas(self.quarantined),
        }
        with sql.connect() as connection:
            for name, table in tables.items():
                connection.register(name, table)
            connection.execute(sql.statement("backtest_views") + sql.statement("scores"))
            yield connection


def backtest(
    loads: Data,
    weather: Data | None = None,
    *,
    start: date | str | None = None,
    end: date | str | None = None,
    outside: Mapping[str, Data] | None = None,
    settings_file: str | Path | None = None,
    **settings: Any,
) -> Backtest:
    """Learn from the data's beginning, and forecast at each day's origin from `start` to `end`.

    Args:
        loads: timestamp, entity and load, or anything else that `multiaplf read` understands.
        weather: timestamp, temperature (°C), and optionally entity, issued_at and further variables.
        start: the first day reported; by default 30 days into the loads.
        end: the last day reported; by default the last whose origin the loads reach.
        outside: other people's forecasts by name, to score as challengers.
        settings_file: a `multiaplf.toml`; of its sources, only the outside forecasts are read.
        settings: any key of that file, which it overrides. `timezone` is required.
    """
    chosen, outside = settings_with_outside(settings_file, outside or {}, settings)
    return run_backtest(chosen, read_table(loads, "loads", chosen), weather, outside, start, end)


def settings_with_outside(
    file: str | Path | None, outside: Mapping[str, Data], overrides: Mapping[str, Any]
) -> tuple[Settings, dict[str, Data]]:
    """The settings, naming every outside forecast, and where each of those is."""
    path = Path(file) if file else None
    settings = load_settings(path, **overrides)
    configured = [forecast for forecast in settings.outside_forecasts if forecast.name not in outside]
    given = [OutsideForecast(name=name, path="") for name in outside]
    if given:
        settings = load_settings(path, **{**overrides, "outside_forecasts": configured + given})
    folder = path.parent if path else Path()
    return settings, {**{forecast.name: folder / forecast.path for forecast in configured}, **outside}


def run_backtest(
    settings: Settings,
    loads: pd.DataFrame,
    weather: Data | None,
    outside: Mapping[str, Data],
    start: date | str | None,
    end: date | str | None,
    *,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Backtest:
    inputs = read_inputs(settings, loads, weather, outside)
    days, reported = _days(settings, inputs, start, end)
    outputs = _fold(settings, inputs, days, reported, progress)
    if outputs.failures:
        log.warning("A model failed at %d origin(s), first on %s", len(outputs.failures), outputs.failures[0])
    if not outputs.issues:
        raise InputError(f"No entity has a usable load by {reported[1]}. Check the loads and the active dates.")
    if silent := sorted(set(loads["entity"].unique()) - set(inputs.first_known())):
        log.warning("No data, so no forecast, for: %s", ", ".join(silent))
    return Backtest(outputs, loads)


def _fold(
    settings: Settings,
    inputs: Inputs,
    days: list[date],
    reported: tuple[date, date],
    progress: Callable[[int, int], None],
) -> Outputs:
    """Only the last forecast is explained: the report shows no other, and explaining all would slow every backtest."""
    engine, last = Engine(settings), days.index(reported[1])
    most = engine.fold(inputs, days[:last], reported, progress=lambda done, _: progress(done, len(days)))
    rest = engine.fold(inputs, days[last:], reported, explain=True)
    progress(len(days), len(days))
    return Outputs(settings, most.issues + rest.issues, most.changes + rest.changes, most.failures + rest.failures)


def _days(
    settings: Settings, inputs: Inputs, start: date | str | None, end: date | str | None
) -> tuple[list[date], tuple[date, date]]:
    """The days to step through, and the first and last to report."""
    if inputs.loads.empty:
        raise InputError("Every load is empty. Supply some readings.")
    first_hour, last_hour = clock.step_stamps(inputs.loads["step"].agg(["min", "max"]).to_numpy(), settings.timezone)
    first_known, last_known = (
        pd.Timestamp(known, unit="us", tz="UTC") for known in inputs.loads["known"].agg(["min", "max"])
    )
    first, last = settings.next_origin_day(first_known), settings.origin_day(last_hour + clock.STEP)
    first_day, last_day = (clock.local_day(hour, settings.timezone) for hour in (first_hour, last_hour))
    span = f"The loads run from {first_day} to {last_day}"
    since = as_day(start, "start") if start else first_day + WARM_UP
    until = as_day(end, "end") if end else last
    if since > until or until < first or since > last + timedelta(days=1):
        default = "" if start else f" By default, scoring starts {WARM_UP.days} days in."
        raise InputError(
            f"{span}, so there is no origin from {since} to {until}.{default} Give --start and --end within them."
        )
    until = min(until, last + timedelta(days=1))
    # A few more steps let the screen judge the loads that the last forecasts are scored on.
    wait = settings.lead_count + max(map(settings.delay, inputs.loads["entity"].unique()))
    judged = settings.next_origin_day(min(settings.origin(until) + wait * clock.STEP, last_known))
    return clock.days_between(first, max(until, judged)), (since, until)
