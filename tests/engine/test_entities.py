"""Entities that join and retire, their groups, units, weather and pools."""

import numpy as np
import pandas as pd
import pytest
import workspaces as ws
from workspaces import ZONE, assert_same_forecasts, day, origin

import multiaplf
from multiaplf.engine import portfolio
from multiaplf.jobs.asking import joint_results, results
from multiaplf.store.inputs import as_of

PLACE = {"timezone": ZONE, "country": "US"}


def forecast_of(loads, weather=None, number=20, **settings):
    return multiaplf.backtest(loads, weather, start=day(number), end=day(number), **PLACE, **settings).forecasts


def means(forecast):
    return forecast.pivot(index="timestamp", columns="entity", values="mean")


@pytest.mark.slow
def test_one_retires_one_joins_and_the_total_names_its_members(tmp_path):
    loads, weather = ws.data()
    gone, unborn = (
        (loads.entity == "B") & (loads.timestamp > origin(28)),
        (loads.entity == "C") & (loads.timestamp < origin(28)),
    )
    workspace = ws.make(tmp_path, loads[~gone & ~unborn], weather)
    ws.run(workspace, day(28))
    workspace = ws.reconfigure(workspace, entities={"B": {"active_until": day(28)}})
    forecast = ws.run(workspace, day(30))
    assert forecast.groupby("entity").quality.first().to_dict() == {"A": "ok", "C": "new", "total": "new"}
    members = ws.query(workspace, "FROM issued_members ORDER BY origin").members.map(list).tolist()
    assert members == [["A", "B"], ["A", "C"], ["A", "C"]]
    assert ws.query(workspace, "SELECT parent_run_id FROM kept_snapshots WHERE is_live").parent_run_id.item() == 1


def test_groups_add_up_and_say_when_a_member_is_missing():
    north = {"groups": ["north"]}
    entities = {"A": north, "B": {"groups": ["north", "south"]}, "Z": {"groups": ["south"]}}
    forecast = forecast_of(ws.data(days=22)[0], entities=entities)
    mean = means(forecast)
    np.testing.assert_allclose(mean.north, mean.A + mean.B)
    np.testing.assert_allclose(mean.total, mean.A + mean.B + mean.C)
    assert forecast.groupby("entity").quality.first()[["north", "south", "total"]].tolist() == [
        "ok",
        *["incomplete"] * 2,
    ]


def test_different_units_are_never_added():
    loads = ws.data(days=22)[0]
    mean = means(forecast_of(loads, unit="MW", entities={"C": {"unit": "kW"}}))
    assert set(mean) == {"A", "B", "C", "total (MW)", "total (kW)"}
    np.testing.assert_allclose(mean["total (MW)"], mean.A + mean.B)
    with pytest.raises(multiaplf.InputError, match="mixes the units"):
        forecast_of(loads, entities={"A": {"unit": "MW", "groups": ["g"]}, "C": {"unit": "kW", "groups": ["g"]}})


def test_an_entity_called_total_gets_a_message_and_a_setting():
    loads = ws.data(("A", "total"), days=22)[0]
    with pytest.raises(multiaplf.InputError, match="total_name"):
        forecast_of(loads)
    assert set(forecast_of(loads, total_name="sum").entity) == {"A", "total", "sum"}


@pytest.mark.slow
def test_weather_may_be_shared_or_named_by_station():
    loads, weather = ws.data(days=22)
    shared = weather[weather.entity == "A"]
    expected = forecast_of(loads, pd.concat(shared.assign(entity=name) for name in "ABC"))
    assert set(expected.weather) == {"observed"}
    assert_same_forecasts(forecast_of(loads, shared.drop(columns="entity")), expected)
    assert_same_forecasts(forecast_of(loads, shared.assign(entity="KBOS")), expected)
    assert_same_forecasts(forecast_of(loads, pd.concat(shared.assign(entity=name) for name in "abC")), expected)
    stations = pd.concat([shared.assign(entity="KBOS"), shared.assign(entity="KPVD", temperature=0.0)])
    assert_same_forecasts(
        forecast_of(loads, stations, entities={name: {"weather": "KBOS"} for name in "ABC"}), expected
    )
    with pytest.raises(multiaplf.InputError, match="KBOS, KPVD"):
        forecast_of(loads, stations)


def test_an_impossible_temperature_counts_as_missing():
    loads, weather = ws.data(days=22)
    hour = (weather.entity == "A") & (weather.timestamp == origin(20))
    forecast = forecast_of(loads, weather.assign(temperature=weather.temperature.mask(hour, -999.0)))
    assert_same_forecasts(forecast, forecast_of(loads, weather[~hour]))
    assert forecast.query("quality == 'no_weather'").entity.tolist() == ["A", "total"]


@pytest.mark.slow
def test_pools_are_stable_and_agree_between_memory_and_workspace(tmp_path, monkeypatch):
    monkeypatch.setattr(portfolio, "POOL_SIZE", 2)
    monkeypatch.setattr(as_of, "_ROWS_AT_ONCE", 1000)
    loads, weather = ws.data(("A", "B", "C", "D", "E"), days=22)
    loads = loads[(loads.entity != "A") | (loads.timestamp > origin(18))]
    workspace = ws.make(tmp_path, loads, weather)
    ws.run(workspace, day(17))
    forecast = ws.run(workspace, day(20))
    assert forecast.entity.unique().tolist() == ["B", "C", "D", "E", "A", "total"]
    assert_same_forecasts(forecast, forecast_of(loads, weather))
    with pytest.raises(multiaplf.InputError, match="dense and takes at most 2"):
        forecast_of(loads, model="multi-aplf")


@pytest.mark.slow
@pytest.mark.parametrize(("model", "horizon"), [("adaptive", "next-day"), ("multi-aplf", 24)])
def test_joint_results_are_the_same_from_a_snapshot_a_replay_and_python(tmp_path, model, horizon):
    loads, weather = ws.data(days=25)
    settings = {"model": model, "horizon": horizon}
    workspace = ws.make(tmp_path, loads, weather, **settings)
    ws.backfill(workspace, day(20), day(21))
    forecaster = multiaplf.Forecaster(**PLACE, **settings).learn(loads[loads.timestamp < origin(21)], weather)
    paths = pd.concat(ws.joint_forecast(workspace, day(21)).scenarios(300, 7))
    pd.testing.assert_frame_equal(paths, forecaster.scenarios(300, seed=7))
    pd.testing.assert_frame_equal(
        next(joint_results.covariances(workspace, results.version_of(workspace, day(21)))), forecaster.covariance()
    )

    earlier = multiaplf.Forecaster(**PLACE, **settings).learn(loads[loads.timestamp < origin(20)], weather)
    peaks = ws.joint_forecast(workspace, day(20)).peaks()
    pd.testing.assert_frame_equal(peaks, earlier.peaks())
    np.testing.assert_allclose(peaks.groupby(["entity", "day"]).peak_chance.sum(), 1)
    wide = paths.pivot(index=["scenario", "timestamp"], columns="entity", values="load")
    np.testing.assert_allclose(wide.total, wide.A + wide.B + wide.C)


@pytest.mark.slow
def test_explanations_add_up_for_entities_and_the_total(tmp_path):
    workspace = ws.make(tmp_path, *ws.data(days=22))
    forecast = ws.run(workspace, day(20))
    parts = results.explanation(workspace, results.version_of(workspace))
    np.testing.assert_allclose(
        parts.level + parts.calendar + parts.weather + parts.surprise, forecast["mean"], rtol=1e-12
    )
    with pytest.raises(multiaplf.InputError, match="Did you mean 'total'"):
        results.explanation(workspace, results.version_of(workspace), "totl")


@pytest.mark.slow
def test_a_meter_that_returns_after_retiring_keeps_what_was_learned():
    loads, weather = ws.data("AB", days=100)
    loads = loads[(loads.entity == "A") | ~loads.timestamp.between(ws.origin(45), ws.origin(90))]

    def forecasts(days):
        result = multiaplf.backtest(loads, weather, timezone=ws.ZONE, start=ws.day(85), retire_after_days=days)
        return result.forecasts.set_index(["entity", "origin"])["mean"]

    retired, kept = forecasts(35), forecasts(366)
    assert retired["B"].index.min() == ws.origin(91)
    np.testing.assert_array_equal(retired["B"], kept["B"][ws.origin(91) :])
    np.testing.assert_allclose(retired["total"][ws.origin(88)], retired["A"][ws.origin(88)])
