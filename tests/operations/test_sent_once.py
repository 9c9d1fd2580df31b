"""What has left a workspace, and what people entered, is remembered through a restore and a copy."""

import shutil

import pandas as pd
import pytest
import workspaces as ws
from operations.watching import watched_run
from workspaces import day, origin

import multiaplf
from multiaplf import Desk
from multiaplf.jobs import daily
from multiaplf.jobs.entering import rulings
from multiaplf.jobs.sending import delivering
from multiaplf.jobs.workspace import Workspace
from multiaplf.operations.judging.status import read_status
from multiaplf.operations.recovering.backups import backup, restore


def files(folder):
    return {file.name: file.read_bytes() for file in folder.glob("*")}


@pytest.fixture
def outbox(tmp_path):
    return tmp_path / "outbox"


@pytest.mark.slow
def test_a_restore_revives_no_override_and_sends_no_nomination_again(workspace, outbox, tmp_path, caplog):
    workspace = ws.reconfigure(workspace, deliveries=[{"path": f"{outbox}/{{day}}_v{{version}}.csv"}])
    desk = Desk(workspace.folder)
    override = desk.adjust("A", day(19), day(21), scale=0.5, override=True, reason="An outage", as_of=day(18))
    backup(workspace, tmp_path / "backup.zip")
    desk.withdraw(override, as_of=day(18))
    desk.adjust("B", day(19), day(21), add=7, reason="A fair", as_of=day(18))
    rulings.rule(workspace, "C", origin(17), origin(17), accepted=False)
    issued = ws.run(workspace, day(19))
    entered, sent, exported = ws.query(workspace, "FROM adjustments"), files(outbox), files(workspace.exports_folder)

    restore(tmp_path / "backup.zip", workspace.folder, replace=True)

    assert "2 adjustment(s) and withdrawal(s), 1 ruling(s) and 1 receipt(s)" in caplog.text
    workspace = Workspace(workspace.folder)
    pd.testing.assert_frame_equal(ws.query(workspace, "FROM adjustments"), entered)
    again = ws.run(workspace, day(19))
    ws.assert_same_forecasts(again, issued)
    assert (set(again["version"]), again["run_id"][0] > issued["run_id"][0]) == ({2}, True)
    assert files(outbox) == sent
    assert files(workspace.exports_folder)[f"forecast-{day(19)}.csv"] == exported[f"forecast-{day(19)}.csv"]
    assert multiaplf.deliver(workspace.folder)[["outcome", "version"]].to_numpy().tolist() == [["already delivered", 1]]
    ws.run(workspace, day(19), reissue=True)
    assert set(files(outbox)) == {f"{day(19)}_v1.csv", f"{day(19)}_v3.csv"}


@pytest.mark.slow
@pytest.mark.parametrize("is_readable", [True, False])
def test_an_old_undelivered_forecast_overwrites_no_later_one(workspace, outbox, tmp_path, caplog, is_readable):
    settings = {"deliveries": [{"path": f"{outbox}/bids.csv"}], "operations": {"delivery_seconds": 0.5}}
    workspace = ws.reconfigure(workspace, **settings)
    outbox.touch()
    assert watched_run(workspace, day(18)).name == "Degraded"
    backup(workspace, tmp_path / "backup.zip")
    outbox.unlink()
    ws.run(ws.reconfigure(workspace, operations={}), day(20))
    sent = files(outbox)
    if not is_readable:
        workspace.journal.path.write_text("damaged")

    restore(tmp_path / "backup.zip", workspace.folder, replace=True)

    assert ("receipts from after the backup are unknown" in caplog.text) != is_readable
    assert list(multiaplf.deliver(workspace.folder)["outcome"]) == ["superseded" if is_readable else "unknown"]
    assert files(outbox) == sent


@pytest.mark.slow
@pytest.mark.parametrize("is_backed_up", [True, False])
@pytest.mark.parametrize("release", ["deliver", "reissue", "reissue at once"])
def test_a_forecast_stays_held_back_through_a_restore(workspace, outbox, tmp_path, is_backed_up, release):
    if is_backed_up:
        ws.run(workspace, day(19))
    workspace = ws.reconfigure(workspace, deliveries=[{"path": f"{outbox}/{{day}}.csv"}])
    backup(workspace, tmp_path / "backup.zip")
    daily.run(workspace, origin(19), deliver=False)

    restore(tmp_path / "backup.zip", workspace.folder, replace=True)

    workspace = Workspace(workspace.folder)
    if release != "reissue at once":
        assert "is held back from its receivers" in watched_run(workspace, day(19)).message
    assert not files(outbox)
    if release == "deliver":
        multiaplf.deliver(workspace.folder)
    else:
        ws.run(workspace, day(19), reissue=True)
    assert set(files(outbox)) == {f"{day(19)}.csv"}
    assert not delivering.held_back(workspace)


@pytest.fixture
def production(workspace, outbox):
    workspace = ws.reconfigure(workspace, deliveries=[{"path": f"{outbox}/bids.csv"}, {"path": "out/bids.csv"}])
    multiaplf.deliver(workspace.folder)
    return workspace


@pytest.mark.slow
def test_a_copy_sends_nothing_outside_its_folder_until_told(production, outbox, tmp_path, receiver):
    sent = files(outbox)
    trial = Workspace(shutil.copytree(production.folder, tmp_path / "trial"))

    assert watched_run(trial, day(19)).name == "Degraded"

    assert (files(outbox), receiver.alerts, receiver.beats) == (sent, [], 0)
    assert files(trial.folder / "out") != sent
    [alert] = read_status(trial.folder).undelivered
    assert f"is a copy of {production.folder}" in alert.message and "deliver --from-here" in alert.message
    multiaplf.deliver(trial.folder, from_here=True)
    assert files(outbox) == files(trial.folder / "out")
    assert not read_status(trial.folder).undelivered


@pytest.mark.slow
def test_a_moved_workspace_goes_on_and_its_copy_does_not_pass_for_it(production, outbox, tmp_path, receiver):
    trial = Workspace(shutil.copytree(production.folder, tmp_path / "trial"))
    moved = Workspace(production.folder.rename(tmp_path / "moved"))
    sent = files(outbox)
    watched_run(trial, day(19))
    assert (files(outbox), [kind for kind, _ in receiver.alerts]) == (sent, ["undelivered"])
    assert watched_run(moved, day(19)).name == "Completed"
    assert files(outbox) == files(moved.folder / "out") != sent


@pytest.mark.slow
def test_receivers_are_tried_though_the_export_fails(production, outbox):
    sent = files(outbox)
    shutil.rmtree(production.exports_folder)
    production.exports_folder.touch()
    with pytest.raises((OSError, multiaplf.MultiaplfError), match="exports"):
        watched_run(production, day(19))
    assert files(outbox) != sent
    assert read_status(production.folder).last_run.outcome == "failed"


@pytest.mark.slow
def test_a_delivery_that_vanishes_from_the_settings_is_announced_once(production, receiver):
    watched_run(production, day(19))
    cut_short = ws.reconfigure(production, deliveries=[])
    assert [watched_run(cut_short, day(number)).name for number in (20, 21)] == ["Degraded", "Completed"]
    assert [kind for kind, text in receiver.alerts if "bids.csv is no longer in the settings" in text] == [
        "degraded"
    ] * 2
