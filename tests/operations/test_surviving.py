"""Sources, state, settings and disks that go wrong."""

import shutil
import subprocess
import sys
import threading
import time
from datetime import timedelta
from pathlib import Path

import pandas as pd
import pytest
import workspaces
from operations.watching import watched_run
from workspaces import day, origin

from multiaplf.errors import MultiaplfError
from multiaplf.jobs import thinning
from multiaplf.jobs.asking import reporting
from multiaplf.jobs.fetching import pulling
from multiaplf.jobs.workspace import Workspace
from multiaplf.store.state import snapshots

ROOT = Path(__file__).parents[2]


@pytest.mark.slow
def test_without_its_weather_source_a_run_uses_the_last_vintage_and_then_none(tmp_path):
    loads, weather = workspaces.data(("A",), days=22)
    weather = weather[weather["timestamp"] < origin(19)].assign(issued_at=lambda rows: rows["timestamp"].dt.floor("D"))
    weather["issued_at"] = (weather["issued_at"] - timedelta(days=1)).clip(upper=origin(16) - timedelta(hours=1))
    workspace = workspaces.make(tmp_path, loads, weather)
    workspaces.run(workspace, day(17))
    (tmp_path / "weather.parquet").unlink()
    rests_on = [workspaces.run(workspace, day(n))[["quality", "weather"]].drop_duplicates() for n in (18, 19)]
    assert pd.concat(rests_on).to_numpy().tolist() == [
        ["old_weather;weather_problem", "forecast"],
        ["no_weather;weather_problem", "none"],
    ]


def test_a_hanging_source_is_given_up_at_the_deadline(workspace, httpserver):
    release = threading.Event()
    httpserver.expect_request("/loads.csv").respond_with_handler(lambda _: release.wait(60) and "late")
    workspace = workspaces.reconfigure(workspace, loads={"kind": "url", "url": httpserver.url_for("/loads.csv")})
    [pull] = pulling.pull_for_run(workspace, "loads", workspace.settings.main, day(19), time.monotonic() + 0.3)
    release.set()
    assert pull.batch.rows.empty and "time" in pull.batch.problems[0]


@pytest.mark.slow
def test_a_model_that_fails_gives_way_to_the_naive_one(workspace, monkeypatch, receiver):
    monkeypatch.setattr("multiaplf.models.adaptive.Adaptive.forecast", lambda *_: 1 / 0)
    watched_run(workspace, day(19))
    issued = workspaces.exported(workspace, day(19), challengers=True).query("entity == 'A'").set_index("model")
    assert set(issued.loc["adaptive", "quality"]) == {"fallback"}
    assert list(issued.loc["adaptive", "mean"]) == list(issued.loc["seasonal-naive", "mean"])
    assert any("ZeroDivisionError" in message for _, message in receiver.alerts)


def flip_a_bit(workspace):
    file = max(workspace.state_folder.glob("*/pool-0000.parquet"))
    content = bytearray(file.read_bytes())
    content[len(content) // 2] ^= 1
    file.write_bytes(content)


@pytest.mark.slow
@pytest.mark.parametrize("harm", [flip_a_bit, lambda workspace: shutil.rmtree(workspace.state_folder)])
def test_a_damaged_or_missing_state_is_rebuilt_with_equal_forecasts(workspace, undisturbed, receiver, harm):
    harm(workspace)
    watched_run(workspace, day(19))
    workspaces.assert_same_forecasts(workspaces.exported(workspace, day(19)), undisturbed)
    assert "rebuilt from the warehouse" in receiver.alerts[0][1]


@pytest.mark.slow
def test_a_changed_setting_is_relearned_and_never_mixed(workspace, tmp_path, undisturbed):
    changed = workspaces.run(workspaces.reconfigure(workspace, holidays=[day(13)]), day(19))
    fresh = workspaces.make(tmp_path / "fresh", *workspaces.data(days=25), holidays=[day(13)])
    workspaces.assert_same_forecasts(changed, workspaces.run(fresh, day(19)))
    assert not changed["mean"].equals(undisturbed["mean"])


def test_pruning_keeps_the_newest_and_the_first_of_each_recent_month_and_earlier_year(workspace):
    workspace, kept = workspaces.reconfigure(workspace, operations={"keep_snapshots": 3}), []
    for run_id, stamp in enumerate(pd.date_range("2021-03-10", "2024-02-20", tz="UTC")):
        kept.append(snapshots.Snapshot(run_id, stamp, "daily", "main", {}, "", {}, is_live=False))
        surplus = thinning.surplus(workspace, kept, run_id)
        kept = [snapshot for snapshot in kept if snapshot not in surplus]
    months = [f"{month:%Y-%m-%d}" for month in pd.date_range("2023-03-01", "2024-02-01", freq="MS")]
    expected = ["2021-03-10", "2022-01-01", "2023-01-01", *months, "2024-02-18", "2024-02-19", "2024-02-20"]
    assert [f"{snapshot.origin:%Y-%m-%d}" for snapshot in kept] == expected


@pytest.fixture
def small_disk(tmp_path):
    disk = tmp_path / "disk"
    disk.mkdir()
    words = ["mount", "-t", "tmpfs", "-o", "size=48m", "tmpfs", disk]
    if not shutil.which("mount") or subprocess.run(words, capture_output=True).returncode:
        pytest.skip("a small file system can't be mounted here")
    yield disk
    subprocess.run(["umount", disk], check=True)


@pytest.mark.slow
def test_a_full_disk_loses_nothing_and_says_so(history, small_disk, undisturbed, receiver):
    workspace, ballast = Workspace(shutil.copytree(history, small_disk / "plant")), small_disk / "ballast"
    before = workspaces.exported(workspace)
    for failures, spare in enumerate((0, 50_000), start=1):  # too little for the inputs, and then for the state
        ballast.unlink(missing_ok=True)
        ballast.write_bytes(bytes(shutil.disk_usage(small_disk).free - spare))
        with pytest.raises(MultiaplfError, match=r"plant.*No space left.*Free some disk space"):
            watched_run(workspace, day(19))
        assert [kind for kind, message in receiver.alerts if "No space left" in message] == ["failed"] * failures
        workspaces.assert_same_forecasts(workspaces.exported(workspace), before)
    ballast.unlink()
    workspaces.assert_same_forecasts(workspaces.run(workspace, day(19)), undisturbed)


@pytest.mark.slow
def test_a_job_killed_at_random_moments_loses_nothing():
    words = [sys.executable, ROOT / "benchmarks/faults.py", "--kills", "6", "--seed", "1"]
    campaign = subprocess.run(words, capture_output=True, text=True)
    assert campaign.stdout.endswith("6 of 6 reruns equal the undisturbed result.\n"), campaign.stdout + campaign.stderr


@pytest.mark.slow
@pytest.mark.parametrize("job", ["run", "backfill"])
def test_a_repeated_job_deletes_the_snapshots_that_a_killed_one_struck_off(workspace, job):
    again = {
        "run": lambda: watched_run(workspace, day(18)),
        "backfill": lambda: workspaces.backfill(workspace, day(18), day(18)),
    }
    again[job]()
    kept = set(workspace.state_folder.iterdir())
    (workspace.state_folder / "2024-02-01-run99").mkdir()
    again[job]()
    assert set(workspace.state_folder.iterdir()) == kept


@pytest.mark.slow
def test_a_repeated_run_clears_what_a_killed_one_left_half_written(workspace):
    watched_run(workspace, day(18))
    litter = [workspace.folder / folder / ".file.1.partial" for folder in ("exports", "status", "report")]
    for path in litter:
        path.parent.mkdir(exist_ok=True)
        path.touch()
    watched_run(workspace, day(18))
    reporting.refresh(workspace, [])
    assert not any(path.exists() for path in litter)
