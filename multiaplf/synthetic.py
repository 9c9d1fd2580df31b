"""Made-up but lifelike loads and weather, for the demo, tests and benchmarks."""

from collections.abc import Sequence
from datetime import date

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from multiaplf import clock
from multiaplf.calendar import day_flags
from multiaplf.models.base import DAY_OFF, Floats, Mask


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
    start = clock.hour_number(clock.local_time(first, 0, timezone))
    end = clock.hour_number(clock.local_time(last, 23, timezone))
    stamps = clock.hour_stamps(np.arange(start, end + 1), timezone)
    local = stamps.tz_convert(timezone).tz_localize(None)
    flags = day_flags(clock.days_between(first, last), country)[(local.normalize() - pd.Timestamp(first)).days]
    is_working = (flags & DAY_OFF) == 0
    count = len(entities)
    temperature = _temperatures(local, count, random)
    load = _loads(local.hour.to_numpy(), is_working, temperature, random)
    keys = {"timestamp": stamps.repeat(count), "entity": pd.Index(entities)[np.tile(np.arange(count), len(stamps))]}
    return (
        pd.DataFrame({**keys, "load": load.T.ravel().round(2)}),
        pd.DataFrame({**keys, "temperature": temperature.T.ravel().round(1)}),
    )


def _temperatures(local: pd.DatetimeIndex, count: int, random: np.random.Generator) -> Floats:
    """(K, hours) in °C, warmest in mid-July and at 15:00."""
    mean = random.uniform(9, 13, (count, 1))
    season = 12 * np.cos(2 * np.pi * (local.day_of_year.to_numpy() - 200) / 365.25)
    daily = 4 * np.cos(2 * np.pi * (local.hour.to_numpy() - 15) / 24)
    shared = 4 * _drift(random, (1, len(local)), memory=0.985)
    own = 0.7 * _drift(random, (count, len(local)), memory=0.9)
    return mean + season + daily + shared + own


def _loads(hour: np.ndarray, is_working: Mask, temperature: Floats, random: np.random.Generator) -> Floats:
    def each(low: float, high: float) -> Floats:
        return random.uniform(low, high, (len(temperature), 1))

    def bump(centre: float | Floats, width: float) -> Floats:
        return np.exp(-0.5 * (((hour - centre + 12) % 24 - 12) / width) ** 2)

    evening = each(0.15, 0.3) * bump(each(18, 20), 2.5)
    morning = 0.1 * bump(8, 2)
    work = each(0.1, 0.35) * bump(12.5, 4) * np.where(is_working, 1, 0.35)
    heating = each(0.006, 0.014) * np.maximum(14 - temperature, 0)
    cooling = each(0.02, 0.04) * np.maximum(temperature - 20, 0)
    size = 10 ** each(2.5, 3.3)
    shared = 0.012 * _drift(random, (1, len(hour)), memory=0.95)
    own = 0.012 * _drift(random, temperature.shape, memory=0.85)
    return size * (0.7 + evening + morning + work + heating + cooling) * (1 + shared + own)


def _drift(random: np.random.Generator, shape: tuple[int, ...], memory: float) -> Floats:
    """Noise with a variance of 1, of which each hour keeps the share `memory`."""
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], random.standard_normal(shape))
