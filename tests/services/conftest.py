import time
from types import SimpleNamespace

import pytest
import tomlkit
from services.fakes import Services
from services.replies import KEY, utc

from multiaplf.jobs import daily
from multiaplf.jobs.workspace import Workspace
from multiaplf.settings import Settings, validated
from multiaplf.sources import registry
from multiaplf.sources.base import ROLES, Request
from multiaplf.sources.services import timing, web

SERVICES = ("nyiso", "aemo", "eia", "entsoe", "open-meteo", "isone", "pjm", "ercot", "nemweb", "elexon")
_TAKE = timing.RateLimit.take
_clock = SimpleNamespace(seconds=time.monotonic())  # never turned back, since the rate limits remember


@pytest.fixture
def waits(monkeypatch):
    """The pauses that a pull asked for, in place of taking them."""
    asked = []
    monkeypatch.setattr(timing, "sleep", asked.append)
    return asked


@pytest.fixture
def server(monkeypatch, waits):
    """The services on loopback, sharing a clock with the code under test."""
    services = Services(now=utc("2026-07-15T15:02"))
    monkeypatch.setattr(timing, "now", lambda: services.now)
    monkeypatch.setattr(timing.RateLimit, "take", lambda *_: None)
    for name in ("EIA_API_KEY", "ENTSOE_API_KEY", "PJM_API_KEY", "ISONE_PASSWORD"):
        monkeypatch.setenv(name, KEY)
    monkeypatch.setenv("ISONE_USERNAME", "desk")
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    yield services
    services.close()


@pytest.fixture
def pull(server, tmp_path):
    """Pull the source that a table of settings describes; a service's base URL is always the loopback server."""

    def pull(source, start, end, *, table=None, settings=None, **request):
        table = table or ("weather" if source.get("kind") == "open-meteo" else "loads")
        if source.get("kind") in SERVICES:
            source = source | {"base_url": server.base_url(source["kind"])}
        source = source | {"name": "operator"} if table == "forecasts" else source
        settings = validated(Settings, {"timezone": "UTC", **(settings or {}), ROLES[table]: source}, "settings")
        config = getattr(settings, ROLES[table])[0]
        return registry.pull(config, Request(table, utc(start), utc(end), settings, tmp_path, **request))

    return pull


@pytest.fixture
def site(server, waits, monkeypatch, tmp_path):
    """Workspaces on the loopback services, whose limits hold. Time passes only in waits, and from job to job."""

    def sleep(seconds):
        waits.append(seconds)
        _clock.seconds += seconds

    def monotonic():
        return _clock.seconds

    def make(settings):
        settings = dict(settings)
        for table in settings.keys() & set(ROLES.values()):
            settings[str(table)] = [
                each | {"base_url": server.base_url(each["kind"])} if each["kind"] in SERVICES else each
                for each in settings[table]
            ]
        (tmp_path / "multiaplf.toml").write_text(tomlkit.dumps({"timezone": "America/New_York", **settings}))
        return Workspace(tmp_path)

    def at(moment):
        server.now, _clock.seconds = moment, _clock.seconds + 86_400
        server.calls.clear()
        waits.clear()

    monkeypatch.setattr(timing, "sleep", sleep)
    monkeypatch.setattr(timing.RateLimit, "take", _TAKE)
    monkeypatch.setattr(daily, "time", SimpleNamespace(monotonic=monotonic))
    for module in (timing, web):
        monkeypatch.setattr(module, "monotonic", monotonic)
    server.keeps_limits = True
    return SimpleNamespace(make=make, at=at)
