"""What retention and the snapshots' budget delete, and that all which stays can still be rebuilt."""

import shutil

import pandas as pd
import pytest
import workspaces as ws
from workspaces import day, origin

from multiaplf import Desk
from multiaplf.errors import InputError
from multiaplf.jobs import retention
from multiaplf.jobs.asking import joint_results, results
from multiaplf.jobs.folding.runner import Runner
from multiaplf.jobs.workspace import Workspace
from multiaplf.operations import daily_run
from multiaplf.store.databases.locks import lock
from multiaplf.store.state import snapshots

BASE, TODAY = 45, 77
FIRST_INPUT = origin(BASE) - pd.Timedelta(days=35)
METRICS = "FROM daily_metrics WHERE origin <= ? ORDER BY origin, model, entity"


def copied(workspace, folder):
    return Workspace(shutil.copytree(workspace.folder, folder))


def run(workspace, number):
    daily_run.run(workspace.folder, origin(number), Runner())
    return ws.exported(workspace, day(number), day(number))


def snapshot_days(workspace):
    stamps = ws.query(workspace, "SELECT origin FROM kept_snapshots ORDER BY origin").origin
    assert len(list(workspace.state_folder.iterdir())) == len(stamps)
    return [(stamp.date() - ws.FIRST).days for stamp in stamps]


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    """With snapshots of days 20, 45 and 76."""
    workspace = ws.make(tmp_path_factory.mktemp("whole"), *ws.data(["A"], days=81))
    ws.backfill(workspace, day(15), day(20))
    Desk(workspace.folder).adjust("A", day(25), day(26), add=3, reason="A fair", as_of=origin(22))
    ws.backfill(workspace, day(21), day(BASE))
    ws.backfill(workspace, day(BASE + 1), day(TODAY - 1))
    return workspace


@pytest.fixture(scope="module")
def once_pruned(whole, tmp_path_factory):
    workspace = ws.reconfigure(copied(whole, tmp_path_factory.mktemp("pruned") / "w"), operations={"keep_days": 30})
    run(workspace, TODAY)
    return workspace


@pytest.fixture
def pruned(once_pruned, tmp_path):
    return copied(once_pruned, tmp_path / "pruned")


def test_by_default_nothing_goes(whole):
    retention.apply(whole, day(1000))
    assert results.versions(whole)[0].day == day(15)


def test_forecasts_and_inputs_go_up_to_a_snapshot_and_the_scores_and_ledger_stay(whole, pruned):
    assert snapshot_days(pruned) == [BASE, TODAY - 1, TODAY]
    for table in ("forecasts", "members", "covariances"):
        assert ws.query(pruned, f"SELECT min(origin) AS first FROM {table}")["first"].item() == origin(BASE + 1)
    for table in ("loads", "weather"):
        assert ws.query(pruned, f"SELECT min(timestamp) AS first FROM {table}")["first"].item() == FIRST_INPUT
    assert len(ws.query(pruned, "FROM adjustments")) == 1
    pd.testing.assert_frame_equal(ws.query(pruned, METRICS, origin(BASE)), ws.query(whole, METRICS, origin(BASE)))


@pytest.mark.slow
def test_a_lost_state_is_rebuilt_bit_for_bit_from_the_oldest_snapshot(whole, pruned, tmp_path):
    for folder in sorted(pruned.state_folder.iterdir())[1:]:
        shutil.rmtree(folder)
    unpruned = copied(whole, tmp_path / "unpruned")
    ws.assert_same_forecasts(ws.run(pruned, day(TODAY + 1)), ws.run(unpruned, day(TODAY + 1)))


@pytest.mark.slow
def test_without_any_snapshot_a_forecast_comes_and_says_what_it_lacks(pruned):
    shutil.rmtree(pruned.state_folder)
    assert ws.run(pruned, day(TODAY + 1))["mean"].notna().all()
    assert "less history" in " ".join(results.version_of(pruned).problems)


def test_a_source_that_is_read_again_brings_nothing_back_and_old_scores_stand(whole, pruned):
    loads, _ = ws.data(["A"], days=81)
    ws.supply(pruned, loads.assign(load=loads.load + (loads.timestamp < origin(BASE))))
    ws.run(pruned, day(TODAY + 1))
    assert ws.query(pruned, "SELECT min(timestamp) AS first FROM loads")["first"].item() == FIRST_INPUT
    pd.testing.assert_frame_equal(ws.query(pruned, METRICS, origin(BASE)), ws.query(whole, METRICS, origin(BASE)))


@pytest.mark.parametrize(
    "ask",
    [
        lambda workspace: ws.backfill(workspace, day(BASE), day(BASE + 5)),
        lambda workspace: ws.relearn(workspace, day(BASE)),
        lambda workspace: ws.run(workspace, day(BASE)),
        lambda workspace: ws.exported(workspace, day(20), day(BASE)),
        lambda workspace: joint_results.peaks(workspace, results.version_of(workspace), None, "year", 1),
    ],
    ids=["backfill", "relearn", "run", "export", "peaks"],
)
def test_what_needs_the_deleted_days_is_refused(pruned, ask):
    with pytest.raises(InputError, match="keep_days has deleted"):
        ask(pruned)
    assert snapshot_days(pruned) == [BASE, TODAY - 1, TODAY]


def test_scores_over_all_time_say_which_days_they_lack(pruned, caplog):
    assert results.metrics(pruned, None, None, "origin").origin.min() == origin(BASE + 1)
    assert f"deleted the forecasts up to {day(BASE)}" in caplog.text


def test_a_damaged_snapshot_is_never_the_one_to_rebuild_from(whole, tmp_path):
    workspace = ws.reconfigure(copied(whole, tmp_path / "w"), operations={"keep_days": 30})
    next(workspace.state_folder.glob(f"{day(BASE)}*/pool-*")).write_bytes(b"")
    retention.apply(workspace, day(TODAY))
    assert retention.last_day_pruned(workspace) == day(20)


def test_nothing_goes_while_a_backfill_runs(whole, tmp_path):
    workspace = ws.reconfigure(copied(whole, tmp_path / "w"), operations={"keep_days": 30})
    with lock(workspace.folder, "backfill"):
        retention.apply(workspace, day(TODAY))
    assert retention.last_day_pruned(workspace) is None


def test_old_exports_go_and_the_user_s_own_files_stay(pruned):
    workspace = ws.reconfigure(pruned, operations={"keep_export_days": 1})
    for name in (f"forecast-{day(TODAY - 2)}-1800-v2.csv", f"forecast-{day(TODAY - 1)}.csv", "forecast-notes.csv"):
        (workspace.exports_folder / name).touch()
    retention.apply(workspace, day(TODAY))
    kept = {file.stem for file in workspace.exports_folder.iterdir()}
    assert kept == {f"forecast-{day(TODAY - 1)}", f"forecast-{day(TODAY)}", "forecast-notes", "latest"}


@pytest.mark.parametrize(
    ("room", "more", "days"),
    [
        (3.5, {}, [BASE, TODAY - 1, TODAY]),
        (0.5, {}, [TODAY - 1, TODAY]),
        (0.5, {"keep_days": 300}, [20, BASE, TODAY - 1, TODAY]),
    ],
)
def test_snapshots_fit_their_budget_or_the_run_says_why_not(whole, tmp_path, caplog, room, more, days):
    with whole.warehouse.reading() as connection:
        each = snapshots.kept(connection)[0].size(whole.state_folder) / 1e9
    workspace = ws.reconfigure(copied(whole, tmp_path / "w"), operations={"snapshot_gigabytes": room * each, **more})
    ws.run(workspace, day(TODAY))
    assert snapshot_days(workspace) == days
    assert ("Raise operations.snapshot_gigabytes" in caplog.text) == (room < len(days))
