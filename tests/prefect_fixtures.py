"""One real Prefect server for a test session."""

import pytest

from multiaplf.flows.local_server import LOOPBACK, LocalServer, free_port
from multiaplf.flows.server import reporting_to

SIGN_IN = ("tester", "of-this-session")
PASSWORD = ":".join(SIGN_IN)


@pytest.fixture(scope="session")
def prefect_server(tmp_path_factory):
    """The API's URL. From now on, flows in this process and commands in others report there."""
    home = str(tmp_path_factory.mktemp("prefect-home"))
    settings = {"PREFECT_HOME": home, "PREFECT_SERVER_UI_ENABLED": "false"}
    with LocalServer(LOOPBACK, free_port(LOOPBACK, 0), PASSWORD, settings) as server:
        server.wait()
        with pytest.MonkeyPatch.context() as patch, reporting_to(server.url, PASSWORD):
            patch.setenv("PREFECT_API_URL", server.url)
            patch.setenv("PREFECT_API_AUTH_STRING", PASSWORD)
            yield server.url


@pytest.fixture(scope="session", autouse=True)
def _away_from_the_users_prefect(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        for name in ("PREFECT_API_URL", "PREFECT_API_KEY", "PREFECT_API_AUTH_STRING", "PREFECT_PROFILE"):
            patch.delenv(name, raising=False)
        patch.setenv("PREFECT_HOME", str(tmp_path_factory.mktemp("prefect-client")))
        yield
