from datetime import UTC, date, datetime, timedelta

import numpy as np
import pandas as pd
import pytest
import workspaces
from report.browsing import DESK, PHONE, drawn, pick, point_at, settled, unfold
from workspaces import day

import multiaplf
from multiaplf.jobs.asking import reporting
from multiaplf.store.results import report_data

pytestmark = pytest.mark.browser


def test_the_picker_and_tables_lead_to_the_exported_numbers(visit, troubled, markup):
    workspace, report = troubled
    exported = workspaces.exported(workspace, day(40), day(40))
    with visit(report.path, DESK) as page:
        assert page.locator(".chart.js-plotly-plot").count() == 3
        unfold(page)
        assert page.locator(".chart.js-plotly-plot").count() == 9
        pick(page, "EAS")
        forecast, rows = drawn(page, "forecast-chart", "Forecast"), exported[exported["entity"] == "east"]
        np.testing.assert_allclose(forecast["y"], rows["mean"], rtol=1e-6)
        assert forecast["x"][0] == "2024-03-12T11:00"
        local = rows.set_index(rows["timestamp"].dt.tz_convert(workspaces.ZONE))["mean"]
        today, tomorrow = local.loc["2024-03-12"], local.loc["2024-03-13"]
        headline = f"Peak on Wed 13 Mar, until 11:00\n{tomorrow.max():,.0f} MW\nat {tomorrow.idxmax():%H:%M %Z}"
        assert headline in page.inner_text("#headlines")
        assert f"{today.max():,.0f} MW at {today.idxmax():%H:%M %Z} (only from 11:00)" in page.inner_text("#peaks")

        page.click("[data-measure=mae]")
        trend = np.array(drawn(settled(page), "trend-chart", "adaptive")["y"], float)
        np.testing.assert_allclose(trend, report.values("trend", "mae", "east")[0])

        page.locator("#by-entity button", has_text="onerror").click()
        assert settled(page).input_value("#search") == markup
        assert page.text_content("#forecast-chart .ytitle") == "Load (<i>kW</i>)"
        assert page.locator("#correlation-chart .ytick text").all_text_contents() == [f"{markup[:23]}…", "A", "B"]
        assert page.locator("img").count() == 0


def test_a_phone_shows_a_first_run_without_sideways_scroll(visit, first_run):
    with visit(first_run[1].path, PHONE) as page:
        assert "Only the adaptive model" in page.inner_text("#explanation-chart")
        assert "Nothing is scored yet" in page.inner_text("#trend-chart")
        assert len(drawn(page, "forecast-chart", "Forecast")["y"]) == 23


def test_search_reaches_an_entity_beyond_the_list_and_the_detail(visit, monkeypatch, tmp_path):
    monkeypatch.setattr(report_data, "MOST_DETAILED", 5)
    names = [f"feeder {number:02d} {'x' * 60}" for number in range(60)]
    loads, _ = workspaces.data(names, days=12)
    loads.loc[loads["entity"] == names[59], "load"] /= 1000
    result = multiaplf.backtest(loads, timezone=workspaces.ZONE, model="seasonal-naive", start=day(8))
    with visit(result.report(tmp_path / "many.html"), PHONE) as page:
        page.click("#search")
        assert "11 more" in page.inner_text("#matches")
        page.fill("#search", "59 feed")
        page.click("[role=option]")
        expected = result.forecasts[result.forecasts["entity"] == names[59]]["mean"][-24:]
        np.testing.assert_allclose(drawn(settled(page), "forecast-chart", "Forecast")["y"], expected, rtol=1e-6)
        unfold(page)
        assert "largest" in page.inner_text("#lead-chart")
        pick(page, "total")
        assert page.locator("#lead-chart .trace").count() == 1


def test_a_small_entitys_day_has_its_forecast_before_any_load(visit, desk, monkeypatch, tmp_path):
    monkeypatch.setattr(report_data, "_STEPS_EXPLAINED", 1)
    workspace, _ = desk
    issued = workspaces.exported(workspace, date(2024, 11, 3), date(2024, 11, 3)).query("entity == 'Łódź'")
    with visit(
        reporting.refresh(workspace, [], tmp_path / "small.html"), DESK, "#entity=Łódź&day=2024-11-04&cycle=main"
    ) as page:
        assert "No load of this day has been scored. To keep this file small" in page.inner_text("#day-summary")
        np.testing.assert_allclose(drawn(page, "day-chart", "Forecast")["y"], issued["mean"], rtol=1e-4)


def focused(page):
    return page.evaluate("document.activeElement.id")


def click_at(page, chart, x, y=None):
    page.mouse.move(*(point := point_at(page, chart, x, y)), steps=3)
    page.wait_for_selector(f"#{chart} .hoverlayer > *", state="attached")
    # Plotly clicks the point that it last hovered over, and catches up with the mouse only every 50 ms.
    page.evaluate("new Promise((resume) => setTimeout(resume, 100))")
    page.mouse.click(*point)


def test_a_click_opens_the_long_day_and_its_numbers_download(visit, desk):
    workspace, report = desk
    issued = workspaces.exported(workspace, date(2024, 11, 2), date(2024, 11, 2)).query("entity == 'Zürich'")
    with visit(report.path, DESK, "#cycle=main") as page:
        pick(page, "zurich")
        assert page.is_hidden("#day")
        click_at(page, "trend-chart", "2024-11-02")  # the origin that forecast the 3rd
        page.wait_for_selector("#day")
        assert "Sun 3 Nov Zürich" in settled(page).inner_text("#day h2") and focused(page) == "day"
        assert "Over the 24 hours scored" in page.inner_text("#day-summary")  # one of the 25 is quarantined
        for chart in ("forecast-chart", "day-chart"):
            assert "Quarantined" in page.text_content(f"#{chart} .legend")

        page.click("#day-chart-numbers summary")
        with page.expect_download() as download:
            page.click("#day-chart-numbers >> text=Download CSV")
        table = pd.read_csv(download.value.path(), index_col=0)
        assert page.locator("#day-chart-numbers tbody tr").count() == len(table) == 100
        assert {"2024-11-03 01:15 EDT", "2024-11-03 01:15 EST"} < set(table.index)
        np.testing.assert_allclose(table[["Forecast", "95%"]], issued[["mean", "q95"]], rtol=1e-3)
        parts = table[["Recent level", "Calendar", "Weather", "Latest surprise"]].sum(axis=1)
        np.testing.assert_allclose(parts, table["Forecast"], rtol=2e-3)
        too_warm = (table["Forecast °C"] - table["Observed °C"]).dropna()
        np.testing.assert_allclose(too_warm, [2] * 25, atol=0.02)
        assert table["Actual"].isna().sum() == 4

        page.context.grant_permissions(["clipboard-read", "clipboard-write"])
        page.click("#day-chart-numbers >> text=Copy")
        page.wait_for_selector("text=Copied")
        assert page.evaluate("navigator.clipboard.readText()") == download.value.path().read_text().replace(",", "\t")

        unfold(page)
        click_at(page, "error-map", "2024-11-01", 12)
        page.wait_for_selector("#day h2:has-text('Fri 1 Nov')")
        page.fill("#day-chosen", "2024-06-01")
        assert "multiaplf report --end 2024-06-01 --workspace" in settled(page).inner_text("#day-summary")


def test_the_address_keeps_the_entity_day_and_cycle(visit, desk):
    workspace, report = desk
    forecasts = {
        cycle: workspaces.exported(workspace, date(2024, 11, 4), cycle=cycle).query("entity == 'Łódź'")["mean"]
        for cycle in ("main", "15:00")
    }
    with visit(report.path, PHONE) as page:
        pick(page, "lodz")
        np.testing.assert_allclose(drawn(page, "forecast-chart", "Forecast")["y"], forecasts["15:00"], rtol=1e-6)
        assert "no usable load since 2024-11-03 20:00 EST" in page.inner_text("#flags")
        page.click("[data-cycle=main]")
        page.locator("#worst-days button").first.click()
        page.click("nav >> text=Data quality")
        opened = page.input_value("#day-chosen")
        page.reload()
        assert (settled(page).input_value("#search"), page.input_value("#day-chosen")) == ("Łódź", opened)
        np.testing.assert_allclose(drawn(page, "forecast-chart", "Forecast")["y"], forecasts["main"], rtol=1e-6)
    with visit(report.path, PHONE, "#entity=Basel&day=2024-13-45") as page:
        assert "no entity 'Basel' and no day '2024-13-45'" in page.inner_text("#lacking")
        assert "for lack of Łódź. So its actual line stops there" in page.inner_text("#flags")


def test_the_keyboard_keeps_its_focus_and_each_chart_has_a_table(visit, troubled):
    with visit(troubled[1].path, DESK, "#day=2024-03-10") as page:
        unfold(page)
        pick(page, "B")
        assert focused(page) == "search"
        page.keyboard.type("east")
        page.keyboard.press("Enter")
        assert settled(page).input_value("#search") == "east"
        for button in ("sort-mae", "entity-4"):
            page.press(f"#{button}", "Enter")
            assert focused(settled(page)) == button
        for chart in page.locator(".chart").all():
            assert chart.get_attribute("aria-label").startswith("Chart: ")
            numbers = page.locator(f"#{chart.get_attribute('id')}-numbers")
            numbers.locator("summary").press("Enter")
            numbers.locator("tbody tr").nth(2).wait_for()
            assert not any(word in numbers.inner_text() for word in ("NaN", "undefined"))
        assert page.locator("#day-chart-numbers tbody tr").count() == 23
        assert page.locator("img").count() == 0


def test_a_shortfall_is_marked(visit, tmp_path):
    loads, _ = workspaces.data(("steady", "growing"), days=30)
    days = (loads["timestamp"] - workspaces.origin(22)).dt.days.clip(lower=0)
    loads.loc[loads["entity"] == "growing", "load"] *= 1.04**days
    result = multiaplf.backtest(loads, timezone=workspaces.ZONE, model="seasonal-naive", start=day(20))
    coverage = result.metrics.set_index("entity")["coverage90"]
    with visit(result.report(tmp_path / "short.html"), DESK) as page:
        lines = [line.split("\t") for line in page.locator("#by-entity tbody tr").all_inner_texts()]
    assert {name for name, _, held, *_ in lines if "▼" in held} == set(coverage.index[coverage < 0.87]) >= {"growing"}


def test_an_old_page_says_so(visit, first_run):
    with visit(first_run[1].path, DESK) as page:
        assert page.inner_text("#attention") == "Nothing needs attention"
    with visit(first_run[1].path, DESK, now=datetime.now(UTC) + timedelta(days=7, hours=1)) as page:
        assert page.get_attribute("#attention", "class") == "troubled"
        assert "out of date\nIt was written 7 days ago" in page.inner_text("#attention")
