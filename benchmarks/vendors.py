"""Two weather vendors against each alone, on real loads. The first is an archive, and the second is made up.

python benchmarks/vendors.py DATA
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import multiaplf

SETTINGS = {"timezone": "Australia/Sydney", "country": "AU-NSW", "start": "2025-01-01", "end": "2025-12-30"}
KEYS = ["timestamp", "entity"]


def second_vendors(first: pd.DataFrame, observed: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Each issues an hour after the first. Their errors of temperature last about a day, as real ones do."""
    random = np.random.default_rng(0)
    noise = lfilter([np.sqrt(1 - 0.95**2)], [1, -0.95], random.standard_normal(len(first)))
    real = first[KEYS].merge(observed, how="left")["temperature"].to_numpy()
    own, day = first["temperature"].to_numpy(), (first["timestamp"] - first["timestamp"].min()).dt.days.to_numpy()
    error = np.nanstd(own - real)
    temperatures = {
        "the first's, with 1 °C more error": own + noise,
        "the first's, with 3 °C more error": own + 3 * noise,
        "as good, and independent": real + error * noise,
        "twice as good": real + error / 2 * noise,
        "as good, but 10 °C off on one day in 20": real + error * noise + 10 * (day % 20 == 0),
        "twice as good, and then 4 °C off": real + error / 2 * noise + 4 * (day > 0.55 * day.max()),
    }
    later = first["issued_at"] + pd.Timedelta(hours=1)
    return {name: first.assign(temperature=values, issued_at=later) for name, values in temperatures.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    folder = parser.parse_args().data / "nsw-forecast-weather"
    loads, observed, first = (
        pd.read_parquet(folder / f"{name}.parquet").query("'2024-03-15T00:00Z' <= timestamp < '2026-01-02T00:00Z'")
        for name in ("loads", "weather", "weather_forecasts")
    )
    first = first[[*KEYS, "issued_at", "temperature"]].assign(issued_at=first["issued_at"] - pd.Timedelta(hours=2))
    observed = observed[[*KEYS, "temperature"]]

    def scored(**vendors: pd.DataFrame) -> pd.Series:
        return multiaplf.backtest(loads, {"observed": observed, **vendors}, **SETTINGS).scorecard().iloc[0]

    alone = scored(first=first)
    print(f"The first alone: error {alone.error:.3f}%, coverage {alone.coverage90:.1%}")
    for name, second in second_vendors(first, observed).items():
        other, both = scored(second=second), scored(first=first, second=second)
        ratio = both.error / min(alone.error, other.error)
        print(f"{name}: alone {other.error:.3f}%; both {ratio:.3f} of the better, coverage {both.coverage90:.1%}")


if __name__ == "__main__":
    main()
