"""Parents with and without a meter."""

import numpy as np
import pandas as pd
import pytest
import workspaces as ws

import multiaplf
from multiaplf import Desk, InputError
from multiaplf.domain import Hierarchy, Node
from multiaplf.jobs.asking import results
from multiaplf.settings import load_settings

SETTINGS = {"timezone": ws.ZONE, "country": "US"}
TREE = {"A": {"parent": "sub"}, "B": {"parent": "sub"}, "sub": {"parent": "zone"}, "C": {"parent": "zone"}}


def network(days=22, losses=0.0, metered=("sub",)):
    """A and B feed from sub, and sub and C from zone. The weather is shared."""
    loads, weather = ws.data(days=days)
    wide = loads.pivot(index="timestamp", columns="entity", values="load")
    wide["sub"] = (wide.A + wide.B) * (1 + losses)
    wide["zone"] = (wide["sub"] + wide.C) * (1 + losses)
    rows = wide[["A", "B", "C", *metered]].melt(ignore_index=False, value_name="load").reset_index()
    return rows, weather[weather.entity == "A"].drop(columns="entity")


def means(rows):
    return rows.pivot(index="timestamp", columns="entity", values="mean")


@pytest.mark.parametrize("losses", [0, 0.05])
def test_three_metered_levels_add_up_with_their_losses(losses):
    loads, weather = network(losses=losses, metered=("sub", "zone"))
    apart, tied = (
        means(multiaplf.backtest(loads, weather, start=ws.day(15), end=ws.day(20), entities=tree, **SETTINGS).forecasts)
        for tree in ({}, TREE)
    )
    np.testing.assert_allclose(tied["sub"], (tied.A + tied.B) * (1 + losses), rtol=1e-5)
    np.testing.assert_allclose(tied.zone, (tied["sub"] + tied.C) * (1 + losses), rtol=1e-5)
    assert (apart["sub"] / (apart.A + apart.B) - 1 - losses).abs().max() > 1e-3
    assert tied.total.equals(tied.zone)


def test_an_unmetered_load_stays_in_its_parents_forecast():
    loads, weather = network()
    result = multiaplf.backtest(
        loads[loads.entity != "B"], weather, start=ws.day(12), entities={"A": TREE["A"]}, **SETTINGS
    )
    scores = result.metrics.set_index(["model", "entity"]).loc["adaptive"]
    assert scores.mape["sub"] < 4 and scores.mape["A"] < 4
    assert scores.mean_abs_load["total"] == pytest.approx(scores.mean_abs_load[["sub", "C"]].sum())


def test_no_sum_counts_a_load_twice():
    nodes = {
        "f1": Node(groups=("north", "cables"), parent="sub"),
        "f2": Node(groups=("cables",), parent="bay"),
        "bay": Node(groups=("north",), parent="sub"),
        "sub": Node(groups=("north",), parent="zone"),
        "farm": Node(parent="spur"),
        "spur": Node(groups=("north",), parent="zone"),
    }
    names = np.array(["f1", "f2", "sub", "farm"])
    sums = {name: names[rows].tolist() for name, rows in Hierarchy(nodes, Node(), "total").sums(list(names)).items()}
    tops = ["sub", "farm"]
    assert sums == {"total": tops, "zone": tops, "north": tops, "cables": ["f1", "f2"], "bay": ["f2"], "spur": ["farm"]}


@pytest.mark.slow
def test_a_workspace_agrees_with_a_backtest_and_a_feeders_event_reaches_its_parents(tmp_path):
    loads, weather = network()
    started = loads.timestamp >= pd.Timestamp(ws.day(17), tz=ws.ZONE)
    grown = loads.assign(load=loads.load + 300 * (started & loads.entity.isin(["A", "sub"])))
    workspace, event = (
        ws.make(tmp_path, grown, weather, entities=TREE),
        {"entity": "A", "start": ws.day(17), "add": 300},
    )
    Desk(tmp_path).adjust(**event, as_of=ws.day(0), reason="a new hall")
    ws.backfill(workspace, ws.day(16), ws.day(18))
    latest = ws.run(workspace, ws.day(19))
    span = {"start": ws.day(16), "end": ws.day(19), "entities": TREE, **SETTINGS}
    ws.assert_same_forecasts(
        ws.exported(workspace), multiaplf.backtest(grown, weather, adjustments=[event], **span).forecasts
    )

    usual = multiaplf.backtest(loads, weather, **span).forecasts.tail(len(latest))
    np.testing.assert_allclose(latest["mean"], usual["mean"] + 300 * ~usual.entity.isin(["B", "C"]), rtol=1e-4)
    assert set(latest.quality) == {"ok"}
    parts = results.explanation(workspace, results.version_of(workspace))
    assert parts.reconciliation.any()
    np.testing.assert_allclose(parts.iloc[:, 4:-1].sum(axis=1), parts["mean"])
    paths = pd.concat(ws.joint_forecast(workspace).scenarios(5, 0)).groupby("entity").load.sum()
    assert paths["total"] == pytest.approx(paths["sub"] + paths["C"])
    with pytest.raises(InputError, match="14 days at most"):
        Desk(tmp_path).adjust("A", ws.day(20), set=0, reason="closed for good")


@pytest.mark.parametrize(
    ("entities", "cause"),
    [
        ({"a": {"parent": "b"}, "b": {"parent": "a"}}, "a > b > a"),
        ({"a": {"parent": "total"}}, "name of a group or of the total"),
        ({"a": {"parent": "Sub"}, "sub": {}}, "Did you mean 'sub'"),
        ({"a": {"parent": "sub", "unit": "kW"}}, "Give both the same unit"),
        ({"a": {"limits": {"upper": 1, "lower": 2}}}, "Swap them"),
        ({"a": {"limits": {"uper": 1}}}, "Did you mean 'upper'"),
    ],
)
def test_senseless_settings_are_refused(entities, cause):
    with pytest.raises(InputError, match=cause):
        load_settings(timezone="UTC", entities=entities)


def test_a_table_stands_in_for_the_entities_settings(tmp_path):
    (tmp_path / "assets.csv").write_text(
        "entity,parent,groups,limits.upper,weather\n007,sub,x;y,18,P=2;Q=1\nB,sub,,,\n"
    )
    (tmp_path / "multiaplf.toml").write_text(
        'timezone = "UTC"\nentities_file = "assets.csv"\nentities.B.parent = "top"'
    )
    first = {"parent": "sub", "groups": ["x", "y"], "limits": {"upper": 18}, "weather": {"P": 2, "Q": 1}}
    written_out = load_settings(timezone="UTC", entities={"B": {"parent": "top"}, "007": first})
    assert load_settings(tmp_path / "multiaplf.toml").model_dump() == written_out.model_dump()
    multiaplf.Forecaster(settings_file=tmp_path / "multiaplf.toml").save(tmp_path / "saved.parquet")
    (tmp_path / "assets.csv").unlink()
    assert "no loads yet" in repr(multiaplf.Forecaster.load(tmp_path / "saved.parquet"))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("entity,parnet\nA,sub", "Did you mean 'parent'"),
        ("entity,upper\nA,1", "Did you mean 'limits.upper'"),
        ("entity,minimum\nA,0\nB,low", "line 3: minimum"),
        ("entity,groups\nA,x,y", "line 2: a cell has no column"),
        ("entity\nA\nA", "line 3: the entity 'A' is empty or repeated"),
        ("", "no column 'entity'"),
    ],
)
def test_a_slip_in_that_table_is_placed(tmp_path, text, cause):
    (tmp_path / "assets.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        load_settings(timezone="UTC", entities_file=tmp_path / "assets.csv")
