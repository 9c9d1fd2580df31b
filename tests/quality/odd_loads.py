"""Loads that are real, and unlike a zone's."""

import numpy as np
import pandas as pd

ZONE = "America/New_York"


def regimes(hours, random, shortest=2, longest=7):
    """On and off, for days at a time."""
    lengths = random.integers(24 * shortest, 24 * longest, hours // 24)
    return np.repeat(np.arange(len(lengths)) % 2 == 0, lengths)[:hours]


def charger(hours, random, sessions_a_day=1.2, idle=0.0):
    load = np.full(hours + 24, idle)
    for day in range(hours // 24):
        for _ in range(random.poisson(sessions_a_day)):
            start = 24 * day + random.integers(7, 21)
            load[start : start + random.integers(1, 4)] = random.uniform(7, 50)
    return load[:hours]


def generate(days=150, seed=0):
    random, hours = np.random.default_rng(seed), 24 * days
    day, hour = np.divmod(np.arange(hours), 24)

    def noise(share=0.03):
        return 1 + share * random.standard_normal(hours)

    zone = 3500 * (1 + 0.2 * np.sin(2 * np.pi * (hour - 9) / 24)) * noise(0.01)
    dusk = 17 + 3 * day / days
    return {
        "pump": np.where(day < 60, 5, 500) * noise(),
        "plant": np.where(regimes(hours, random), 1000, 20) * noise(),
        "late plant": np.where(regimes(hours, random) & (day > 25), 1000, 20) * noise(),
        "plant to zero": np.where(regimes(hours, random) | (day < 25), 1000, 0) * noise(),
        "irrigation": np.where(day // 40 % 2, 400, 2) * noise(),
        "irrigation to zero": np.where(day // 38 % 2, 0, 400) * noise(),
        "charger": charger(hours, random),
        "quiet charger": charger(hours, random, 0.25, 0.05) * noise(),
        "shifts": np.where((day % 7 < 5) & (hour >= 6) & (hour < 22) & (random.random(days) > 0.1)[day], 1000, 0)
        * noise(),
        "street lights": 80 * np.clip(np.maximum(hour - dusk, 23 - dusk - hour), 0, 1) * noise(0.01),
        "kilowatts": np.where(day < 60, 1, 1000) * zone,
        "closed": np.where(day < 60, zone, 0),
        "too high": np.where((day >= 60) & (day < 63), 4, 1) * zone,
    }


def frame(series):
    stamps = pd.date_range("2024-01-01", periods=len(next(iter(series.values()))), freq="h", tz=ZONE)
    return pd.concat(pd.DataFrame({"timestamp": stamps, "entity": name, "load": load}) for name, load in series.items())
