"""A feeder with its weather, and what may happen to it."""

import numpy as np
import pandas as pd
from operations.watching import watched_run

import multiaplf
from multiaplf.operations.judging.health import describe, health

ZONE, DAYS, CHANGE = "Europe/London", 85, 60


def site(seed=0):
    random = np.random.default_rng(seed)
    stamps = pd.date_range("2023-06-01", periods=24 * DAYS, freq="h", tz=ZONE)
    day, hour = np.divmod(np.arange(len(stamps)), 24)
    gusts = np.convolve(random.standard_normal(len(stamps) + 11), np.ones(12) / np.sqrt(12), "valid")
    return pd.DataFrame(
        {
            "timestamp": stamps.tz_convert("UTC"),
            "day": day - CHANGE,
            "hour": hour,
            "works": (stamps.day_of_week < 5) & (hour >= 6) & (hour < 22),
            "use": (10 + 3 * np.sin(2 * np.pi * (hour - 10) / 24)) * random.normal(1, 0.03, len(stamps)),
            "temperature": 16 + 4 * np.sin(2 * np.pi * (hour - 9) / 24) + random.normal(0, 1, len(stamps)).round(1),
            "ghi": 900 * np.sin(np.pi * (hour - 5) / 16).clip(0) * random.uniform(0.2, 1, DAYS)[day],
            "wind_speed": np.abs(6 + 2.5 * gusts),
        }
    )


def solar(table, capacity=25):
    return capacity * table.ghi / 1000


def wind(table, capacity=40):
    return capacity * ((table.wind_speed - 2.5) / 7).clip(0, 1) ** 2


def inputs(table, loads):
    """From the series of each entity."""
    frames = [table[["timestamp"]].assign(entity=name, load=load) for name, load in loads.items()]
    return pd.concat(frames, ignore_index=True), table[["timestamp", "temperature", "ghi", "wind_speed"]]


def day_of(table, number):
    return table.timestamp[table.day == number].iloc[0].tz_convert(ZONE).date()


def backtest(table, loads, **settings):
    """The result, and its forecasts beside the loads."""
    loads, weather = inputs(table, loads)
    result = multiaplf.backtest(loads, weather, timezone=ZONE, start=day_of(table, -10), **settings)
    rows = result.forecasts.merge(table[["timestamp", "day", "hour"]]).merge(loads, how="left")
    return result, rows.assign(error=(rows["mean"] - rows.load).abs(), inside=rows.load.between(rows.q05, rows.q95))


def status_after(workspace, day):
    """What `status` prints after that day's run."""
    watched_run(workspace, day)
    return describe(health(workspace, workspace.settings.main.origin(day)), workspace.settings)
