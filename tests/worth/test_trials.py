"""Other settings can be tried, and a forecast looked at, without anything leaving the workspace."""

import json
import shutil

import pandas as pd
import pytest
import workspaces as ws
from workspaces import ZONE, day, origin

from multiaplf import Desk, InputError, backtest, deliver
from multiaplf.jobs.folding.runner import Runner
from multiaplf.jobs.workspace import Workspace
from multiaplf.operations import daily_run
from multiaplf.operations.judging.health import describe, health

DELIVERY = {"path": "out/{day}-{cycle}-v{version}.csv"}


@pytest.fixture(scope="module")
def issued(tmp_path_factory):
    """By seasonal-naive, on days 25 to 40."""
    loads, weather = ws.data()
    workspace = ws.make(
        tmp_path_factory.mktemp("issued"), loads, weather, model="seasonal-naive", deliveries=[DELIVERY]
    )
    ws.backfill(workspace, day(25), day(40))
    return workspace.folder


@pytest.fixture
def workspace(issued, tmp_path):
    return Workspace(shutil.copytree(issued, tmp_path / "desk"))


def contents(folder):
    return {file: file.read_bytes() for file in folder.rglob("*") if file.is_file() and file.stat().st_size}


@pytest.mark.slow
def test_a_trial_scores_as_a_backtest_would_and_changes_nothing(workspace):
    before, costs = contents(workspace.folder), {"short": 60, "long": 20}
    card = Desk(workspace.folder).trial(days=14, model="adaptive", costs=costs)
    loads, weather = ws.data()
    known = loads[loads["timestamp"] < origin(40)]
    expected = backtest(
        known, weather, timezone=ZONE, country="US", start=day(27), end=day(40), costs=costs
    ).scorecard()
    same = ["scope", "days", "hours", "error", "their_error", "pinball", "coverage90", "cost"]
    pd.testing.assert_frame_equal(card[same], expected[same])
    assert set(card["against"]) == {"issued"}
    assert set(card["verdict"]) == {"ours is better"}
    assert contents(workspace.folder) == before


@pytest.mark.slow
def test_with_nothing_changed_it_repeats_what_was_issued_even_where_loads_came_late(tmp_path):
    loads, weather = ws.data()
    workspace = ws.make(tmp_path, loads, weather)
    for number in range(36, 41):
        ws.supply(workspace, loads[loads["timestamp"] < origin(number - (number == 38))])
        ws.run(workspace, day(number))
    card = Desk(tmp_path).trial(by="entity")
    assert card["days"].tolist() == [4] * 4
    assert card["error"].tolist() == pytest.approx(card["their_error"].tolist())


@pytest.mark.slow
def test_another_origin_is_scored_on_the_steps_that_both_forecast(workspace):
    words = ["--set", "origin=09:00", "--set", "challengers=[aplf]", "--set", f"entities.C.active_until={day(35)}"]
    done = ws.command("trial", "--workspace", workspace.folder, *words, "--days", 8, "--by", "entity", "--json")
    assert done.returncode == 0, done.stderr
    rows = {row["entity"]: row for row in json.loads(done.stdout)["rows"]}
    assert (rows["A"]["hours"], rows["A"]["gain"]) == (7 * 22, pytest.approx(0))
    assert rows["total"]["days"] == rows["C"]["days"] == 3  # after which its members differ


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"modle": "adaptive"}, "Did you mean 'model'"),
        ({"resolution": "15min"}, "resolution: a trial replays the rows that are stored"),
        ({"weather": "other.csv"}, "weather: a trial replays the rows that are stored"),
        ({"deliveries": []}, "no part in a forecast"),
        ({"by": "week"}, "month, entity, lead"),
    ],
)
def test_what_cannot_be_replayed_is_refused(workspace, changes, message):
    with pytest.raises(InputError, match=message):
        Desk(workspace.folder).trial(**changes)


@pytest.mark.slow
def test_a_forecast_that_is_held_back_stays_so_until_it_is_sent_by_hand(tmp_path):
    workspace = ws.make(tmp_path, *ws.data(), model="seasonal-naive", updates=["15:00"], deliveries=[DELIVERY])

    def sent():
        return sorted(file.stem.removeprefix(f"{day(41)}-") for file in tmp_path.glob("out/*"))

    done = ws.command("run", "--workspace", tmp_path, "--as-of", f"{day(41)}T11:00", "--no-deliver", "--unrecorded")
    assert done.returncode == 0 and "is held back from its receivers" in done.stderr
    assert (tmp_path / "exports/latest.csv").exists() and sent() == []
    found = health(workspace, origin(41))
    assert found.healthy and f"multiaplf deliver --workspace {tmp_path}" in describe(found, workspace.settings)

    for hours in (0, 4):
        daily_run.run(tmp_path, origin(41) + pd.Timedelta(hours=hours), Runner())
    assert sent() == ["1500-v1"]
    deliver(tmp_path)
    assert sent() == ["1500-v1", "main-v1"]
    assert "held back" not in describe(health(workspace, origin(41)), workspace.settings)
