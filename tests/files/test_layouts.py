"""A workspace infers each source's layout once, and reads by it."""

import logging

import numpy as np
import pandas as pd
import pytest
import workspaces as ws
from files import stored

from multiaplf.errors import InputError
from multiaplf.jobs import creating
from multiaplf.jobs.fetching import pulling

LOCAL = pd.date_range(ws.day(0), periods=14 * 24, freq="h")
LOADS = pd.DataFrame({"Zeit": LOCAL, "Zürich": 1000.5 + LOCAL.hour % 5, "Bern": 2000.5 + LOCAL.hour % 7})
GERMAN = {"sep": ";", "decimal": ",", "date_format": "%d/%m/%Y %H:%M"}


def made(folder, rows=LOADS, **how):
    stored.write(folder / "loads.csv", rows, **GERMAN | how)
    given = {"timezone": ws.ZONE, "model": "seasonal-naive"}
    return creating.from_files(folder, str(folder / "loads.csv"), None, given, {})[0]


def expected(rows):
    rows = rows.melt("Zeit", var_name="entity", value_name="load")
    return stored.as_dict(rows.assign(timestamp=rows["Zeit"].dt.tz_localize(ws.ZONE)))


def test_a_file_too_short_to_show_its_layout_is_read_as_init_found_it(tmp_path, caplog):
    workspace = made(tmp_path)
    # Alone, this may be 2 April, and runs from 01:00 to midnight as if its stamps were ends.
    rolling = LOADS[3 * 24 + 1 : 4 * 24 + 1]
    stored.write(tmp_path / "loads.csv", rolling, **GERMAN)
    caplog.clear()
    with caplog.at_level(logging.INFO, "multiaplf"):
        assert stored.pull(workspace, 14) == []
    assert stored.loads(workspace) == expected(rolling)
    assert caplog.messages == ["Stored 48 new rows of loads from loads.csv."]


def test_a_workspace_without_layouts_adopts_them_and_says_so_once(tmp_path, caplog):
    workspace = ws.reconfigure(ws.make(tmp_path, None), loads="loads.csv")
    with caplog.at_level(logging.INFO, "multiaplf"):
        for days in (13, 14):
            stored.write(tmp_path / "loads.csv", LOADS[: 24 * days], **GERMAN)
            stored.pull(workspace, days)
    assert caplog.messages.count("loads.csv: the decimal mark is a comma.") == 1


CHANGES = {
    "date order was 'day-first', and is now 'month-first'": {"date_format": "%m/%d/%Y %H:%M"},
    "decimal was 'comma', and is now 'point'": {"decimal": "."},
    "separator was ';', and is now '|'": {"sep": "|"},
    "time zone was 'not stated', and is now 'stated'": {"date_format": "%d/%m/%Y %H:%M-05:00"},
    "it lacks 'Zeit' and it has 'Beginn'": {"header": ["Beginn", "Zürich", "Bern"]},
    "encoding was 'utf-8', and is now 'cp1252'": {"encoding": "cp1252"},
}


@pytest.mark.slow
def test_a_file_that_stops_fitting_is_set_aside_until_it_is_adopted(tmp_path):
    workspace = made(tmp_path)
    for difference, how in CHANGES.items():
        stored.write(tmp_path / "loads.csv", LOADS, **GERMAN | how)
        [problem] = stored.pull(workspace, 14)
        assert difference in problem
    assert stored.loads(workspace) == {}
    changed = GERMAN | {key: value for how in CHANGES.values() for key, value in how.items()}
    stored.write(tmp_path / "loads.csv", LOADS[:-24], **changed)
    pulling.adopt(workspace)
    stored.write(tmp_path / "loads.csv", LOADS, **changed)
    assert (stored.pull(workspace, 14), stored.loads(workspace)) == ([], expected(LOADS))


@pytest.mark.slow
def test_one_stray_byte_invents_no_entity(tmp_path):
    rows = LOADS.melt("Zeit", var_name="site", value_name="kW").assign(comment="ok")
    workspace, path = made(tmp_path, rows), tmp_path / "loads.csv"
    stored.pull(workspace, 12)
    path.write_bytes(path.read_bytes()[:-3] + b"gepr\xfcft\n")
    forecast = ws.run(workspace, ws.day(13))
    assert (set(forecast.entity), set(forecast.quality)) == ({"Bern", "Zürich", "total"}, {"new;loads_problem"})


def test_a_source_in_cp1252_that_turns_to_utf8_is_set_aside(tmp_path):
    rows = LOADS.melt("Zeit", var_name="site", value_name="kW")
    workspace = made(tmp_path, rows, encoding="cp1252")
    stored.write(tmp_path / "loads.csv", rows, **GERMAN)
    [problem] = stored.pull(workspace, 14)
    assert "encoding was 'cp1252', and is now 'utf-8'" in problem


def test_a_new_column_is_an_entity_only_once_the_user_says_so(tmp_path):
    workspace = made(tmp_path)
    stored.write(tmp_path / "loads.csv", LOADS.assign(Basel=LOADS["Bern"] * 3, price=LOADS["Bern"]), **GERMAN)
    [problem] = stored.pull(workspace, 14)
    assert ("no values in 'Basel', so" in problem, stored.loads(workspace)) == (True, expected(LOADS))
    assert stored.pull(ws.reconfigure(workspace, entities={"Basel": {}}), 14) == []
    assert {entity for _, entity in stored.loads(workspace)} == {"Basel", "Bern", "Zürich"}


def test_a_load_that_turns_into_a_count_is_set_aside(tmp_path):
    workspace = made(tmp_path, LOADS[["Zeit", "Bern"]].assign(Bern=LOADS["Zürich"] % 1000))
    stored.write(tmp_path / "loads.csv", LOADS[["Zeit"]].assign(Bern=(LOADS["Zürich"] % 1000).cumsum()), **GERMAN)
    [problem] = stored.pull(workspace, 14)
    assert "was 'loads', and is now 'running counts'" in problem


def test_adopt_tells_what_it_cannot_settle(tmp_path):
    workspace = made(tmp_path)
    (tmp_path / "loads.csv").write_text("Tag,kW\n01/02/2024 00:00,1\n")
    with pytest.raises(InputError, match=r"1 problem\(s\) remain"):
        pulling.adopt(workspace)


@pytest.mark.slow
@pytest.mark.parametrize("form", ["with its history", "alone", "as a vintage"])
def test_weather_for_the_horizon_in_fahrenheit_is_set_aside_and_flagged(tmp_path, form):
    loads, weather = ws.data(["A"])
    weather["issued_at"] = pd.Series(pd.NaT, dtype="datetime64[us, UTC]")
    workspace = ws.make(tmp_path, loads, weather[weather.timestamp < ws.origin(31)], model="seasonal-naive")
    assert stored.pull(workspace, 30) == []
    weather = weather[weather.timestamp < ws.origin(32)]
    is_ahead = weather.timestamp >= ws.origin(31)
    weather["temperature"] = np.where(is_ahead, weather.temperature * 1.8 + 32, weather.temperature)
    if form == "as a vintage":
        weather["issued_at"] = ws.origin(31)
    ws.supply(workspace, weather=weather if form == "with its history" else weather[is_ahead])
    assert all("weather_problem" in quality for quality in ws.run(workspace, ws.day(31)).quality)
    [problem] = ws.query(workspace, "FROM findings WHERE kind = 'weather_problem' AND text LIKE '%leaps%'")["text"]
    assert problem.startswith("weather.parquet")
    assert ws.query(workspace, "SELECT max(timestamp) AS last FROM weather")["last"].item() < ws.origin(31)
