"""Quarantine, rulings and relearning through a workspace."""

import pandas as pd
import pytest
import workspaces as ws
from workspaces import ZONE, assert_same_forecasts, day, origin

import multiaplf
from multiaplf.jobs.entering import rulings

pytestmark = pytest.mark.slow

HOUR = pd.Timedelta(hours=1)


def expected(loads, number):
    return multiaplf.backtest(loads, timezone=ZONE, country="US", start=day(number), end=day(number)).forecasts


def spans(workspace):
    return rulings.quarantined_spans(workspace)[["entity", "first_hour", "hours"]].values.tolist()


def test_a_spike_stays_stored_but_unscored_and_the_user_can_overrule_either_way(tmp_path):
    loads, _ = ws.data()
    spike = origin(31) - HOUR
    loads.loc[(loads.entity == "A") & (loads.timestamp == spike), "load"] = 1.5e9
    workspace = ws.make(tmp_path, loads)
    ws.run(workspace, day(30))
    forecast = ws.run(workspace, day(31))
    assert set(forecast[forecast.entity == "A"].quality) == {"quarantined"}
    assert spans(workspace) == [["A", spike, 1]]
    assert ws.query(workspace, "SELECT max(load) AS load FROM loads").load.item() == 1.5e9
    hours = ws.query(workspace, "FROM daily_metrics WHERE model = 'adaptive'").set_index("entity").hours
    assert hours.to_dict() == {"A": 23, "B": 24, "C": 24, "total": 23}

    rulings.rule(workspace, "A", spike, spike, accepted=True)
    rulings.rule(workspace, "B", spike - HOUR, spike, accepted=False)
    assert spans(workspace) == [["B", spike - HOUR, 2]]


def test_relearning_after_a_correction_equals_having_had_the_right_data(tmp_path):
    loads, _ = ws.data()
    wrong = loads.copy()
    wrong.loc[(wrong.entity == "A") & wrong.timestamp.between(origin(26), origin(28)), "load"] *= 1000
    workspace = ws.make(tmp_path, wrong)
    for number in (24, 30):
        ws.run(workspace, day(number))
    issued = ws.exported(workspace)
    assert spans(workspace) == [["A", origin(26), 49]]

    ws.supply(workspace, loads)
    ws.relearn(workspace, day(26))
    assert spans(workspace) == []
    assert_same_forecasts(ws.exported(workspace), issued)
    assert_same_forecasts(ws.run(workspace, day(31)), expected(loads, 31))


def test_relearning_a_rejected_span_equals_never_having_had_it(tmp_path):
    loads, _ = ws.data()
    workspace = ws.make(tmp_path, loads)
    ws.run(workspace, day(30))
    rulings.rule(workspace, "B", origin(20), origin(21), accepted=False)
    ws.relearn(workspace, day(20))
    without = loads[(loads.entity != "B") | ~loads.timestamp.between(origin(20), origin(21))]
    assert_same_forecasts(ws.run(workspace, day(31)), expected(without, 31))


def test_a_reissue_uses_fresher_loads_and_rulings_and_keeps_the_first(tmp_path):
    loads, _ = ws.data()
    workspace = ws.make(tmp_path, loads[loads.timestamp < origin(30) - 5 * HOUR])
    first = ws.run(workspace, day(30))
    ws.supply(workspace, loads)
    rulings.rule(workspace, "B", origin(30) - 9 * HOUR, origin(30) - 9 * HOUR, accepted=False)
    second = ws.run(workspace, day(30), reissue=True)
    assert set(first.quality) == {"stale"}
    assert second.groupby("entity").quality.first()[["A", "B"]].tolist() == ["ok", "quarantined"]
    every = ws.exported(workspace, superseded=True)
    assert_same_forecasts(every[every.version == 1], first)
    assert set(second.version) == {2}


def test_a_file_put_back_as_it_was_is_read_again(tmp_path):
    loads, _ = ws.data(days=25)
    workspace = ws.make(tmp_path, loads, model="seasonal-naive")
    for number, factor in ((20, 1), (21, 1.01), (22, 1)):
        ws.supply(workspace, loads.assign(load=loads.load * factor))
        ws.run(workspace, day(number))
    assert ws.query(workspace, "SELECT max(load) AS load FROM latest_loads").load.item() == loads.load.max()
