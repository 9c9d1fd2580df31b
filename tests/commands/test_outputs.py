"""Where tables go, and how they look there."""

import os
import shutil
import subprocess
import sys

import fsspec
import pandas as pd
import pytest
import workspaces as ws
from typer.testing import CliRunner
from workspaces import day, origin

from multiaplf import InputError, __version__, backtest, cli
from multiaplf.exports import copy_as_csv, write_table
from multiaplf.jobs.workspace import Workspace
from multiaplf.operations.judging.accuracy import headline_error


@pytest.fixture(scope="module")
def workspace(tmp_path_factory):
    workspace = ws.make(tmp_path_factory.mktemp("outputs"), ws.data(("A",), days=14)[0], model="seasonal-naive")
    ws.backfill(workspace, day(9), day(12))
    return workspace


def test_the_version_is_printed():
    assert CliRunner().invoke(cli.app, ["--version"]).stdout == f"multiaplf {__version__}\n"


def test_an_output_can_be_a_url(workspace, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    words = ["export", "forecasts", "--workspace", str(workspace.folder), "--output", "memory://bids/all.parquet"]
    assert CliRunner().invoke(cli.app, words).exit_code == 0
    with fsspec.open("memory://bids/all.parquet") as stream:
        pd.testing.assert_frame_equal(pd.read_parquet(stream), ws.exported(workspace))
    with pytest.raises(InputError, match=r"nowhere://bids.*driver"):
        write_table(pd.DataFrame(), "nowhere://bids/all.csv")
    assert not list(tmp_path.iterdir())


def test_a_terminal_gets_rounded_local_times(capsys, monkeypatch):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    write_table(pd.DataFrame({"timestamp": [origin(0)], "mean": [1234.5678], "share": [1 / 3]}), None, ws.ZONE)
    assert capsys.readouterr().out.split() == [
        "timestamp",
        "mean",
        "share",
        "2024-02-01",
        "11:00",
        "EST",
        "1,235",
        "0.3333",
    ]


def test_the_macros_take_plain_dates(workspace):
    assert len(ws.query(workspace, "FROM scored_hours('2024-02-10', '2024-02-11')")) == 2 * 24
    assert len(ws.query(workspace, "FROM scores('2024-02-10', '2024-02-11', false, false)")) == 2


def test_a_read_only_workspace_can_be_exported(workspace, tmp_path):
    folder = shutil.copytree(workspace.folder, tmp_path / "archive", ignore=shutil.ignore_patterns(".locks"))
    folder.chmod(0o555)
    mounted = os.access(folder, os.W_OK)  # root is held back only by the file system
    if mounted and subprocess.run(["mount", "--bind", "-o", "ro", folder, folder], capture_output=True).returncode:
        pytest.skip("no folder can be made read-only here")
    try:
        ws.assert_same_forecasts(ws.exported(Workspace(folder)), ws.exported(workspace))
    finally:
        if mounted:
            subprocess.run(["umount", folder], check=True)
        folder.chmod(0o755)


def test_mape_gives_way_where_loads_cross_zero():
    assert headline_error(mape=2.2, error=2.1) == "MAPE 2.20%"
    assert headline_error(mape=90.7, error=24.9) == "error 24.90% of the mean |load|"


@pytest.mark.parametrize("horizon", ["next-day", "next-3-days"])
def test_active_dates_count_the_days_forecast(horizon):
    loads, _ = ws.data(("A", "B"), days=20)
    entities = {"B": {"active_from": day(12), "active_until": day(14)}}
    chosen = {"timezone": ws.ZONE, "model": "seasonal-naive", "horizon": horizon, "entities": entities}
    rows = backtest(loads, start=day(8), **chosen).forecasts
    drawing = rows.query("entity == 'B' and q95 > 0")
    assert sorted(set(drawing.timestamp.dt.tz_convert(ws.ZONE).dt.date)) == [day(12), day(13), day(14)]
    assert set(rows.quality) <= {"ok", "new", "new;off_track"}  # a few days of history may well miss


def test_a_runs_csv_is_what_export_would_write(tmp_path):
    names = ["=A1", 'Hall "B", east', "Zürich", "two\nlines", None, "007"]
    values = [1.0, 1e-5, 1e16, 0.1 + 0.2, float("nan"), -0.0]
    rows = pd.DataFrame({"timestamp": origin(0), "lead": range(6), "entity": names, "mean": values, "bid": None})
    rows = rows.astype({"bid": float})
    write_table([rows, rows], tmp_path / "rows.parquet")
    write_table([rows, rows], tmp_path / "exported.csv")
    copy_as_csv(tmp_path / "rows.parquet", tmp_path / "published.csv")
    assert (tmp_path / "published.csv").read_bytes() == (tmp_path / "exported.csv").read_bytes()
