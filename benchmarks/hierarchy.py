"""Whether reconciling helps a metered parent, when some of its children have no meter.

    python benchmarks/hierarchy.py DATA [SET ...]

The parent is the sum of a set's entities, plus losses that grow with the square of the load and average 4%. Every
second child is then hidden, or three in four, or none. Each case is up to a year of next-day forecasts after 90 days of
learning, run with `parent` and without.
"""

import argparse
from datetime import timedelta
from pathlib import Path

import pandas as pd

import multiaplf

SETS = {
    "isone-2003-2019": ("2017-01-01", "America/New_York", "US"),
    "gefcom2012": ("2007-01-01", "America/New_York", "US"),
    "simbench-businesses-15min": ("2016-04-01", "Europe/Berlin", "DE"),
}
SHOWN_ONE_IN = 1, 2, 4
LOSSES = 0.04
PARENT = "parent"


def read(folder: Path, first: pd.Timestamp) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Hourly loads with a column for each child and the parent; and temperatures, of which the parent has the mean."""
    loads, weather = (
        rows[rows.timestamp.between(first - timedelta(days=90), first + timedelta(days=367))]
        for rows in map(pd.read_parquet, (folder / "loads.parquet", folder / "weather.parquet"))
    )
    loads = loads.pivot(index="timestamp", columns="entity", values="load").resample("h").mean().rename(columns=str)
    total = loads.sum(axis=1, skipna=False)
    loads[PARENT] = total + LOSSES * total**2 / total.mean()
    if "entity" not in weather or weather.entity.nunique() == 1:
        return loads, weather[["timestamp", "temperature"]]
    mean = weather.groupby("timestamp", as_index=False).temperature.mean().assign(entity=PARENT)
    return loads, pd.concat([weather[["timestamp", "entity", "temperature"]].astype({"entity": str}), mean])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path, help="the folder of data sets")
    parser.add_argument("sets", nargs="*", default=list(SETS))
    arguments = parser.parse_args()
    for name in arguments.sets:
        day, timezone, country = SETS[name]
        first = pd.Timestamp(day, tz="UTC")
        loads, weather = read(arguments.data / name, first)
        settings = {"start": day, "end": first + timedelta(days=364), "timezone": timezone, "country": country}
        for every in SHOWN_ONE_IN:
            children = list(loads.columns.drop(PARENT)[::every])
            rows = loads[[*children, PARENT]].melt(ignore_index=False, value_name="load").reset_index()
            alone, tied = (
                multiaplf.backtest(rows, weather, horizon="next-day", entities=entities, **settings)
                .metrics.query("model == 'adaptive'")
                .set_index("entity")
                for entities in ({}, {child: {"parent": PARENT} for child in children})
            )
            change = 100 * (tied[["mae", "crps"]] / alone[["mae", "crps"]] - 1)
            print(
                f"{name}: {len(children)} of {loads.shape[1] - 1} children, "
                f"{loads[children].mean().sum() / loads[PARENT].mean():.0%} of the load. Parent's MAPE "
                f"{alone.mape[PARENT]:.3f} alone, {tied.mape[PARENT]:.3f} reconciled; MAE {change.mae[PARENT]:+.1f}%, "
                f"CRPS {change.crps[PARENT]:+.1f}%, coverage {tied.coverage90[PARENT]:.1%}. "
                f"Children's MAE {change.mae[children].mean():+.1f}%.",
                flush=True,
            )


if __name__ == "__main__":
    main()
