import os
import signal
import subprocess
import sys
import time

import pytest
import workspaces
from prefect_fixtures import PASSWORD


@pytest.fixture
def workspace(tmp_path):
    return workspaces.make(tmp_path / "grid", *workspaces.data(days=12), model="seasonal-naive")


@pytest.fixture(scope="session")
def own_home(tmp_path_factory):
    """An environment that names no server. Its Prefect home is shared, since a new one is slow to set up."""
    kept = {name: value for name, value in os.environ.items() if not name.startswith("PREFECT_")}
    return kept | {"PREFECT_HOME": str(tmp_path_factory.mktemp("own-home"))}


@pytest.fixture
def on_server(own_home, prefect_server):
    """An environment that names the session's server."""
    return own_home | {"PREFECT_API_URL": prefect_server, "PREFECT_API_AUTH_STRING": PASSWORD}


@pytest.fixture(scope="session")
def eventually():
    def wait(condition, seconds=300):
        deadline = time.monotonic() + seconds
        while not (value := condition()):
            assert time.monotonic() < deadline, "it never happened"
            time.sleep(0.2)
        return value

    return wait


class Started:
    """A command in a process group of its own, as in a terminal."""

    def __init__(self, words, stem, **options):
        self._out, self._err = stem.with_suffix(".out"), stem.with_suffix(".err")
        with self._out.open("w") as out, self._err.open("w") as err:
            self.process = subprocess.Popen(
                words,
                stdout=out,
                stderr=err,
                start_new_session=True,
                preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
                **options,
            )

    stdout = property(lambda self: self._out.read_text())
    stderr = property(lambda self: self._err.read_text())

    def said(self, words):
        running = self.process.poll() is None
        assert running or words in self.stderr, self.stderr
        return words in self.stderr

    def press_ctrl_c(self):
        os.killpg(self.process.pid, signal.SIGINT)
        return self.finish()

    def finish(self):
        return self.process.wait(300)


@pytest.fixture
def start(tmp_path):
    started = []

    def begin(*arguments, module="multiaplf", **options):
        words = [sys.executable, "-m", module, *map(str, arguments)]
        started.append(Started(words, tmp_path / f"command{len(started)}", **options))
        return started[-1]

    yield begin
    for command in started:
        if command.process.poll() is None:
            os.killpg(command.process.pid, signal.SIGKILL)
            command.process.wait()
