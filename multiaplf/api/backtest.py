"""Forecasts for past days, made as the daily run would have made them, and their scores."""

import logging
from collections.abc import Iterable, Mapping
from contextlib import AbstractContextManager
from dataclasses import replace
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from multiaplf.api.arguments import Data, Weather, split_keywords
from multiaplf.api.frame_shapes import FrameShape, laid_out
from multiaplf.api.study import Study, folder_of, settings_with_outside
from multiaplf.domain.finding import Kind, foremost
from multiaplf.engine.issued.tables import Outputs, forecast_frame
from multiaplf.engine.known.inputs import vendors_in
from multiaplf.engine.memory import Engine, Progress, silently
from multiaplf.engine.pools import membership
from multiaplf.files import write_text
from multiaplf.scorecard import By, caveats, scorecard
from multiaplf.store import Connection
from multiaplf.store.databases import in_memory
from multiaplf.store.results import contests, report_data, scores
from multiaplf.store.results.contests import Sample

log = logging.getLogger("multiaplf")


class Backtest:
    """The result of `backtest`. Each frame is worked out when first read."""

    def __init__(self, outputs: Outputs, study: Study) -> None:
        self._outputs = outputs
        self._study = study
        self._settings = outputs.settings
        self._loads = study.loads

    def __repr__(self) -> str:
        first, last = self._outputs.issues[0], self._outputs.issues[-1]
        span = f"{len(self._outputs.issues):,} origins from {first.day} to {last.day}"
        return f"<Backtest of {self._settings.published_model}: {len(last.entities):,} entities, {span}>"

    @cached_property
    def forecasts(self) -> pd.DataFrame:
        """The published model's rows: one for each origin, step and entity, the total and groups included."""
        return forecast_frame(self._outputs.forecasts(self._settings.published_model), self._settings.quantiles)

    @cached_property
    def metrics(self) -> pd.DataFrame:
        """Scores for each model and entity, each on its own steps. To compare them, use `scorecard`."""
        if self._settings.outside_forecasts:
            for caveat in caveats(self._card, of_issue_times=True):
                log.warning(caveat)
        return self._metrics

    @cached_property
    def _metrics(self) -> pd.DataFrame:
        with self._tables() as connection:
            return scores.scores(connection).drop(columns="lead")

    @cached_property
    def metrics_by_lead(self) -> pd.DataFrame:
        """Scores for each model, entity and lead."""
        with self._tables() as connection:
            return scores.scores(connection, by_lead=True)

    def scorecard(self, against: str | None = None, by: By | None = None) -> pd.DataFrame:
        """The published forecast against each other one, on the steps that both have; `by` month, entity or lead."""
        with self._tables() as connection:
            return scorecard(connection, self._settings, Sample(), against, by)

    def vendor_scores(self) -> pd.DataFrame:
        """Each weather vendor's errors against what was observed, if several were given."""
        names = vendors_in(self._study.inputs.weather)
        if not names:
            return pd.DataFrame()
        with self._tables(with_weather=True) as connection:
            return contests.vendor_scores(connection, Sample(), names)

    def limit_warnings(self) -> pd.DataFrame:
        """For each entity and side of its limits: the days forecast, and the hits, misses and false alarms."""
        with self._tables() as connection:
            return contests.limit_warnings(connection, Sample())

    @cached_property
    def _card(self) -> pd.DataFrame:
        return self.scorecard()

    @cached_property
    def quarantined(self) -> pd.DataFrame:
        """The loads that the screen kept out of learning and scoring: timestamp, entity, load, reason."""
        verdicts = self._outputs.verdicts().to_pandas().drop_duplicates(["timestamp", "entity"], keep="last")
        doubtful = verdicts[verdicts["reason"] != "ok"].drop(columns="known_at")
        return doubtful.sort_values(["entity", "timestamp"], ignore_index=True)

    def to_frame(self, layout: FrameShape = "long", *, value: str = "mean") -> pd.DataFrame:
        """The forecasts, each with the `load` that it is scored on; or laid out as `Forecaster.forecast` does."""
        with self._tables() as connection:
            rows = self.forecasts.merge(scores.loads_scored(connection), how="left")
        return laid_out(rows, layout, value, self._settings.timezone, by_origin=True)

    def report(self, path: str | Path) -> Path:
        """Write the HTML report, one file that opens offline, and return its path."""
        return self._explained()._report(Path(path), {})

    def _explained(self) -> "Backtest":
        """Explaining each forecast is slow, so a backtest that has not done it is made again."""
        if self._study.schedule.explain_from <= self._study.schedule.first:
            return self
        study = self._study.explaining_all()
        return Backtest(study.fold(Engine(self._settings)), study)

    def _report(self, path: Path, tables: Mapping[str, pd.DataFrame]) -> Path:
        """With further tables at the top, by title."""
        from multiaplf import report

        report.check_path(path)
        with self._tables() as connection:
            in_memory.add_daily_metrics(connection)
            data = report_data.read(connection)
        attention = []
        if failures := self._outputs.failures:
            attention.append(f"A model failed at {len(failures)} origin(s), first on {failures[0]}")
        if count := len(self.quarantined):
            attention.append(f"The screen kept {count:,} doubtful load(s) out of learning and scoring.")
        if data:
            data = replace(data, scorecard=self._card, findings=list(self._outputs.issues[-1].findings))
        write_text(path, report.render(data, self._settings, "Backtest", attention, tables))
        return path

    def _tables(self, *, with_weather: bool = False) -> AbstractContextManager[Connection]:
        """An in-memory database with the warehouse's main views."""
        inputs = self._study.inputs
        tables = {
            "forecasts": pa.concat_tables(map(self._outputs.forecasts, self._settings.models)),
            "origins": self._outputs.origins(),
            "issued_members": self._outputs.members(),
            "loads": self._loads,
            "doubtful": pa.Table.from_pandas(self.quarantined),
            "outside_rows": _engine_rows(inputs.outside),
            "weather_rows": _engine_rows(inputs.weather if with_weather else inputs.weather[:0]),
        }
        return in_memory.database(self._settings, tables)


def _engine_rows(rows: pd.DataFrame) -> pa.Table:
    return pa.Table.from_pandas(rows.astype({"entity": str, "variable": str}))


def backtest(
    loads: Data,
    weather: Weather | None = None,
    *,
    start: date | str | None = None,
    end: date | str | None = None,
    outside: Mapping[str, Data] | None = None,
    inputs: Data | None = None,
    adjustments: pd.DataFrame | Iterable[Mapping[str, Any]] = (),
    settings_file: str | Path | None = None,
    **settings: Any,
) -> Backtest:
    """Learn from the data's beginning, and forecast at each day's origin from `start` to `end`.

    Args:
        loads: timestamp, entity and load, or anything else that `multiaplf read` understands.
        weather: timestamp, temperature (°C), and optionally entity, issued_at and further variables.
            Several vendors' can be given by name, and are then blended.
        start: the first day reported; by default 30 days into the loads.
        end: the last day reported; by default the last whose origin the loads reach.
        outside: other people's forecasts by name, to score as challengers and, with `combine`, to combine with.
        inputs: timestamp and scheduled values, such as a production plan; optionally entity and issued_at.
        adjustments: rows with the keywords of `Desk.adjust`. One without `as_of` is known from the beginning.
        settings_file: a `multiaplf.toml`; of its sources, only the outside forecasts and inputs are read.
        settings: any key of that file, which it overrides, or any reading option. `timezone` is required.
    """
    settings, reading = split_keywords(settings)
    chosen = settings_with_outside(settings_file, outside or {}, settings)
    folder = folder_of(settings_file)
    study = Study(
        chosen,
        loads,
        weather,
        outside,
        start,
        end,
        reading=reading,
        inputs=inputs,
        folder=folder,
        adjustments=adjustments,
    )
    return run_backtest(study)


def run_backtest(study: Study, progress: Progress = silently) -> Backtest:
    outputs = study.fold(Engine(study.settings), progress)
    if outputs.failures:
        log.warning("A model failed at %d origin(s), first on %s", len(outputs.failures), outputs.failures[0])
    for kind in (Kind.NO_INPUT, Kind.MEMBER_DROPPED):
        by_day = {issue.day: each for issue in outputs.issues for each in issue.findings if each.kind is kind}
        if by_day:
            last = max(by_day)
            log.warning("%d forecast(s) are flagged %s. The last, of %s: %s", len(by_day), kind, last, by_day[last])
    events = [each for issue in outputs.issues for each in issue.findings if each.kind in membership.EVENTS]
    for event in foremost(events):
        log.warning("%s", event)
    return Backtest(outputs, study)
