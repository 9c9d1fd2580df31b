"""`multiaplf check` on the presets' services."""

import pytest
from checking import checked, contents, failures
from services.replies import HOUR, KEY, true_load

from multiaplf.operations.telling.webhooks import HEARTBEAT_VARIABLE, NOTIFY_VARIABLE, WEBHOOK_VARIABLE
from multiaplf.sources.presets import preset

SLOW = [pytest.param(name, marks=pytest.mark.slow) for name in ("nyiso", "isone", "pjm", "ercot", "aemo", "spp")]


@pytest.fixture(autouse=True)
def _no_real_receivers(monkeypatch):
    for variable in (WEBHOOK_VARIABLE, HEARTBEAT_VARIABLE, NOTIFY_VARIABLE):
        monkeypatch.delenv(variable, raising=False)


@pytest.mark.parametrize("name", ["gb", "miso", "de-lu", *SLOW])
@pytest.mark.parametrize("hours_later", [-3, 5])
def test_a_preset_passes_before_and_after_its_origin(site, server, name, hours_later):
    workspace = site.make(preset(name).settings)
    site.at(workspace.settings.main.origin(server.now.date()) + hours_later * HOUR)
    before, found = contents(workspace.folder), checked(workspace)
    assert (found["FAILED"], contents(workspace.folder)) == ([], before)
    assert [text.split()[0] for text in found["warning"]] == ["alerts"]
    assert sum("has no gap" in text for text in found["ok"]) == 4
    assert any("from the recent loads" in text for text in found["ok"]) and "+0 s from" in found["ok"][-1]


def test_a_zone_that_is_later_than_usual_fails_until_its_delay_is_set(site, server):
    server.gap = (server.now - 5 * HOUR).floor("h"), server.now
    [failure] = failures(site.make(preset("dk1").settings))
    assert "'DK1' is 5.0 hours old, and its load_delay is 2" in failure and "set load_delay = 6" in failure
    assert failures(site.make(preset("dk1").settings | {"load_delay": 6})) == []


def test_a_forecast_that_parts_from_the_load_at_midday_is_warned_of(site, server):
    server.entsoes_forecast = lambda start: round(true_load(start) * (1.25 if 8 <= start.hour <= 12 else 1))
    warning = checked(site.make(preset("nl").settings))["warning"][0]
    assert "+0.0% from the recent loads, and up to +25.0% at midday" in warning and "rooftop solar" in warning


def test_a_wrong_key_an_outage_and_a_wrong_clock_each_fail_without_the_key(site, server, monkeypatch, waits):
    monkeypatch.setenv("EIA_API_KEY", f"{KEY}-expired")
    server.down, server.clock_error = {"open-meteo"}, HOUR / 6
    found = failures(site.make(preset("caiso").settings))
    told = ["Check the key in EIA_API_KEY", "HTTP 503", "Check the key in EIA_API_KEY", "+600 s from"]
    assert all(words in text for words, text in zip(told, found, strict=True)) and KEY[:6] not in str(found)
    assert sum(waits) < 30
