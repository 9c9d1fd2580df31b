"""Forecasts are ranked on the steps that they share, and what would mislead is said."""

import numpy as np
import pandas as pd
import pytest
import workspaces as ws
from workspaces import ZONE, origin

from multiaplf import InputError, backtest
from multiaplf.operations.judging.accuracy import left_out_by_screen
from multiaplf.scorecard import caveats, described

DAYS = 62


def theirs(loads, miss, hours_before=30):
    """A forecast that is off by that share of each load."""
    rows = loads.assign(forecast=loads["load"] * (1 + miss)).drop(columns="load")
    return rows.assign(issued_at=rows["timestamp"] - pd.Timedelta(hours=hours_before))


def tried(loads, weather=None, **outside):
    return backtest(loads, weather, timezone=ZONE, country="US", outside=outside)


def error(rows):
    sums = rows.assign(miss=(rows["mean"] - rows["load"]).abs(), size=rows["load"].abs()).groupby("entity").sum(True)
    return 100 * (sums["miss"] / sums["size"]).mean()


@pytest.fixture(scope="module")
def easy_days_only():
    """Our loads turn noisy where the rival stops."""
    loads, weather = ws.data(days=DAYS)
    is_easy = loads["timestamp"] < origin(46)
    loads.loc[~is_easy, "load"] *= np.random.default_rng(0).uniform(0.8, 1.2, (~is_easy).sum())
    return tried(loads, weather, theirs=theirs(loads[is_easy], 0.04))


def test_a_rival_of_easy_days_is_ranked_on_those_alone(easy_days_only):
    own_steps = easy_days_only.metrics.query("entity != 'total'").groupby("model")["mape"].mean()
    assert own_steps["adaptive"] > own_steps["theirs"]
    row = easy_days_only.scorecard("theirs").iloc[0]
    rows = easy_days_only.to_frame().query("entity != 'total'").dropna(subset="load")
    shared = rows[rows["timestamp"] < origin(46)]
    assert (row["scope"], row["days"], row["hours"], row["verdict"]) == ("entities", 16, len(shared), "ours is better")
    assert (row["error"], row["their_error"]) == pytest.approx((error(shared), 4))
    assert row["lacking"] == pytest.approx(1 - len(shared) / len(rows), abs=0.01)
    assert row["coverage90"] == pytest.approx(shared["load"].between(shared["q05"], shared["q95"]).mean())
    assert caveats(easy_days_only.scorecard(), of_issue_times=True) == []


def test_the_pinball_loss_is_that_of_the_metrics(easy_days_only):
    metrics = easy_days_only.metrics.query("model == 'adaptive'").set_index("entity")
    card = easy_days_only.scorecard("seasonal-naive", by="entity").set_index("entity")
    np.testing.assert_allclose(card["pinball"], (100 * metrics["pinball"] / metrics["mean_abs_load"])[card.index])


@pytest.mark.parametrize(("by", "parts"), [("month", ["2024-03", "2024-04"]), ("lead", list(range(1, 25)))])
def test_the_parts_add_up_to_the_whole(easy_days_only, by, parts):
    whole, split = (easy_days_only.scorecard("theirs", each).query("scope == 'entities'") for each in (None, by))
    assert split[by].tolist() == parts
    assert split["hours"].sum() == whole["hours"].item()


def test_slips_are_named(easy_days_only):
    with pytest.raises(InputError, match="Did you mean 'theirs'"):
        easy_days_only.scorecard("their")
    with pytest.raises(InputError, match="month, entity, lead"):
        easy_days_only.scorecard(by="week")


@pytest.mark.slow
def test_late_and_undated_forecasts_are_said_wherever_they_are_scored(caplog, tmp_path):
    loads, weather = ws.data()
    total = loads.groupby("timestamp", as_index=False)["load"].sum().assign(entity="total")
    result = tried(
        loads,
        weather,
        late=theirs(loads, 0.001, hours_before=-1),
        partly=theirs(loads, 0.001, hours_before=11),
        undated=theirs(total, 0.001).drop(columns="issued_at"),
    )
    card = result.scorecard().drop_duplicates("against").set_index("against")
    assert card["verdict"].to_dict() == {
        "partly": "theirs is better",
        "undated": "theirs is better",
        "seasonal-naive": "ours is better",
        "late": "no shared steps",
    }
    assert card.loc["undated", "scope"] == "total"
    assert len(result.metrics)
    for text in (
        described(result.scorecard(), "adaptive"),
        caplog.text,
        result.report(tmp_path / "r.html").read_text(),
    ):
        assert "late: 100% of its steps came after our origin" in text
        assert "partly: 48% of its steps came after our origin" in text
        assert "undated: 100% of its steps have no issued_at" in text


def test_where_much_is_quarantined_both_errors_are_given():
    loads, weather = ws.data(entities=["A"])
    loads.loc[loads["timestamp"].between(origin(36), origin(37)), "load"] *= 100
    result = tried(loads, weather)
    truth = result.forecasts.merge(loads)
    [row] = result.scorecard().itertuples()
    assert row.error < 5 and row.error_with_quarantined == pytest.approx(error(truth))
    assert f"With them, the error is {error(truth):.2f}%" in caveats(result.scorecard())[0]
    own = result.metrics.query("model == 'adaptive'")
    assert own["mae_with_quarantined"].tolist() == pytest.approx([(truth["mean"] - truth["load"]).abs().mean()] * 2)
    assert "With them its MAE is" in left_out_by_screen(own)


def test_a_net_load_is_measured_against_its_size():
    loads, weather = ws.data(entities=["A"])
    result = tried(loads.assign(load=loads["load"] - loads["load"].median()), weather)
    rows = result.to_frame().query("entity == 'A'").dropna(subset="load")
    assert result.scorecard()["error"].item() == pytest.approx(error(rows))
    assert "MAPE" not in described(result.scorecard(), "adaptive")
