"""The model combined with outside forecasts and challengers."""

import logging
from functools import cache

import numpy as np
import pandas as pd
import pytest
import workspaces as ws
from typer.testing import CliRunner
from workspaces import ZONE, day

from multiaplf import Forecaster, InputError, backtest
from multiaplf.cli import app
from multiaplf.jobs.asking import results
from multiaplf.models.adaptive import Adaptive

DAYS = 75
PLACE = {"timezone": ZONE, "country": "US"}


def vendor(loads, noise=0.005, bias=0.04, seed=0):
    """Knows the load well, and is always too high."""
    factor = 1 + bias + noise * np.random.default_rng(seed).normal(size=len(loads))
    return loads.assign(mean=loads.load * factor).drop(columns="load")


def of_total(loads):
    return loads.groupby("timestamp", as_index=False).load.sum().assign(entity="total")


def on_day(frame, number):
    return frame.timestamp.between(ws.origin(number), ws.origin(number + 1), inclusive="left")


@cache
def usual():
    loads, weather = ws.data(days=DAYS)
    outside = {"vendor": vendor(loads), "poor": vendor(loads, noise=0.1, seed=1)}
    return backtest(loads, weather, outside=outside, combine=True, start=day(40), **PLACE)


@pytest.mark.slow
def test_it_beats_every_member_and_its_intervals_hold():
    scores = usual().metrics.set_index(["entity", "model"])
    assert set(usual().forecasts.model) == {"combined"}
    for entity in ("A", "total"):
        errors = scores.loc[entity, "mae"]
        assert errors["combined"] < 0.5 * errors[["adaptive", "vendor", "poor"]].min()
        assert 0.85 < scores.loc[(entity, "combined"), "coverage90"] < 0.95


@pytest.mark.slow
@pytest.mark.parametrize("trouble", ["missing", "late", "wild"])
def test_a_member_in_trouble_drops_out_flagged_and_named(trouble, caplog):
    loads, weather = ws.data()
    given = vendor(loads).assign(issued_at=loads.timestamp - pd.Timedelta(days=2))
    hit = on_day(given, 41) & (given.entity == "B")
    if trouble == "late":
        given.loc[hit, "issued_at"] = ws.origin(41) + pd.Timedelta(minutes=1)
    else:
        given.loc[hit, "mean"] *= np.nan if trouble == "missing" else 1000
    span = {"start": day(40), "end": day(42), **PLACE}
    with caplog.at_level(logging.WARNING, "multiaplf"):
        rows = backtest(loads, weather, outside={"vendor": given}, combine=True, **span).forecasts
    alone = backtest(loads, weather, **span).forecasts
    flagged = rows.quality == "member_dropped"
    assert flagged.equals((rows.origin == ws.origin(41)) & rows.entity.isin(["B", "total"]))
    pd.testing.assert_series_equal(*(frame.q95[flagged & (rows.entity == "B")] for frame in (rows, alone)))
    assert f"{day(41)}: 'B': The forecast lacks the member 'vendor'" in caplog.text


def test_a_member_that_only_ever_covers_some_entities_flags_nothing():
    loads, weather = ws.data()
    outside = {"vendor": vendor(loads).query("entity == 'A'")}
    rows = backtest(loads, weather, outside=outside, combine=True, start=day(40), end=day(41), **PLACE).forecasts
    assert set(rows.quality) == {"ok"}


@pytest.mark.slow
def test_net_load_is_combined_through_zero():
    loads, weather = ws.data()
    given, usual_load = vendor(loads, bias=0), loads.groupby("entity").load.transform("mean")
    loads["load"] -= usual_load
    given["mean"] -= usual_load
    result = backtest(loads, weather, outside={"vendor": given}, combine=True, start=day(30), end=day(42), **PLACE)
    errors = result.metrics.query("entity == 'A'").set_index("model").mae
    assert errors["combined"] < 0.5 * errors["adaptive"]
    assert set(result.forecasts.quality) == {"ok"}


def test_where_our_model_fails_another_member_stands_in(monkeypatch):
    loads, weather = ws.data()
    monkeypatch.setattr(Adaptive, "learn", lambda self, window: 1 / 0)
    given = vendor(loads)
    rows = backtest(loads, weather, outside={"vendor": given}, combine=True, start=day(40), end=day(40), **PLACE)
    both = rows.forecasts.merge(given, on=["timestamp", "entity"])
    assert len(both) == 3 * 24
    np.testing.assert_array_equal(both.mean_x, both.mean_y)
    assert both.quality.str.contains("fallback").all()


@pytest.mark.slow
@pytest.mark.parametrize("resolution", ["1h", "30min"])
def test_a_forecast_of_the_total_alone_helps_the_total_and_the_entities_still_add_up(resolution):
    loads, weather = ws.data(days=DAYS)
    loads = loads if resolution == "1h" else ws.finer(loads, 2)
    outside = {"operator": vendor(of_total(loads))}
    result = backtest(loads, weather, outside=outside, combine=True, start=day(45), resolution=resolution, **PLACE)
    scores = result.metrics.query("entity == 'total'").set_index("model")
    assert scores.mae["combined"] < 0.6 * min(scores.mae["adaptive"], scores.mae["operator"])
    assert 0.84 < scores.coverage90["combined"] < 0.96
    means = result.forecasts.pivot(index=["origin", "timestamp"], columns="entity", values="mean")
    np.testing.assert_allclose(means[["A", "B", "C"]].sum(axis=1), means["total"])


@pytest.mark.slow
def test_runs_backtests_and_python_agree_and_explain_shows_the_weights(tmp_path):
    loads, weather = ws.data()
    outside = {"vendor": vendor(loads), "operator": vendor(of_total(loads), seed=1)}
    for name, rows in outside.items():
        rows.to_parquet(tmp_path / f"{name}.parquet")
    sources = [{"name": name, "path": f"{name}.parquet"} for name in outside]
    workspace = ws.make(tmp_path, loads, weather, outside_forecasts=sources)
    ws.backfill(workspace, day(39), day(40))
    workspace = ws.reconfigure(workspace, combine=True)  # taught from the stored history
    ws.run(workspace, day(41))
    live = ws.run(workspace, day(42))
    settings = tmp_path / "multiaplf.toml"
    ws.assert_same_forecasts(
        live, backtest(loads, weather, settings_file=settings, start=day(42), end=day(42)).forecasts
    )

    Forecaster(combine=True, **PLACE).learn(loads[loads.timestamp < ws.origin(42)], weather, outside=outside).save(
        tmp_path / "saved.parquet"
    )
    forecaster = Forecaster.load(tmp_path / "saved.parquet")
    ws.assert_same_forecasts(live, forecaster.forecast())
    parts = results.explanation(workspace, results.version_of(workspace))
    pd.testing.assert_frame_equal(parts, forecaster.explain(), check_dtype=False)
    np.testing.assert_allclose(parts.loc[:, "level":"combination"].sum(axis=1), parts["mean"])
    np.testing.assert_allclose(parts.filter(like="weight_").sum(axis=1), 1)
    weights = parts.groupby("entity")[["weight_vendor", "weight_operator"]].mean()
    assert weights.weight_vendor["A"] > 0.7
    assert weights.weight_operator["A"] == 0 < weights.weight_operator["total"]

    paths = forecaster.scenarios(400).query("entity == 'total'").groupby("timestamp").load
    total = live.query("entity == 'total'").set_index("timestamp")
    np.testing.assert_allclose(paths.quantile(0.95) - paths.quantile(0.05), total.q95 - total.q05, rtol=0.3)


def test_a_question_may_bring_todays_outside_forecast():
    loads, weather = ws.data()
    given = vendor(loads)
    forecaster = Forecaster(combine=["vendor"], **PLACE)
    forecaster.learn(loads[loads.timestamp < ws.origin(40)], weather, outside={"vendor": given[~on_day(given, 40)]})
    assert set(forecaster.forecast().quality) == {"member_dropped"}
    assert set(forecaster.forecast(outside={"vendor": given[on_day(given, 40)]}).quality) == {"ok"}
    with pytest.raises(InputError, match="Did you mean 'vendor'"):
        forecaster.forecast(outside={"vendr": given})


@pytest.mark.slow
def test_the_commands_combine(tmp_path):
    loads, _ = ws.data()
    loads.to_csv(tmp_path / "loads.csv", index=False)
    vendor(loads).rename(columns={"mean": "forecast"}).to_csv(tmp_path / "vendor.csv", index=False)
    flags = ["--loads", tmp_path / "loads.csv", "--timezone", ZONE, "--outside", f"vendor={tmp_path}/vendor.csv"]
    for command in (["backtest"], ["compare", "--model", "adaptive", "--report", tmp_path / "report.html"]):
        done = CliRunner().invoke(app, list(map(str, [*command, *flags, "--combine"])), catch_exceptions=False)
        assert [line.split()[0] for line in done.stdout.splitlines()[:2]] == ["model", "combined"]
        assert "adaptive" in done.stdout


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"combine": True}, "nothing to combine"),
        ({"combine": ["vendr"], "outside": {"vendor": pd.DataFrame()}}, "Did you mean 'vendor'"),
        ({"combine": True, "outside": {"combined": pd.DataFrame()}}, "'combined' is taken"),
    ],
)
def test_a_combination_that_cannot_be_is_refused(keywords, message):
    with pytest.raises(InputError, match=message):
        backtest(*ws.data(), timezone=ZONE, **keywords)
