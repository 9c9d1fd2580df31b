"""One model's forecasts of one case, kept on disk so that a run that is stopped resumes."""

import ast
import hashlib
import json
import subprocess
import sys
import tempfile
from dataclasses import dataclass, replace
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd

import multiaplf
from benchmarks.blend import SampledChronos, read_set
from multiaplf import clock
from multiaplf.api.compare import Comparison
from multiaplf.engine.issued.tables import forecast_frame, quantile_column
from multiaplf.files import replacing
from multiaplf.models import chronos
from multiaplf.peers import NEEDS
from multiaplf.settings import Settings
from multiaplf.settings.schema import PEERS

PACKAGE = Path(multiaplf.__file__).parent
OPENSTEF = Path(__file__).parents[1] / "openstef_forecasts.py"
LEVELS = {quantile_column(level): level for level in Settings.model_fields["quantiles"].default}
COLUMNS = ["origin", "timestamp", "entity", "mean", *LEVELS]
SAMPLE_EVERY = 3  # origins, for the slow peers


@dataclass(frozen=True)
class Case:
    name: str
    spec: dict  # its entry in sets.json
    loads: pd.DataFrame
    weather: pd.DataFrame | None
    delay: int = 0

    @property
    def entities(self) -> list[str]:
        return sorted(self.loads["entity"].unique())

    @property
    def settings(self) -> Settings:
        return Settings(timezone=self.spec["timezone"], country=self.spec["country"], load_delay=self.delay)

    def only(self, entities: list[str]) -> Self:
        loads, weather = (t if t is None else t[t["entity"].isin(entities)] for t in (self.loads, self.weather))
        return replace(self, loads=loads, weather=weather)

    def contest(self, every: int = 1) -> Comparison:
        return Comparison(self.settings, self.loads, self.weather, None, self.spec["start"], self.spec["end"], every)

    def beside_loads(self, forecasts: pd.DataFrame) -> pd.DataFrame:
        """The forecasts that have a load, unscreened. The total has one when all the entities do."""
        wide = self.loads.pivot(index="timestamp", columns="entity", values="load").astype(float)
        actual = wide.assign(total=wide.sum(axis=1, skipna=False)).melt(ignore_index=False, value_name="load")
        return forecasts.merge(actual.dropna().reset_index(), on=["timestamp", "entity"])


@dataclass(frozen=True)
class Run:
    rows: pd.DataFrame  # COLUMNS and the load
    seconds: float  # of CPU time in the model; NaN if it wasn't timed


@dataclass(frozen=True)
class Bench:
    data: Path
    cache: Path
    openstef_python: Path | None = None

    def case(self, name: str, **changes: str) -> Case:
        sets = json.loads((self.data / "sets.json").read_text())
        if name not in sets:
            raise SystemExit(f"{self.data / 'sets.json'} has no set '{name}'. It has: {', '.join(sets)}.")
        spec = sets[name] | changes
        return Case(name, spec, *read_set(self.data / spec["folder"], spec))

    def rows(self, case: Case, model: str) -> pd.DataFrame:
        """One of our own models' forecasts, untimed."""
        path = self._path(case, model)
        if not path.exists():
            span = {key: case.spec[key] for key in ("timezone", "country", "start", "end")}
            result = multiaplf.backtest(case.loads, case.weather, model=model, load_delay=case.delay, **span)
            _keep(path, result.forecasts, np.nan)
        return case.beside_loads(pd.read_parquet(path))

    def run(self, case: Case, model: str) -> Run | None:
        """Any model's forecasts, timed; None if they aren't cached and it isn't installed."""
        if model == "chronos-2":
            return self._chronos(case)
        path = self._path(case, model)
        if not path.exists() or pd.read_parquet(path).attrs["seconds"] is None:
            if model == "openstef" and self.openstef_python:
                _keep(path, *_openstef(case, self.openstef_python))
            elif model == "openstef" or (model in NEEDS and not find_spec(NEEDS[model].module)):
                return None
            else:
                trial = case.contest().run(model)
                if trial.outputs is None:
                    raise SystemExit(f"{case.name}: {trial.complaint}")
                _keep(path, forecast_frame(trial.outputs.forecasts(model), case.settings.quantiles), trial.seconds)
        forecasts = pd.read_parquet(path)
        return Run(case.beside_loads(forecasts), forecasts.attrs["seconds"])

    def _chronos(self, case: Case) -> Run | None:
        """The sample of benchmarks/blend.py, from the same cache."""
        folder = self.cache / case.name
        folder.mkdir(parents=True, exist_ok=True)
        first = clock.hour_number(case.settings.main.origin(pd.Timestamp(case.spec["start"]).date()))
        member = SampledChronos(case.settings, case.entities, first, folder)
        trial = case.contest(SAMPLE_EVERY).run("chronos-2", lambda *_: member)
        answers = {key: answer for key, answer in member.answers.items() if key[0] >= first}
        if len(answers) < len(pd.date_range(case.spec["start"], case.spec["end"])[::SAMPLE_EVERY]):
            if find_spec(NEEDS["chronos-2"].module):
                raise SystemExit(f"{case.name}: {trial.complaint}")
            return None
        frames = []
        for (origin, entity), answer in answers.items():
            stamps = clock.hour_stamps(origin + np.arange(len(answer)), case.settings.timezone).tz_convert("UTC")
            quantiles = pd.DataFrame(answer, columns=list(map(quantile_column, chronos.LEVELS)))
            frames.append(quantiles.assign(origin=stamps[0], timestamp=stamps, entity=entity, mean=quantiles["q50"]))
        return Run(case.beside_loads(pd.concat(frames)[COLUMNS]), np.nan)

    def _path(self, case: Case, model: str) -> Path:
        """Named by the data, the settings and the model's own code."""
        tables = [pd.util.hash_pandas_object(t, index=False).sum() for t in (case.loads, case.weather) if t is not None]
        key = repr([sorted(case.spec.items()), case.delay, list(map(int, tables)), list(map(_code, _sources(model)))])
        return self.cache / "paper" / f"{case.name}-{model}-{hashlib.sha256(key.encode()).hexdigest()[:16]}.parquet"


def _sources(model: str) -> list[Path]:
    if model == "openstef":
        return [OPENSTEF]
    if model in PEERS:
        return [PACKAGE / "peers" / f"{name}.py" for name in (model, "refitted", "series")]
    folder = PACKAGE / "models" / ("adaptive" if model == "adaptive" else "published")
    return sorted(path for path in folder.iterdir() if path.is_file())


@cache
def _code(path: Path) -> str | bytes:
    """Without comments or layout. Read once, as Python reads it, so that an edit can't relabel a run under way."""
    return ast.unparse(ast.parse(path.read_bytes())) if path.suffix == ".py" else path.read_bytes()


def _keep(path: Path, forecasts: pd.DataFrame, seconds: float) -> None:
    kept = forecasts[COLUMNS]
    kept.attrs = {"seconds": None if np.isnan(seconds) else seconds}
    with replacing(path) as scratch:
        kept.to_parquet(scratch, index=False)
    print(f"kept {path.name}", file=sys.stderr)


def _openstef(case: Case, python: Path) -> tuple[pd.DataFrame, float]:
    """Of the first entity alone, at the sample's origins."""
    case = case.only(case.entities[:1])
    with tempfile.TemporaryDirectory() as scratch:
        given, output = Path(scratch) / "given.parquet", Path(scratch) / "forecasts.parquet"
        (case.loads if case.weather is None else case.loads.merge(case.weather, how="outer")).to_parquet(given)
        options = [f"--{key}={case.spec[key]}" for key in ("timezone", "country", "start", "end")]
        subprocess.run([python, OPENSTEF, given, output, *options, f"--every={SAMPLE_EVERY}"], check=True)
        forecasts = pd.read_parquet(output)
    return forecasts, forecasts.attrs["seconds"]
