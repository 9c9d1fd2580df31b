"""What a reader does on an open report."""

import pandas as pd

DESK, PHONE = 1280, 360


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


def unfold(page):
    page.click("#statistics > summary")
    page.wait_for_selector("#correlation-chart > *")
    settled(page)


def point_at(page, chart, x, y=None):
    """Where the chart draws that point."""
    page.locator(f"#{chart}").scroll_into_view_if_needed()
    place = """([id, x, y]) => {
        const plot = document.getElementById(id), box = plot.getBoundingClientRect();
        const { xaxis, yaxis } = plot._fullLayout;
        return [box.x + xaxis._offset + xaxis.d2p(x), box.y + yaxis._offset + (y ? yaxis.d2p(y) : yaxis._length / 2)];
    }"""
    return page.evaluate(place, [chart, x, y])


def downloaded(page, numbers):
    with page.expect_download() as download:
        page.click(f"#{numbers}-numbers >> text=Download CSV")
    return pd.read_csv(download.value.path())
