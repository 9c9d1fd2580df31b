"""Several weather vendors are blended by their record, and one that is late or wrong drops out."""

import json

import numpy as np
import pandas as pd
import pytest
import workspaces as ws
from scipy.signal import lfilter
from workspaces import ZONE, day, origin

from multiaplf import Desk, Forecaster, backtest

LOADS, OBSERVED = ws.data(days=60)
SETTINGS = {"timezone": ZONE, "country": "US"}
LAST = 55
TOMORROW = OBSERVED["timestamp"] >= origin(LAST)


def vendor(error, seed, hours_before=3):
    """Issued daily, for the next 24 hours and the 24 after."""
    issues = []
    noise = lfilter([0.44], [1, -0.9], np.random.default_rng(seed).normal(0, error, OBSERVED["timestamp"].nunique()))
    rows = OBSERVED.assign(temperature=OBSERVED["temperature"] + noise[pd.factorize(OBSERVED["timestamp"])[0]])
    for number in range(60):
        own = rows[rows["timestamp"].between(origin(number), origin(number + 2), "left")]
        issues.append(own.assign(issued_at=origin(number) - pd.Timedelta(hours=hours_before)))
    return pd.concat(issues)


def off(rows, degrees):
    return rows.assign(temperature=rows["temperature"] + degrees * (rows["issued_at"] > origin(LAST - 1)))


GOOD, EQUAL, POOR = vendor(1, seed=1), vendor(1, seed=2), vendor(5, seed=3, hours_before=1)


def tried(**vendors):
    return backtest(LOADS, {"observed": OBSERVED, **vendors}, end=day(LAST), **SETTINGS)


def last_total(result):
    return result.forecasts[result.forecasts["origin"] == origin(LAST)].query("entity == 'total'")


def told(result):
    return [each.text for each in result._outputs.issues[-1].findings if each.kind == "vendor_dropped"]


@pytest.fixture(scope="module")
def alone():
    return tried(good=GOOD)


def test_one_named_vendor_is_just_the_weather(alone):
    plain = backtest(LOADS, pd.concat([OBSERVED, GOOD]), end=day(LAST), **SETTINGS)
    ws.assert_same_forecasts(alone.forecasts, plain.forecasts)


@pytest.mark.slow
def test_a_worse_vendor_that_issues_later_does_no_harm_and_is_shown_up(alone):
    both, replaced = tried(good=GOOD, poor=POOR), tried(one=pd.concat([GOOD, POOR]))
    errors = [result.scorecard()["error"][0] for result in (alone, both, replaced)]
    assert errors[1] < 1.02 * errors[0] < errors[2] / 1.2
    scores = both.vendor_scores().set_index("vendor")
    scored = GOOD[GOOD["timestamp"].between(origin(30), origin(LAST), "left")].drop_duplicates(["timestamp", "entity"])
    misses = scored.merge(OBSERVED, on=["timestamp", "entity"]).eval("temperature_x - temperature_y")
    assert scores.index.tolist() == ["good", "poor"]
    assert scores.loc["good", ["mae", "bias"]].tolist() == pytest.approx([misses.abs().mean(), misses.mean()], rel=0.01)


@pytest.mark.slow
def test_nowcasts_do_not_flatter_a_vendors_record(alone):
    nowcasts = OBSERVED.assign(issued_at=OBSERVED["timestamp"] - pd.Timedelta(minutes=1))
    nowcasts = nowcasts[nowcasts["timestamp"].dt.tz_convert(ZONE).dt.hour != 11]
    both = tried(good=GOOD, poor=pd.concat([POOR, nowcasts]))
    assert both.scorecard()["error"][0] < 1.02 * alone.scorecard()["error"][0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("second", "cause"),
    [
        (EQUAL[EQUAL["issued_at"] < origin(LAST - 1)], "'second' has issued nothing new"),
        (off(EQUAL, 12), "'second' is far from the other vendors"),
    ],
    ids=["late", "wrong"],
)
def test_one_that_is_late_or_wrong_drops_out(second, cause):
    both = tried(good=GOOD, second=second)
    without = tried(good=GOOD, second=EQUAL[EQUAL["timestamp"] < origin(LAST)])
    np.testing.assert_allclose(last_total(both)["mean"], last_total(without)["mean"], rtol=1e-6)
    [text] = told(both)
    assert cause in text and set(last_total(both)["quality"]) == {"ok"}


@pytest.mark.slow
def test_where_they_disagree_the_bands_widen():
    calm, split = tried(good=GOOD, equal=EQUAL), tried(good=off(GOOD, 2), equal=off(EQUAL, -2))
    assert told(calm) == []
    widths = [last_total(each).eval("q95 - q05").mean() for each in (calm, split)]
    assert widths[1] > 1.15 * widths[0]


@pytest.mark.slow
def test_a_workspace_and_a_forecaster_blend_as_a_backtest_does_even_with_equal_times_of_issue(tmp_path):
    vendors = {"observed": OBSERVED, "good": GOOD, "equal": EQUAL}
    for name, rows in vendors.items():
        rows.to_parquet(tmp_path / f"{name}.parquet", index=False)
    workspace = ws.make(tmp_path, LOADS)
    workspace = ws.reconfigure(workspace, weather=[{"name": name, "path": f"{name}.parquet"} for name in vendors])
    ws.backfill(workspace, day(30), day(LAST - 1))
    today, expected = ws.run(workspace, day(LAST)), tried(good=GOOD, equal=EQUAL)
    ws.assert_same_forecasts(ws.exported(workspace), expected.forecasts)
    pd.testing.assert_frame_equal(Desk(tmp_path).vendor_scores(), expected.vendor_scores())
    shown = json.loads(ws.command("scorecard", "--workspace", tmp_path, "--json").stdout)
    assert {row["vendor"] for row in shown["weather"]} == {"good", "equal"}

    forecaster = Forecaster(**SETTINGS).learn(LOADS[LOADS["timestamp"] < origin(LAST)], vendors)
    ws.assert_same_forecasts(forecaster.forecast(), today)
    # Other weather, whether brought or supposed, speaks for every vendor.
    warmer = OBSERVED[TOMORROW].assign(temperature=OBSERVED["temperature"] + 4)
    expected = Forecaster(**SETTINGS).learn(LOADS[LOADS["timestamp"] < origin(LAST)], OBSERVED).forecast(warmer)
    for asked in (forecaster.forecast(warmer), Desk(tmp_path).what_if(weather=warmer)):
        np.testing.assert_allclose(asked["mean"], expected["mean"], rtol=0.01)
    assert Desk(tmp_path).what_if(temperature=1e-6)["change"].abs().max() < 0.01
    assert Desk(tmp_path).what_if(temperature=-4)["change"].mean() > 1
    assert Desk(tmp_path).review(day(LAST - 1)).steps["weather"].any()

    without = Desk(tmp_path).trial(days=10, weather=[{"name": "good", "path": "good.parquet"}])
    assert (without["gain"] != 0).all()


@pytest.mark.slow
def test_a_vendor_that_joins_a_running_workspace_must_prove_itself_and_can_be_taken_out(tmp_path):
    def issued_by(rows, number):
        return rows[~(rows["issued_at"] > origin(number))]

    own = pd.concat([OBSERVED, GOOD])
    calm, joined = (ws.make(tmp_path / name, LOADS, issued_by(own, LAST - 2)) for name in ("calm", "joined"))
    both = [{"name": "new", "path": "new.parquet"}, {"name": "old", "path": "weather.parquet"}]
    POOR[POOR["issued_at"].between(origin(LAST - 2), origin(LAST))].to_parquet(joined.folder / "new.parquet")
    for number, sources in {LAST - 2: "weather.parquet", LAST - 1: both, LAST: "weather.parquet"}.items():
        joined, means = ws.reconfigure(joined, weather=sources), []
        for workspace in (calm, joined):
            ws.supply(workspace, weather=issued_by(own, number))
            means.append(ws.run(workspace, day(number))["mean"])
        np.testing.assert_allclose(*means, rtol=1e-6)
