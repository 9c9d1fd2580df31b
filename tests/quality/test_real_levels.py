"""Pumps, plants, chargers and street lights: believed, forecast within what can happen, and honestly scored."""

import shlex

import numpy as np
import pandas as pd
import pytest
import workspaces as ws
from operations.watching import watched_run
from quality import odd_loads
from typer.testing import CliRunner
from workspaces import day, origin

from multiaplf import Forecaster, backtest, cli
from multiaplf.models.adaptive import Adaptive
from multiaplf.operations.judging.health import describe, health

LOADS = odd_loads.frame(odd_loads.generate())


@pytest.fixture(scope="module")
def tested():
    return backtest(LOADS, timezone=odd_loads.ZONE)


@pytest.fixture(scope="module")
def rows(tested):
    paired = tested.forecasts.merge(LOADS)
    return paired.assign(day=(paired.origin - LOADS.timestamp.min()).dt.days).set_index("entity")


def error(rows):
    return (rows["mean"] - rows.load).abs().sum() / rows.load.sum()


def test_a_pump_that_starts_is_followed_within_a_week_and_says_so(rows):
    pump = rows.loc["pump"]
    assert error(pump[pump.day.between(67, 74)]) < 0.15
    assert pump[pump.quality.str.contains("new_level")].day.between(61, 67).all()
    assert set(pump.quality[pump.day > 67]) == {"ok", "changed"} and pump.quality.str.contains("new_level").any()


@pytest.mark.parametrize("entity", ["plant", "late plant", "plant to zero", "irrigation", "charger", "quiet charger"])
def test_a_level_that_recurs_is_real(tested, rows, entity):
    scores = tested.metrics.set_index(["model", "entity"]).loc["adaptive", entity]
    assert max(scores.share_of_hours_left_out, scores.share_of_energy_left_out) < 0.05
    assert scores.coverage90 > 0.8


def test_a_season_at_zero_is_known_when_it_returns(rows):
    second_season = rows.loc["irrigation to zero"].query("day >= 120")
    assert set(second_season.quality) == {"ok"} and second_season["mean"].mean() < 40


@pytest.mark.parametrize(("entity", "energy"), [("kilowatts", 0.9997), ("closed", 0)])
def test_what_only_the_user_can_know_stays_held_and_the_scores_say_how_much(tested, rows, entity, energy):
    assert "held" in rows.loc[entity].quality.iloc[-1]
    scores = tested.metrics.set_index(["model", "entity"]).loc["adaptive"]
    assert scores.share_of_hours_left_out[entity] == pytest.approx(0.75, abs=0.01)
    assert scores.share_of_energy_left_out[entity] == pytest.approx(energy, abs=1e-4)
    assert scores.share_of_hours_left_out["total"] >= scores.share_of_hours_left_out[entity]


def test_what_has_never_been_negative_is_not_forecast_so(tested):
    assert tested.forecasts.filter(regex=r"^(mean|q\d+)$").min(axis=None) == 0


@pytest.mark.parametrize("entity", ["charger", "shifts", "street lights", "plant to zero"])
def test_the_mean_adds_up_to_the_energy(rows, entity):
    assert rows.loc[entity]["mean"].sum() == pytest.approx(rows.loc[entity].load.sum(), rel=0.1)


def test_after_three_days_four_times_too_high_the_forecast_is_back_within_two(rows):
    after = rows.loc["too high"].query("65 <= day <= 80")
    assert after.groupby("day").apply(error).max() < 0.1


@pytest.mark.parametrize("model", ["adaptive", "multi-aplf"])
def test_bounds_hold_for_means_quantiles_sums_and_scenarios_but_net_load_may_be_negative(model):
    series = odd_loads.generate(days=20)
    loads = odd_loads.frame({"a": series["charger"], "b": series["street lights"], "net": series["closed"] - 3500})
    entities = {"a": {"groups": ["both"]}, "b": {"groups": ["both"], "minimum": 1, "maximum": 70}}
    forecaster = Forecaster(timezone=odd_loads.ZONE, model=model, resolution="30min", entities=entities)
    forecaster.learn(ws.finer(loads, 2))
    values = pd.concat(
        [
            forecaster.forecast().melt("entity", ["mean", "q05", "q95"], value_name="load"),
            forecaster.scenarios(200),
        ]
    ).groupby("entity")["load"]
    assert values.min()[["a", "b", "both"]].tolist() == [0, 1, 1]
    assert values.max()["b"] == 70 and values.min()["net"] < -500


def test_a_forecast_far_outside_all_that_was_seen_is_flagged(monkeypatch):
    loads, _ = ws.data(("A",), days=20)
    forecaster, real = Forecaster(timezone=ws.ZONE).learn(loads), Adaptive.forecast

    def raised(*arguments):
        forecast = real(*arguments)
        forecast.mean[:, :2] *= 1.8
        return forecast

    monkeypatch.setattr(Adaptive, "forecast", raised)
    forecast = forecaster.forecast()
    assert set(forecast.quality[forecast.lead <= 2]) == {"implausible"}
    assert set(forecast.quality[forecast.lead > 2]) == {"ok"}


@pytest.mark.slow
@pytest.mark.parametrize("answer", ["It has closed", "The meter is dead"])
def test_status_asks_until_one_of_its_commands_is_pasted(tmp_path, answer):
    name = "-Plant 'B'"
    loads, _ = ws.data(("A", name), days=62)
    loads.loc[(loads.entity == name) & (loads.timestamp >= origin(20)), "load"] = 0
    workspace = ws.make(tmp_path / "a plant", loads)
    watched_run(workspace, day(58))
    [question] = health(workspace).forecast.questions
    assert f"has read about 0 since {day(20)} 11:00" in question.text
    assert question.answers[answer] in describe(health(workspace), workspace.settings)

    assert CliRunner().invoke(cli.app, shlex.split(question.answers[answer])[1:]).exit_code == 0
    watched_run(workspace, day(60))
    assert health(workspace).forecast.questions == []
    forecast = ws.exported(workspace, day(60)).query("entity == @name")["mean"]
    assert np.all(forecast < 1) if answer == "It has closed" else np.all(forecast > 100)
