"""What a desk asks of the page: who is at risk, did the update help, and where am I."""

import re
import shlex
from datetime import date

import numpy as np
import pandas as pd
import pytest
import workspaces as ws
from report.browsing import DESK, PHONE, downloaded, drawn, pick, point_at, settled, unfold
from typer.testing import CliRunner

import multiaplf
from multiaplf import cli
from multiaplf.jobs.asking import reporting, results, scorecards
from multiaplf.jobs.folding.runner import Runner
from multiaplf.operations import daily_run

pytestmark = pytest.mark.browser

ODD = "Tom's  `shed`"


@pytest.fixture(scope="module")
def feeders(tmp_path_factory):
    """Twelve feeders of a substation are near their limits, and one more has a meter that is stuck."""
    names = [f"feeder {number:02}" for number in range(12)]
    loads, _ = ws.data([*names, ODD], days=22)
    loads.loc[(loads.entity == ODD) & (loads.timestamp > ws.origin(19)), "load"] = 123.0
    limits = loads.groupby("entity", observed=True).load.quantile(0.8).round()
    entities = {name: {"parent": "a substation", "limits": {"upper": limits[name]}} for name in names}
    settings = {"entities": entities, "unit": "MW", "horizon": "next-2-days", "model": "seasonal-naive"}
    settings["costs"] = {"short": 60, "long": 20}
    workspace = ws.make(tmp_path_factory.mktemp("feeders"), loads, **settings)
    daily_run.run(workspace.folder, ws.origin(20), Runner())
    return workspace


def test_every_feeder_at_risk_is_in_one_table_that_sorts_and_copies(visit, feeders):
    issued = ws.exported(feeders).assign(day=lambda rows: rows.timestamp.dt.tz_convert(ws.ZONE).dt.strftime("%F"))
    chances = issued.groupby(["entity", "day"]).day_chance_above.max().loc[lambda chance: chance >= 0.1]
    with visit(feeders.report_folder / "index.html", DESK) as page:
        assert page.input_value("#search") == "total"
        table = downloaded(page, "decisions").dropna(subset="Limit")
        assert table.set_index(["Entity", "Day"])["Chance (%)"].to_dict() == (100 * chances).round().to_dict()
        assert table["Entity"].nunique() > 5 and table["Chance (%)"].is_monotonic_decreasing
        assert table["Limit"].tolist() == [feeders.settings.limits[name].upper for name in table["Entity"]]
        assert set(table["Unit"]) == {"MW"} and table["Hours"].str.fullmatch(r"from ..:.. until ..:..").all()

        page.click("#decide-limit")
        assert downloaded(page, "decisions")["Limit"].dropna().is_monotonic_decreasing
        largest = page.locator("#decisions td button").first
        largest.click()
        assert settled(page).input_value("#search") == largest.inner_text()
        assert "Day's chance above (%)" in downloaded_numbers(page, "forecast-chart")


def test_the_bid_is_drawn_and_in_the_numbers(visit, feeders):
    bids = ws.exported(feeders).query("entity == 'total'")["bid"]
    with visit(feeders.report_folder / "index.html", DESK) as page:
        np.testing.assert_allclose(drawn(page, "forecast-chart", "Bid")["y"], bids, rtol=1e-6)
        np.testing.assert_allclose(downloaded_numbers(page, "forecast-chart")["Bid"], bids, rtol=1e-3)


def downloaded_numbers(page, chart):
    page.click(f"#{chart}-numbers summary")
    return downloaded(page, chart)


def test_a_command_works_as_it_is_shown_whatever_the_name(visit, feeders):
    with visit(feeders.report_folder / "index.html", PHONE) as page:
        commands = [shlex.split(text) for text in page.locator("#decisions code").all_inner_texts()]
    [reject] = [words for words in commands if words[1:3] == ["quality", "reject"]]
    assert f"--entity={ODD}" in reject
    said = CliRunner().invoke(cli.app, reject[1:], catch_exceptions=False).stderr
    assert re.search(r"`multiaplf relearn .*--workspace", said)


def test_the_chosen_cycle_governs_the_page(visit, desk):
    workspace, report = desk
    loads = pd.read_parquet(workspace.folder / "loads.parquet").query("entity == 'Bern'")
    issued = {
        cycle: ws.exported(workspace, date(2024, 10, 29), date(2024, 11, 4), cycle=cycle).query("entity == 'Bern'")
        for cycle in ("main", "15:00")
    }
    with visit(report.path, DESK, "#entity=Bern&day=2024-11-02") as page:
        for cycle, origin in {"15:00": "15:00", "main": "11:00"}.items():
            page.click(f"[data-cycle='{cycle}']")
            assert f"Origin 2024-11-04 {origin} EST" in settled(page).inner_text("header")
            scores = results.metrics(workspace, None, None, "entity", cycle=cycle)
            own = scores.query("entity == 'Bern' and model == 'adaptive'")["mae"].item()
            shown = downloaded(page, "by-entity").set_index("Entity").loc["Bern"]
            assert (shown["MAE"], shown["Unit"], shown["Cycle"]) == (pytest.approx(own, 1e-3), "MW", cycle)
            rows = issued[cycle]
            on_the_day = rows[rows.timestamp.dt.tz_convert(ws.ZONE).dt.day == 2].drop_duplicates(
                "timestamp", keep="last"
            )
            np.testing.assert_allclose(drawn(page, "day-chart", "Forecast")["y"], on_the_day["mean"], rtol=1e-4)
            actual = drawn(page, "forecast-chart", "Actual")
            last = max(x for x, y in zip(actual["x"], actual["y"], strict=True) if y is not None)
            assert pd.Timestamp(last) == pd.Timestamp(f"2024-11-04 {origin}") - pd.Timedelta("15min")
            assert ("--cycle 15:00" in page.inner_text("#reviews")) == (cycle != "main")
        said = page.inner_text("#gains")
    known = loads[loads.timestamp < workspace.settings.main.origin(date(2024, 11, 4))]
    tomorrows = [rows[rows.timestamp.dt.tz_convert(ws.ZONE).dt.day != rows.origin.dt.day] for rows in issued.values()]
    errors = [(both := rows.merge(known))["mean"].sub(both["load"]).abs().mean() for rows in tomorrows]
    assert [float(figure) for figure in re.findall(r"([\d.]+) MW", said)] == pytest.approx(errors, 1e-3)
    assert ("cut" if errors[1] < errors[0] else "raised") in said


def test_a_days_summary_has_its_mean_absolute_error_and_the_files_first_day_is_scored(visit, troubled):
    workspace, _ = troubled
    loads = pd.read_parquet(workspace.folder / "loads.parquet")
    rows = ws.exported(workspace, ws.day(30), ws.day(40)).merge(loads).query("entity == 'B'")
    rows = rows[rows.timestamp.dt.tz_convert(ws.ZONE).dt.date == ws.day(34)]
    with visit(reporting.of_period(workspace, ws.day(34), ws.day(37)), DESK, f"#entity=B&day={ws.day(34)}") as page:
        [mae] = re.findall(r"mean absolute error was ([\d.]+) MW", page.inner_text("#day-summary"))
        assert float(mae) == pytest.approx((rows["mean"] - rows["load"]).abs().mean(), 2e-3)
        page.click("#day-before")
        said = settled(page).inner_text("#day-summary")
        assert "This file begins at 10:00 EST on this day. Over the 14 hours scored" in said


def is_in_view(page, selector):
    box = page.locator(selector).bounding_box()
    return box is not None and 0 <= box["y"] < 400


def test_the_address_is_followed_or_refused_in_view_and_back_returns(visit, troubled):
    path = troubled[1].path
    with visit(path, DESK, "#entity=Nowhere&day=2024-03-10") as page:
        assert "no entity 'Nowhere'" in page.inner_text("#lacking") and is_in_view(page, "#lacking")
        page.goto(f"{path.as_uri()}#day=2024-02-31")
        page.wait_for_selector("#lacking:has-text('2024-02-31')")
        assert page.is_hidden("#day")
        page.goto(f"{path.as_uri()}#calibration")
        page.wait_for_selector("#calibration-chart.js-plotly-plot")
        assert is_in_view(settled(page), "#calibration")
        pick(page, "east")
        pick(page, "B")
        page.go_back()
        page.wait_for_selector("#forecast h2:has-text('east')")


def test_searching_neither_moves_the_page_nor_changes_the_entity_by_itself(visit, troubled):
    with visit(troubled[1].path, DESK, "#entity=B") as page:
        page.click("nav >> text=Accuracy")
        before, box = page.evaluate("scrollY"), page.locator("#search").bounding_box()
        page.mouse.click(box["x"] + 20, box["y"] + 10)
        page.keyboard.press("Enter")
        assert settled(page).input_value("#search") == "B"
        page.keyboard.type("total")
        page.keyboard.press("ArrowDown")
        assert page.evaluate("scrollY") == before > 0


def test_copied_numbers_say_what_they_are(visit, troubled):
    with visit(troubled[1].path, DESK, "#entity=east") as page:
        page.click("[data-measure=mae]")
        trend = downloaded_numbers(settled(page), "trend-chart")
        assert trend[["Entity", "Measure", "Cycle"]].drop_duplicates().to_numpy().tolist() == [
            ["east", "MAE (MW)", "main"]
        ]
        unfold(page)
        for table in ("worst-days", "by-model"):
            rows = downloaded(page, table)
            assert (set(rows["Entity"]), set(rows["Unit"]), rows["MAE"].notna().all()) == ({"east"}, {"MW"}, True)


def test_a_tap_shows_the_value_and_a_second_opens_the_day(visit, troubled):
    with visit(troubled[1].path, PHONE, has_touch=True, is_mobile=True) as page:
        point = point_at(page, "forecast-chart", "2024-03-12T20:00")
        page.touchscreen.tap(*point)
        page.wait_for_selector("#forecast-chart .hoverlayer > *", state="attached")
        assert page.is_hidden("#day")
        page.wait_for_function("since => performance.now() > since + 400", arg=page.evaluate("performance.now()"))
        page.touchscreen.tap(*point)  # any sooner, and it would be a double tap
        page.wait_for_selector("#day h2:has-text('Tue 12 Mar')")


def test_the_scorecard_is_that_of_the_command(visit, desk):
    workspace, report = desk
    with visit(report.path, DESK) as page:
        for cycle in ("15:00", "main"):
            page.click(f"[data-cycle='{cycle}']")
            shown, card = downloaded(settled(page), "rivals"), scorecards.of_workspace(workspace, cycle=cycle)
            assert shown["Against"].tolist() == card["against"].tolist() and set(shown["Cycle"]) == {cycle}
            np.testing.assert_allclose(shown[["Error", "Their error"]], card[["error", "their_error"]], atol=0.006)


def test_a_backtests_day_has_its_explanation(visit, tmp_path):
    loads, weather = ws.data(("A",), days=12)
    result = multiaplf.backtest(loads, weather, timezone=ws.ZONE, start=ws.day(6))
    with visit(result.report(tmp_path / "backtest.html"), DESK, f"#day={ws.day(8)}") as page:
        bars = page.evaluate("document.getElementById('day-chart').data.filter((trace) => trace.type === 'bar')")
        parts = np.sum([bar["y"] for bar in bars], axis=0) + drawn(page, "day-chart", "Recent level")["y"]
        np.testing.assert_allclose(parts, drawn(page, "day-chart", "Forecast")["y"], rtol=1e-3)


def test_who_has_joined_or_gone_is_in_the_table_until_its_command_is_run(visit, tmp_path):
    loads, _ = ws.data(("A", "gone", ODD), days=20)
    loads.loc[loads.entity == ODD, "load"] *= 9
    is_over = (loads.entity == "gone") & (loads.timestamp > ws.origin(12))
    loads = loads[~is_over & ((loads.entity != ODD) | (loads.timestamp > ws.origin(17)))]
    workspace = ws.make(tmp_path / "my grid", loads, model="seasonal-naive")
    for number in (17, 18):
        daily_run.run(workspace.folder, ws.origin(number), Runner())
    with visit(workspace.report_folder / "index.html", DESK) as page:
        table = downloaded(page, "decisions")
        assert dict(zip(table["Entity"], table["Trouble"], strict=True)) == {ODD: "Joined", "gone": "May have left"}
        assert sorted(page.text_content("#members p").split(", ")) == sorted(["A", "gone", ODD])
        scores = results.metrics(workspace, None, None, "origin").query("entity == 'total'")
        days = downloaded(page, "worst-days")  # on the member that reported
        assert np.average(days["MAE"], weights=days["Hours"]) == pytest.approx(scores["mae"].item(), 1e-3)
        for command in page.locator("#decisions code").all_inner_texts():
            assert CliRunner().invoke(cli.app, shlex.split(command)[1:], catch_exceptions=False).exit_code == 0
        page.reload()
        assert settled(page).is_hidden("#decide")
