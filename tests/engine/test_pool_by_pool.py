"""Sums are worked out a pool at a time, and equal those of all entities at once."""

import numpy as np
import pandas as pd
import pytest
import workspaces as ws
from workspaces import day

import multiaplf
from multiaplf import Desk
from multiaplf.engine import portfolio
from multiaplf.engine.issuing.grouping import Grouping
from multiaplf.engine.memory import Engine
from multiaplf.jobs.asking import results
from multiaplf.jobs.folding import shelves, spool
from multiaplf.models.learning import states
from multiaplf.settings import load_settings
from multiaplf.store.results import issued

NAMES = tuple("ABCDEFGH")
PLACE = {"timezone": ws.ZONE, "country": "US"}
# It learns each entity alone, so pools make no difference before the sums.
NAIVE = {"model": "seasonal-naive"}
DESK = {
    "entities": {
        "A": {"parent": "H"},
        "C": {"parent": "H"},
        "B": {"groups": ["west"], "limits": {"upper": 100}},
        "E": {"groups": ["west"]},
        "G": {"groups": ["alone"]},
        "west": {"limits": {"upper": 1500}},
    },
}


def loads_with_a_gap():
    loads, weather = ws.data(NAMES, days=24)
    is_lacking = (loads["entity"] == "D") & loads["timestamp"].between(ws.origin(12), ws.origin(15))
    return loads[~is_lacking], weather


def worked(folder, pool_size, monkeypatch):
    monkeypatch.setattr(portfolio, "POOL_SIZE", pool_size)
    loads, _ = loads_with_a_gap()
    loads = pd.concat(
        [loads, loads[(loads["entity"] == "A") & (loads["timestamp"] > ws.origin(17))].assign(entity="Z")]
    )
    workspace = ws.make(folder, loads, **NAIVE, **DESK)
    desk = Desk(folder)
    desk.adjust("west", day(19), day(19), add=300, override=True, reason="A fair", as_of=day(17))
    desk.adjust("D", day(18), day(21), scale=1.2, override=True, reason="A hunch", as_of=day(17))
    desk.transfer("F", day(20), onto="G", share=0.4, reason="Works", as_of=day(17))
    ws.backfill(workspace, day(17), day(19))
    ws.run(workspace, day(20))
    return workspace


def test_a_large_portfolio_writes_its_state_weekly_unless_a_pools_week_is_too_large():
    def days(entity_count, **given):
        settings = load_settings(**PLACE, **given)
        return portfolio.spooled_chunk_days(settings, settings.main, entity_count)

    assert [days(count) for count in (8, 2000, 1_000_000)] == [122, 41, 7]
    assert days(1_000_000, resolution="15min", horizon="next-14-days", challengers=["multi-aplf"]) == 1


def scenarios(workspace):
    return pd.concat(ws.joint_forecast(workspace).scenarios(5, seed=1))


@pytest.mark.slow
def test_forecasts_are_the_same_in_one_pool_and_in_many_that_wait_on_disk(tmp_path, monkeypatch):
    one = worked(tmp_path / "one", 200, monkeypatch)
    expected = ws.exported(one), scenarios(one), ws.query(one, "FROM covariances")
    monkeypatch.setattr(shelves, "_IN_MEMORY", 1)
    monkeypatch.setattr(spool, "_ROWS_AT_ONCE", 100)
    monkeypatch.setattr(issued, "_ROWS_AT_ONCE", 100)
    many = worked(tmp_path / "many", 1, monkeypatch)
    found = ws.exported(many), scenarios(many), ws.query(many, "FROM covariances")

    assert {"adjustment", "chance_above"} < set(expected[0])
    for own, wanted in zip(found, expected, strict=True):
        pd.testing.assert_frame_equal(own, wanted, rtol=1e-4, atol=1e-6)
    for name, read in {"latest.csv": pd.read_csv, "latest.parquet": pd.read_parquet}.items():
        pd.testing.assert_frame_equal(*(read(each.exports_folder / name) for each in (many, one)), rtol=1e-4, atol=1e-6)
    told = "SELECT kind, entities FROM findings ORDER BY ALL"
    pd.testing.assert_frame_equal(ws.query(many, told), ws.query(one, told))
    assert not list(many.state_folder.glob("*/scratch"))


@pytest.mark.slow
def test_the_parts_of_every_pool_and_sum_add_up_though_only_some_are_reconciled(tmp_path, monkeypatch):
    monkeypatch.setattr(portfolio, "POOL_SIZE", 2)
    workspace = ws.make(tmp_path, *loads_with_a_gap(), **DESK)
    ws.run(workspace, day(16))
    parts = results.explanation(workspace, results.version_of(workspace)).set_index(["entity", "timestamp"])
    mean, parts = parts["mean"], parts.drop(columns=["origin", "lead", "mean"])
    assert parts.loc["A", "reconciliation"].any() and (parts.loc["E", "reconciliation"] == 0).all()
    np.testing.assert_allclose(parts.sum(axis=1, skipna=False), mean, rtol=1e-4)


def test_only_pools_whose_entities_bear_on_each_other_are_held_together():
    hierarchy = load_settings(**PLACE, **DESK).hierarchy
    grouping = Grouping(hierarchy, [("A", "B"), (), ("C", "D"), ("E",), ("F", "G"), ("H",)])
    assert grouping.blocks([]) == [[0, 2, 5], [3], [4]]
    assert grouping.blocks(["west"]) == [[0, 2, 3, 5], [4]]
    assert grouping.blocks(["F"]) == [[0, 2, 4, 5], [3]]
    assert {name: rows.tolist() for name, rows in grouping.within([0, 3]).items()} == {"total": [1, 2], "west": [1, 2]}


@pytest.mark.parametrize("pool_size", [3, 200])
def test_errors_that_were_kept_with_the_portfolio_are_shared_out(pool_size, monkeypatch):
    loads, _ = loads_with_a_gap()

    def taught(size):
        monkeypatch.setattr(portfolio, "POOL_SIZE", size)
        return multiaplf.Forecaster(**PLACE, **NAIVE).learn(loads[loads["timestamp"] < ws.origin(20)])

    everyone = states.part(taught(200)._engine.state(), "errors0")
    forecaster = taught(pool_size)
    expected, state = forecaster.forecast(), forecaster._engine.state()
    without = {key: array for key, array in state.items() if not key.startswith("errors")}

    forecaster._engine = Engine(forecaster._settings, without | states.nest({"portfolio": everyone}))
    pd.testing.assert_frame_equal(forecaster.forecast(), expected, check_exact=True)
    forecaster._engine = Engine(forecaster._settings, without)
    assert not forecaster.forecast().equals(expected)
