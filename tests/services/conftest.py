import pytest
from services.fakes import KEY, Services, utc

from multiaplf.settings import Settings, validated
from multiaplf.sources import registry
from multiaplf.sources.base import Request
from multiaplf.sources.services import timing

SERVICES = ("nyiso", "aemo", "eia", "entsoe", "open-meteo")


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
    monkeypatch.setenv("EIA_API_KEY", KEY)
    monkeypatch.setenv("ENTSOE_API_KEY", KEY)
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
        settings = validated(Settings, {"timezone": "UTC", **(settings or {}), table: source}, "settings")
        config = getattr(settings, table)[0]
        return registry.pull(config, Request(table, utc(start), utc(end), settings, tmp_path, **request))

    return pull
