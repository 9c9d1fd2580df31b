import shutil
import subprocess
import sys
from contextlib import contextmanager
from datetime import date

import pytest
import workspaces
from operations.watching import ODD_NAMES
from workspaces import day

from multiaplf import synthetic
from multiaplf.jobs.workspace import Workspace
from multiaplf.operations.telling.webhooks import HEARTBEAT_VARIABLE, NOTIFY_VARIABLE, WEBHOOK_VARIABLE

HOLD = "import duckdb, sys; held = duckdb.connect(sys.argv[1], sys.argv[2] == 'True'); print(flush=True); input()"


@pytest.fixture(scope="session")
def history(tmp_path_factory):
    """Loads and weather to day 24, backfilled to day 17 and run on day 18."""
    workspace = workspaces.make(tmp_path_factory.mktemp("history"), *workspaces.data(days=25))
    workspaces.backfill(workspace, day(10), day(17))
    workspaces.run(workspace, day(18))
    return workspace.folder


@pytest.fixture
def workspace(history, tmp_path):
    return Workspace(shutil.copytree(history, tmp_path / "plant"))


@pytest.fixture(scope="session")
def undisturbed(history, tmp_path_factory):
    """The forecast of day 19."""
    return workspaces.run(Workspace(shutil.copytree(history, tmp_path_factory.mktemp("calm") / "plant")), day(19))


@pytest.fixture(autouse=True)
def _no_real_receivers(monkeypatch):
    monkeypatch.setenv("NO_PROXY", "127.0.0.1,localhost")
    for variable in (WEBHOOK_VARIABLE, HEARTBEAT_VARIABLE, NOTIFY_VARIABLE):
        monkeypatch.delenv(variable, raising=False)


class Receiver:
    SECRET = "T0/s3cr3t-path"

    def __init__(self, server):
        self.server = server

    @property
    def bodies(self):
        return [request.get_json() for request, _ in self.server.log if request.method == "POST"]

    @property
    def alerts(self):
        return [(alert["kind"], alert["message"]) for body in self.bodies for alert in body["alerts"]]

    @property
    def beats(self):
        return sum(request.path == "/beat" for request, _ in self.server.log)


@pytest.fixture
def receiver(httpserver, monkeypatch):
    """A webhook and a heartbeat monitor."""
    for variable, path in ((WEBHOOK_VARIABLE, f"/{Receiver.SECRET}"), (HEARTBEAT_VARIABLE, "/beat")):
        httpserver.expect_request(path).respond_with_data("ok")
        monkeypatch.setenv(variable, httpserver.url_for(path))
    return Receiver(httpserver)


@pytest.fixture
def analyst():
    """Holds a warehouse open in another process."""

    @contextmanager
    def holding(workspace, read_only=False):
        words = [sys.executable, "-c", HOLD, str(workspace.warehouse.path), str(read_only)]
        with subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
            try:
                process.stdout.readline()
                yield process
            finally:
                process.kill()

    return holding


@pytest.fixture
def no_pauses(monkeypatch):
    """Retries don't wait; this lists what they would have waited."""
    asked = []
    monkeypatch.setattr("multiaplf.sources.services.timing.sleep", asked.append)
    return asked


@pytest.fixture(scope="session")
def eve_of_long_day(tmp_path_factory):
    """A workspace's folder, with the forecast of the 25 hours of 3 November 2024, for entities with odd names."""
    loads, _ = synthetic.generate(ODD_NAMES, date(2024, 10, 20), date(2024, 11, 4), timezone=workspaces.ZONE)
    workspace = workspaces.make(tmp_path_factory.mktemp("autumn"), loads, model="seasonal-naive", horizon="next-day")
    workspaces.run(workspace, date(2024, 11, 2))
    return workspace.folder


@pytest.fixture
def autumn(eve_of_long_day, tmp_path):
    """Makes a copy of that workspace with these deliveries."""
    workspace = Workspace(shutil.copytree(eve_of_long_day, tmp_path / "autumn"))
    return lambda *deliveries, **more: workspaces.reconfigure(workspace, deliveries=list(deliveries), **more)
