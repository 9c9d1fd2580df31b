"""adaptive+chronos-2 against its two parts, on the sets of DATA/sets.json.

    python benchmarks/blend.py DATA CACHE [SET ...] [--every 3]

Chronos-2 is slow, so it forecasts a sample: one origin in `every`, and at each one entity, in rotation by day. All
three are scored on those same forecasts, and the blend has only those to learn its weights from. Chronos-2's answers
are kept in CACHE, so a run that is stopped resumes. Temperature is the only weather.
"""

import argparse
import json
import os
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from multiaplf import clock
from multiaplf.api.compare import Comparison
from multiaplf.engine.issued.tables import forecast_frame, quantile_column
from multiaplf.models.adaptive import Adaptive
from multiaplf.models.base import Floats, Forecast, Window
from multiaplf.models.blend import Blend
from multiaplf.models.chronos import LEVELS, Chronos
from multiaplf.models.combining.combiner import INTERVAL
from multiaplf.scorecard.chance import diebold_mariano
from multiaplf.settings import Settings
from multiaplf.settings.schema import BLEND

DECILES = {f"q{percent}": percent / 100 for percent in range(10, 100, 10)}


class SampledChronos(Chronos):
    def __init__(self, settings: Settings, entities: list[str], first_origin: int, cache: Path) -> None:
        super().__init__(settings.main.steps_ahead, settings.chronos_weights)
        self._names, self._first_origin, self._cache = entities, first_origin, cache
        self.answers: dict[tuple[int, str], Floats] = {}

    def ask(self, long: Window, row: int) -> Floats:
        turn = round((long.origin - self._first_origin) / clock.HOURS_PER_DAY) % len(self._names)
        if long.entities[row] != self._names[turn]:
            return np.full((self._lead_count, len(LEVELS)), np.nan)
        path = self._cache / f"{long.origin}-{turn}.npy"
        if not path.exists():
            partial = self._cache / f"partial-{os.getpid()}.npy"
            np.save(partial, super().ask(long, row))
            partial.replace(path)
        self.answers[long.origin, long.entities[row]] = answer = np.load(path)
        return answer


class RecordedAdaptive(Adaptive):
    """Keeps the means and quantiles that it gives the blend, which spares running it a second time."""

    def __init__(self, lead_count: int) -> None:
        super().__init__(lead_count)
        self.answers: dict[tuple[int, str], tuple[Floats, Floats]] = {}

    def forecast(self, window: Window, levels: Floats) -> Forecast:
        forecast = super().forecast(window, levels)
        if window.wanted and len(levels) > len(INTERVAL):
            for name, mean, quantiles in zip(window.entities, forecast.mean, forecast.quantiles, strict=True):
                self.answers[window.origin, name] = mean, quantiles
        return forecast


def read_set(folder: Path, spec: dict) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    first = pd.Timestamp(spec["history"], tz=spec["timezone"])
    last = pd.Timestamp(spec["end"], tz=spec["timezone"]) + pd.Timedelta(days=3)

    def read(name: str, column: str) -> pd.DataFrame:
        rows = pd.read_parquet(folder / f"{name}.parquet", columns=["timestamp", "entity", column])
        rows = rows[rows["timestamp"].between(first, last)]
        return rows[rows["entity"].isin(spec["entities"])] if "entities" in spec else rows

    loads = read("loads", "load")
    weather = read("weather", "temperature") if (folder / "weather.parquet").exists() else None
    return loads[loads["load"] != 0] if spec.get("zero_is_missing") else loads, weather


def sampled_forecasts(folder: Path, spec: dict, cache: Path, every: int) -> dict[str, pd.DataFrame]:
    """Each model's forecasts of the sample, row for row, beside the loads."""
    cache.mkdir(parents=True, exist_ok=True)
    settings = Settings(timezone=spec["timezone"], country=spec["country"])
    contest = Comparison(settings, *read_set(folder, spec), None, spec["start"], spec["end"], every)
    first_origin = clock.hour_number(settings.main.origin(pd.Timestamp(spec["start"]).date()))
    adaptive = RecordedAdaptive(settings.main.steps_ahead)
    chronos = SampledChronos(settings, sorted(contest.loads["entity"].unique()), first_origin, cache)
    trial = contest.run(BLEND, lambda *_: Blend(adaptive, chronos, settings.main.steps_ahead))
    if trial.outputs is None:
        raise SystemExit(trial.complaint)
    rows = forecast_frame(trial.outputs.forecasts(BLEND), settings.quantiles)
    steps = clock.microseconds(rows["origin"]) // clock.HOUR_MICROSECONDS
    keys = list(zip(steps.tolist(), rows["entity"], strict=True))
    rows = rows[[key in chronos.answers for key in keys]]
    sample = [key for key in dict.fromkeys(keys) if key in chronos.answers]

    def part(means: list[Floats], quantiles: list[Floats], levels: Iterable[float]) -> pd.DataFrame:
        columns = dict(zip(map(quantile_column, levels), np.concatenate(quantiles).T, strict=True))
        return rows.assign(mean=np.concatenate(means), **columns)

    own, other = [adaptive.answers[key] for key in sample], [chronos.answers[key] for key in sample]
    frames = {
        BLEND: rows,
        "adaptive": part([mean for mean, _ in own], [quantiles for _, quantiles in own], settings.quantiles),
        "chronos-2": part([quantiles[:, len(LEVELS) // 2] for quantiles in other], other, LEVELS),
    }
    actual = contest.loads[["timestamp", "entity", "load"]].dropna().astype({"entity": str})
    return {name: frame.merge(actual) for name, frame in frames.items()}


def losses(rows: pd.DataFrame) -> pd.DataFrame:
    """Each row's absolute error and pinball loss over the deciles, in % of its entity's mean |load|."""
    size = rows["load"].abs().groupby(rows["entity"]).transform("mean")
    misses = {level: rows["load"] - rows[column] for column, level in DECILES.items()}
    pinball = sum(np.maximum(level * miss, (level - 1) * miss) for level, miss in misses.items()) / len(misses)
    return 100 * pd.DataFrame({"error": (rows["load"] - rows["mean"]).abs(), "pinball": pinball}).div(size, axis=0)


def measure(frames: dict[str, pd.DataFrame]) -> dict[str, float]:
    rows = frames[BLEND]
    loss = {name: losses(frame) for name, frame in frames.items()}
    mean = {name: own.groupby(rows["entity"]).mean().mean() for name, own in loss.items()}
    result = {"forecasts": rows["origin"].nunique()} | {f"{name} pinball": own["pinball"] for name, own in mean.items()}
    for part in ("adaptive", "chronos-2"):
        daily = (loss[BLEND] - loss[part])["pinball"].groupby(rows["origin"]).mean()
        result |= {f"{kind} / {part}": ratio for kind, ratio in (mean[BLEND] / mean[part]).items()}
        result[f"p, {part}"] = diebold_mariano(daily.to_numpy())
    return result | {"coverage90": rows["load"].between(rows["q05"], rows["q95"]).mean()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("cache", type=Path)
    parser.add_argument("sets", nargs="*")
    parser.add_argument("--every", type=int, default=3)
    args = parser.parse_args()
    sets = json.loads((args.data / "sets.json").read_text())
    results = {
        name: measure(sampled_forecasts(args.data / sets[name]["folder"], sets[name], args.cache / name, args.every))
        for name in args.sets or sets
    }
    table = pd.DataFrame(results).T
    table.loc["geometric mean"] = np.exp(np.log(table.filter(like="/")).mean())
    print(table.round(3).to_string(na_rep=""))


if __name__ == "__main__":
    main()
