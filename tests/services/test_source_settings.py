import pytest

from multiaplf.errors import InputError
from multiaplf.settings import Settings, validated
from multiaplf.sources import registry
from multiaplf.sources.presets import PRESETS, european_zones, preset

ENTSOE = {"kind": "entsoe", "zones": {"DK1": "10YDK-1--------W"}}
FROM_EIA = ("caiso", "miso", "spp")
SUBREGIONS = {"kind": "eia", "authority": "PJM", "subregions": True}


def settings_with(*loads):
    return validated(Settings, {"timezone": "UTC", "loads": list(loads)}, "file")


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ({"kind": "entso-e"}, r"loads\.2: unknown kind 'entso-e'\. Did you mean 'entsoe'\?"),
        ({"kind": "open-meteo"}, "The kinds are: file, url, sql, python, nyiso, aemo, eia, entsoe"),
        ({"kind": "eia"}, r"loads\.2\.authority: is required"),
        ({"kind": "eia", "authorty": "PJM"}, "Did you mean 'authority'"),
        ({"kind": "eia", "authority": "ISNE", "names": {"4006": "MA", "4007": "MA"}}, "two codes have one name"),
        ({"kind": "aemo", "regions": ["NSW"]}, "Did you mean 'NSW1'"),
        ({"kind": "entsoe", "zones": {"DK1": "DK1"}}, "no EIC code"),
        (ENTSOE | {"due": {"DK2": "12:00"}}, "unknown zone 'DK2'"),
        ({"kind": "url"}, "give either url, or url_env"),
        ({"kind": "url", "url": "loads.csv"}, "no web address"),
        ({"kind": "url", "url": "http://127.0.0.1/{month}"}, "only the day"),
        ({"kind": "python", "source": "meters.py"}, "module:name"),
    ],
)
def test_an_error_names_the_key_and_the_remedy(source, message):
    with pytest.raises(InputError, match=message):
        settings_with("a.csv", source)


@pytest.mark.parametrize(
    "source",
    [
        {"kind": "eia", "authority": "PJM", "key_env": "hunter2"},
        {"kind": "sql", "url": "postgresql://me:hunter2@127.0.0.1/db", "query": "SELECT 1"},
        {"kind": "sql", "url": "postgresql://me:hunter2/#?@127.0.0.1/db", "query": "SELECT 1"},
        {"kind": "sql", "url": "postgresql://127.0.0.1/db?password=hunter2", "query": "SELECT 1"},
        {"kind": "sql", "url": "mssql+pyodbc:///?odbc_connect=UID%3Dme%3BPWD%3Dhunter2", "query": "SELECT 1"},
        {"kind": "url", "url": "http://127.0.0.1/a.csv?api_key=hunter2"},
    ],
)
def test_a_secret_in_the_settings_is_refused_without_repeating_it(source):
    with pytest.raises(InputError, match="environment variable") as caught:
        settings_with(source)
    assert "hunter2" not in str(caught.value)


@pytest.mark.parametrize(
    ("loads", "hours"),
    [
        ([ENTSOE], 2),
        ([{"kind": "eia", "authority": "PJM"}], 2),
        ([SUBREGIONS], 48),
        ([SUBREGIONS, {"kind": "pjm"}], 1),
        ([{"kind": "aemo"}], 12),
        ([ENTSOE, "a.csv"], 0),
    ],
)
def test_the_delay_is_the_freshest_sources_unless_it_is_set(loads, hours):
    settings = settings_with(*loads)
    assert settings.delay("A") == Settings.model_validate_json(settings.model_dump_json()).delay("A") == hours
    assert validated(Settings, {"timezone": "UTC", "loads": loads, "load_delay": 0}, "file").delay("A") == 0


def test_sources_have_distinct_names_that_survive_a_round_trip():
    settings = settings_with(
        "a.csv",
        {"kind": "eia", "authority": "PJM"},
        {"kind": "eia", "authority": "PJM", "subregions": True},
        {"kind": "eia", "authority": "PJM", "base_url": "http://127.0.0.1"},
        {"kind": "url", "url": "http://127.0.0.1/a.csv?code=hunter2"},
        {"kind": "url", "url": "http://127.0.0.1/a.csv?code=other"},
        {"kind": "sql", "url_env": "DB", "query": "SELECT 1"},
        {"kind": "sql", "url_env": "DB", "query": "SELECT 2"},
    )
    names = [registry.describe(source) for source in settings.loads]
    assert len(set(names)) == 8
    assert "hunter2" not in str(names)
    assert Settings.model_validate_json(settings.model_dump_json()).loads == settings.loads


@pytest.mark.parametrize("name", PRESETS)
def test_a_preset_is_valid_places_its_zones_and_states_the_terms(name):
    settings = validated(Settings, preset(name).settings, name)
    boxes = {"Australia": (-44, -10, 135, 154), "Europe": (35, 71, -10, 30)}
    south, north, west, east = boxes.get(settings.timezone.partition("/")[0], (25, 49, -123, -67))
    for entity in settings.entities.values():
        assert entity.locations
        assert all(south < at.latitude < north and west < at.longitude < east for at in entity.locations)
    assert not any(settings.entity(zone).country.startswith("US-") for zone in settings.entities)
    assert settings.load_delay == (2 if name in european_zones() else 48 if name in FROM_EIA else 1)
    assert "non-commercial" in preset(name).notice
    assert settings.combine and [each.name for each in settings.outside_forecasts] == ["operator"]
    for source in (*settings.loads, *settings.outside_forecasts):
        assert all(variable in preset(name).notice for key, variable in source if key.endswith("_env"))
        assert source.kind != "entsoe" or set(source.zones) == set(settings.entities)


FURTHER_ZONES = set(european_zones()) - {"de-lu", "ie-sem", "gr"}  # those three have one resolution each


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=pytest.mark.slow if name in FURTHER_ZONES else ()) for name in PRESETS]
)
def test_a_presets_entities_are_those_of_each_of_its_sources(pull, server, name):
    settings = preset(name).settings
    for source in settings["loads"]:
        rows = pull(source, "2026-07-12T06", "2026-07-12T08", settings=settings).rows
        assert set(rows["entity"]) == set(settings["entities"])
    [source] = settings["outside_forecasts"]
    rows = pull(source, "2026-07-15T15", "2026-07-16", table="forecasts", settings=settings).rows
    assert set(rows["entity"]) == ({"total"} if name in FROM_EIA else set(settings["entities"]))


def test_a_european_preset_forecasts_the_markets_next_day_on_its_peoples_weather():
    settings = validated(Settings, preset("FI").settings, "fi")
    assert (settings.horizon, settings.resolution, settings.timezone) == ("next-day", "15min", "Europe/Brussels")
    assert settings.entity("FI").timezone == "Europe/Helsinki"
    heaviest = max(settings.entities["FI"].locations, key=lambda place: place.weight)
    assert (heaviest.latitude, heaviest.longitude, heaviest.weight) == pytest.approx((60.2, 24.9, 73), abs=1)


def test_a_finer_preset_does_without_hourly_history():
    assert [source["kind"] for source in preset("pjm", "15min").settings["loads"]] == ["pjm"]
    with pytest.raises(InputError, match="only hourly loads"):
        preset("miso", "15min")


def test_an_unknown_preset_gets_a_suggestion():
    with pytest.raises(InputError, match="Did you mean 'isone'"):
        preset("ISO-NE")
