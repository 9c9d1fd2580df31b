"""The page in a second engine. Playwright drives only its own build of Firefox, so this speaks WebDriver BiDi."""

import json
import re
import shutil
import subprocess
from datetime import date
from itertools import count

import numpy as np
import pytest
import workspaces as ws
from report.browsing import DESK, PHONE
from websockets.sync.client import connect

FIREFOX = shutil.which("firefox-esr") or shutil.which("firefox")
SETTLED = """new Promise((done) => {
    const look = () => setTimeout(document.body.ariaBusy === "false" ? done : look, 200);
    setTimeout(look, 200);
})"""

pytestmark = [pytest.mark.browser, pytest.mark.skipif(not FIREFOX, reason="Firefox is not installed")]


class Tab:
    def __init__(self, socket):
        self.faults, self._socket, self._numbers = [], socket, count()
        self._ask("session.new", capabilities={})
        self._ask("session.subscribe", events=["log.entryAdded"])
        self._context = self._ask("browsingContext.create", type="tab")["context"]

    def _ask(self, method, **params):
        self._socket.send(json.dumps({"id": next(self._numbers), "method": method, "params": params}))
        while (reply := json.loads(self._socket.recv(timeout=120)))["type"] == "event":
            if reply["params"]["level"] == "error":
                self.faults.append(reply["params"]["text"])
        assert reply["type"] == "success", reply
        return reply["result"]

    def open(self, url, width):
        self._ask("browsingContext.setViewport", context=self._context, viewport={"width": width, "height": 800})
        self._ask("browsingContext.navigate", context=self._context, url=url, wait="complete")

    def value(self, expression):
        """Once the page has drawn all that it had to."""
        script = f"{SETTLED}.then(() => JSON.stringify(({expression}) ?? null))"
        answer = self._ask("script.evaluate", expression=script, target={"context": self._context}, awaitPromise=True)
        assert answer["type"] == "success", answer
        return json.loads(answer["result"]["value"])


@pytest.fixture
def tab(tmp_path):
    words = [FIREFOX, "--headless", "--no-remote", "--profile", tmp_path, "--remote-debugging-port", "0"]
    with subprocess.Popen(words, stderr=subprocess.PIPE, text=True) as browser:
        try:
            [address] = next(filter(None, (re.findall(r"ws://127\.0\.0\.1:\d+", line) for line in browser.stderr)))
            with connect(f"{address}/session", proxy=None) as socket:
                yield Tab(socket)
        finally:
            browser.terminate()


@pytest.mark.parametrize("width", [DESK, PHONE])
def test_firefox_draws_the_exported_numbers_of_each_cycle(tab, desk, width):
    workspace, report = desk
    tab.open(f"{report.path.as_uri()}#entity=Bern&day=2024-11-03", width)
    assert "Łódź" in tab.value("document.getElementById('decisions').innerText")
    for cycle in ("main", "15:00"):
        tab.value(f"document.querySelector(`[data-cycle='{cycle}']`).click()")
        issued = ws.exported(workspace, date(2024, 11, 4), cycle=cycle).query("entity == 'Bern'")
        drawn = tab.value("document.getElementById('forecast-chart').data.find(({ name }) => name === 'Forecast').y")
        np.testing.assert_allclose(drawn, issued["mean"], rtol=1e-6)
    tab.value("document.querySelector('#statistics > summary').click()")
    assert tab.value("document.querySelectorAll('.chart.js-plotly-plot').length") == 10
    assert tab.value("document.documentElement.scrollWidth") <= width and tab.faults == []
