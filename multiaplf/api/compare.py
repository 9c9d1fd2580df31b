"""Several models on the same origins and data: accuracy, calibration, cost, and whether they really differ."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar, cast

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from multiaplf.api.backtest import Backtest
from multiaplf.api.study import Study
from multiaplf.engine.flags import Flag
from multiaplf.engine.issued.tables import Outputs
from multiaplf.engine.memory import Engine, Progress, silently
from multiaplf.errors import InputError
from multiaplf.models.base import (
    Explaining,
    Floats,
    Forecast,
    Mask,
    Model,
    Parts,
    Shaping,
    State,
    Steps,
    Waiting,
    Window,
)
from multiaplf.models.registry import Builder, build_model
from multiaplf.peers import build_contender, check_installed
from multiaplf.scorecard import caveats
from multiaplf.scorecard.chance import diebold_mariano, overlap
from multiaplf.settings import Settings
from multiaplf.settings.base import suggestion
from multiaplf.settings.schema import COMBINED, NAIVE, PEERS, WORKSPACE_MODELS
from multiaplf.store.results import scores

Result = TypeVar("Result")

SCORES = ["mape", "error", "rmse", "pinball", "coverage90", "calibration", "sum_coverage90"]
_FORMATS = {
    "days": ".0f",
    "rmse": ".5g",
    "cpu_seconds": ".1f",
    "p_error": ".2g",
    "p_pinball": ".2g",
    "rank": ".0f",
    "lacking": ".1%",
}


@dataclass(frozen=True)
class ModelResult:
    """One model's result. It pickles, so a long one can be cached. A failed one has no forecasts or scores."""

    model: str
    seconds: float  # of CPU time, in the model alone
    failure: str | None = None
    outputs: Outputs | None = None
    metrics: pd.DataFrame | None = None  # as a backtest's, with each entity's mean |load| as `size`, and `is_sum`
    daily: pd.DataFrame | None = None  # by origin: error and pinball in % of size, averaged over entities
    lacking: float = 0  # the share of the entities' steps that it has no forecast of

    @property
    def complaint(self) -> str:
        return f"{self.model} failed: {self.failure}"


class Comparison(Study):
    """A study on which to try models, one at a time."""

    def run(
        self,
        name: str,
        build: Builder = build_contender,
        *,
        progress: Progress = silently,
    ) -> ModelResult:
        """Try one model. It fails if it raises, or has no forecast of any entity."""
        if self.settings.components and name == COMBINED:
            return self._run_combination(progress)
        outside = tuple(forecast for forecast in self.settings.outside_forecasts if forecast.name == name)
        alone = {"model": name, "challengers": (), "outside_forecasts": outside, "combine": False}
        settings = self.settings.model_copy(update=alone)
        timed: list[_Timed] = []

        def build_timed(wanted: str, settings: Settings, hours: int) -> Model:
            if wanted != name:
                return build_model(wanted, settings, hours)
            model = build(wanted, settings, hours)
            timed.append(_timed(model))
            return timed[-1]

        try:
            # This loads its libraries, so that the limit on threads reaches them.
            build(name, settings, settings.main.hours_ahead)
        except Exception as error:  # another's library may raise anything
            return ModelResult(name, 0, _first_line(f"{type(error).__name__}: {error}"))
        with threadpool_limits(1):
            outputs = self.fold(Engine(settings, build=build_timed), progress)
        return self._result(name, sum(model.seconds for model in timed), outputs)

    def _run_combination(self, progress: Progress) -> ModelResult:
        """It has no model of its own to time, so the whole fold counts."""
        began = time.process_time()
        with threadpool_limits(1):
            outputs = self.fold(Engine(self.settings), progress)
        return self._result(COMBINED, time.process_time() - began, outputs)

    def _result(self, name: str, seconds: float, outputs: Outputs) -> ModelResult:
        if failure := _failure(outputs):
            return ModelResult(name, seconds, failure)
        outputs = _only(outputs, _given(outputs))
        given = np.concatenate([has.ravel() for has in _given(outputs)])
        if not given.any():
            return ModelResult(name, seconds, "it has no forecast of any entity that was out by an origin")
        metrics, daily = _Scored(outputs, self).metrics_and_daily()
        return ModelResult(name, seconds, outputs=outputs, metrics=metrics, daily=daily, lacking=1 - given.mean())

    def on_shared_steps(self, results: Sequence[ModelResult]) -> list[ModelResult]:
        """With each one scored on the steps that all have."""
        patchy = {result.model: result.outputs for result in results if result.outputs and result.lacking}
        if not patchy:
            return list(results)
        shared = [np.logical_and.reduce(day) for day in zip(*map(_given, patchy.values()), strict=True)]
        if not any(day.any() for day in shared):
            raise InputError(f"{' and '.join(patchy)} have no step in common. Compare them one at a time.")
        rescored = []
        for result in results:
            if result.outputs:
                metrics, daily = _Scored(_only(result.outputs, shared), self).metrics_and_daily()
                result = replace(result, metrics=metrics, daily=daily)
            rescored.append(result)
        return rescored

    def caveats(self, results: Sequence[ModelResult]) -> list[str]:
        """On when the outside forecasts among them were issued."""
        return [line for result in results if result.outputs for line in _Scored(result.outputs, self).own_caveats()]

    def report(self, results: Sequence[ModelResult], path: Path) -> None:
        """Write the standings above the report of the results that finished, of which there must be one."""
        finished = [result.outputs for result in results if result.outputs]
        first = finished[0].settings
        others = [name for outputs in finished for name in outputs.settings.models if name != COMBINED]
        settings = first.model_copy(update={"challengers": tuple(others), "combine": first.components})
        issues = [
            replace(
                day[0],
                forecasts={name: one for issue in day for name, one in issue.forecasts.items()},
                flags={name: one for issue in day for name, one in issue.flags.items()},
            )
            for day in zip(*(outputs.issues for outputs in finished), strict=True)
        ]
        failures = [result.complaint for result in results if result.failure]
        together = Backtest(Outputs(settings, settings.main, issues, finished[0].changes), self)
        sample = f", on one origin in {self.schedule.every}" if self.schedule.every > 1 else ""
        tables = {f"Comparison{sample}; p-values are against {results[0].model}": readable(standings(results))}
        if failures:
            tables["Failed"] = pd.DataFrame({"cause": failures})
        together._report(path, tables)


def check_contenders(names: list[str], settings: Settings) -> None:
    known = list(dict.fromkeys([*WORKSPACE_MODELS, *PEERS, *settings.models]))
    for name in names:
        if name not in known:
            raise InputError(f"Unknown model '{name}'.{suggestion(name, known)} The models are: {', '.join(known)}.")
        if names.count(name) > 1:
            raise InputError(f"The model '{name}' is named twice. Name each once.")
    check_installed(names)


def standings(results: Sequence[ModelResult]) -> pd.DataFrame:
    """A row for each result: SCORES, CPU seconds, p-values of its daily losses against the first's, and its rank."""
    first = results[0]
    rows = []
    for result in results:
        row: dict[str, object] = {"model": result.model, "cpu_seconds": result.seconds, "failure": result.failure}
        if result.metrics is not None and result.daily is not None:
            row |= {"days": len(result.daily), "lacking": result.lacking, **_scores(result.metrics)}
            if result is not first and first.daily is not None and first.outputs:
                for loss, difference in (result.daily - first.daily).dropna().items():
                    row[f"p_{loss}"] = diebold_mariano(difference.to_numpy(), overlap(first.outputs.cycle))
        rows.append(row)
    columns = ["model", "days", *SCORES, "cpu_seconds", "p_error", "p_pinball", "rank", "lacking", "failure"]
    table = pd.DataFrame(rows, columns=columns)
    return table.assign(rank=table["error"].rank(method="min"))


def _scores(metrics: pd.DataFrame) -> dict[str, float]:
    """The SCORES, as means over the entities or the sums."""
    singles = metrics[~metrics["is_sum"]]
    sums = metrics[metrics["is_sum"]]
    return {
        "mape": singles["mape"].mean(),
        "error": 100 * (singles["mae"] / singles["size"]).mean(),
        "rmse": singles["rmse"].mean(),
        "pinball": 100 * (singles["pinball"] / singles["size"]).mean(),
        "coverage90": singles["coverage90"].mean(),
        "calibration": singles["calibration_error"].mean(),
        "sum_coverage90": sums["coverage90"].mean(),
    }


def readable(table: pd.DataFrame) -> pd.DataFrame:
    """Standings as rounded text."""
    shown = table[["model"]].copy()
    for name in table.columns.drop(["model", "failure"]):
        shown[name] = ["-" if pd.isna(value) else format(value, _FORMATS.get(name, ".3f")) for value in table[name]]
    shown.loc[table["failure"].notna(), "days"] = "failed"
    return shown


def _failure(outputs: Outputs) -> str | None:
    if outputs.failures:
        return _first_line("{day}: {cause}".format_map(outputs.failures[0].evidence))
    for issue in outputs.issues:
        if (issue.flags[outputs.settings.published_model] & Flag.NO_CHRONOS.value).any():
            return f"{issue.day}: Chronos-2 gave no forecast"
    return None


def _given(outputs: Outputs) -> list[Mask]:
    """For each origin, the entities' steps that have the model's own forecast, and no stand-in."""
    given = []
    for issue in outputs.issues:
        own = issue.singles
        flags = issue.flags[outputs.settings.published_model][: len(issue.entities)]
        given.append(np.isfinite(own.mean + own.quantiles.sum(axis=2)) & (flags & Flag.FALLBACK.value == 0))
    return given


def _only(outputs: Outputs, steps: Sequence[Mask]) -> Outputs:
    """Without the published model's other steps, which then are not scored."""
    issues = []
    name = outputs.settings.published_model
    for issue, kept in zip(outputs.issues, steps, strict=True):
        kept = np.vstack([kept, *(kept[rows].all(axis=0) for rows in issue.groups.values())])
        own = replace(issue.forecasts[name], mean=np.where(kept, issue.forecasts[name].mean, np.nan))
        issues.append(issue if kept.all() else replace(issue, forecasts=issue.forecasts | {name: own}))
    return replace(outputs, issues=issues)


def _first_line(message: str) -> str:
    return message.splitlines()[0]


class _Scored(Backtest):
    def own_caveats(self) -> list[str]:
        """An outside forecast is a rival only where another is published."""
        if not self._settings.outside_forecasts:
            return []
        beside = self._settings.model_copy(update={"model": NAIVE, "combine": False})
        return caveats(Backtest(replace(self._outputs, settings=beside), self._study).scorecard(), of_issue_times=True)

    def metrics_and_daily(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        model = self._settings.published_model
        with self._tables() as connection:
            overall, by_origin = (
                scores.scores(connection, by_origin=by_origin).query("hours > 0") for by_origin in (False, True)
            )
        if overall.empty:
            raise InputError("No forecast has a load to be scored on. Give an earlier --start.")
        own = overall[overall["model"] == model]
        sizes = pd.DataFrame({"entity": own["entity"], "size": own["mean_abs_load"].where(own["mean_abs_load"] > 0)})
        sizes["is_sum"] = ~sizes["entity"].isin(self._loads["entity"].unique())
        metrics = own.drop(columns="lead").merge(sizes)
        days = by_origin[by_origin["model"] == model].merge(sizes[~sizes["is_sum"]])
        losses = 100 * days[["mae", "pinball"]].div(days["size"], axis=0).rename(columns={"mae": "error"})
        return metrics, losses.groupby(days["origin"]).mean()


class _Timed:
    """Counts a model's CPU time. Once the model has raised it has failed, and is given no more."""

    def __init__(self, model: Model) -> None:
        self.seconds = 0.0
        self._model = model
        self._error: Exception | None = None

    def learn(self, window: Window) -> None:
        self._call(lambda: self._model.learn(window))

    def forecast(self, window: Window, levels: Floats) -> Forecast:
        return self._call(lambda: self._model.forecast(window, levels))

    def state(self) -> State:
        return self._model.state()

    def restore(self, state: State) -> None:
        self._model.restore(state)

    def wait_longer(self, days: int) -> None:
        if isinstance(self._model, Waiting):
            self._model.wait_longer(days)

    def _call(self, method: Callable[[], Result]) -> Result:
        if self._error:
            raise self._error.with_traceback(None)
        began = time.process_time()
        try:
            return method()
        except Exception as error:
            self._error = error
            raise
        finally:
            self.seconds += time.process_time() - began


class _TimedExplaining(_Timed):
    def explain(self, window: Window) -> Parts:
        return cast(Explaining, self._model).explain(window)


class _TimedShaping(_Timed):
    def departures(self, window: Window, steps: Steps) -> Floats:
        return self._call(lambda: cast(Shaping, self._model).departures(window, steps))


def _timed(model: Model) -> _Timed:
    if isinstance(model, Explaining):
        return _TimedExplaining(model)
    return _TimedShaping(model) if isinstance(model, Shaping) else _Timed(model)
