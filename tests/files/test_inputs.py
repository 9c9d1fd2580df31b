"""Scheduled inputs and outside forecasts, from each kind of source to the warehouse."""

import sqlite3
from contextlib import closing

import pandas as pd
import pytest
import workspaces as ws
from files import stored
from typer.testing import CliRunner

from multiaplf import cli, clock
from multiaplf.api.arguments import Reader
from multiaplf.domain import ALWAYS, Role
from multiaplf.engine.known.history import hours_read
from multiaplf.errors import InputError
from multiaplf.jobs.workspace import Workspace
from multiaplf.settings import Settings
from multiaplf.store.inputs.as_of import AsOfReader, Cutoff

HOURS = pd.date_range("2024-02-04", periods=72, freq="h", tz="UTC")


def as_read(workspace, role, entities):
    with workspace.warehouse.reading() as connection:
        hours = hours_read(workspace.settings.main, [ws.day(5)])
        return AsOfReader(connection, workspace.settings, hours, Cutoff.now(connection, None)).variables(role, entities)


@pytest.mark.parametrize(
    "name", ["Price (EUR/MWh)", "temperature", "line", "length", "opening_hours", "planned_load", "holiday", "shift"]
)
def test_an_input_keeps_its_name_and_its_values(name):
    values = [float(300 + hour % 24 * (hour % 5)) for hour in range(72)]
    frame = pd.DataFrame({"timestamp": HOURS, name: values, "open": HOURS.hour > 7})
    rows = Reader(Settings(timezone="UTC")).table(frame, "inputs", {"A", "B"})
    assert rows[name].tolist() == values
    assert rows["open"].tolist() == (HOURS.hour > 7).tolist()
    assert set(rows["entity"]) == {""}


def test_finer_inputs_are_averaged_even_if_they_are_energy(read):
    text = "timestamp,plan_kwh\n" + "".join(f"2024-02-05 00:{15 * n:02d},{n}\n" for n in range(4))
    assert read(text, table="inputs").rows["plan_kwh"].tolist() == [1.5]


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"load": 1.0}, "its own answer"),
        ({"remark": "busy"}, "no column of numbers"),
        ({"entity": "Z", "plan": 1.0}, "none of its entities"),
        ({"plan": 1.0, "price": ["dear", *["2"] * 71]}, "'dear' in 'price' is not a number"),
    ],
)
def test_bad_inputs_are_refused(columns, cause):
    with pytest.raises(InputError, match=cause):
        Reader(Settings(timezone="UTC")).table(pd.DataFrame({"timestamp": HOURS, **columns}), "inputs", {"A", "B"})


def test_inputs_are_stored_hourly_and_known_when_issued(tmp_path):
    sources = [{"path": "plan.csv"}, {"kind": "sql", "url": "sqlite:///prices.db", "query": "SELECT * FROM prices"}]
    workspace = ws.make(tmp_path, ws.finer(ws.data(days=8)[0]), resolution="15min", inputs=sources)
    plan = pd.DataFrame({"timestamp": HOURS, "entity": "A", "issued_at": ws.origin(3), "Tonnes": range(72)})
    stored.write(tmp_path / "plan.csv", plan)
    with closing(sqlite3.connect(tmp_path / "prices.db")) as database:
        pd.DataFrame({"timestamp": HOURS.astype(str), "price": -5.0}).to_sql("prices", database, index=False)

    assert stored.pull(workspace, 5) == []
    rows = as_read(workspace, Role.INPUT, ["A", "B", ""])
    assert rows.groupby(["entity", "variable", "known"], observed=True)["value"].sum().to_dict() == {
        ("A", "Tonnes", clock.moment(ws.origin(3))): sum(range(72)),
        ("", "price", ALWAYS): -5 * 72,
    }


def test_an_outside_forecast_comes_from_any_source_and_may_be_of_a_sum(tmp_path):
    query = "SELECT * FROM forecasts"
    sources = [{"name": "desk", "kind": "sql", "url": "sqlite:///desk.db", "query": query}]
    sources += [{"name": name, "path": f"{name}.csv"} for name in ("wide", "lone")]
    entities = {"A": {"groups": ["north"]}}
    workspace = ws.make(tmp_path, ws.data(days=8)[0], outside_forecasts=sources, entities=entities)
    with closing(sqlite3.connect(tmp_path / "desk.db")) as database:
        rows = pd.DataFrame({"timestamp": HOURS.astype(str), "entity": "north", "mean": 7.0})
        rows.to_sql("forecasts", database, index=False)
    stored.write(tmp_path / "wide.csv", pd.DataFrame({"timestamp": HOURS, "A": 100, "B": 200, "C": 300, "Total": 600}))
    stored.write(tmp_path / "lone.csv", pd.DataFrame({"timestamp": HOURS, "total": 9}))

    assert stored.pull(workspace, 5) == []
    rows = as_read(workspace, Role.OUTSIDE, ["total", "north"])
    means = rows.groupby(["variable", "entity"], observed=True)["value"].mean().to_dict()
    assert means == {("desk", "north"): 7, ("wide", "total"): 600, ("lone", "total"): 9}
    reader, span = Reader(workspace.settings), (HOURS[0], HOURS[-1])
    pulled = reader.pulled(workspace.settings.outside_forecasts[0], "forecasts", {"A", "B"}, span, tmp_path)
    assert pulled["mean"].tolist() == [7] * 72


def test_init_takes_outside_forecasts_and_combines(tmp_path):
    loads = ws.data(days=8)[0]
    stored.write(tmp_path / "loads.csv", loads)
    stored.write(tmp_path / "vendor.csv", loads.rename(columns={"load": "forecast"}))
    words = ["init", str(tmp_path), "--loads", str(tmp_path / "loads.csv"), "--timezone", ws.ZONE, "--combine"]

    assert "give a name and a path" in str(CliRunner().invoke(cli.app, [*words, "--outside", "vendor.csv"]).exception)
    assert CliRunner().invoke(cli.app, [*words, "--outside", f"vendor={tmp_path / 'vendor.csv'}"]).exit_code == 0
    workspace = Workspace(tmp_path)
    assert workspace.settings.combine is True
    assert [(each.name, each.path) for each in workspace.settings.outside_forecasts] == [("vendor", "vendor.csv")]
    assert set(ws.query(workspace, "FROM layouts")["source"]) == {"loads.csv", "vendor"}
