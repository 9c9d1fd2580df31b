"""An entity that a source renames is counted once, and strangers are never taken for one."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
import workspaces as ws
from files import stored

import multiaplf
from multiaplf.errors import InputError
from multiaplf.settings import load_settings
from multiaplf.sources import renames

LINE = '[entities.CT] aliases = ["Connecticut"]'
ALIASES = {"CT": {"aliases": ["Connecticut"]}}
SETTINGS = {"timezone": ws.ZONE, "country": "US", "model": "seasonal-naive"}


@pytest.fixture
def loads():
    return ws.data(["CT", "ME"], days=20)[0]


def renamed(loads, since, shared="0h"):
    """The old name goes on beside the new for the `shared` time."""
    both = loads[(loads.entity == "CT") & loads.timestamp.between(since, since + pd.Timedelta(shared), "left")]
    is_renamed = (loads.entity == "CT") & (loads.timestamp >= since)
    return pd.concat([loads.assign(entity=loads.entity.astype("str").mask(is_renamed, "Connecticut")), both])


def until(loads, number):
    return loads[loads.timestamp < ws.origin(number)]


def means(forecast):
    return forecast.groupby("entity")["mean"].sum().to_dict()


def expected(loads, number):
    return pytest.approx(means(multiaplf.Forecaster(**SETTINGS).learn(until(loads, number)).forecast()))


def problems(workspace):
    return list(ws.query(workspace, "SELECT arg_max(problems, run_id) AS last FROM runs")["last"].item())


@pytest.mark.slow
def test_a_rename_is_counted_once_and_the_alert_shows_the_line_that_ends_it(tmp_path, loads):
    workspace = ws.make(tmp_path, until(loads, 15), model="seasonal-naive")
    ws.run(workspace, ws.day(15))
    ws.supply(workspace, until(renamed(loads, ws.origin(13)), 16))
    assert means(ws.run(workspace, ws.day(16))) == expected(loads, 16)
    [alert] = problems(workspace)
    assert LINE in alert
    assert stored.pull(workspace, 16) == [alert]

    workspace = ws.reconfigure(workspace, entities=ALIASES)
    ws.supply(workspace, until(renamed(loads, ws.origin(13)), 17))
    assert (means(ws.run(workspace, ws.day(17))), problems(workspace)) == (expected(loads, 17), [])
    assert stored.loads(workspace) == stored.as_dict(until(loads, 17))


@pytest.mark.slow
def test_an_alias_joins_rows_and_scores_that_are_stored_under_both_names(tmp_path, loads):
    workspace = ws.make(tmp_path, renamed(loads, ws.origin(10)), model="seasonal-naive", entities={"Connecticut": {}})
    assert "CT" in set(ws.run(workspace, ws.day(15)).entity)
    workspace = ws.reconfigure(workspace, entities={"Connecticut": {"aliases": ["CT"]}})
    assert means(ws.run(workspace, ws.day(16))) == expected(renamed(loads, ws.origin(-1)), 16)
    assert set(ws.query(workspace, "FROM daily_metrics").entity) == {"CT", "Connecticut", "ME", "total"}


@pytest.mark.slow
def test_a_new_name_that_was_already_forecast_leaves_the_total(tmp_path, loads):
    rows = renamed(loads, ws.origin(11), "24h")
    workspace = ws.make(tmp_path, rows, model="seasonal-naive", entities={"Connecticut": {}})
    ws.run(workspace, ws.day(15))
    assert set(ws.run(ws.reconfigure(workspace, entities={}), ws.day(16)).entity) == {"CT", "ME", "total"}


@pytest.mark.parametrize("resolution", ["1h", "15min"])
def test_a_new_name_is_let_go_when_the_old_name_has_loads_again(tmp_path, loads, resolution):
    loads = ws.finer(loads) if resolution == "15min" else loads
    workspace = ws.make(tmp_path, until(renamed(loads, ws.origin(14), "24h"), 16), resolution=resolution)
    assert LINE in stored.pull(workspace, 16)[0]
    ws.supply(workspace, until(loads, 17))
    assert stored.pull(workspace, 17) == []
    assert set(ws.query(workspace, "FROM entities").entity) == {"CT", "Connecticut", "ME"}


def test_an_unlike_newcomer_and_a_copy_that_runs_beside_are_not_asked_about(tmp_path, loads):
    rows = renamed(loads, ws.origin(15))
    rows.loc[rows.entity == "Connecticut", "load"] *= 3
    copy = loads[(loads.entity == "ME") & (loads.timestamp > ws.origin(5))].assign(entity="copy")
    assert stored.pull(ws.make(tmp_path, pd.concat([rows, copy])), 19) == []


@pytest.mark.parametrize("entities", [{}, ALIASES], ids=["noticed", "stated"])
def test_backtest_and_forecaster_count_it_once(tmp_path, loads, entities, caplog):
    rows, day = renamed(loads, ws.origin(14), "24h"), ws.day(17)
    result = multiaplf.backtest(rows, start=day, end=day, entities=entities, **SETTINGS)
    assert means(result.forecasts) == expected(loads, 17)
    assert (LINE in caplog.text) == (not entities)

    forecaster = multiaplf.Forecaster(entities=entities, **SETTINGS).learn(until(loads, 15))
    forecaster.learn(until(renamed(loads, ws.origin(14)), 16)).save(tmp_path / "saved.parquet")
    forecaster = multiaplf.Forecaster.load(tmp_path / "saved.parquet")
    assert means(forecaster.learn(until(rows[rows.timestamp >= ws.origin(16)], 17)).forecast()) == expected(loads, 17)


def test_an_alias_can_be_only_one_entitys():
    with pytest.raises(InputError, match="the alias 'Connecticut' is also"):
        load_settings(timezone="UTC", entities=ALIASES | {"Connecticut": {}})


def test_a_stranger_of_like_size_is_a_second_entity_and_a_question(tmp_path, loads, caplog):
    rows = renamed(loads, ws.origin(15))
    workspace = ws.make(tmp_path, rows, model="seasonal-naive")
    stored.pull(workspace, 19)
    assert "no readings in common" in caplog.text
    assert LINE in caplog.text
    assert set(ws.query(workspace, "FROM entities").entity) == {"CT", "Connecticut", "ME"}
    assert "Connecticut" in set(multiaplf.Forecaster(**SETTINGS).learn(rows).forecast().entity)
    for answer in (ALIASES, {"Connecticut": {}}):
        caplog.clear()
        stored.pull(ws.reconfigure(workspace, entities=answer), 19)
        assert "no readings in common" not in caplog.text


def test_no_two_of_pjms_zones_are_taken_for_one(shared):
    zones = pd.read_parquet(shared / "data/pjm-2018-2024/loads.parquet").astype({"entity": "str"})
    switch = zones.timestamp.max() - pd.Timedelta(days=10)
    zones = zones[zones.timestamp > switch - pd.Timedelta(days=10)]
    by_size = zones.groupby("entity").load.mean().sort_values().index
    asked = 0
    for old, new in pairwise(by_size):
        rows = zones[zones.entity == np.where(zones.timestamp < switch, old, new)]
        found = renames.in_rows(rows, load_settings(timezone="UTC"))
        assert found.renames == {}
        asked += found.lookalikes == {new: old}
    assert asked > len(by_size) / 2


@pytest.mark.parametrize("parent", ["Sub 1", "sub1", "SUB_01"])
def test_a_parent_that_is_spelled_unlike_its_meter_is_refused(tmp_path, parent):
    rows, entities = ws.data(["Sub1", "f1"], days=3)[0], {"f1": {"parent": parent}}
    with pytest.raises(InputError, match=f"parent '{parent}'.*Did you mean 'Sub1'"):
        multiaplf.Forecaster(entities=entities, **SETTINGS).learn(rows)
    with pytest.raises(InputError, match="Did you mean 'Sub1'"):
        stored.pull(ws.make(tmp_path, rows, entities=entities), 2)


@pytest.mark.parametrize("parent", ["Sub 2", "Sub", "Sub 1.1"])
def test_a_parent_without_a_meter_may_have_a_like_name(parent):
    rows = ws.data(["Sub1", "Sub11", "f1"], days=3)[0]
    forecast = multiaplf.Forecaster(entities={"f1": {"parent": parent}}, **SETTINGS).learn(rows).forecast()
    assert parent in set(forecast.entity)
