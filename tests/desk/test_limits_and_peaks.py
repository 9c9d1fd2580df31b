"""The chance of passing a limit, and of being among a period's top peaks."""

import io
from datetime import date

import numpy as np
import pandas as pd
import pytest
import workspaces as ws

import multiaplf
from multiaplf import Desk, InputError, synthetic
from multiaplf.jobs.asking import results
from multiaplf.models.chances.period_peaks import peak_paths, top_chances

SETTINGS = {"timezone": ws.ZONE, "country": "US", "horizon": "next-2-days"}


def test_the_chances_agree_with_the_quantiles_and_the_scenarios():
    loads, weather = ws.data(days=22)
    loads = loads[loads.timestamp < ws.origin(19)]
    usual = multiaplf.Forecaster(**SETTINGS).learn(loads, weather).forecast().set_index("entity")
    upper, lower = usual.loc["A"].q90[:24].max(), usual.loc["total"].q20[:24].min()
    limits = {"A": {"limits": {"upper": upper}}, "total": {"limits": {"lower": lower}}}
    forecaster = multiaplf.Forecaster(entities=limits, **SETTINGS).learn(loads, weather)
    rows = forecaster.forecast().set_index("entity")
    pd.testing.assert_frame_equal(rows[usual.columns], usual)
    assert rows.loc["A"].chance_above[:24].max() == pytest.approx(0.1, abs=0.001)
    assert rows.loc["total"].chance_below[:24].max() == pytest.approx(0.2, abs=0.001)
    assert rows.loc["B"].chance_above.isna().all() and rows.loc["A"].chance_below.isna().all()

    paths = (
        forecaster.scenarios(3000).query("entity == 'A'").pivot(index="scenario", columns="timestamp", values="load")
    )
    np.testing.assert_allclose(rows.loc["A"].chance_above, (paths > upper).mean(), atol=0.03)
    by_day = (paths.to_numpy() > upper).reshape(-1, 2, 24).any(axis=2).mean(axis=0)
    np.testing.assert_allclose(rows.loc["A"].day_chance_above, by_day.repeat(24), atol=0.04)


def test_a_certain_load_is_certainly_on_one_side_of_a_limit():
    limits = {"limits": {"upper": 500, "lower": 0}}
    forecaster = multiaplf.Forecaster(entities=dict.fromkeys("ABC", limits), **SETTINGS).learn(ws.data(days=4)[0])
    for entity, amount in {"A": 501, "B": 500, "C": 0}.items():
        forecaster.adjust(entity, ws.day(0), set=amount, override=True)
    rows = forecaster.forecast().groupby("entity")[["chance_above", "day_chance_above", "chance_below"]].mean()
    assert rows.loc[["A", "B", "C"]].to_numpy().tolist() == [[1, 1, 0], [0, 0, 0], [0, 0, 0]]


@pytest.fixture(scope="module")
def workspace(tmp_path_factory):
    loads, weather = ws.data(days=30)
    peaks = loads.groupby("entity").load.max()
    limits = {"A": {"limits": {"upper": 0.7 * peaks.A}}, "B": {"limits": {"upper": 2 * peaks.B}}}
    workspace = ws.make(tmp_path_factory.mktemp("limits"), loads, weather, entities=limits, horizon="next-2-days")
    ws.run(workspace, date(2024, 2, 28))
    return workspace


def test_a_run_alerts_on_the_limit_at_risk_alone(workspace):
    found = ws.query(workspace, "SELECT DISTINCT kind, entities[1], evidence ->> 'side' FROM findings")
    assert found.to_numpy().tolist() == [["limit", "A", "above"]]
    assert results.version_of(workspace).problems[0].startswith("'A': There is a 100% chance of going above")
    assert pd.read_csv(workspace.exports_folder / "latest.csv").query("entity == 'B'").chance_above.max() < 0.01


def test_the_last_day_of_a_month_is_ranked_against_the_days_seen(workspace, shell):
    loads, _ = ws.data(days=30)
    seen = loads[(loads.entity == "A") & (loads.timestamp < ws.origin(27))]
    peaks = seen.groupby(seen.timestamp.dt.tz_convert(ws.ZONE).dt.date).load.max()
    printed = shell(workspace, "peaks", "--period", "month", "--top", 5, "--entity", "A")
    february, march = pd.read_csv(io.StringIO(printed)).itertuples()
    assert (february.day, february.period, march.period) == ("2024-02-29", "2024-02", "2024-03")
    assert february.peak_to_beat == peaks.nlargest(5).min() and np.isnan(march.peak_to_beat)

    today = loads[(loads.entity == "A") & (loads.timestamp >= ws.origin(27))].load[:13]
    np.testing.assert_allclose(ws.joint_forecast(workspace).rest_of_today(["A"]).mean(axis=0), today, rtol=0.08)

    desk = Desk(workspace.folder)
    chances = [desk.peaks("A", period="month", top=top).top_chance[0] for top in (1, 10, 20, 29)]
    assert chances == sorted(chances) and chances[0] < 0.5 and chances[-1] == 1
    forecaster = multiaplf.Forecaster(**SETTINGS).learn(loads[loads.timestamp < ws.origin(27)], ws.data(days=30)[1])
    # Loads from after the origin are given too, and must not count.
    in_memory = forecaster.peaks(period="year", top=3, loads=loads)
    pd.testing.assert_frame_equal(in_memory, desk.peaks(period="year", top=3))


@pytest.mark.parametrize(
    ("asked", "hint"),
    [
        ({"period": "mnth"}, "Did you mean 'month'"),
        ({"top": 5}, "Give month or year"),
        ({"period": "year", "top": 0}, "from 1"),
    ],
)
def test_a_senseless_ranking_is_refused(workspace, asked, hint):
    with pytest.raises(InputError, match=hint):
        Desk(workspace.folder).peaks(**asked)


def test_an_event_beyond_the_horizon_raises_the_bar():
    loads = ws.data(["A"], days=16)[0]
    forecaster = multiaplf.Forecaster(**SETTINGS).learn(loads)
    forecaster.adjust("A", ws.day(16), ws.day(16), add=500)
    assert forecaster.peaks(period="month", loads=loads).top_chance[0] > 0.99
    forecaster.adjust("A", ws.day(25), add=1000)
    assert forecaster.peaks(period="month", loads=loads).top_chance[0] < 0.01


def test_a_record_in_spring_is_not_expected_to_outlast_the_summer():
    loads, _ = synthetic.generate(["A"], date(2021, 1, 1), date(2023, 12, 31))
    peaks = loads.load.to_numpy().reshape(-1, 24).max(axis=1)
    today = 730 + 110
    least = np.full((1000, 365), -np.inf)
    least[:, :111] = [*peaks[730:today], peaks[730:today].max() + 1]
    seen = np.where(np.arange(len(peaks)) < today, peaks, np.nan)
    paths = peak_paths(seen, least, np.arange(365) <= 110, np.random.default_rng(0))
    chances = top_chances(paths, top=5)
    assert chances.sum() == pytest.approx(5) and chances[110] < 0.05 and chances[150:260].sum() > 4.5
    assert np.quantile(paths.max(axis=1), 0.01) < peaks[730:].max() < np.quantile(paths.max(axis=1), 0.99)
