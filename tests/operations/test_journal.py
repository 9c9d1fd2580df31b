"""A forecast arrives whatever has become of the warehouse, and is recorded there later."""

import shutil

import duckdb
import pandas as pd
import pytest
import workspaces as ws
from operations.watching import watched_run
from workspaces import day, origin

from multiaplf import Desk
from multiaplf.errors import WarehouseBusyError
from multiaplf.jobs import past_days
from multiaplf.jobs.entering import rulings
from multiaplf.jobs.folding.runner import Runner
from multiaplf.jobs.workspace import Workspace
from multiaplf.operations.judging.health import health
from multiaplf.operations.recovering.backups import backup, restore

RECORD = [
    "SELECT COLUMNS(*)::VARCHAR FROM forecasts",
    "FROM issues",
    "FROM covariances",
    "FROM verdicts",
    "SELECT * EXCLUDE (pull_id) FROM loads",
    "SELECT * EXCLUDE (made_at) FROM deliveries",
    "SELECT * EXCLUDE (made_at) FROM ledger",
    "SELECT * EXCLUDE (made_at) FROM rulings",
    "FROM kept_snapshots",
    "FROM cycle_metrics",
]


@pytest.fixture(autouse=True)
def _no_patience(monkeypatch):
    monkeypatch.setattr("multiaplf.store.store._PATIENCE_SECONDS", 0.1)


def standing(workspace, when):
    found = health(workspace, origin(when))
    return found.healthy, [alert.kind for alert in found.alerts]


def two_days_at_the_desk(workspace):
    workspace = ws.reconfigure(workspace, deliveries=[{"path": "out/{day}.csv"}])
    loads, _ = ws.data(days=25)
    ws.supply(workspace, loads.assign(load=loads["load"].mask(loads["timestamp"] == origin(18), 1e6)))
    first = watched_run(workspace, day(19))
    Desk(workspace.folder).adjust("A", day(20), day(21), add=5, reason="A fair", as_of=day(19))
    rulings.rule(workspace, "B", origin(17), origin(17), accepted=False)
    return first.name, watched_run(workspace, day(20)).name


@pytest.fixture(scope="module")
def never_held(history, tmp_path_factory):
    workspace = Workspace(shutil.copytree(history, tmp_path_factory.mktemp("free") / "plant"))
    return workspace, two_days_at_the_desk(workspace)


@pytest.mark.slow
@pytest.mark.parametrize("read_only", [True, False])
def test_held_across_two_origins_nothing_is_late_lost_or_doubled(workspace, never_held, analyst, receiver, read_only):
    calm, outcomes = never_held
    with analyst(workspace, read_only) as holder:
        assert two_days_at_the_desk(workspace) == outcomes
        for name in ("exports/latest.csv", f"out/{day(19)}.csv", f"out/{day(20)}.csv"):
            assert (workspace.folder / name).read_bytes() == (calm.folder / name).read_bytes()
        ws.assert_same_forecasts(Desk(workspace.folder).forecast(), Desk(calm.folder).forecast())
        assert standing(workspace, 20) == (True, ["warehouse-held"])
    assert sum(kind == "warehouse-held" and f"PID {holder.pid}" in text for kind, text in receiver.alerts) == 2
    assert receiver.beats == 2

    for query in RECORD:  # the first reader records
        found, wanted = (ws.query(Workspace(each.folder), f"{query} ORDER BY ALL") for each in (workspace, calm))
        assert len(wanted), query
        pd.testing.assert_frame_equal(found, wanted)
    assert standing(workspace, 20) == (True, [])


@pytest.mark.parametrize("read_only", [True, False])
def test_a_notebook_can_work_the_desk_beside_its_own_connection(workspace, read_only):
    with duckdb.connect(workspace.warehouse.path, read_only):
        Desk(workspace.folder).adjust("A", day(20), day(21), add=5, reason="A fair")
        assert "warehouse-held" in standing(workspace, 18)[1]
        assert len(Desk(workspace.folder).adjustments()) == 1
    assert len(Desk(workspace.folder).adjustments()) == 1


@pytest.mark.slow
def test_a_backup_has_what_is_not_yet_recorded(workspace, analyst, undisturbed, tmp_path):
    with analyst(workspace, read_only=True):
        ws.run(workspace, day(19))
        backup(workspace, tmp_path / "backup.zip")
    restore(tmp_path / "backup.zip", tmp_path / "new")
    assert ws.query(Workspace(tmp_path / "new"), "FROM latest_forecast")["mean"].sum() == pytest.approx(
        undisturbed["mean"].sum()
    )


@pytest.mark.slow
def test_the_journal_lets_old_forecasts_go_and_they_are_still_exported(workspace):
    before = ws.exported(workspace)
    ws.run(workspace, day(24))
    with workspace.journal.reading() as connection:
        assert connection.sql("SELECT count(DISTINCT origin) FROM forecasts").fetchall() == [(8,)]
    ws.assert_same_forecasts(ws.exported(workspace, None, day(18)), before)


@pytest.mark.parametrize("kept_bytes", [0, 5000, 300_000])
def test_a_warehouse_that_is_cut_short_points_to_restore_and_costs_no_forecast(workspace, undisturbed, kept_bytes):
    workspace.warehouse.path.write_bytes(workspace.warehouse.path.read_bytes()[:kept_bytes])
    ws.assert_same_forecasts(ws.run(workspace, day(19)), undisturbed)
    found = health(workspace, origin(19))
    assert not found.healthy
    assert "multiaplf restore" in found.alerts[-1].message


@pytest.mark.slow
def test_a_deleted_warehouse_is_filled_again_but_not_in_silence(workspace, receiver):
    ws.run(workspace, day(23))
    loads = ws.query(workspace, "FROM loads")
    workspace.warehouse.path.unlink()
    watched_run(workspace, day(24))
    assert [kind for kind, message in receiver.alerts if "lost earlier runs" in message] == ["degraded"]
    pd.testing.assert_frame_equal(ws.query(workspace, "FROM loads"), loads)
    assert ws.exported(workspace)["origin"].min() == origin(16)
    assert [(plan.first, plan.last) for plan in ws.backfill(workspace, day(14), day(17))] == [(day(14), day(15))]


@pytest.mark.parametrize("harm", [lambda path: path.unlink(), lambda path: path.write_text("damaged")])
def test_a_lost_journal_is_made_again(workspace, undisturbed, harm):
    harm(workspace.journal.path)
    ws.assert_same_forecasts(ws.run(workspace, day(19)), undisturbed)
    assert len(ws.query(workspace, "FROM runs")) == 3


def test_only_making_the_journal_waits_for_the_warehouse(workspace, analyst):
    workspace.journal.path.unlink()
    ws.reconfigure(workspace, operations={"warehouse_wait_seconds": 0})
    with analyst(workspace), pytest.raises(WarehouseBusyError, match="is held open by"):
        watched_run(workspace, day(19))


@pytest.mark.slow
def test_a_warehouse_that_was_put_in_place_by_hand_is_the_record(workspace, tmp_path):
    other = Workspace(shutil.copytree(workspace.folder, tmp_path / "other"))
    Desk(other.folder).adjust("A", day(19), day(21), add=5, reason="A fair", as_of=day(18))
    shutil.copy(other.warehouse.path, workspace.warehouse.path)
    assert "was replaced" in watched_run(workspace, day(19)).message
    assert ws.exported(workspace, day(19))["adjustment"].max() == 5


@pytest.mark.slow
def test_a_relearn_lets_a_daily_run_in_and_then_learns_its_day_too(workspace, tmp_path, monkeypatch):
    loads, weather = ws.data(days=25)
    loads.loc[loads["timestamp"].between(origin(12), origin(16)), "load"] *= 1.1
    ws.supply(workspace, loads)
    monkeypatch.setattr("multiaplf.engine.portfolio._LONGEST_CHUNK", 8)
    parents = []

    class Between(Runner):
        def progress(self, days_done, days_in_all):
            if days_done and not parents:
                ws.run(Workspace(workspace.folder), day(19))
                parents.append(ws.query(workspace, "FROM kept_snapshots WHERE is_live")["parent_run_id"].item())

    past_days.relearn(workspace, day(12), Between())

    assert parents == [2]  # it went on from yesterday's state
    always_right = ws.make(tmp_path / "right", loads, weather)
    ws.assert_same_forecasts(ws.run(workspace, day(20)), ws.run(always_right, day(20)))
