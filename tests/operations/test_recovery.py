"""Rollback, backup and restore."""

import hashlib
import json
import shutil
from zipfile import ZipFile

import duckdb
import pytest
import workspaces
from typer.testing import CliRunner
from workspaces import day, origin

from multiaplf.cli import app
from multiaplf.errors import InputError, MultiaplfError, NewerFormatError
from multiaplf.jobs.workspace import Workspace
from multiaplf.operations.recovering.backups import backup, restore
from multiaplf.operations.recovering.rollback import rollback


def command(*words):
    return CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)


def contents(folder):
    files = (file for file in folder.rglob("*") if file.is_file() and ".locks" not in file.parts)
    return {file.relative_to(folder).as_posix(): file.read_bytes() for file in files}


@pytest.fixture(scope="module")
def archive(history, tmp_path_factory):
    path = tmp_path_factory.mktemp("backups") / "plant.zip"
    assert "Wrote and verified" in command("backup", path, "--workspace", history).stderr
    return path


def edited(archive, path, files=(), signed=True, **manifest):
    with ZipFile(archive) as original, ZipFile(path, "w") as copy:
        members = {name: original.read(name) for name in original.namelist()} | dict(files)
        listed = json.loads(members.pop("manifest.json")) | manifest
        if signed:
            listed["files"] = {name: hashlib.sha256(content).hexdigest() for name, content in members.items()}
        for name, content in (members | {"manifest.json": json.dumps(listed)}).items():
            copy.writestr(name, content)
    return path


@pytest.mark.slow
def test_a_rollback_keeps_issued_forecasts_and_the_next_run_learns_the_days_again(workspace, undisturbed):
    before = workspaces.exported(workspace)
    said = command("rollback", "--workspace", workspace.folder).stderr
    assert f"from {day(18)} to {day(17)}" in said and "The next run learns" in said
    assert list(workspaces.query(workspace, "SELECT origin FROM kept_snapshots WHERE is_live")["origin"]) == [
        origin(17)
    ]
    workspaces.assert_same_forecasts(workspaces.exported(workspace), before)
    workspaces.assert_same_forecasts(workspaces.run(workspace, day(19)), undisturbed)
    assert f"from {day(19)} to {day(17)}" in rollback(workspace, day(18))


@pytest.mark.parametrize(("to", "remedy"), [(day(18), "an earlier day"), (day(3), f"the earliest are of {day(17)}")])
def test_a_rollback_to_a_day_without_a_snapshot_changes_nothing(workspace, to, remedy):
    before = contents(workspace.state_folder)
    with pytest.raises(InputError, match=remedy):
        rollback(workspace, to)
    assert contents(workspace.state_folder) == before


def test_a_rollback_never_trades_a_sound_state_for_a_damaged_one(workspace):
    min(workspace.state_folder.glob("*/pool-0000.parquet")).write_text("damaged")
    with pytest.raises(InputError, match="No sound snapshot"):
        rollback(workspace)


@pytest.mark.slow
def test_a_restored_workspace_goes_on_with_equal_forecasts(archive, history, tmp_path, undisturbed):
    assert command("restore", archive, "--workspace", tmp_path / "new").exit_code == 0
    assert contents(tmp_path / "new/state") == contents(history / "state")
    for source in history.glob("*.parquet"):
        shutil.copy(source, tmp_path / "new")
    workspaces.assert_same_forecasts(workspaces.run(Workspace(tmp_path / "new"), day(19)), undisturbed)


def test_a_restore_destroys_nothing(archive, workspace):
    workspace.warehouse.path.write_text("damaged")
    (workspace.exports_folder / "latest.csv").write_text("a bid rests on this")
    before = contents(workspace.folder)
    with pytest.raises(InputError, match="--replace"):
        restore(archive, workspace.folder)
    assert contents(workspace.folder) == before
    aside = restore(archive, workspace.folder, replace=True)
    assert contents(aside) == {
        name: file for name, file in before.items() if name.split(".")[0] not in ("loads", "weather")
    }
    assert (workspace.exports_folder / "latest.csv").exists()
    assert len(workspaces.exported(Workspace(workspace.folder), day(18))) == 4 * 24


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"files": {"../outside.txt": b"x"}}, "no place in a workspace"),
        ({"files": {"state/2024-01-01-run1/../../x.parquet": b"x"}}, "no place in a workspace"),
        ({"files": {"multiaplf.toml": b"changed"}, "signed": False}, "fails its checksum"),
        ({"files": {"multiaplf.toml": b"format = 99"}}, "Upgrade multiaplf"),
        ({"format": 2}, "Upgrade multiaplf"),
        ({"format": "one"}, "no multiaplf backup"),
    ],
)
def test_a_bad_archive_is_refused_and_changes_nothing(archive, workspace, tmp_path, changes, cause):
    path = edited(archive, tmp_path / "bad.zip", **changes)
    before = contents(tmp_path)
    with pytest.raises(InputError, match=cause):
        restore(path, workspace.folder, replace=True)
    assert contents(tmp_path) == before


def test_an_archive_that_is_cut_short_or_has_a_newer_warehouse_is_refused(archive, workspace, tmp_path):
    (tmp_path / "cut.zip").write_bytes(archive.read_bytes()[:-1000])
    with pytest.raises(InputError, match="damaged"):
        restore(tmp_path / "cut.zip", tmp_path / "new")
    with duckdb.connect(workspace.warehouse.path) as connection:
        connection.execute("INSERT INTO schema_version (version) VALUES (99)")
    newer = edited(archive, tmp_path / "newer.zip", {"warehouse.duckdb": workspace.warehouse.path.read_bytes()})
    with pytest.raises(NewerFormatError):
        restore(newer, tmp_path / "new")
    assert contents(tmp_path / "new") == {}


def test_a_backup_overwrites_nothing_and_refuses_a_damaged_warehouse(archive, workspace, tmp_path):
    with pytest.raises(InputError, match="already exists"):
        backup(workspace, archive)
    block = workspaces.query(workspace, "SELECT max(block_id) FROM pragma_storage_info('packed_forecasts')").iloc[0, 0]
    with workspace.warehouse.path.open("r+b") as file:
        file.seek(3 * 4096 + int(block) * 256 * 1024 + 100)
        file.write(b"damaged")
    with pytest.raises(MultiaplfError, match="checksum"):
        backup(workspace, tmp_path / "backup.zip")
    assert not list(tmp_path.glob("*backup.zip*"))
