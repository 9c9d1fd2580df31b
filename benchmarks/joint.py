"""How well the joint forecasts are calibrated, on real loads and on a large generated portfolio.

    python benchmarks/joint.py DATA_FOLDER [SET ...] [--model NAME] [--meters 1000]

DATA_FOLDER holds sets.json and, for each set, a folder with loads.parquet and perhaps weather.parquet.
"""

import argparse
import json
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

import multiaplf
from multiaplf import clock
from multiaplf.models.base import LATEST_ARRIVAL, Forecast
from multiaplf.models.sums.joint import JointErrors
from multiaplf.models.sums.scenarios import day_quantiles, peak_chances

PERCENTS = (5, 10, 20, 30, 40, 50, 60, 70, 80, 90, 95)
LEVELS = np.array(PERCENTS) / 100
LEADS = 24
RECENT = LEADS + LATEST_ARRIVAL + 24
PATHS = 500


@dataclass
class Record:
    """Each entity's forecasts at N origins, and the loads that followed."""

    entities: tuple[str, ...]
    origins: np.ndarray  # (N,) columns of `loads`
    scored: np.ndarray  # (N,) False during the warm-up
    loads: np.ndarray  # (K, T)
    mean: np.ndarray  # (N, K, H)
    std: np.ndarray
    quantiles: np.ndarray  # (N, K, H, Q)
    hidden: np.ndarray | bool = False  # (K, T) loads that are scored but never shown


def real_record(spec: dict, data: Path, model: str) -> Record:
    zone, tables = spec["timezone"], {}
    for name, column in (("loads", "load"), ("weather", "temperature")):
        if (path := data / spec["folder"] / f"{name}.parquet").exists():
            table = pd.read_parquet(path, columns=["timestamp", "entity", column])
            first, last = (pd.Timestamp(spec[key], tz=zone) for key in ("history", "end"))
            table = table[table.timestamp.between(first, last + pd.Timedelta(days=3))]
            tables[name] = table[table.entity.isin(spec["entities"])] if "entities" in spec else table
    loads = tables["loads"].query("load != 0") if spec.get("zero_is_missing") else tables["loads"]
    warm_up = (pd.Timestamp(spec["history"]) + pd.Timedelta(days=1)).date()
    forecasts = multiaplf.backtest(
        loads,
        tables.get("weather"),
        timezone=zone,
        country=spec["country"],
        start=warm_up,
        end=spec["end"],
        model=model,
    ).forecasts

    entities, origins = sorted(loads.entity.unique()), pd.DatetimeIndex(forecasts.origin.unique()).sort_values()
    cells = pd.MultiIndex.from_product([origins, entities, range(1, LEADS + 1)])
    columns = ["mean", "std", *(f"q{percent:02d}" for percent in PERCENTS)]
    values = forecasts.set_index(["origin", "entity", "lead"])[columns].reindex(cells).to_numpy(float)
    values = values.reshape(len(origins), len(entities), LEADS, -1)
    hours = pd.date_range(origins[0] - RECENT * clock.HOUR, origins[-1] + LEADS * clock.HOUR, freq=clock.HOUR)
    wide = loads.pivot(index="timestamp", columns="entity", values="load").reindex(index=hours, columns=entities)
    scored = origins >= pd.Timestamp(spec["start"], tz=zone)
    mean, std, quantiles = values[..., 0], values[..., 1], values[..., 2:]
    return Record(tuple(entities), hours.get_indexer(origins), scored, wide.to_numpy(float).T, mean, std, quantiles)


def generated_record(count: int, days: int = 210) -> Record:
    """Households with spiky, skewed loads that share 2% of their noise; each hour, 2% of the loads never arrive.

    Each is forecast by its running mean and running absolute error at that hour, so both are noisy, as real ones are.
    """
    random = np.random.default_rng(0)
    noise = random.standard_normal((RECENT + 24 * days, count + 1))
    for step in range(1, len(noise)):
        noise[step] = 0.8 * noise[step - 1] + 0.6 * noise[step]
    loads = random.lognormal(0, 1, (count, 1)) * np.exp(0.7 * (0.14 * noise[:, 0] + 0.99 * noise[:, 1:].T))
    by_day = loads.reshape(count, -1, 24).transpose(1, 0, 2)
    mean, spread = [by_day[0]], [by_day[0] / 2]
    for day, load in enumerate(by_day[1:-1], start=2):
        rate = max(1 / day, 0.03)
        spread.append(spread[-1] + rate * (np.abs(load - mean[-1]) - spread[-1]))
        mean.append(mean[-1] + rate * (load - mean[-1]))
    means, stds = np.array(mean[-days:]), 1.4 * np.array(spread[-days:])
    shape = np.quantile((by_day[-days:] - means)[:30] / stds[:30], LEVELS)  # from the warm-up, which isn't scored
    names, day = tuple(f"m{row}" for row in range(count)), np.arange(days)
    quantiles, hidden = means[..., None] + stds[..., None] * shape, random.random(loads.shape) < 0.02
    return Record(names, RECENT + 24 * day, day >= 30, loads, means, stds, quantiles, hidden)


def shares_below(actual: np.ndarray, quantiles: np.ndarray) -> np.ndarray:
    """For each level, the share of known values below their quantile."""
    known = np.isfinite(actual + quantiles[..., 0])
    return (actual[known, None] < quantiles[known]).mean(axis=0)


def coverage(actual: np.ndarray, quantiles: np.ndarray) -> float:
    shares = shares_below(actual, quantiles)
    return shares[-1] - shares[0]


def replay(record: Record, scenario_every: int = 1) -> tuple[dict[str, float], pd.DataFrame]:
    """Scores, and for each hour the chance given to its being the total's peak beside whether it was."""
    rows = np.arange(len(record.entities))
    groups = {"total": rows, "odd": rows[::2], "first half": rows[: (len(rows) + 1) // 2]}
    shown = np.where(record.hidden, np.nan, record.loads)
    joint, seconds, actual, quantiles, days = JointErrors(LEADS), 0.0, [], [], []
    for day, origin in enumerate(record.origins):
        forecast = Forecast(record.mean[day], record.std[day], record.quantiles[day])
        began = time.process_time()
        joint.learn(origin, record.entities, shown[:, origin - RECENT : origin], forecast)
        joint.sums(forecast, {"total": rows}, LEVELS)
        seconds += time.process_time() - began
        if not record.scored[day]:
            continue
        actual.append([record.loads[members, origin : origin + LEADS].sum(axis=0) for members in groups.values()])
        quantiles.append(joint.sums(forecast, groups, LEVELS).quantiles)
        total = actual[-1][0]
        if day % scenario_every == 0 and np.isfinite(total).all():
            paths = joint.scenarios(forecast, LEVELS, PATHS, seed=day).sum(axis=1)
            agreement = (paths[..., None] < quantiles[-1][0]).mean(axis=(0, 1))
            days.append((total, *day_quantiles(paths, LEVELS).values(), peak_chances(paths), agreement))

    actuals, bands = np.array(actual), np.array(quantiles)
    totals, peaks, energies, chances, agreements = map(np.array, zip(*days, strict=True))
    named = [coverage(actuals[:, group], bands[:, group]) for group in (1, 2)]
    scores = {
        "total": coverage(actuals[:, 0], bands[:, 0]),
        "calibration": np.abs(shares_below(actuals[:, 0], bands[:, 0]) - LEVELS)[1:-1].mean(),
        "lowest group": min(named),
        "highest group": max(named),
        "peak": coverage(totals.max(axis=1), peaks),
        "energy": coverage(totals.sum(axis=1), energies),
        "paths vs total": np.abs(agreements - LEVELS).mean(),
        "ms an origin": 1000 * seconds / len(record.origins),
    }
    was_peak = totals == totals.max(axis=1, keepdims=True)
    return scores, pd.DataFrame({"chance": chances.ravel(), "happened": was_peak.ravel()})


def reliability(hours: pd.DataFrame) -> pd.DataFrame:
    bins = pd.cut(hours.chance, [0, 0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 1], include_lowest=True).rename("given")
    return hours.groupby(bins).agg(hours=("chance", "size"), chance=("chance", "mean"), happened=("happened", "mean"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("sets", nargs="*")
    parser.add_argument("--model", default="adaptive")
    parser.add_argument("--meters", type=int, default=1000, help="size of the generated portfolio; 0 for none")
    args = parser.parse_args()
    specs = json.loads((args.data / "sets.json").read_text())
    results = {name: replay(real_record(specs[name], args.data, args.model)) for name in args.sets or specs}
    hours = pd.concat([hours for _, hours in results.values()])
    if args.meters:
        results[f"{args.meters} generated meters"] = replay(generated_record(args.meters), scenario_every=7)
    print(pd.DataFrame({name: scores for name, (scores, _) in results.items()}).T.round(3).to_string())
    print("\nPeak-hour chances on the real sets", reliability(hours).round(3).to_string(), sep="\n")


if __name__ == "__main__":
    main()
