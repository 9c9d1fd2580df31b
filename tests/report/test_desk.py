"""What only some desks have: limits, parents, further parts, adjustments, and the review's split."""

import math
import re
import shutil

import numpy as np
import pandas as pd
import pytest
import workspaces
from report.browsing import DESK, PHONE, drawn, pick, settled
from workspaces import day, origin

from multiaplf import Desk
from multiaplf.jobs.asking import day_review, kept_reviews, reporting
from multiaplf.jobs.workspace import Workspace

LAST = 12


def network():
    """A and B feed from the metered `sub`. Each station's forecast is 4 °C too warm."""
    loads, weather = workspaces.data(("A", "B", "C"), days=LAST + 3)
    wide = loads.pivot(index="timestamp", columns="entity", values="load")
    wide = wide.assign(C=wide.C / 5, sub=1.05 * (wide.A + wide.B))
    site = weather[weather["entity"] == "A"]
    observed = pd.concat([site.assign(entity="cold"), site.assign(entity="hot", temperature=site.temperature + 12)])
    issued_at = observed["timestamp"].dt.floor("D") - pd.Timedelta(days=2)
    forecasts = observed.assign(temperature=observed.temperature + 4, issued_at=issued_at)
    return wide.melt(ignore_index=False, value_name="load").reset_index(), pd.concat([observed, forecasts])


@pytest.fixture(scope="module", autouse=True)
def _unhurried():
    with pytest.MonkeyPatch.context() as patch:
        for budget in ("_SECONDS_IN_A_RUN", "_SECONDS_BY_HAND"):
            patch.setattr(kept_reviews, budget, math.inf)
        yield


@pytest.fixture(scope="module")
def workspace(tmp_path_factory, markup):
    """Of five overrides, the last forecast has only the first; its update has the fourth too."""
    folder, (loads, weather) = tmp_path_factory.mktemp("network"), network()
    stamps = loads["timestamp"].drop_duplicates()
    pd.DataFrame({"timestamp": stamps, "shifts": stamps.dt.day % 3}).to_parquet(folder / "inputs.parquet")
    entities = {
        "A": {"parent": "sub", "limits": {"upper": 1}, "weather": {"cold": 0.75, "hot": 0.25}},
        "B": {"parent": "sub", "limits": {"lower": 1e6}, "weather": "hot"},
        "C": {"weather": "hot"},
        "sub": {"weather": "cold"},
    }
    further = {"inputs": "inputs.parquet", "calendars": {"term": {"days": [str(day(n)) for n in (4, 7, 8, LAST)]}}}
    models = {"challengers": ["seasonal-naive"], "combine": True}
    settings = {"entities": entities, "updates": ["15:00"], "unit": "MW", **further, **models}
    workspace = workspaces.make(folder, loads, weather, **settings)

    def adjust(entity, when, amount, reason, known):
        return Desk(folder).adjust(
            entity, day(when), day(when + 1), add=amount, override=True, reason=reason, author="planning", as_of=known
        )

    adjust("A", LAST, 50, markup, origin(8))
    adjust("B", 9, -30, "Over by now", origin(8))
    withdrawn = adjust("A", LAST, 50, "Withdrawn", origin(8))
    Desk(folder).withdraw(withdrawn, as_of=origin(9))
    workspaces.backfill(workspace, day(9), day(LAST - 1))
    workspaces.run(workspace, day(LAST))
    adjust("B", LAST, 20, "For the update", origin(LAST) + pd.Timedelta(hours=1))
    workspaces.run(workspace, day(LAST), cycle="15:00")
    adjust("A", LAST, 50, "Entered after the runs", origin(8))
    return workspace


@pytest.fixture(scope="module")
def report(workspace, opened):
    return opened(reporting.refresh(workspace, [], by_hand=True))


@pytest.fixture
def copy(workspace, report, tmp_path):
    return Workspace(shutil.copytree(workspace.folder, tmp_path / "copy"))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["A", "sub", "total"])
def test_all_the_parts_add_up_to_the_mean(report, name):
    assert {"adjustment", "reconciliation", "calendar_term", "input_shifts"} <= set(report.data["further"])
    parts = [report.values(group, part, name) for group in ("parts", "further") for part in report.data[group]]
    np.testing.assert_allclose(np.nansum(parts, axis=0), report.values("latest", "mean", name), rtol=1e-3)
    np.testing.assert_allclose(report.values("further", "adjustment", name), 50)


def test_each_cycle_lists_the_adjustments_that_are_in_it(report, markup):
    (words,), (update,) = (each["words"] for each in report.data["adjustments"]), report.data["updates"]
    assert words.startswith("Override 1: A +50 MW, from") and words.endswith(f"planning: {markup}")
    in_update = [each["words"].partition(",")[0] for each in update["adjustments"]]
    assert in_update == ["Override 1: A +50 MW", "Override 4: B +20 MW"]


def split(report, name):
    reviews, row = report.data["reviews"], report.names.index(name)
    means = {part: report.unpacked(packed, row) for part, packed in reviews["means"].items()}
    return pd.DataFrame(means, [span["day"] for span in reviews["spans"]])


@pytest.mark.parametrize("name", ["B", "total"])
def test_the_split_and_the_temperatures_are_the_reviews(workspace, report, name):
    review = Desk(workspace.folder).review(day(10), name)
    shown = split(report, name).loc[str(day(10))].drop("mae_before")
    assert shown.to_dict() == pytest.approx(review.means[shown.index].to_dict(), rel=1e-5) and shown.all()

    [span] = [span for span in report.data["reviews"]["spans"] if span["day"] == str(day(10))]
    row = report.data["explained"].index(report.names.index(name))
    for drawn_as, column in {"observed": "real_temperature", "forecast": "forecast_temperature"}.items():
        temperatures = report.unpacked(report.data["temperature"][drawn_as], row)[span["first"] : span["until"]]
        np.testing.assert_allclose(temperatures, review.steps[column], atol=0.01)


@pytest.mark.slow
def test_a_day_is_replayed_once_and_again_only_for_newer_weather(copy, report, opened, monkeypatch):
    replayed, replay = [], day_review.weather_part
    monkeypatch.setattr(day_review, "weather_part", lambda each: replayed.append(each.version.day) or replay(each))
    loads, weather = network()
    revised = (weather["timestamp"] == origin(10) + pd.Timedelta(hours=5)) & weather["issued_at"].isna()
    workspaces.supply(copy, loads, weather.assign(temperature=weather["temperature"] - 5 * revised))
    workspaces.run(copy, day(LAST + 1))
    after = split(opened(reporting.refresh(copy, [], by_hand=True)), "total")["weather"]
    assert sorted(replayed) == [day(10), day(LAST)]
    assert after[str(day(10))] != split(report, "total")["weather"][str(day(10))]
    assert len(list((copy.report_folder / "reviews").iterdir())) == after.count() == 4


@pytest.mark.slow
def test_a_run_replays_only_from_the_day_before_and_only_a_small_portfolio(copy, opened, monkeypatch):
    def lacking(**how):
        shown = split(opened(reporting.refresh(copy, [], **how)), "total")
        assert shown["miss"].notna().all()
        return shown["weather"].isna().tolist()

    workspaces.run(copy, day(LAST + 1))
    shutil.rmtree(copy.report_folder / "reviews")
    with monkeypatch.context() as patch:
        patch.setattr(kept_reviews, "_MOST_IN_A_RUN", 3)
        assert lacking() == [True] * 4
    assert lacking() == [True, True, True, False]  # the backfill left no snapshots between its days
    monkeypatch.setattr(kept_reviews, "_MOST_IN_A_RUN", 3)
    assert lacking(by_hand=True) == [False] * 4


def test_a_damaged_file_costs_one_days_split_until_the_next_report(copy, opened, caplog):
    min((copy.report_folder / "reviews").iterdir()).write_text("damaged")
    assert split(opened(reporting.refresh(copy, [])), "total")["weather"].isna().tolist() == [True, False, False]
    assert f"miss of {day(9)}" in caplog.text
    assert split(opened(reporting.refresh(copy, [], by_hand=True)), "total")["weather"].notna().all()


@pytest.mark.browser
@pytest.mark.parametrize("width", [DESK, PHONE])
def test_the_page_shows_them(visit, workspace, report, markup, width):
    with visit(report.path, width, f"#entity=A&day={day(10)}&cycle=main") as page:
        assert markup in page.inner_text("#desk")
        assert "Chance of going above 1.000 MW: 100%" in page.inner_text("#desk")
        assert all(name in page.inner_text("#forecast-chart") for name in ("Upper limit", "Before adjustments"))
        for part in ("Adjustment", "Calendar: term", "Input: shifts"):
            assert part in page.inner_text("#explanation-chart")
        assert "adaptive" in page.inner_text("#weights")

        # Two forecasts of 24 hours share the calendar day.
        assert all(f"--day {day(number)} --entity='A'" in page.inner_text("#reviews") for number in (9, 10))
        means = Desk(workspace.folder).review(day(10), "A").means[["miss", "weather", "adjustments", "model"]]
        tiles = page.locator("#reviews dl").last.locator("dt + dd").all_inner_texts()
        np.testing.assert_allclose([float(tile.removesuffix(" MW")) for tile in tiles], means, rtol=0.01)

        page.click("#desk button")
        assert settled(page).input_value("#search") == "sub"
        assert "Reconciliation" in page.inner_text("#explanation-chart")
        assert page.locator("#desk button").all_inner_texts() == ["A", "B"]

        page.click("[data-cycle='15:00']")
        pick(page, "B")
        assert "Chance of going below 1,000,000 MW: 100%" in page.inner_text("#desk")
        far_limit = drawn(page, "forecast-chart", "Lower limit")
        assert (far_limit["y"][0], far_limit["visible"]) == (1e6, "legendonly")
        before, after = (drawn(page, "forecast-chart", name)["y"] for name in ("Before adjustments", "Forecast"))
        np.testing.assert_allclose(np.subtract(after, before), 20, atol=0.01)
        page.click("[data-cycle=main]")
        assert "For the update" not in settled(page).inner_text("#desk")
        assert drawn(page, "forecast-chart", "Before adjustments") is None


@pytest.mark.browser
def test_a_past_day_says_whether_its_adjustment_helped(visit, workspace, report):
    steps = Desk(workspace.folder).review(day(9), "B").steps
    after, before = steps["miss"].abs().mean(), (steps["miss"] - steps["adjustments"]).abs().mean()
    with visit(report.path, DESK, f"#entity=B&day={day(9)}&cycle=main") as page:
        [verdict] = page.locator("#reviews .verdict").all_inner_texts()
        assert ("cut" if after < before else "raised") in verdict
        assert [float(figure) for figure in re.findall(r"([\d.]+) MW", verdict)] == pytest.approx([before, after], 1e-3)
        assert "planning: Over by now" in page.inner_text("#reviews")
        own, issued = (drawn(page, "day-chart", name)["y"] for name in ("Before adjustments", "Forecast"))
        assert own[-1] - issued[-1] == pytest.approx(30, abs=0.05)


def test_a_chance_stands_beside_the_limit_that_it_was_issued_for(copy, opened):
    entities = {name: own.model_dump(exclude_defaults=True) for name, own in copy.settings.entities.items()}
    entities["A"]["limits"]["upper"] = 9999
    page = opened(reporting.refresh(workspaces.reconfigure(copy, entities=entities), []))
    assert [limit["upper"] for limit in page.data["limits"]] == [1, None]
