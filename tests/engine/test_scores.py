"""Metrics against hand arithmetic and against scoringrules."""

import numpy as np
import pandas as pd
import pytest
import scoringrules
import workspaces as ws
from workspaces import ZONE, day, origin

import multiaplf
from multiaplf.jobs.asking import results
from multiaplf.jobs.entering import rulings

LEVELS = np.array([0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95])
COLUMNS = [f"q{round(100 * level):02d}" for level in LEVELS]
SPAN = {"start": day(20), "end": day(30), "timezone": ZONE, "country": "US"}


def beside_loads(forecasts, loads):
    """The total's rows are cut down to the members that have a load."""
    rows = forecasts[forecasts.entity != "total"].merge(loads, how="left")
    total = forecasts[forecasts.entity == "total"].set_index(["origin", "timestamp"])
    reported = rows.dropna(subset="load").groupby(["origin", "timestamp"])[["mean", "std", "load"]].sum()
    share = reported["std"] / rows.groupby(["origin", "timestamp"])["std"].sum()
    total[COLUMNS] = total[COLUMNS].sub(total["mean"], axis=0).mul(share, axis=0).add(reported["mean"], axis=0)
    total = total.assign(mean=reported["mean"], load=reported["load"]).reset_index()
    return pd.concat([rows, total]).dropna(subset="load")


@pytest.fixture(scope="module")
def loads():
    loads, _ = ws.data()
    loads.loc[loads.entity == "C", "load"] -= loads[loads.entity == "C"].load.quantile(0.3)
    return loads[(loads.entity != "B") | (loads.timestamp != origin(25))]


@pytest.fixture(scope="module")
def result(loads):
    return multiaplf.backtest(loads, model="multi-aplf", screen=False, **SPAN)


@pytest.mark.parametrize("entity", ["A", "C", "total"])
def test_every_metric_equals_an_independent_one(loads, result, entity):
    rows = beside_loads(result.forecasts, loads).query("entity == @entity")
    found = result.metrics.set_index(["model", "entity"]).loc["multi-aplf", entity]
    load, error, quantiles = rows.load.to_numpy(), (rows["mean"] - rows.load).to_numpy(), rows[COLUMNS].to_numpy()
    local_days = rows.groupby(["origin", rows.timestamp.dt.tz_convert(ws.ZONE).dt.date])
    days = [whole.reset_index() for _, whole in local_days if len(whole) in (13, 11)]  # today's hours, tomorrow's
    expected = {
        "hours": 11 * 24,
        "hours_left_out_of_mape": (load <= 0).sum(),
        "mape": 100 * np.mean(abs(error / load)[load > 0]),
        "mae": np.mean(abs(error)),
        "rmse": np.sqrt(np.mean(error**2)),
        "bias": np.mean(error),
        "pinball": np.mean([scoringrules.quantile_score(load, quantiles[:, n], q) for n, q in enumerate(LEVELS)]),
        "coverage90": rows.load.between(rows.q05, rows.q95).mean(),
        "calibration_error": np.mean(abs((load[:, None] < quantiles).mean(axis=0) - LEVELS)),
        "days": len(days),
        "peak_error": np.mean([abs(whole["mean"].max() - whole.load.max()) for whole in days]),
        "peak_hour_error": np.mean([abs(whole["mean"].argmax() - whole.load.argmax()) for whole in days]),
        "energy_error": np.mean([abs(whole["mean"].sum() - whole.load.sum()) for whole in days]),
    }
    assert found[list(expected)].to_dict() == pytest.approx(expected)
    assert (expected["hours_left_out_of_mape"] > 0) == (entity == "C")
    exact = scoringrules.crps_normal(load, rows["mean"].to_numpy(), rows["std"].to_numpy()).mean()
    assert found.crps == pytest.approx(exact, rel=0.05)


def test_a_total_is_scored_on_the_members_that_report_once_one_has_stopped():
    loads = ws.data(days=32)[0]
    stopped = loads[(loads.entity != "B") | (loads.timestamp < origin(19))]
    found, without = (
        multiaplf.backtest(rows, model="seasonal-naive", **SPAN).metrics.query("entity == 'total'").iloc[0]
        for rows in (stopped, loads[loads.entity != "B"])
    )
    measures = ["hours", "mape", "mae", "bias", "peak_error"]
    assert found[measures].tolist() == pytest.approx(without[measures].tolist())
    assert (found.hours, found.crps) == (11 * 24, pytest.approx(without.crps, rel=0.25))


def test_crps_converges_to_the_exact_one_as_levels_are_added(loads):
    result = multiaplf.backtest(loads, model="aplf", quantiles=[n / 100 for n in range(1, 100)], **SPAN)
    rows = beside_loads(result.forecasts, loads).query("entity == 'A'")
    exact = scoringrules.crps_normal(*(rows[name].to_numpy() for name in ("load", "mean", "std"))).mean()
    assert result.metrics.query("model == 'aplf' and entity == 'A'").crps.item() == pytest.approx(exact, rel=0.01)


def test_scores_by_lead_add_up_to_the_whole(result):
    by_lead = result.metrics_by_lead.query("model == 'multi-aplf' and entity == 'B'")
    whole = result.metrics.query("model == 'multi-aplf' and entity == 'B'").iloc[0]
    assert by_lead.lead.tolist() == list(range(1, 25))
    assert np.average(by_lead.mae, weights=by_lead.hours) == pytest.approx(whole.mae)


@pytest.mark.slow
def test_an_outside_forecast_is_scored_and_its_skill_rests_on_its_own_hours(tmp_path):
    loads, _ = ws.data()
    vendor = loads[(loads.entity == "A") & (loads.timestamp < origin(25))].rename(columns={"load": "mean"})
    vendor["mean"] += 7
    metrics = multiaplf.backtest(loads, outside={"vendor": vendor}, model="seasonal-naive", **SPAN).metrics
    [found] = metrics.query("model == 'vendor'").itertuples()
    naive = multiaplf.backtest(loads, model="seasonal-naive", **SPAN | {"end": day(24)}).metrics.set_index("entity")
    assert (found.entity, found.hours, found.mae, found.bias) == ("A", 5 * 24, pytest.approx(7), pytest.approx(7))
    assert found.mae_skill == pytest.approx(1 - 7 / naive.mae["A"])

    vendor.to_csv(tmp_path / "vendor.csv", index=False)
    outside = [{"name": "vendor", "path": "vendor.csv"}]
    workspace = ws.make(tmp_path, loads, model="seasonal-naive", outside_forecasts=outside)
    ws.backfill(workspace, day(20), day(31))
    pd.testing.assert_frame_equal(results.metrics(workspace, None, day(30), "entity"), metrics)


@pytest.mark.slow
def test_stored_metrics_follow_arrivals_revisions_and_rulings(tmp_path):
    loads, _ = ws.data()
    workspace = ws.make(tmp_path, loads, model="seasonal-naive")

    def stored():
        return ws.query(
            workspace, "SELECT hours, bias FROM daily_metrics WHERE entity = 'A' AND origin = ?", origin(20)
        )

    ws.run(workspace, day(20))
    assert stored().empty
    ws.run(workspace, day(21))
    first = stored()
    assert first.hours.item() == 24
    loads.loc[(loads.entity == "A") & (loads.timestamp == origin(20)), "load"] += 24
    ws.supply(workspace, loads)
    ws.run(workspace, day(25))
    assert stored().bias.item() == pytest.approx(first.bias.item() - 1)
    rulings.rule(workspace, "A", origin(20), origin(20), accepted=False)
    ws.run(workspace, day(26))
    assert stored().hours.item() == 23
