import json
import re
import shutil
from base64 import b64decode
from contextlib import contextmanager
from datetime import date

import numpy as np
import pandas as pd
import pytest
import workspaces
from report.browsing import settled
from workspaces import day, origin

from multiaplf import synthetic
from multiaplf.jobs.asking.reporting import refresh
from multiaplf.jobs.folding.runner import Runner
from multiaplf.operations import daily_run

MARKUP = '</script><img src=x onerror="alert(1)"> <b>&amp;</b> %{y} {{ 7 * 7 }}'


class Page:
    """A written report, with its arrays unpacked as the browser would."""

    def __init__(self, path):
        self.path, html = path, path.read_text(encoding="utf-8")
        self.text = " ".join(html.partition("<script")[0].partition("</style>")[2].split())
        found = re.search(r'<script id="data" type="application/json">(.*?)</script>', html)
        self.data = found and json.loads(found[1])

    @property
    def names(self):
        return self.data["entities"]["names"]

    def values(self, group, name, entity):
        return self.unpacked(self.data[group][name], self.names.index(entity))

    @staticmethod
    def unpacked(packed, row):
        if "floats" in packed:
            return np.frombuffer(b64decode(packed["floats"]), "<f4").reshape(packed["shape"])[row]
        codes = np.frombuffer(b64decode(packed["codes"]), "<u2").reshape(packed["shape"])[row]
        low, step = (np.frombuffer(b64decode(packed[key]), "<f8")[row] for key in ("low", "step"))
        return np.where(codes == 65535, np.nan, low + codes * step)


@pytest.fixture(scope="session")
def opened():
    return Page


@pytest.fixture(scope="module")
def visit():
    """Opens a report, and fails if the page logs an error, opens a dialog or asks for anything."""
    from playwright.sync_api import sync_playwright

    @contextmanager
    def visit(path, width, address="", now=None, **device):
        page = browser.new_page(viewport={"width": width, "height": 800}, timezone_id="Asia/Tokyo", **device)
        faults = []
        page.set_default_timeout(60_000)
        page.on("console", lambda message: message.type in ("error", "warning") and faults.append(message.text))
        page.on("pageerror", lambda error: pytest.fail(error.stack))
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        page.on(
            "request", lambda request: request.url.startswith(("file:", "data:", "blob:")) or faults.append(request)
        )
        if now:
            page.clock.set_fixed_time(now)
        page.goto(path.as_uri() + address)
        yield settled(page)
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert faults == []
        page.close()

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        yield visit
        browser.close()


@pytest.fixture(scope="session")
def markup():
    return MARKUP


@pytest.fixture(scope="session")
def troubled(tmp_path_factory):
    """Backfilled across the spring clock change, then run; with two units, a group, a gap, a spike and odd text."""
    loads, weather = workspaces.data(("A", "B", MARKUP))
    hours = (loads["timestamp"] - origin(36)).dt.total_seconds() / 3600
    loads.loc[(loads["entity"] == "A") & (hours == -5), "load"] *= 500
    loads = loads[~((loads["entity"] == "B") & hours.between(-3, 1))]
    entities = {"A": {"groups": ["east"]}, "B": {"groups": ["east"]}, MARKUP: {"unit": "<i>kW</i>"}}
    workspace = workspaces.make(tmp_path_factory.mktemp("troubled"), loads, weather, unit="MW", entities=entities)
    workspaces.backfill(workspace, day(30), day(39))
    workspaces.run(workspace, day(40))
    return workspace, Page(refresh(workspace, [f"Trouble with {MARKUP}"]))


@pytest.fixture(scope="session")
def first_run(tmp_path_factory):
    """One entity, no weather, a model that explains nothing, and tomorrow's 23 hours."""
    loads, _ = workspaces.data(("A",))
    workspace = workspaces.make(tmp_path_factory.mktemp("first"), loads, model="seasonal-naive", horizon="next-day")
    workspaces.run(workspace, day(37))
    return workspace, Page(refresh(workspace, []))


@pytest.fixture(scope="session")
def desk(tmp_path_factory):
    """Quarter-hours and an update, the day after the 25-hour one. Then Zürich spiked, and Łódź stopped."""
    names, last = ("Zürich", "Łódź", "Bern"), date(2024, 11, 4)
    hourly, weather = synthetic.generate(names, date(2024, 10, 12), date(2024, 11, 6), timezone=workspaces.ZONE)
    hours = (hourly["timestamp"] - pd.Timestamp("2024-11-03 14:00", tz=workspaces.ZONE)) / pd.Timedelta(hours=1)
    hourly.loc[(hourly["entity"] == "Zürich") & (hours == 0), "load"] *= 50
    loads = workspaces.finer(hourly[(hourly["entity"] != "Łódź") | (hours < 6)])
    issued_at = weather["timestamp"].dt.floor("D") - pd.Timedelta(days=2)
    vintages = weather.assign(temperature=weather["temperature"] + 2, issued_at=issued_at)
    settings = {"resolution": "15min", "horizon": "next-day", "updates": ["15:00"], "unit": "MW"}
    workspace = workspaces.make(tmp_path_factory.mktemp("desk"), loads, pd.concat([weather, vintages]), **settings)
    workspaces.backfill(workspace, date(2024, 10, 29), date(2024, 11, 3))
    for cycle in workspace.settings.cycles:
        daily_run.run(workspace.folder, cycle.origin(last), Runner())
    return workspace, Page(workspace.report_folder / "index.html")
