import numpy as np
import pandas as pd
import pytest
import workspaces as ws
from changes import feeders

import multiaplf
from multiaplf.domain.weather import DRIVERS, usual_column
from multiaplf.jobs.asking import results
from multiaplf.settings import load_settings

TABLE = feeders.site()
RUNS, FIRST_DAY = TABLE.day >= 0, feeders.day_of(TABLE, 0)
SOLAR, WIND = feeders.solar(TABLE), feeders.wind(TABLE)
PLANTS = {
    "solar": (SOLAR * RUNS, [{"kind": "solar", "capacity": 25, "from": FIRST_DAY}]),
    "overstated": (SOLAR * RUNS, [{"kind": "solar", "capacity": 35, "from": FIRST_DAY}]),
    "huge": (10 * SOLAR * RUNS, [{"kind": "solar", "capacity": 250, "from": FIRST_DAY}]),
    "unstated": (SOLAR, [{"kind": "solar"}]),
    "both": (SOLAR + WIND * RUNS, [{"kind": "solar"}, {"kind": "wind", "capacity": 40, "from": FIRST_DAY}]),
}
ENTITIES = {name: {"generation": plants} for name, (_, plants) in PLANTS.items()}
LOADS = {name: TABLE.use - output for name, (output, _) in PLANTS.items()} | {"none": TABLE.use}


@pytest.fixture(scope="module")
def tested():
    return feeders.backtest(TABLE, LOADS, entities=ENTITIES)


@pytest.fixture
def rows(tested):
    return tested[1].set_index("entity")


def test_a_plant_is_in_the_forecast_from_its_first_day(tested, rows):
    assert rows.loc["solar"].query("0 <= day <= 1").error.mean() < 1.5 * rows.loc["none"].error.mean()
    assert rows.loc["solar"].query("day < 0").solar.eq(0).all()
    assert tested[0].quarantined.empty
    assert not rows.quality.str.contains("implausible|fallback").any()


@pytest.mark.parametrize("entity", PLANTS)
def test_its_capacity_is_refined_as_it_runs(rows, entity):
    later = rows.loc[entity].query("day >= 4")
    true = PLANTS[entity][0][TABLE.timestamp.isin(later.timestamp)]
    assert (later.solar + later.wind).sum() == pytest.approx(true.sum(), rel=0.08)
    assert later.inside.mean() > 0.85


def test_the_mean_is_the_gross_load_less_the_plants_and_sums_add_up(rows):
    told = rows.drop("none")
    np.testing.assert_allclose(told["mean"], told.gross - told.solar - told.wind, atol=1e-9)
    assert rows.loc["none", ["gross", "solar", "wind"]].isna().all(axis=None)
    np.testing.assert_allclose(rows.loc["total"].solar, told.drop("total").groupby("timestamp").solar.sum())


def test_a_poor_forecast_of_the_sun_widens_the_bands_by_day_only():
    loads, weather = feeders.inputs(TABLE, {"unstated": LOADS["unstated"]})
    wrong = np.random.default_rng(2).uniform(0.6, 1.4, feeders.DAYS)[TABLE.day]
    vintages = weather.assign(ghi=weather.ghi * wrong, issued_at=weather.timestamp - pd.Timedelta(days=2))
    settings = {"timezone": feeders.ZONE, "start": FIRST_DAY, "entities": {"unstated": ENTITIES["unstated"]}}
    rows = multiaplf.backtest(loads, pd.concat([weather, vintages]), **settings).forecasts.merge(loads).merge(TABLE)
    noon, night = rows.query("11 <= hour <= 14"), rows.query("hour <= 3")
    assert noon.load.between(noon.q05, noon.q95).mean() > 0.8
    assert (night.q95 - night.q05).mean() < 1.5


def test_quarter_hours_and_an_outside_forecast_of_the_net_load():
    table = TABLE.query("day >= -25 and day < 6").set_index("timestamp").astype(float)
    table = table.resample("15min").interpolate().reset_index()
    loads = table[["timestamp"]].assign(entity="solar", load=table.use - feeders.solar(table))
    theirs = loads.assign(forecast=loads.load + 0.1, issued_at=loads.timestamp - pd.Timedelta(days=2)).drop(
        columns="load"
    )
    result = multiaplf.backtest(
        loads,
        TABLE[["timestamp", "temperature", "ghi"]],
        timezone=feeders.ZONE,
        resolution="15min",
        start=FIRST_DAY,
        entities={"solar": ENTITIES["unstated"]},
        outside={"theirs": theirs},
        combine=True,
    )
    errors = result.metrics.query("entity == 'solar'").set_index("model").mae
    assert errors["theirs"] == pytest.approx(0.1, abs=1e-3)
    assert errors["combined"] < 0.2 and errors["adaptive"] < 0.6


def test_a_workspace_exports_and_explains_it_and_names_missing_weather(tmp_path):
    table = TABLE.query("-20 <= day <= 3")
    loads, weather = feeders.inputs(table, {name: LOADS[name][table.index] for name in ("solar", "both")})
    entities = {name: ENTITIES[name] for name in ("solar", "both")}
    workspace = ws.make(tmp_path, loads, weather.drop(columns="wind_speed"), timezone=feeders.ZONE, entities=entities)
    told = feeders.status_after(workspace, feeders.day_of(TABLE, 1))
    exported = pd.read_csv(workspace.exports_folder / "latest.csv").set_index("entity")
    assert exported.solar["solar"].max() > 4 and set(exported.quality["solar"]) == {"ok"}
    parts = results.explanation(workspace, results.version_of(workspace)).set_index("entity")
    np.testing.assert_allclose(parts.generation["solar"], -exported.solar["solar"], atol=0.01)
    assert "needs the weather's wind speed" in told


@pytest.mark.parametrize(
    ("kind", "columns", "found"),
    [
        ("solar", ["direct_radiation", "shortwave_radiation", "cloud_cover"], "shortwave_radiation"),
        ("solar", ["GHI (W/m2)", "solar zenith"], "GHI (W/m2)"),
        ("solar", ["solar_elevation", "humidity"], None),
        ("wind", ["wind_speed_10m", "wind_speed_100m", "wind_gusts_10m"], "wind_speed_100m"),
        ("wind", ["wind_direction", "windspeed"], "windspeed"),
        ("wind", ["wind_chill", "windows"], None),
    ],
)
def test_the_weather_is_found_by_its_usual_names(kind, columns, found):
    assert usual_column(tuple(columns), DRIVERS[kind]) == found


def test_open_meteo_fetches_what_the_plants_need():
    entities = {"A": {"locations": [{"latitude": 50, "longitude": 0}], "generation": [{"kind": "wind"}]}}
    source = {"kind": "open-meteo", "variables": ["temperature"]}
    settings = load_settings(timezone=feeders.ZONE, entities=entities, weather=source)
    assert settings.weather[0].variables == ("temperature", "wind_speed")
