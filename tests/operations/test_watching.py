"""Health, drift, webhooks and the artifacts' pages."""

import base64
import threading
from datetime import timedelta
from pathlib import Path
from typing import get_args
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from markdown_it import MarkdownIt
from operations.watching import watched_run
from workspaces import day, origin

from multiaplf.domain.finding import Finding, Kind
from multiaplf.engine.flags import MEANING, Flag, quality
from multiaplf.operations.judging import accuracy
from multiaplf.operations.judging.health import attention, describe, health
from multiaplf.operations.judging.status import (
    STATUS_FILE,
    Alert,
    AlertKind,
    ForecastStatus,
    Status,
    read_status,
    write_status,
)
from multiaplf.operations.judging.summary import RunSummary
from multiaplf.operations.telling import pages, sketch, webhooks
from multiaplf.settings import Settings

DRIFT = Alert(kind="drift", message="<!channel> drifts", finding=Kind.DRIFT)


def issued(**values):
    return ForecastStatus(day=day(18), origin=origin(18), version=1, run_id=2, file="exports/f.csv", **values)


@pytest.mark.parametrize(("minutes", "healthy"), [(-1, True), (29, True), (30, False)])
def test_a_missing_run_is_overdue_after_the_grace(workspace, minutes, healthy):
    write_status(workspace.folder, Status(forecast=issued(entities=3)))
    found = health(workspace, origin(19) + timedelta(minutes=minutes))
    assert found.healthy == healthy
    assert ("due at 2024-02-20 11:00 EST has not come" in describe(found, workspace.settings)) != healthy


@pytest.mark.parametrize(("stale", "healthy"), [(99, True), (100, False)])
def test_stale_loads_are_unhealthy_from_a_tenth_of_the_entities(workspace, stale, healthy):
    write_status(workspace.folder, Status(forecast=issued(entities=1000, quality={"stale": stale})))
    assert health(workspace, origin(18)).healthy == healthy


@pytest.mark.slow
def test_a_forecast_issued_but_never_announced_is_announced_by_the_rerun(workspace, receiver):
    (workspace.folder / "status").mkdir()
    (workspace.folder / STATUS_FILE).write_text('{"cut')
    command = f"multiaplf run --workspace {workspace.folder}"
    assert attention(workspace) == [f"No daily run has issued a forecast yet. Issue it: `{command}`"]
    watched_run(workspace, day(18))
    assert receiver.beats == 1
    assert read_status(workspace.folder).forecast.newest_load == origin(18) - timedelta(hours=1)


@pytest.mark.slow
def test_drift_is_sent_only_when_it_starts(workspace, receiver, monkeypatch):
    monkeypatch.setattr(accuracy, "drift", lambda *_: [Finding(Kind.DRIFT, DRIFT.message)])
    for number in (18, 19):
        watched_run(workspace, day(number))
    assert receiver.alerts == [("drift", DRIFT.message)]
    assert "<!channel>" not in receiver.bodies[0]["text"]
    found = health(workspace, origin(19))
    assert (found.healthy, found.alerts, found.last_run.outcome) == (True, [DRIFT], "ok")


def scores(count, straying, **changes):
    usual = {"mae": 1.0, "usual_mae": 1.0, "naive_mae": 4.0, "usual_naive_mae": 4.0, "coverage90": 0.9}
    frame = pd.DataFrame({"days": 14, "usual_days": 90, **usual}, index=["total", *map(str, range(count))])
    frame.loc[straying, list(changes)] = list(changes.values())
    return frame


@pytest.mark.parametrize(
    ("recent", "sign"),
    [
        pytest.param(scores(8, ["3"], mae=2.5), "'3': In the last 14 days the error", id="one zone of eight"),
        pytest.param(scores(1000, ["total"], coverage90=0.6), "held under 70%", id="the total"),
        pytest.param(scores(8, ["total"], coverage90=1.0), "too wide", id="too wide"),
        pytest.param(scores(1000, ["3"], mae=9.0), None, id="one meter of a thousand"),
        pytest.param(scores(8, ["3"], mae=2.5, naive_mae=10.0), None, id="hard weather"),
        pytest.param(scores(8, ["3"], mae=9.0, days=3), None, id="too few days"),
        pytest.param(scores(8, ["3"], coverage90=1.0, usual_naive_mae=0.0), None, id="a constant load"),
    ],
)
def test_what_counts_as_drift(recent, sign):
    assert [sign in str(finding) for finding in accuracy.drift(recent, ["total"])] == [True] * bool(sign)


def test_a_webhook_is_retried_and_its_failure_never_quotes_the_url(httpserver, monkeypatch, tmp_path):
    warnings = []
    monkeypatch.setattr(webhooks.log, "warning", lambda form, *values: warnings.append(form % values))
    monkeypatch.setattr(webhooks, "_PAUSES", (0, 0))
    monkeypatch.setenv(webhooks.WEBHOOK_VARIABLE, httpserver.url_for("/s3cr3t"))
    for status in (503, 200, 404):
        httpserver.expect_ordered_request("/s3cr3t").respond_with_data(status=status)
    for _ in range(2):
        calls = webhooks.Webhooks()
        calls.alert(tmp_path, day(1), [DRIFT])
        calls.finish()
    assert len(httpserver.log) == 3
    assert warnings == ["Calling the URL in MULTIAPLF_WEBHOOK_URL failed (status 404). Check it."]


def test_a_hanging_webhook_is_left_behind(httpserver, monkeypatch, tmp_path):
    release, answered = threading.Event(), threading.Event()
    httpserver.expect_request("/hang").respond_with_handler(lambda _: (release.wait(60) and answered.set()) or "ok")
    monkeypatch.setattr(webhooks, "BUDGET_SECONDS", 0.2)
    monkeypatch.setattr(webhooks, "_PAUSES", (0,))
    monkeypatch.setenv(webhooks.WEBHOOK_VARIABLE, httpserver.url_for("/hang"))
    calls = webhooks.Webhooks()
    calls.alert(tmp_path, day(1), [DRIFT])
    calls.finish()
    assert not answered.is_set()
    release.set()
    assert answered.wait(60)


@pytest.mark.parametrize(
    "name", ["<img src=x>", "a|b", "[x](http://a.example)", "**x** _y_ `z` ~~w~~", "&amp; \\", "www.a.example"]
)
def test_users_text_stays_text_in_markdown(name):
    cells = MarkdownIt("js-default", {"html": True}).parse(f"| head |\n| --- |\n| {pages.text(name)} |")
    cell = [token for token in cells if token.type == "inline"][1]
    assert [(part.type, part.content) for part in cell.children] == [("text", name)]


def made_up_review(names, means):
    stamps = pd.date_range(origin(18), periods=len(means), freq="h")
    bands = pd.DataFrame(
        {"entity": np.repeat(names, len(means)), "timestamp": stamps.append([stamps] * (len(names) - 1))}
    )
    bands = bands.assign(mean=np.tile(means, len(names)), quality="new")
    bands = bands.assign(low=bands["mean"] - 0.1 * bands["mean"].abs(), high=bands["mean"] + 0.1 * bands["mean"].abs())
    figures = dict.fromkeys(("hours", "mape", "mae", "bias", "crps", "coverage90"), 1.0)
    scored = pd.DataFrame({"entity": names, "origin": origin(17), "model": "adaptive", **figures})
    return RunSummary(issued(), bands, {names[0]: names[1:] or names}, scored, {"new": names[1:]})


def test_pages_stay_short_for_ten_thousand_entities():
    review = made_up_review(["total", *(f"meter {number}" for number in range(10_000))], [1.0, 2.0])
    made = [page(review, Settings(timezone="UTC")) for page in (pages.forecast_page, pages.scores_page)]
    assert all(len(page) < 3000 and "9,980 more" in page for page in made)
    assert "and 9,995 more" in pages.quality_page(review, Settings(timezone="UTC"))


@pytest.mark.parametrize("means", [[0.0, 0.0], [5.0], [-3e-4, 2e-4], [1e9, 3e9] * 84])
def test_the_plot_is_sound_for_any_loads_and_name(means):
    url = sketch.forecast_image(made_up_review(["<a> & b"], means), Settings(timezone="UTC"))
    image = ElementTree.fromstring(base64.b64decode(url.partition(",")[2]))
    heights = [float(point.split(",")[1]) for point in image.find("{*}polyline").get("points").split()]
    assert image.find("{*}text").text.startswith("<a> & b")
    assert all(40 < height < 290 for height in heights)
    assert (heights[0] > heights[1]) == (means[0] < means[-1])


def test_drift_is_found_in_the_stored_scores(workspace):
    with workspace.warehouse.opened(read_only=False) as connection:
        connection.execute(
            "INSERT INTO metrics BY NAME SELECT 99 AS run_id, model, entity, $1::TIMESTAMPTZ - to_days(age) AS origin, "
            "24 AS hours, 0 AS hours_left_out_of_mape, 0.9 AS coverage90, "
            "CASE WHEN model <> 'adaptive' THEN 8 WHEN age <= 14 AND entity = 'B' THEN 3 ELSE 1 END AS mae "
            "FROM range(1, 200) AS ages(age), (SELECT DISTINCT model, entity FROM metrics)",
            [origin(18)],
        )
        recent = accuracy.recent_scores(connection, workspace.settings, day(18))
    assert recent.loc["B", ["days", "mae", "usual_days", "usual_mae"]].tolist() == [14, 3, 90, 1]
    [finding] = accuracy.drift(recent, ["total"])
    assert finding.entities == ("B",)


def test_the_runbook_has_every_alert_and_quality_code():
    manual = (Path(__file__).parents[2] / "docs/operations.md").read_text()
    assert [kind for kind in get_args(AlertKind) if f"| `{kind}` |" not in manual] == []
    assert [flag for flag in Flag if f"| `{quality(flag)}` | {MEANING[flag]} |" not in manual] == []
