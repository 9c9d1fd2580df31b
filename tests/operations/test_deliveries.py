"""Deliveries, as the daily job and `multiaplf deliver` make them."""

import json
import sqlite3
import threading
from contextlib import closing
from datetime import date

import fsspec
import numpy as np
import openpyxl
import pandas as pd
import pytest
import workspaces
from operations.watching import ODD_NAMES, watched_run
from workspaces import day, origin

from multiaplf.deliveries import files
from multiaplf.errors import InputError, MultiaplfError
from multiaplf.jobs.folding.runner import Runner
from multiaplf.operations import daily_run
from multiaplf.operations.deliver import deliver
from multiaplf.operations.judging.health import health
from multiaplf.settings import load_settings

NOMINATION = {"path": "out/NOM_{day:%Y%m%d}_v{version}.csv", "layout": "wide", "time": "local", "value": "q50"}
TABLE = {"kind": "sql", "url": "sqlite:///desk.db", "table": "bids"}
ONE_O_CLOCKS = ["2024-11-03T01:00:00-04:00", "2024-11-03T01:00:00-05:00"]

pytestmark = pytest.mark.usefixtures("no_pauses")


@pytest.fixture
def quick(tmp_path):
    """Makes a workspace with little to learn, for settings under which no stored state would serve."""
    loads, _ = workspaces.data(days=25)
    recent = loads[loads["timestamp"] >= origin(16)]
    return lambda **settings: workspaces.make(tmp_path, recent, model="seasonal-naive", **settings)


def selected(workspace, query="SELECT * FROM bids"):
    with closing(sqlite3.connect(workspace.folder / "desk.db")) as connection:
        return pd.read_sql_query(query, connection)


def names(folder):
    return sorted(path.name for path in folder.iterdir())


def reissue(workspace, number):
    return daily_run.run(workspace.folder, origin(number), Runner(), reissue=True)


@pytest.mark.slow
def test_a_run_delivers_once_and_a_reissue_is_the_next_version(workspace, undisturbed):
    workspace = workspaces.reconfigure(workspace, deliveries=[NOMINATION | {"decimals": 3}])
    assert watched_run(workspace, day(19)).name == "Completed"
    first = workspace.folder / "out/NOM_20240220_v1.csv"
    sent = pd.read_csv(first, dtype=str)
    assert list(sent) == ["timestamp", "A", "B", "C", "total"]
    assert sent["timestamp"][0] == "2024-02-20T11:00:00-05:00"
    assert list(sent["B"]) == [f"{value:.3f}" for value in undisturbed.query("entity == 'B'")["q50"]]

    first.unlink()  # the receiver has collected it
    assert watched_run(workspace, day(19)).is_repeat
    assert list(deliver(workspace.folder)["outcome"]) == ["already delivered"]
    assert names(first.parent) == []

    reissue(workspace, 19)
    assert names(first.parent) == ["NOM_20240220_v2.csv"]
    record = workspaces.query(workspace, "SELECT destination, rows, error FROM deliveries ORDER BY delivery_id")
    assert list(record["destination"]) == ["out/NOM_20240220_v1.csv", "out/NOM_20240220_v2.csv"]
    assert list(record["rows"]) == [24, 24] and record["error"].isna().all()


@pytest.mark.slow
def test_every_format_keeps_the_long_days_hours_apart_and_text_as_text(autumn):
    paths = [f"out/{{day}}.{suffix}" for suffix in ("csv", "xlsx", "parquet", "json")]
    workspace = autumn(*({"path": path, "time": "local", "value": ["q50", "quality"]} for path in paths))
    assert list(deliver(workspace.folder)["rows"]) == [25 * 5] * 4
    issued, stem = workspaces.exported(workspace), workspace.folder / "out/2024-11-03"

    sheet = openpyxl.load_workbook(f"{stem}.xlsx").active
    assert {cell.data_type for cell in sheet["B"]} == {"s"}
    heading, *rows = sheet.values
    read = {
        "csv": pd.read_csv(f"{stem}.csv", dtype={"entity": str}),
        "xlsx": pd.DataFrame(rows, columns=heading),
        "json": pd.DataFrame(json.loads(stem.with_suffix(".json").read_text(encoding="utf-8"))),
        "parquet": pd.read_parquet(f"{stem}.parquet"),
    }
    assert "'=1+1" in set(read["csv"]["entity"])
    read["csv"]["entity"] = read["csv"]["entity"].str.removeprefix("'")
    assert str(read["parquet"]["timestamp"].dt.tz) == workspaces.ZONE
    for kind, table in read.items():
        assert list(table) == ["timestamp", "entity", "q50", "quality"]
        assert kind == "parquet" or list(table["timestamp"][1:3]) == ONE_O_CLOCKS
        both = table.assign(timestamp=pd.to_datetime(table["timestamp"], utc=True)).merge(
            issued, on=["timestamp", "entity"], validate="1:1"
        )
        assert len(both) == len(issued)
        np.testing.assert_allclose(both["q50_x"], both["q50_y"], rtol=1e-14)


def test_the_receivers_names_order_marks_and_clock(autumn):
    workspace = autumn(
        {
            "path": "out/plan.csv",
            "layout": "wide",
            "entities": ["total", "007"],
            "rename": {"timestamp": "Bis", "total": "Summe"},
            "time": "Europe/Berlin",
            "time_format": "%d.%m.%Y %H:%M %Z",
            "stamps": "end",
            "separator": ";",
            "decimal": "comma",
            "decimals": 1,
        }
    )
    deliver(workspace.folder)
    first = workspaces.exported(workspace).groupby("entity")["mean"].first()
    assert (workspace.folder / "out/plan.csv").read_text().splitlines()[:2] == [
        "Bis;Summe;007",
        "03.11.2024 06:00 CET;" + f"{first['total']:.1f};{first['007']:.1f}".replace(".", ","),
    ]


@pytest.mark.slow
def test_a_failure_alerts_costs_nothing_else_and_is_made_up_for(workspace, receiver, undisturbed, no_pauses):
    workspace = workspaces.reconfigure(workspace, deliveries=[NOMINATION, "other/latest.json"])
    (workspace.folder / "out").write_text("a file where the folder should be")
    outcome = watched_run(workspace, day(19))
    assert outcome.name == "Degraded" and "not delivered to out/NOM_20240220_v1.csv" in outcome.message
    assert no_pauses == [1, 2, 4]
    workspaces.assert_same_forecasts(workspaces.exported(workspace, day(19)), undisturbed)
    assert (workspace.folder / "other/latest.json").exists() and receiver.beats == 1
    [(kind, message)] = receiver.alerts
    assert kind == "undelivered" and f"`multiaplf deliver --workspace {workspace.folder}`" in message
    assert not health(workspace, origin(19)).healthy

    (workspace.folder / "out").unlink()
    assert watched_run(workspace, day(20)).name == "Completed"
    assert names(workspace.folder / "out") == ["NOM_20240220_v1.csv", "NOM_20240221_v1.csv"]
    assert health(workspace, origin(20)).healthy and len(receiver.alerts) == 1


def test_a_write_that_breaks_off_leaves_the_old_file_and_is_tried_again(autumn, monkeypatch):
    workspace, whole, seen = autumn("out/plan.csv"), files._WRITERS[".csv"], []
    target = workspace.folder / "out/plan.csv"
    target.parent.mkdir()
    target.write_text("yesterday's")

    def breaks_once(rows, delivery, path):
        seen.append(target.read_text())
        whole(rows if len(seen) > 1 else rows[:3], delivery, path)
        if len(seen) == 1:
            raise OSError(28, "No space left on device")

    monkeypatch.setitem(files._WRITERS, ".csv", breaks_once)
    deliver(workspace.folder)
    assert seen == ["yesterday's"] * 2 and len(pd.read_csv(target)) == 125 and names(target.parent) == ["plan.csv"]


def test_a_receiver_that_hangs_holds_up_no_other(autumn, monkeypatch):
    workspace, released = autumn("out/a.csv", "out/b.json", operations={"delivery_seconds": 2}), threading.Event()
    monkeypatch.setitem(files._WRITERS, ".csv", lambda *_: released.wait() and 1 / 0)
    with pytest.raises(MultiaplfError, match=r"out/a\.csv: no answer in time.*delivery_seconds"):
        deliver(workspace.folder)
    released.set()
    assert names(workspace.folder / "out") == ["b.json"]


@pytest.mark.slow
def test_updates_go_only_where_they_are_asked_for(quick):
    deliveries = ["main/{day}.csv", "each/{day}_{cycle}.csv", TABLE | {"cycles": "all"}]
    workspace = quick(horizon="next-day", updates=["15:00"], deliveries=deliveries)
    watched_run(workspace, day(19), "15:00")  # the main forecast is late, and is issued first
    assert names(workspace.folder / "main") == ["2024-02-21.csv"]
    assert names(workspace.folder / "each") == ["2024-02-20_1500.csv", "2024-02-21_main.csv"]
    assert selected(workspace, "SELECT cycle, count(*) FROM bids GROUP BY 1").to_numpy().tolist() == [["15:00", 33 * 4]]


@pytest.mark.slow
def test_an_earlier_forecast_never_undoes_a_later_one(quick):
    history = TABLE | {"table": "history", "value": ["origin", "mean"], "key": "origin"}
    workspace = quick(horizon=36)
    workspaces.run(workspace, day(19))
    workspace = workspaces.reconfigure(workspace, deliveries=["out/latest.csv", TABLE, history])
    watched_run(workspace, day(20))
    late = deliver(workspace.folder, day(19))
    assert late[["outcome", "rows"]].to_numpy().tolist() == [["superseded", 0], ["delivered", 96], ["delivered", 144]]
    assert set(pd.read_csv(workspace.folder / "out/latest.csv")["origin"]) == {"2024-02-21T16:00:00Z"}
    assert list(selected(workspace).groupby("origin").size()) == [24 * 4, 36 * 4]
    assert len(selected(workspace, "SELECT * FROM history")) == 2 * 36 * 4

    deliver(workspace.folder, str(day(19)), again=True)
    assert set(pd.read_csv(workspace.folder / "out/latest.csv")["origin"]) == {"2024-02-20T16:00:00Z"}


@pytest.mark.slow
def test_a_table_is_upserted_with_odd_names_as_text(autumn):
    workspace = autumn(TABLE | {"time": "local", "value": "q50"}, TABLE | {"table": "wide", "layout": "wide"})
    for again in (False, True):
        deliver(workspace.folder, again=again)
        rows = selected(workspace)
        assert len(rows) == 125 and set(rows["entity"]) == {*ODD_NAMES, "total"}
    assert list(rows["timestamp"][1:3]) == ONE_O_CLOCKS
    wide, issued = selected(workspace, "SELECT * FROM wide"), workspaces.exported(workspace)
    assert list(wide[ODD_NAMES[2]]) == list(issued[issued["entity"] == ODD_NAMES[2]]["mean"])


def test_a_url_that_is_no_object_store_gets_its_file_by_a_rename(autumn, tmp_path):
    deliver(autumn(f"file://{tmp_path}/drop/{{day}}.csv", "memory://desk/plan.json").folder)
    assert names(tmp_path / "drop") == ["2024-11-03.csv"]
    assert fsspec.filesystem("memory").ls("desk", detail=False) == ["/desk/plan.json"]


@pytest.mark.slow
def test_a_backfill_delivers_nothing_and_is_not_repeated_for_a_new_delivery(workspace):
    workspaces.backfill(workspace, day(16), day(17))
    workspace = workspaces.reconfigure(workspace, deliveries=[NOMINATION])
    assert workspaces.backfill(workspace, day(16), day(17)) == []
    assert not (workspace.folder / "out").exists()
    deliver(workspace.folder, day(17))
    assert names(workspace.folder / "out") == ["NOM_20240218_v1.csv"]


@pytest.mark.parametrize(
    ("given", "told"),
    [
        ({"value": "q500"}, "no 'q500'. Did you mean 'q50'"),
        ({"entities": ["totl"]}, "no 'totl'. Did you mean 'total'"),
        ({"rename": {"timestmp": "t"}}, "Did you mean 'timestamp'"),
        ({"rename": {"007": "total"}}, "would be named 'total'"),
        ({"cycles": "15:00"}, "Check their cycles"),
        ({"time": "local", "time_format": "%Y-%m-%d %H:%M"}, "when the clocks go back. Add %z"),
        ({"time_format": "%Y-%m-%d"}, "several steps one name"),
        ({"path": "loads.parquet"}, "itself reads or writes loads.parquet"),
        ({"path": "exports/latest.csv"}, "itself reads or writes exports/latest"),
        ({"path": "nowhere://desk/plan.csv"}, "its driver is installed"),
    ],
)
def test_what_only_a_forecast_can_show_to_be_wrong_is_told_without_retries(autumn, given, told, no_pauses):
    workspace = autumn({"path": "out/plan.csv"} | given)
    loads = (workspace.folder / "loads.parquet").read_bytes()
    with pytest.raises(MultiaplfError, match=told):
        deliver(workspace.folder)
    assert not list(workspace.folder.glob("out/*")) and not no_pauses
    assert (workspace.folder / "loads.parquet").read_bytes() == loads


@pytest.mark.parametrize(
    ("given", "told"),
    [
        ({"path": "a.xls"}, r"deliveries\.1\.path: .* Did you mean '\.xlsx'"),
        ({"path": "{verson}.csv"}, "Did you mean 'version'"),
        ({"path": "{day.csv"}, "Braces can hold"),
        ({"path": "a.csv", "layout": "wde"}, "Did you mean 'wide'"),
        ({"path": "a.csv", "time": "locl"}, "Did you mean 'local'"),
        ({"path": "a.csv", "layout": "wide", "value": ["q05", "q95"]}, "holds one value"),
        ({"path": "a.csv", "decimal": "comma"}, "another separator"),
        ({"path": "{day}.csv", "cycles": "all"}, "Put {cycle} in the path"),
        ({"path": "sftp://desk:hunter2@localhost/a.csv"}, "holds a password"),
        ({"path": "s3://desk/a.csv", "storage_options": {"secret": "hunter2"}}, "is a secret"),
        (TABLE | {"url": "postgresql://desk:hunter2@localhost/db"}, "holds a password"),
        ({"kind": "sq", "table": "bids"}, "Did you mean 'sql'"),
    ],
)
def test_bad_settings_are_refused_without_echoing_a_secret(given, told):
    with pytest.raises(InputError, match=told) as refusal:
        load_settings(timezone="UTC", deliveries=[given])
    assert "hunter2" not in str(refusal.value)


def test_two_deliveries_cannot_share_a_path(autumn):
    with pytest.raises(MultiaplfError, match="another delivery has the same one"):
        deliver(autumn("out/plan.csv", {"path": "out/plan.csv", "layout": "wide"}).folder)


@pytest.mark.slow
def test_the_command_tells_each_outcome(autumn):
    workspace = autumn("out/plan.csv")
    deliver(workspace.folder)
    workspace = autumn("out/plan.csv", "out/new.json", {"path": "out/bad.csv", "value": "q5"})
    done = workspaces.command("deliver", "--day", date(2024, 11, 2), "--workspace", workspace.folder)
    assert done.returncode == 1 and "Traceback" not in done.stderr
    for words in ("already delivered to out/plan.csv. --again", "to out/new.json: 125 rows", "no 'q5'"):
        assert words in done.stderr
    with pytest.raises(InputError, match=r"Add a \[\[deliveries\]\] table"):
        deliver(autumn().folder)
