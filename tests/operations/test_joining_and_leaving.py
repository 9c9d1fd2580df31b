"""Entities that join and leave: the user hears once, and each answer is a command that works as it is given."""

import io
import shlex

import pandas as pd
import pytest
import workspaces as ws
from typer.testing import CliRunner

import multiaplf
from multiaplf import cli
from multiaplf.errors import InputError
from multiaplf.jobs.folding.runner import Runner
from multiaplf.jobs.workspace import Workspace
from multiaplf.operations import daily_run
from multiaplf.operations.judging.status import read_status
from multiaplf.settings import Settings
from multiaplf.store.results import daily_peaks

QUICK = {"model": "seasonal-naive"}


def run(workspace, number, cycle="main", **options):
    """The alerts that stand afterwards, by their kind of finding."""
    origin = workspace.settings.cycle(cycle).origin(ws.day(number))
    daily_run.run(workspace.folder, origin, Runner(), **options)
    return standing(workspace)


def standing(workspace):
    return {alert.finding: alert for alert in read_status(workspace.folder).forecast.alerts}


def paste(line):
    return CliRunner().invoke(cli.app, shlex.split(line)[1:], catch_exceptions=False)


def in_total(workspace):
    listed = paste(f"multiaplf entities --of total --workspace {workspace.folder}").stdout
    return set(pd.read_csv(io.StringIO(listed))["entity"])


def heard(receiver, words):
    return sum(words in message for _, message in receiver.alerts)


def stopping(name, number, days):
    loads, _ = ws.data(days=days)
    return loads.assign(load=loads.load.mask((loads.entity == name) & (loads.timestamp >= ws.origin(number))))


@pytest.mark.slow
@pytest.mark.parametrize("strangers", [["Tom's `yard`"], [f"site {number}" for number in range(7)]])
def test_strangers_are_told_of_once_with_the_command_that_drops_them(tmp_path, receiver, strangers):
    loads, _ = ws.data(days=20)
    workspace = ws.make(tmp_path, loads, updates=["15:00"], **QUICK)
    assert "joined" not in run(workspace, 16, "15:00")
    others = ws.data(strangers, days=20)[0]
    ws.supply(workspace, pd.concat([loads, others.assign(load=5 * others.load)]))
    joined = run(workspace, 17)["joined"]
    assert joined.entities == strangers and in_total(workspace) == {*"ABC", *strangers}
    assert "joined" in run(workspace, 17, "15:00") and heard(receiver, "Joined on") == 1

    paste(joined.message.partition("If that is a mistake: `")[2].removesuffix("`"))
    assert "joined" not in standing(workspace)
    assert run(workspace, 18) == {} and in_total(workspace) == set("ABC")


@pytest.mark.slow
def test_one_that_joins_on_a_missed_day_is_told_of_but_not_one_that_the_settings_expect(tmp_path):
    loads, _ = ws.data(days=20)
    loads = loads[(loads.entity == "A") | (loads.timestamp >= ws.origin(15))]
    workspace = ws.make(tmp_path, loads, entities={"C": {"active_from": ws.day(16)}}, **QUICK)
    run(workspace, 14)
    assert run(workspace, 18)["joined"].entities == ["B"]
    assert "joined" not in run(workspace, 19)


def test_a_meter_that_stops_is_asked_about_and_retires_after_35_days(tmp_path, receiver):
    workspace = ws.make(tmp_path, stopping("B", 8, days=46), entities={"B": {"groups": ["east"]}}, **QUICK)
    assert {"stale", "silent"} & set(run(workspace, 10)) == {"stale"}
    for number in (12, 13, 42):
        found = run(workspace, number)
        assert found["silent"].entities == ["B"] and "stale" not in found
    assert "B" in in_total(workspace)
    found = run(workspace, 44)
    assert set(found) == {"retired"} and in_total(workspace) == {"A", "C"}
    assert run(workspace, 45) == {} and set(ws.exported(workspace, ws.day(45))["quality"]) == {"ok"}
    assert (heard(receiver, "Has it left?"), heard(receiver, "Retired on")) == (1, 1)


@pytest.mark.slow
@pytest.mark.parametrize(("answer", "left"), [("It has left", {"A", "C"}), ("It will be back", {"A", "B", "C"})])
def test_each_answer_ends_the_question(tmp_path, answer, left):
    workspace = ws.make(tmp_path, stopping("B", 8, days=16), retire_after_days=6, **QUICK)
    settings = workspace.folder / "multiaplf.toml"
    settings.write_text(written := f"# Ours\n{settings.read_text()}")
    settings.chmod(0o600)
    run(workspace, 12)
    [question] = read_status(workspace.folder).forecast.questions
    paste(question.answers[answer])
    assert not read_status(workspace.folder).forecast.questions and "silent" not in standing(workspace)
    assert settings.read_text().startswith(written) and settings.stat().st_mode & 0o777 == 0o600
    assert not {"silent", "retired"} & set(run(workspace, 15)) and in_total(workspace) == left


def test_a_source_that_is_down_is_not_taken_for_customers_leaving(tmp_path):
    found = run(ws.make(tmp_path, ws.data(days=9)[0], **QUICK), 14)
    assert "stale" in found and "silent" not in found


@pytest.mark.slow
@pytest.mark.parametrize(("answer", "names"), [("It is a new name", "AC"), ("It is another entity", "ABC")])
def test_a_lookalike_is_settled_by_either_command(tmp_path, answer, names):
    loads, _ = ws.data(("A", "C"), days=20)
    is_renamed = (loads.entity == "A") & (loads.timestamp >= ws.origin(15))
    workspace = ws.make(tmp_path, loads.assign(entity=loads.entity.mask(is_renamed, "B")), **QUICK)
    run(workspace, 17)
    [question] = read_status(workspace.folder).forecast.questions
    paste(question.answers[answer])
    assert "lookalike" not in standing(workspace) and "lookalike" not in run(workspace, 18)
    assert in_total(workspace) == set(names)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("retire --entity a --after 2024-02-01", "Did you mean"),
        ("retire --joined 2024-02-01 --after 2024-02-01", "No run has told"),
        ("retire --entity A --after 2024-01-01", "active_from is after active_until"),
        ("merge --entity B --alias A", "the alias 'A' is also"),
    ],
)
def test_a_slip_leaves_the_settings_as_they_were(tmp_path, words, cause):
    workspace = ws.make(tmp_path, ws.data(days=9)[0], entities={"A": {"active_from": ws.day(0)}}, **QUICK)
    ws.run(workspace, ws.day(8))
    with pytest.raises(InputError, match=cause):
        paste(f"multiaplf entities {words} --workspace {tmp_path}")
    assert Workspace(tmp_path).settings == workspace.settings


def test_a_backtest_retires_it_too_and_says_so(caplog):
    result = multiaplf.backtest(stopping("B", 8, 20), timezone=ws.ZONE, start=ws.day(9), retire_after_days=5, **QUICK)
    assert result.forecasts.query("entity == 'B'")["origin"].max() == ws.origin(12)
    assert f"'B': Retired on {ws.day(13)}" in caplog.text


@pytest.mark.parametrize(("size", "days"), [(0.01, 20), (1, 2)])
def test_a_small_newcomer_leaves_the_total_its_past_peaks(size, days):
    loads, _ = ws.data(("A",), days=20)
    newcomer = loads[loads.timestamp >= ws.origin(18)].assign(entity="new", load=lambda rows: size * rows.load)
    both = pd.concat([loads, newcomer])
    seen = daily_peaks.given(both, Settings(timezone=ws.ZONE), {"total": ["A", "new"]}, ws.origin(-1), ws.origin(20))
    total = both.groupby("timestamp")["load"].sum()
    assert len(seen) == days and seen.sort_values("day")["peak"].iloc[-1] == pytest.approx(total[-24:].max())
