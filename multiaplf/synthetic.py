"""Made-up but lifelike loads and weather, for the demo, tests and benchmarks."""

from collections.abc import Sequence
from datetime import date

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from multiaplf import clock
from multiaplf.calendar import day_flags
from multiaplf.models.base import Day


def generate(
    entities: Sequence[str],
    first: date,
    last: date,
    *,
    timezone: str = "America/New_York",
    country: str = "US",
    seed: int = 0,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Loads and temperatures for whole local days: daily and weekly shapes, heating, cooling and shared noise."""
    random = np.random.default_rng(seed)
    start, end = (clock.hour_number(clock.local_time(day, hour, timezone)) for day, hour in ((first, 0), (last, 23)))
    stamps = clock.hour_stamps(np.arange(start, end + 1), timezone)
    local = stamps.tz_convert(timezone).tz_localize(None)
    hour, count = local.hour.to_numpy(), len(entities)
    flags = day_flags(clock.days_between(first, last), country)[(local.normalize() - pd.Timestamp(first)).days]
    working = (flags & int(Day.WEEKEND | Day.HOLIDAY)) == 0

    def drift(rows: int, memory: float) -> np.ndarray:
        return lfilter([np.sqrt(1 - memory**2)], [1, -memory], random.standard_normal((rows, len(stamps))))

    def each(low: float, high: float) -> np.ndarray:
        return random.uniform(low, high, (count, 1))

    def bump(centre: float | np.ndarray, width: float) -> np.ndarray:
        return np.exp(-0.5 * (((hour - centre + 12) % 24 - 12) / width) ** 2)

    season = np.cos(2 * np.pi * (local.day_of_year.to_numpy() - 200) / 365.25)
    temperature = each(9, 13) + 12 * season + 4 * np.cos(2 * np.pi * (hour - 15) / 24)
    temperature = temperature + 4 * drift(1, 0.985) + 0.7 * drift(count, 0.9)
    shape = 0.7 + each(0.15, 0.3) * bump(each(18, 20), 2.5) + 0.1 * bump(8, 2)
    shape = shape + each(0.1, 0.35) * bump(12.5, 4) * np.where(working, 1, 0.35)
    shape = (
        shape
        + each(0.006, 0.014) * np.maximum(14 - temperature, 0)
        + each(0.02, 0.04) * np.maximum(temperature - 20, 0)
    )
    load = 10 ** each(2.5, 3.3) * shape * (1 + 0.012 * drift(1, 0.95) + 0.012 * drift(count, 0.85))
    keys = {"timestamp": stamps.repeat(count), "entity": pd.Index(entities)[np.tile(np.arange(count), len(stamps))]}
    return (
        pd.DataFrame({**keys, "load": load.T.ravel().round(2)}),
        pd.DataFrame({**keys, "temperature": temperature.T.ravel().round(1)}),
    )
