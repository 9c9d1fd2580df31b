"""Three days after the last wild reading, a forecast is about as good as if it had never come."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import workspaces as ws
from quality import wild_readings

LAST = ws.origin(54)


@cache
def setting(name):
    """The sound loads, and what else the backtest is given."""
    loads, weather = ws.data("AB", days=66)
    random, given = np.random.default_rng(0), {"weather": weather, "timezone": ws.ZONE, "country": "US"}
    if name == "combined":
        vendor = loads.assign(forecast=loads.load * random.normal(1.03, 0.02, len(loads))).drop(columns="load")
        given |= {"outside": {"vendor": vendor}, "combine": True}
    elif name == "half-hours":
        loads, given["resolution"] = ws.finer(loads, 2), "30min"
    elif name == "metered parent":
        parent = loads.groupby("timestamp", as_index=False).load.sum().assign(entity="parent")
        parent["load"] *= random.normal(1.1, 0.005, len(parent))
        loads = pd.concat([loads, parent], ignore_index=True)
        given["entities"] = {child: {"parent": "parent"} for child in "AB"}
    return loads, given, wild_readings.losses(loads, loads, LAST, **given)


def cases():
    seeds = iter(range(1000))
    for name, count in {"alone": 6, "combined": 3, "half-hours": 2, "metered parent": 2}.items():
        for screen in (True, False):
            for number in range(count):
                yield pytest.param(name, screen, next(seeds), marks=[pytest.mark.slow] if number else [])


@pytest.mark.parametrize(("name", "screen", "seed"), list(cases()))
def test_no_reading_poisons_the_models_the_bands_or_the_sums(name, screen, seed):
    loads, given, clean = setting(name)
    spoiled, how = wild_readings.spoiled(loads, "A", LAST, np.random.default_rng(seed))
    assert not spoiled.equals(loads)
    ratios = wild_readings.losses(spoiled, loads, LAST, screen=screen, **given) / clean
    assert ratios.max(axis=None) < 1.2, how


@pytest.mark.parametrize("factor", [4, 1.4, 0, -3])
def test_nor_do_readings_within_reach_that_keep_coming_back(factor):
    loads, given, clean = setting("alone")
    hours_before = (LAST - loads.timestamp) / wild_readings.HOUR
    is_wild = (loads.entity == "A") & hours_before.between(1, 12 * 24) & ((hours_before - 1) % 96 < 48)
    spoiled = loads.assign(load=loads.load.where(~is_wild, factor * loads.load))
    ratios = wild_readings.losses(spoiled, loads, LAST, screen=False, **given) / clean
    assert ratios.error.max() < 1.2
