"""CPU time of a year's backtest of 8 zones beside LightGBM and Chronos-2, and the cost of more entities.

    python benchmarks/model_speed.py DATA

Everything runs on one thread in this process, with imports and file reading left out. Needs lightgbm, and
chronos-forecasting unless --chronos-origins is 0.
"""

import argparse
import time
from collections.abc import Callable
from datetime import date
from pathlib import Path
from typing import TypeVar

import lightgbm
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from multiaplf import backtest, clock
from multiaplf.calendar import Calendars
from multiaplf.models.adaptive import Adaptive
from multiaplf.models.base import PAST, Floats, Window
from multiaplf.settings import Settings

SETTINGS = Settings(timezone="America/New_York", country="US")
DAYS = clock.days_between(date(2017, 1, 1), date(2017, 12, 30))
WARM_UP, REFIT_EVERY, LEADS, CHRONOS_CONTEXT = 30, 30, 24, 2048
DECILES = np.arange(1, 10) / 10
T = TypeVar("T")


class Year:
    """ISO New England's 2017, as tidy tables and as arrays (entity, step) that start PAST steps before it."""

    def __init__(self, data: Path) -> None:
        tables = (pd.read_parquet(data / "isone-2003-2019" / f"{name}.parquet") for name in ("loads", "weather"))
        self.tidy_loads, weather = (
            table[table.timestamp.between("2017-01-01T05:00Z", "2018-01-01")] for table in tables
        )
        self.tidy_weather = weather[["timestamp", "entity", "temperature"]]
        origins = np.array([clock.hour_number(SETTINGS.main.origin(day)) for day in DAYS])
        self.first_step = origins[0] - PAST
        self.origins = origins - self.first_step
        stamps = clock.hour_stamps(np.arange(self.first_step, origins[-1] + LEADS), SETTINGS.timezone)
        self.loads, self.temperature = (
            table.pivot(index="timestamp", columns="entity").reindex(stamps).to_numpy(float).T
            for table in (self.tidy_loads, self.tidy_weather)
        )
        self.calendars = Calendars(SETTINGS, ["any"], self.first_step, len(stamps))
        self.calendar = self.calendars.between(np.zeros(len(self.loads), np.intp), self.first_step, origins[-1] + LEADS)
        self.scored = self.origins[WARM_UP:, None] + np.arange(LEADS)

    def error(self, forecasts: Floats) -> float:
        """Mean absolute error in % of each entity's mean load, for forecasts (entity, origin, lead)."""
        actual = self.loads[:, self.scored]
        return 100 * np.mean(np.abs(forecasts - actual).mean(axis=(1, 2)) / actual.mean(axis=(1, 2)))


def timed(work: Callable[[], T]) -> tuple[float, T]:
    began = time.process_time()
    result = work()
    return time.process_time() - began, result


def whole_backtest(year: Year) -> Floats:
    rows = backtest(
        year.tidy_loads, year.tidy_weather, start=DAYS[WARM_UP], end=DAYS[-1], timezone=SETTINGS.timezone, country="US"
    ).forecasts
    rows = rows[rows.entity != "total"].sort_values(["entity", "origin", "lead"])
    return rows["mean"].to_numpy().reshape(len(year.loads), -1, LEADS)


def model_alone(year: Year, count: int, days: int) -> tuple[float, Floats, int]:
    """CPU seconds, forecasts and bytes of state for `count` entities, made by repeating the zones."""
    rows, names = np.arange(count) % len(year.loads), tuple(f"{row:04}" for row in range(count))
    model, seconds, means = Adaptive(LEADS), 0.0, []
    for now in year.origins[:days]:
        origin = year.first_step + now
        calendar = year.calendars.between(np.zeros(count, np.intp), origin - PAST, origin + LEADS)
        weather = {"temperature": year.temperature[rows, now - PAST : now + LEADS]}
        window = Window(origin, names, year.loads[rows, now - PAST : now], weather, calendar)
        began = time.process_time()
        model.learn(window)
        means.append(model.forecast(window, DECILES).mean)
        seconds += time.process_time() - began
    return seconds, np.stack(means[WARM_UP:], axis=1), sum(array.nbytes for array in model.state().values())


def refitted_lightgbm(year: Year, level_of_quantile: float | None = None) -> Floats:
    """One model for all entities and leads: 400 trees of 31 leaves. It gives the mean, or one quantile."""
    steps = year.origins[:, None] + np.arange(LEADS)
    level = np.stack([year.loads[:, now - 168 : now].mean(axis=1) for now in year.origins], axis=1)[..., None]
    last, calendar = year.origins[:, None] - 1, year.calendar
    smoothed = [pd.DataFrame(year.temperature.T).ewm(halflife=hours).mean().to_numpy().T for hours in (3, 24)]
    columns = [year.loads[:, steps - lag] / level for lag in (24, 48, 168)]
    columns += [year.loads[:, last - lag] / level for lag in (0, 1, 3)]
    columns += [year.loads[:, last] / year.loads[:, last - 24]]
    columns += [series[:, steps - lag] for series in (year.temperature, *smoothed) for lag in (0, 24)]
    columns += [year.temperature[:, steps] - year.temperature[:, steps - lag] for lag in (24, 168)]
    columns += [series[:, steps] for series in (calendar.hour, calendar.weekday, calendar.day_of_year, calendar.flags)]
    columns += [calendar.day_off[:, steps - lag] for lag in (0, 24)]
    columns += [year.temperature[:, last], np.arange(len(level))[:, None, None]]
    features = np.stack(np.broadcast_arrays(*columns), axis=-1)
    yesterday = year.loads[:, steps - 24]
    target = (year.loads[:, steps] - yesterday) / level

    options = {"objective": "l2", "learning_rate": 0.05, "num_threads": 1, "verbosity": -1}
    if level_of_quantile:
        options |= {"objective": "quantile", "alpha": level_of_quantile}
    forecasts = []
    for day in range(WARM_UP, len(DAYS), REFIT_EVERY):
        known = np.isfinite(target[:, :day])
        trees = lightgbm.train(options, lightgbm.Dataset(features[:, :day][known], target[:, :day][known]), 400)
        ahead = features[:, day : day + REFIT_EVERY]
        forecasts.append(np.reshape(trees.predict(ahead.reshape(-1, len(columns)), num_threads=1), ahead.shape[:-1]))
    return yesterday[:, WARM_UP:] + level[:, WARM_UP:] * np.concatenate(forecasts, axis=1)


def chronos_seconds(year: Year, sample: int) -> float:
    """The year's time, scaled up from evenly spaced origins; each has the history there is, up to the context."""
    import torch
    from chronos import Chronos2Pipeline

    torch.set_num_threads(1)
    pipeline = Chronos2Pipeline.from_pretrained("amazon/chronos-2", device_map="cpu")
    covariates = {"temperature": year.temperature, "day_off": year.calendar.day_off.astype(float)}

    def forecast(now: int) -> object:
        past, ahead = slice(max(now - CHRONOS_CONTEXT, PAST), now), slice(now, now + LEADS)
        tasks = [
            {
                "target": loads[past],
                "past_covariates": {name: values[row, past] for name, values in covariates.items()},
                "future_covariates": {name: values[row, ahead] for name, values in covariates.items()},
            }
            for row, loads in enumerate(year.loads)
        ]
        return pipeline.predict_quantiles(tasks, prediction_length=LEADS, quantile_levels=DECILES.tolist())

    origins = year.origins[WARM_UP:]
    forecast(origins[0])  # the first call pays for setting up
    chosen = origins[((np.arange(sample) + 0.5) * len(origins) / sample).astype(int)]
    return timed(lambda: [forecast(now) for now in chosen])[0] * len(origins) / sample


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path, help="the folder of data sets")
    parser.add_argument("--chronos-origins", type=int, default=4, help="how many origins of Chronos-2 to time")
    arguments = parser.parse_args()
    year = Year(arguments.data)
    runs = {
        "backtest": min((timed(lambda: whole_backtest(year)) for _ in range(2)), key=lambda run: run[0]),
        "the model alone": model_alone(year, len(year.loads), len(DAYS))[:2],
        "LightGBM, the mean alone": timed(lambda: refitted_lightgbm(year)),
    }
    seconds, means = runs["LightGBM, the mean alone"]
    bounds = timed(lambda: [refitted_lightgbm(year, level) for level in (0.05, 0.95)])
    runs["LightGBM, with a 90% interval"] = seconds + bounds[0], means
    table = pd.DataFrame({name: {"seconds": run[0], "error, %": year.error(run[1])} for name, run in runs.items()}).T
    if arguments.chronos_origins:
        table.loc["Chronos-2", "seconds"] = chronos_seconds(year, arguments.chronos_origins)
    print(table.assign(**{"over backtest": table.seconds / table.seconds["backtest"]}).round(2).to_string())

    print("\nentities  ms a day each  KB of state each")
    for count in (1, 8, 50, 200):
        seconds, _, size = model_alone(year, count, 120)
        print(f"{count:8} {1000 * seconds / 120 / count:14.2f} {size / count / 1000:17.0f}")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
