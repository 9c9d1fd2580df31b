import shutil
from contextlib import contextmanager

import numpy as np
import pytest
import workspaces
from workspaces import day

import multiaplf
from multiaplf.store import report_data

pytestmark = pytest.mark.browser

DESK, PHONE = 1280, 360


@pytest.fixture(scope="module")
def visit():
    """Opens a report, and fails if the page logs an error, opens a dialog or asks for anything."""
    from playwright.sync_api import sync_playwright

    @contextmanager
    def visit(path, width):
        page, faults = browser.new_page(viewport={"width": width, "height": 800}, timezone_id="Asia/Tokyo"), []
        page.set_default_timeout(120_000)
        page.on("console", lambda message: message.type in ("error", "warning") and faults.append(message.text))
        page.on("pageerror", lambda error: pytest.fail(error.stack))
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        page.on(
            "request", lambda request: request.url.startswith(("file:", "data:", "blob:")) or faults.append(request)
        )
        page.goto(path.as_uri())
        yield settled(page)
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert faults == []
        page.close()

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        yield visit
        browser.close()


def settled(page):
    page.wait_for_selector("body[aria-busy=false]")
    return page


def pick(page, typed):
    page.fill("#search", typed)
    page.keyboard.press("Enter")
    settled(page)


def drawn(page, chart, trace):
    find = "([chart, name]) => document.getElementById(chart).data.find((trace) => trace.name === name)"
    return page.evaluate(find, [chart, trace])


def test_the_picker_and_tables_lead_to_the_exported_numbers(visit, troubled, markup):
    workspace, report = troubled
    exported = workspaces.exported(workspace, day(40), day(40))
    with visit(report.path, DESK) as page:
        assert page.locator(".chart.js-plotly-plot").count() == 9
        pick(page, "EAS")
        forecast, rows = drawn(page, "forecast-chart", "Forecast"), exported[exported["entity"] == "east"]
        np.testing.assert_allclose(forecast["y"], rows["mean"], rtol=1e-6)
        assert forecast["x"][0] == "2024-03-12T11:00"
        peak = rows.loc[rows["mean"].idxmax()]
        headline = f"{peak['mean']:,.0f} MW\n{peak['timestamp'].tz_convert(workspaces.ZONE):%a %d %b %H:%M %Z}"
        assert headline in page.inner_text("#headlines").replace(", ", " ")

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
        assert "largest" in page.inner_text("#lead-chart")
        pick(page, "total")
        assert page.locator("#lead-chart .trace").count() == 1
