"""Quarter-hours and half-hours, from the file to the scores."""

import logging

import numpy as np
import pandas as pd
import pytest
import workspaces as ws
from workspaces import ZONE, day, origin

from multiaplf import Forecaster, InputError, backtest
from multiaplf.jobs import creating
from multiaplf.jobs.asking import reporting, results
from multiaplf.jobs.entering import rulings
from multiaplf.settings.schema import MODELS
from multiaplf.sources.files import read_frame

FINE = {"timezone": ZONE, "country": "US", "resolution": "15min"}


@pytest.fixture
def data():
    loads, weather = ws.data(("A", "B"), days=41)
    return ws.finer(loads), weather


def hourly_means(rows, column):
    return rows.groupby(["entity", rows.timestamp.dt.floor("h")])[column].mean()


@pytest.mark.slow
def test_every_way_in_gives_the_same_quarter_hours_across_a_clock_change(data, tmp_path):
    chosen = FINE | {"origin": "09:30", "horizon": "next-day"}
    tested = backtest(*data, start=day(36), end=day(38), **chosen).forecasts
    assert tested.query("entity == 'A'").groupby("origin").size().tolist() == [96, 92, 96]
    assert ((tested.timestamp - tested.origin) / pd.Timedelta("15min") + 1 == tested.lead).all()
    workspace = ws.make(tmp_path, *data, **chosen)
    ws.backfill(workspace, day(36), day(37))
    last = ws.run(workspace, day(38))
    ws.assert_same_forecasts(ws.exported(workspace), tested)
    loads, weather = data
    Forecaster(**chosen).learn(loads[loads.timestamp < origin(30)], weather).save(tmp_path / "saved.parquet")
    forecaster = Forecaster.load(tmp_path / "saved.parquet").learn(loads[loads.timestamp < last.origin[0]])
    ws.assert_same_forecasts(forecaster.forecast(), last)


def test_the_shape_is_learned_and_the_hourly_means_are_kept(data):
    fine, hourly = (
        backtest(*data, start=day(30), end=day(35), horizon="next-day", **FINE | {"resolution": resolution}).forecasts
        for resolution in ("15min", "1h")
    )
    pd.testing.assert_series_equal(hourly_means(fine, "mean"), hourly_means(hourly, "mean"), rtol=1e-9)
    teeth = (fine["mean"] / fine.groupby(["entity", fine.timestamp.dt.floor("h")])["mean"].transform("mean")) - 1
    assert teeth.groupby(fine.timestamp.dt.minute).mean().tolist() == pytest.approx(
        [-0.03, -0.01, 0.01, 0.03], abs=2e-3
    )


@pytest.mark.slow
@pytest.mark.parametrize("delay", [0, 3])
def test_nothing_after_an_origin_inside_an_hour_is_seen_and_the_step_before_it_is(data, delay):
    loads, weather = data
    chosen = FINE | {"origin": "09:30", "load_delay": delay, "start": day(30), "end": day(30)}
    known_until = pd.Timestamp(f"{day(30)} 09:30", tz=ZONE) - pd.Timedelta(hours=delay)

    def forecast(changed, factor):
        return backtest(loads.assign(load=loads.load.mask(changed, factor * loads.load)), weather, **chosen).forecasts

    plain = backtest(loads, weather, **chosen)
    assert plain.quarantined.empty and set(plain.forecasts.quality) == {"ok"}
    ws.assert_same_forecasts(forecast(loads.timestamp >= known_until, 1e6), plain.forecasts)
    if not delay:
        raised = forecast(loads.timestamp == known_until - pd.Timedelta("15min"), 1.01)
        assert (raised["mean"] > plain.forecasts["mean"])[raised.lead == 1].all()


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("per_hour", [2, 4])
def test_every_model_works_at_every_resolution_and_far_ahead(model, per_hour):
    loads, weather = ws.data(("A", "B"), days=30)
    loads = ws.finer(loads, per_hour)
    chosen = FINE | {"resolution": f"{60 // per_hour}min", "horizon": "next-9-days" if per_hour == 2 else 30}
    forecaster = Forecaster(model=model, **chosen).learn(loads[loads.timestamp < origin(18)], weather)
    forecast = forecaster.forecast()
    assert set(forecast.quality) == {"ok"}
    assert (np.diff(forecast.filter(regex=r"^q\d")) >= 0).all()
    paired = forecast.merge(loads)
    assert len(paired) == 2 * (9 * 48 if per_hour == 2 else 30 * 4)
    assert (paired["mean"] - paired.load).abs().sum() < 0.2 * paired.load.sum()
    variances = forecaster.covariance().query("entity == other").merge(forecast)
    assert variances.covariance.tolist() == pytest.approx((variances["std"] ** 2).tolist())


@pytest.mark.slow
def test_the_baseline_and_an_outside_forecast_keep_their_own_quarter_hours(data, tmp_path):
    loads = data[0].assign(load=lambda rows: rows.load + np.random.default_rng(0).normal(size=len(rows)))
    loads.rename(columns={"load": "mean"}).to_parquet(tmp_path / "vendor.parquet")
    vendor = [{"name": "vendor", "path": "vendor.parquet"}]
    workspace = ws.make(tmp_path, loads, resolution="15min", outside_forecasts=vendor)
    ws.run(workspace, day(20))
    issued = ws.exported(workspace, challengers=True)
    for model, days in {"vendor": 0, "seasonal-naive": 7}.items():
        paired = issued[issued.model == model].merge(loads.assign(timestamp=loads.timestamp + pd.Timedelta(days=days)))
        assert len(paired) == 2 * 96
        assert paired["mean"].tolist() == pytest.approx(paired.load.tolist(), rel=1e-12)


@pytest.mark.slow
def test_scores_peaks_and_explanations_are_in_hours_and_local_days(data, tmp_path):
    loads, weather = data
    workspace = ws.make(tmp_path, loads, weather, resolution="15min", horizon="next-day")
    ws.backfill(workspace, day(20), day(22))
    paired = ws.exported(workspace, day(20), day(20)).merge(loads).query("entity == 'A'")
    scores = results.metrics(workspace, day(20), day(20), "entity").query("entity == 'A'").iloc[0]
    assert (scores.hours, scores.days) == (24, 1)
    assert scores.mae == pytest.approx((paired["mean"] - paired.load).abs().mean())
    assert scores.energy_error == pytest.approx(abs((paired["mean"] - paired.load).sum()) / 4)
    assert scores.peak_hour_error == abs(paired["mean"].argmax() - paired.load.argmax()) / 4

    latest, joint = ws.exported(workspace, day(22), day(22)).query("entity == 'total'"), ws.joint_forecast(workspace)
    peaks = joint.peaks("total")
    assert peaks.timestamp.tolist() == latest.timestamp.tolist()
    assert peaks.energy_q50[0] == pytest.approx(latest["mean"].sum() / 4, rel=0.02)
    assert pd.concat(joint.scenarios(3, 0)).timestamp.nunique() == 96
    parts = results.explanation(workspace, results.version_of(workspace))
    assert parts[["level", "calendar", "weather", "surprise"]].sum(axis=1).tolist() == pytest.approx(parts["mean"])
    assert "Lead 1 is the quarter-hour" in reporting.refresh(workspace, []).read_text(encoding="utf-8")


def test_a_day_is_a_local_date_in_peaks_and_scores_alike():
    loads, _ = ws.data(("A",), days=20)
    peaks = Forecaster(timezone=ZONE, horizon=40).learn(loads[loads.timestamp < origin(15)]).peaks()
    days = peaks.query("entity == 'A'").groupby(["day", "partial_day"]).peak_chance
    assert days.size().to_dict() == {(str(day(15)), True): 13, (str(day(16)), False): 24, (str(day(17)), True): 3}
    assert days.sum().tolist() == pytest.approx([1, 1, 1])
    assert set(backtest(loads, timezone=ZONE, horizon=40, start=day(15), end=day(15)).metrics.days) == {3}


@pytest.mark.slow
def test_a_wild_quarter_hour_takes_its_hour_out_until_it_is_accepted(data, tmp_path):
    loads, weather = data
    wild = origin(19) + pd.Timedelta("30min")
    loads.loc[(loads.timestamp == wild) & (loads.entity == "A"), "load"] *= 50
    gap = (loads.timestamp == wild) & (loads.entity == "B")
    workspace = ws.make(tmp_path, loads[~gap], weather, resolution="15min")
    ws.run(workspace, day(20))
    spans = rulings.quarantined_spans(workspace)[["entity", "first_hour", "hours", "reason"]]
    assert spans.to_numpy().tolist() == [["A", origin(19), 1, "spike"]]
    assert rulings.rule(workspace, "A", wild, wild, accepted=True) == 1
    assert rulings.quarantined_spans(workspace).empty


def test_coarse_loads_are_refused_and_finer_ones_are_pointed_out(data, tmp_path, caplog):
    hourly, _ = ws.data(("A", "B"), days=3)
    with pytest.raises(InputError, match=r"last 60 minutes.*each quarter-hour.*resolution=.1h"):
        backtest(hourly, **FINE)
    mixed = pd.concat([hourly, data[0][data[0].timestamp >= origin(3)]])
    with pytest.raises(InputError, match=f"from {day(0)} to {day(2)} its readings last 60 minutes"):
        backtest(mixed, **FINE)
    in_a_run = read_frame(mixed, "loads", "loads", timezone=ZONE, resolution="15min", strict=False)
    assert (len(in_a_run.problems), in_a_run.rows.timestamp.min()) == (1, origin(3))

    data[0].to_csv(tmp_path / "loads.csv", index=False)
    with caplog.at_level(logging.INFO, "multiaplf"):
        creating.from_files(tmp_path / "grid", str(tmp_path / "loads.csv"), None, {"timezone": ZONE}, {})
    assert "--resolution 15min" in caplog.text


def test_energy_and_finer_readings_become_mean_power():
    stamps = pd.date_range("2024-01-01", periods=12, freq="5min", tz="Asia/Kathmandu")
    frame = pd.DataFrame({"timestamp": stamps, "kWh": np.arange(12.0)})
    rows = read_frame(frame, "meter", "loads", timezone="Asia/Kathmandu", resolution="30min").rows
    assert rows.timestamp.tolist() == stamps[::6].tolist()
    assert rows.load.tolist() == pytest.approx([2 * 15, 2 * 51])  # kWh in each half-hour, as kW


@pytest.mark.slow
@pytest.mark.parametrize("kept_from", [0, 18])
def test_an_hourly_workspace_is_refined_with_its_forecasts_kept(data, tmp_path, kept_from):
    """The source may no longer have its early days, whose stored hours must then still count."""
    loads, weather = data
    workspace = ws.make(tmp_path, loads[loads.timestamp < origin(21)], weather)
    for number in (20, 21):
        ws.run(workspace, day(number))
    issued, scores = ws.exported(workspace), results.metrics(workspace, None, day(20), "entity")

    workspace = ws.reconfigure(workspace, resolution="15min")
    ws.supply(workspace, loads[loads.timestamp >= origin(kept_from) - pd.Timedelta("11h")])
    refined = ws.run(workspace, day(22))
    tested = backtest(loads, weather, start=day(22), end=day(22), **FINE).forecasts
    if kept_from:
        later = refined.lead > 12  # past the newest step's own pull
        wanted = hourly_means(tested[later], "mean")
        pd.testing.assert_series_equal(hourly_means(refined[later], "mean"), wanted, rtol=1e-4)
        assert set(refined.quality) == {"ok"}
    else:
        ws.assert_same_forecasts(refined, tested)
    pd.testing.assert_frame_equal(ws.exported(workspace, None, day(21)), issued)
    pd.testing.assert_frame_equal(results.metrics(workspace, None, day(20), "entity"), scores)
    # The last hourly forecast's loads came only as quarter-hours.
    last = issued[issued.origin == origin(21)].merge(hourly_means(loads, "load").reset_index()).query("entity == 'A'")
    stored = ws.query(workspace, "FROM daily_metrics WHERE origin = ? AND model = 'adaptive'", origin(21))
    assert stored.query("entity == 'A'").mae.item() == pytest.approx((last["mean"] - last.load).abs().mean())
    assert reporting.refresh(workspace, []).exists()

    workspace = ws.reconfigure(workspace, resolution="1h")
    assert len(ws.run(workspace, day(23))) == 3 * 24
