import numpy as np
import pandas as pd
import pytest
import workspaces as ws
from changes import feeders

import multiaplf

TABLE = feeders.site()
CHANGED = {
    "solar": TABLE.use - feeders.solar(TABLE),
    "wind": TABLE.use - feeders.wind(TABLE),
    "battery": TABLE.use + 6 * (1.0 * TABLE.hour.between(1, 4) - TABLE.hour.between(16, 19)),
    "transfer": 1.5 * TABLE.use,
    "shift": TABLE.use + 8 * TABLE.works,
    "heaters": TABLE.use + 3 * (19 - TABLE.temperature).clip(lower=0),
}
LOADS = {name: load.where(TABLE.day >= 0, TABLE.use) for name, load in CHANGED.items()} | {
    "steady": TABLE.use,
    "brief solar": CHANGED["solar"].where(TABLE.day.between(0, 5), TABLE.use),
    "dead": TABLE.use.where(TABLE.day < 0, 0),
}


@pytest.fixture(scope="module")
def tested():
    return feeders.backtest(TABLE, LOADS)


@pytest.fixture
def rows(tested):
    return tested[1].set_index("entity")


@pytest.mark.parametrize("entity", CHANGED)
def test_a_change_is_followed_within_days_and_says_so(rows, entity):
    own, effect = rows.loc[entity], (CHANGED[entity] - TABLE.use).abs().mean()
    assert own.query("day >= 5").error.mean() < effect / 5
    assert own.query("day >= 3").inside.mean() > 0.83
    assert own.query("0 <= day <= 5").quality.str.contains("changed").any()
    assert not own.query("day < 0 or day > 16").quality.str.contains("changed").any()


def test_a_steady_feeder_is_left_alone(rows):
    assert not rows.loc["steady"].quality.str.contains("changed").any()


def test_a_change_that_ends_is_dropped(rows):
    assert rows.loc["brief solar"].query("day >= 8").error.mean() < 2 * rows.loc["steady"].error.mean()


def test_what_the_weather_explains_is_no_meter_fault_and_a_dead_meter_still_is(tested):
    set_aside = tested[0].quarantined.entity.value_counts()
    assert set_aside.get("wind", 0) + set_aside.get("solar", 0) < 12
    assert set_aside["dead"] > 20 * 24


def test_the_status_says_since_when_and_what_it_looks_like(tmp_path):
    loads, weather = feeders.inputs(
        TABLE.query("-30 <= day <= 6"), {name: LOADS[name] for name in ("solar", "transfer")}
    )
    workspace = ws.make(tmp_path, loads.dropna(), weather, timezone=feeders.ZONE, country="GB")
    told = feeders.status_after(workspace, feeders.day_of(TABLE, 4))
    assert f"changed since about {feeders.day_of(TABLE, 0)}" in told
    assert "as with new solar generation" in told and "grown in proportion" in told


def test_a_saved_forecaster_goes_on_with_an_open_change_and_explains_it(tmp_path):
    loads, weather = feeders.inputs(TABLE.query("day >= -30"), {"solar": LOADS["solar"][TABLE.day >= -30]})
    early, later = (loads[loads.timestamp < TABLE.timestamp[TABLE.day == day].iloc[11]] for day in (4, 6))
    forecaster = multiaplf.Forecaster(timezone=feeders.ZONE).learn(early, weather)
    forecaster.save(tmp_path / "saved.parquet")
    loaded = multiaplf.Forecaster.load(tmp_path / "saved.parquet")
    pd.testing.assert_frame_equal(*(each.learn(later, weather).forecast() for each in (forecaster, loaded)))
    parts = loaded.explain()
    np.testing.assert_allclose(parts.loc[:, "level":"change"].sum(axis=1), parts["mean"], atol=0.01)
    assert parts.change.min() < -3


def test_a_price_below_zero_curtails():
    price = 70 - TABLE.ghi / 6 + np.random.default_rng(1).normal(0, 15, feeders.DAYS)[TABLE.day]
    is_curtailed = price < 0
    load = (TABLE.use - feeders.solar(TABLE, 40)).mask(is_curtailed, 0)
    _, rows = feeders.backtest(TABLE, {"park": load}, inputs=TABLE[["timestamp"]].assign(price=price))
    curtailed = rows[rows.timestamp.isin(TABLE.timestamp[is_curtailed]) & (rows.entity == "park")]
    assert curtailed.error.mean() < 5  # of the 15 or so that it would have exported
