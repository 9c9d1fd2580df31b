"""With an update, every part of the product tells the same story of a meter that sticks."""

import shlex
import shutil

import pandas as pd
import pytest
import workspaces as ws
from operations.watching import watched_run
from typer.testing import CliRunner
from workspaces import day, origin

from multiaplf import Desk
from multiaplf.cli import app
from multiaplf.jobs.entering import rulings
from multiaplf.jobs.workspace import Workspace
from multiaplf.operations.judging.health import describe, health

pytestmark = pytest.mark.slow

HOUR = pd.Timedelta(hours=1)
STUCK = origin(20) - 3 * HOUR, origin(20) + 5 * HOUR  # from 08:00, and it reads again from 17:00


@pytest.fixture(scope="module")
def after_the_update(tmp_path_factory):
    loads, weather = ws.data(["A", "B"], days=25)
    loads.loc[(loads["entity"] == "A") & loads["timestamp"].between(*STUCK), "load"] = 777.0
    workspace = ws.make(tmp_path_factory.mktemp("stuck"), loads, weather, updates=["15:00", "16:00"])
    ws.run(workspace, day(19), cycle="15:00")
    watched_run(workspace, day(20), cycle="15:00")
    return workspace.folder


@pytest.fixture
def workspace(after_the_update, tmp_path):
    return Workspace(shutil.copytree(after_the_update, tmp_path / "plant"))


def now(workspace):
    return health(workspace, origin(20) + 4 * HOUR)


def test_it_is_named_dated_and_asked_about_once(workspace):
    found = now(workspace)
    assert [(alert.kind, alert.entities) for alert in found.alerts] == [("held", ["A"])]
    assert describe(found, workspace.settings).count(f"since {day(20)} 08:00") == 1
    [span] = rulings.quarantined_spans(workspace).itertuples()
    assert (span.entity, span.reason, span.first_hour, span.hours) == ("A", "stuck", STUCK[0], 7)
    assert "The meter repeats one value" in (workspace.report_folder / "index.html").read_text()


def test_once_answered_the_question_is_gone_and_the_meter_is_held_until_it_recovers(workspace):
    [question] = now(workspace).forecast.questions
    words = shlex.split(question.answers["The meter is stuck"])
    assert CliRunner().invoke(app, [*words[1:-1], str(workspace.folder)]).exit_code == 0

    assert (now(workspace).alerts, now(workspace).forecast.questions) == ([], [])
    assert """data-answered='[["held", "A"]]'""" in (workspace.report_folder / "index.html").read_text()

    watched_run(workspace, day(20), cycle="16:00")
    assert ([alert.kind for alert in now(workspace).alerts], now(workspace).forecast.questions) == (["held"], [])
    ws.run(workspace, day(21))
    assert ws.query(workspace, "FROM usable_loads WHERE load = 777 AND timestamp >= ?", STUCK[0]).empty
    assert "held" not in " ".join(ws.exported(workspace, day(21))["quality"])


def test_an_update_can_be_reviewed(workspace):
    review = Desk(workspace.folder).review(day(19), "B", cycle="15:00")
    assert review.origin == origin(19) + 4 * HOUR
    issued = ws.exported(workspace, day(19), day(19), cycle="15:00").query("entity == 'B'")
    assert review.steps["forecast"].tolist() == issued["mean"].tolist()[: len(review.steps)]
    assert review.steps["load"].count() > 12
