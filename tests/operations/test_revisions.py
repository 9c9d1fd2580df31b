"""Sources that change their past."""

import shlex

import pandas as pd
import pytest
import workspaces as ws
from operations.watching import watched_run
from workspaces import day, origin

from multiaplf.operations.judging.status import read_status

pytestmark = pytest.mark.slow

LOADS = "SELECT timestamp, entity, load FROM latest_loads ORDER BY ALL"


def scaled(factors, since=0):
    loads, _ = ws.data(days=25)
    factor = loads["entity"].astype(str).map(factors).fillna(1).where(loads["timestamp"] >= origin(since), 1)
    return loads.assign(load=loads["load"] * factor)


def relearn_as_told(workspace, command):
    words = shlex.split(command)
    assert words[:3] == ["multiaplf", "relearn", "--from"]
    ws.relearn(workspace, pd.Timestamp(words[3]).date())


@pytest.mark.parametrize("rivals", [False, True])
@pytest.mark.parametrize("factors", [{"A": 4, "B": 7}, {"A": 0.2, "B": 0.25}])
def test_another_sites_file_is_held_and_all_is_as_before_once_the_right_one_returns(
    workspace, undisturbed, factors, rivals
):
    if rivals:
        ws.data(days=25)[0][:30].to_parquet(workspace.folder / "early.parquet")
        workspace = ws.reconfigure(workspace, loads=[{"path": "early.parquet"}, {"path": "loads.parquet"}])
    before = ws.query(workspace, LOADS)
    ws.supply(workspace, scaled(factors | {"C": 1.001}, since=-1))

    assert watched_run(workspace, day(19)).name == "Degraded"

    status = read_status(workspace.folder).forecast
    assert [(alert.kind, sorted(alert.entities)) for alert in status.alerts] == [("held", ["A", "B"])]
    assert "loads.parquet rewrites" in status.questions[0].text
    assert ws.exported(workspace, day(19), day(19))["mean"].sum() == pytest.approx(undisturbed["mean"].sum(), rel=0.01)

    ws.supply(workspace, scaled({}))
    watched_run(workspace, day(20))
    assert not read_status(workspace.folder).forecast.alerts
    pd.testing.assert_frame_equal(ws.query(workspace, LOADS), before)


def test_a_rewrite_is_asked_about_daily_until_its_own_command_accepts_it(workspace, undisturbed):
    ws.supply(workspace, scaled({"A": 5}, since=-1))
    watched_run(workspace, day(19))
    ws.relearn(workspace, day(15))  # for some other reason
    watched_run(workspace, day(20))
    [question] = read_status(workspace.folder).forecast.questions

    relearn_as_told(workspace, question.answers["The new loads are right"])

    assert watched_run(workspace, day(21)).name == "Completed"
    now, before = (
        rows.query("entity == 'A'")["mean"].mean() for rows in (ws.exported(workspace, day(21)), undisturbed)
    )
    assert now / before == pytest.approx(5, rel=0.2)


def test_a_revision_is_summed_up_once_with_the_command_that_learns_it(workspace):
    ws.supply(workspace, scaled({"A": 1.06, "B": 1.06}, since=8))

    assert watched_run(workspace, day(19)).name == "Completed"

    [note] = read_status(workspace.folder).forecast.alerts
    assert (note.kind, sorted(note.entities)) == ("note", ["A", "B"])
    assert f"480 hours of load from {day(8)} to {day(18)}" in note.message
    assert "by 6%" in note.message
    assert f"multiaplf relearn --from {day(8)} --workspace" in note.message
    watched_run(workspace, day(20))
    assert not read_status(workspace.folder).forecast.alerts


def test_mending_loads_that_the_screen_held_is_no_rewrite(tmp_path):
    workspace = ws.make(tmp_path, scaled({"A": 1000}, since=17), model="seasonal-naive")
    ws.run(workspace, day(22))
    assert len(ws.query(workspace, "FROM quarantine")) > 100
    ws.supply(workspace, scaled({}))

    watched_run(workspace, day(23))

    assert not read_status(workspace.folder).forecast.questions
    assert ws.query(workspace, "FROM quarantine").empty
