"""`multiaplf check` on a workspace of files."""

import shutil
import sqlite3
import zipfile
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest
import workspaces
from checking import checked, contents, failures
from operations.watching import watched_run
from servers import free_port
from workspaces import day, origin

from multiaplf.jobs.asking import results
from multiaplf.jobs.workspace import Workspace
from multiaplf.operations.check import receivers
from multiaplf.operations.telling import webhooks
from multiaplf.sources.services import timing

HOUR = pd.Timedelta(hours=1)
NOW = origin(19) + 3 * HOUR
TABLE = {"kind": "sql", "url": "sqlite:///desk.db", "table": "bids", "value": "q50"}
OWN_SOURCE = """
import pandas as pd
from multiaplf import Batch

class Meters:
    def pull(self, request):
        stamps = pd.date_range(request.start, request.end, freq="h", inclusive="left")
        return Batch(pd.DataFrame({"timestamp": stamps, "entity": "plant", "load": 100.0 + stamps.hour}))
"""


@pytest.fixture
def site(tmp_path, monkeypatch):
    """Makes a workspace that has never run, whose loads are so many hours old."""
    monkeypatch.setattr(timing, "now", lambda: NOW)

    def make(late=0, weather=lambda rows: rows, **settings):
        loads, all_weather = workspaces.data(days=25)
        ages = loads["entity"].map(late) if isinstance(late, dict) else late
        return workspaces.make(
            tmp_path, loads[loads["timestamp"] < NOW - ages * HOUR], weather(all_weather), **settings
        )

    return make


def test_a_sound_set_up_is_described_and_nothing_is_made(site, receiver):
    workspace = site(1, load_delay=1, deliveries=["out/{day}.xlsx", TABLE])
    before, found = contents(workspace.folder), checked(workspace)
    assert (found["FAILED"], found["warning"], contents(workspace.folder)) == ([], [], before)
    assert found["ok"][1:3] == [
        "loads loads.parquet: 'A', 'B', 'C'; a value every 60 minutes, until 2024-02-20 13:00 EST.",
        "loads The newest load of 'A' is 1.0 hours old, and its load_delay is 1.",
    ]
    assert "weather temperature has no gap in the 45 hours until 2024-02-22 11:00 EST." in found["ok"]
    assert ([kind for kind, _ in receiver.alerts], receiver.beats) == (["test"], 0)


@pytest.mark.parametrize(
    ("late", "settings", "verdict", "told"),
    [
        (9, {}, "FAILED", "flag 'A', 'B', 'C' as stale. Check the source. If loads are always so late at the origin, "),
        (9, {"load_delay": 9}, "ok", "9.0 hours old"),
        (4, {}, "warning", "set load_delay = 4."),  # the file may be filled just before each origin
        ({"A": 0, "B": 30, "C": 0}, {}, "FAILED", "flag 'B' as stale"),
        ({"A": 0, "B": 30, "C": 0}, {"entities": {"B": {"active_until": day(18)}}}, "ok", "'A' is 0.0 hours"),
        (0, {"entities": {"D": {"country": "CA"}}}, "FAILED", "'D' has no recent load"),
        (0, {"entities": {"A": {"parent": "top"}, "top": {"limits": {"upper": 1}}}}, "ok", "'A' is 0.0 hours"),
        (-5, {}, "FAILED", "loads of the future"),
    ],
)
def test_the_real_lag_is_held_against_load_delay(site, late, settings, verdict, told):
    found = checked(site(late, **settings))
    assert [text for text in found[verdict] if told in text], found
    assert len(found["FAILED"]) == (verdict == "FAILED")


def test_each_weather_variables_gaps_are_told(site):
    def with_gaps(rows):
        is_lost = (rows["entity"] == "B") & rows["timestamp"].between(NOW + 30 * HOUR, NOW + 32 * HOUR)
        return rows.assign(wind_speed=rows["temperature"].abs().mask(is_lost))[rows["entity"] != "C"]

    found = checked(site(weather=with_gaps))
    [failure] = found["FAILED"]
    assert "wind_speed lacks 3 of the 45 hours until 2024-02-22 11:00 EST, for 'B'" in failure
    assert "There is none for 'C'" in found["warning"][0]
    [failure] = failures(site(weather=lambda rows: rows[rows["timestamp"] < NOW - 48 * HOUR]))
    assert "temperature lacks 21 of the 21 hours" in failure
    found = checked(site(weather=lambda rows: rows[rows["timestamp"] < origin(20)]))
    assert not found["FAILED"] and any("will need values until 2024-02-22 11:00" in note for note in found["note"])


def test_each_failure_is_told_and_stops_nothing(site, httpserver, monkeypatch):
    monkeypatch.setattr(webhooks, "_PAUSES", (0, 0))
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=1e8))
    httpserver.expect_request("/s3cr3t").respond_with_data(status=404)
    monkeypatch.setenv(webhooks.WEBHOOK_VARIABLE, httpserver.url_for("/s3cr3t"))
    monkeypatch.setenv(webhooks.NOTIFY_VARIABLE, "nosuch://s3cr3t")
    monkeypatch.setenv(webhooks.HEARTBEAT_VARIABLE, f"http://127.0.0.1:{free_port()}/s3cr3t")
    deliveries = [
        {"path": "a.csv", "value": "q500"},
        {"path": "b.csv", "entities": "totl"},
        {"path": "c.json", "time": "local", "time_format": "%F %R"},
        "multiaplf.toml/d.csv",
        "exports/latest.csv",
        TABLE,
        TABLE | {"url": "sqlite:///nowhere/desk.db"},
    ]
    workspace = site(deliveries=deliveries, outside_forecasts=[{"name": "vendor", "path": "absent.csv"}])
    with closing(sqlite3.connect(workspace.folder / "desk.db")) as desk:
        desk.execute("CREATE TABLE bids (timestamp datetime, entity text, q5 real)")
    workspace.warehouse.path.write_text("not a database")
    told = ["multiaplf restore", "absent.csv", "mean 'q50'", "mean 'total'", "Add %z", "no file can be made"]
    told += ["itself reads or writes", "no column 'q50'", "nowhere is no folder", "status 404", "does not understand"]
    told += ["HEARTBEAT_URL failed (ConnectError)", "Free some space"]
    found = failures(workspace)
    assert [(words, text) for words, text in zip(told, found, strict=True) if words not in text] == []
    assert "s3cr3t" not in str(found)


@pytest.mark.slow
def test_a_file_is_read_by_the_layout_that_the_workspace_keeps(site):
    workspace = site(model="seasonal-naive")
    watched_run(workspace, day(19))
    assert failures(workspace, "loads") == []
    [failure] = failures(workspace, "clock")  # the test's clock is years behind that run
    assert "The last run was later" in failure
    workspaces.supply(workspace, pd.read_parquet(workspace.folder / "loads.parquet").rename(columns={"load": "kw"}))
    [failure] = failures(workspace, "loads")
    assert "multiaplf adopt" in failure


def test_an_older_warehouse_is_not_migrated_and_a_newer_one_is_a_failure(tmp_path):
    zipfile.ZipFile(Path(__file__).parents[1] / "released/format-1.zip").extractall(tmp_path)
    workspace, before = Workspace(next(tmp_path.rglob("multiaplf.toml")).parent), contents(tmp_path)
    assert failures(workspace, "warehouse") == [] and contents(tmp_path) == before
    with workspace.warehouse.opened(read_only=False) as connection:
        connection.execute("INSERT INTO schema_version (version) VALUES (999)")
    assert "Upgrade multiaplf" in failures(workspace, "warehouse")[0]


def test_a_deliverys_trial_has_the_columns_of_a_real_forecast(workspace):
    [real] = results.forecasts(workspace, results.versions(workspace, day(18), day(18)), with_cycle=True)
    [delivery] = workspaces.reconfigure(workspace, deliveries=["a.csv"]).settings.deliveries
    trial = receivers.specimen(workspace.settings, delivery, ["A", "B", "C"], NOW)
    kinds = [{name: column.dtype.kind for name, column in frame.items()} for frame in (real, trial)]
    assert kinds[0] == kinds[1] and set(real["entity"]) == set(trial["entity"])


@pytest.mark.slow
def test_the_command_answers_while_the_warehouse_is_held_and_changes_nothing(workspace, analyst):
    (workspace.folder / "meters.py").write_text(OWN_SOURCE)
    own = [{"kind": "python", "source": "meters.py:Meters"}]
    workspace = workspaces.reconfigure(workspace, loads=own, weather=[], deliveries=[TABLE])
    with closing(sqlite3.connect(workspace.folder / "desk.db")) as desk:
        desk.execute("CREATE TABLE bids (timestamp datetime, entity text, q50 real)")
    before = contents(workspace.folder)
    with analyst(workspace):
        done = workspaces.command("check", "--workspace", workspace.folder)
    assert done.returncode == 0 and "held open by another program" in done.stdout, done.stdout + done.stderr
    assert "'plant'" in done.stdout and "may be written" in done.stdout and contents(workspace.folder) == before

    (workspace.folder / "meters.py").unlink()
    done = workspaces.command("check", "--workspace", workspace.folder)
    assert done.returncode == 1 and "FAILED  loads      python meters.py:Meters: " in done.stdout


def test_a_bid_needs_costs_for_the_whole_horizon(site, tmp_path):
    deliveries, costs = [{"path": "out/bid.csv", "value": "bid"}], {"path": "costs.csv"}
    [failure] = failures(site(deliveries=deliveries))
    assert "no 'bid'. Add [costs]" in failure
    workspace = site(deliveries=deliveries, costs=costs)
    [failure] = failures(workspace)
    assert "costs.csv" in failure
    for hours, expected in {20: ["no costs for 4 step(s)"], 24: []}.items():
        stamps = pd.date_range(origin(19), periods=hours, freq="h")
        pd.DataFrame({"timestamp": stamps, "short": 60, "long": 20}).to_csv(tmp_path / "costs.csv", index=False)
        found = failures(workspace)
        assert len(found) == len(expected) and all(text in line for text, line in zip(expected, found, strict=True))
