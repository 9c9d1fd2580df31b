"""What real faults cost once screened: each PJM zone's error in the week after a wart, over that with it blanked out.

    python benchmarks/warts.py DATA_FOLDER [--model NAME] [--unscreened]

DATA_FOLDER holds pjm-2018-2024/loads.parquet. Warts are marked with hindsight, by rules that share nothing with the
screen. The reference run has all of them blanked and the screen off. Exits 1 if any ratio is above the target.
"""

import argparse
from pathlib import Path

import pandas as pd

import multiaplf

TARGET = 1.2
SPAN = {"start": "2019-01-01", "end": "2024-12-30"}
HOUR, DAY, WEEK = pd.Timedelta(hours=1), pd.Timedelta(days=1), pd.Timedelta(days=7)


def wart_kinds(loads: pd.Series) -> pd.Series:
    """The kind of wart in each hour of one zone that has one."""
    around = loads.rolling(7, center=True, min_periods=4).median()
    repeats = loads.groupby((loads != loads.shift()).cumsum()).transform("size")
    kinds = pd.Series(pd.NA, loads.index, dtype="string")
    kinds[(loads - around).abs() > 0.2 * around] = "spike"
    kinds[repeats >= 8] = "flat"
    kinds[loads <= 0] = "zero"
    kinds[loads.isna()] = "missing"
    return kinds.dropna()


def errors(loads: pd.DataFrame, truth: pd.DataFrame, *, model: str, screen: bool) -> pd.DataFrame:
    """Absolute errors by hour and zone, in the hours that `truth` has."""
    tidy = loads.melt(ignore_index=False, value_name="load").dropna().reset_index()
    result = multiaplf.backtest(tidy, timezone="America/New_York", country="US", model=model, screen=screen, **SPAN)
    forecasts = result.forecasts.drop_duplicates(["timestamp", "entity"], keep="last")
    means = forecasts.pivot(index="timestamp", columns="entity", values="mean")
    return (means.reindex_like(truth) - truth).abs()


def weeks_after(warts: dict[str, pd.Series], runs: dict[str, pd.DataFrame], reference: pd.DataFrame) -> pd.DataFrame:
    """A row for each wart, with each run's error over the reference's. Bad hours within a day make one wart."""
    rows = []
    for zone, kinds in warts.items():
        for _, wart in kinds.groupby((kinds.index.to_series().diff() > DAY).cumsum()):
            week = slice(wart.index[-1] + HOUR, wart.index[-1] + WEEK)
            blanked = reference.loc[week, zone].dropna()
            if len(blanked):
                # A forecast that is missing makes the ratio infinite, not better.
                totals = {name: run.loc[blanked.index, zone].fillna(float("inf")).sum() for name, run in runs.items()}
                facts = {"zone": zone, "from": wart.index[0], "hours": len(wart), "kind": wart.mode()[0]}
                rows.append(facts | {name: total / blanked.sum() for name, total in totals.items()})
    return pd.DataFrame(rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--model", default="adaptive")
    parser.add_argument("--unscreened", action="store_true", help="also run the raw loads with the screen off")
    args = parser.parse_args()

    table = pd.read_parquet(args.data / "pjm-2018-2024" / "loads.parquet")
    raw = table.pivot(index="timestamp", columns="entity", values="load").asfreq("h").astype(float)
    warts = {zone: wart_kinds(raw[zone]) for zone in raw}
    clean = raw.apply(lambda loads: loads.mask(loads.index.isin(warts[loads.name].index)))

    runs = {"screened": errors(raw, clean, model=args.model, screen=True)}
    if args.unscreened:
        runs["unscreened"] = errors(raw, clean, model=args.model, screen=False)
    weeks = weeks_after(warts, runs, errors(clean, clean, model=args.model, screen=False))

    print(weeks.nlargest(10, "screened").to_string(index=False, float_format="%.3f"), end="\n\n")
    print(weeks.groupby("kind")[list(runs)].agg(["count", "median", "max"]).to_string(float_format="%.3f"))
    worst = weeks["screened"].max()
    print(f"\nWorst of {len(weeks)} warts: {worst:.3f} (target: at most {TARGET})")
    raise SystemExit(int(worst > TARGET))


if __name__ == "__main__":
    main()
