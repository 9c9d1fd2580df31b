"""Operators' downloads, against facts worked out from their raw rows."""

import json

import pandas as pd
import pytest
import typer
from typer.testing import CliRunner

from multiaplf.cli.read import read
from multiaplf.errors import InputError
from multiaplf.settings.read_options import ReadOptions
from multiaplf.sources.files import read_path

NEW_YORK, CHICAGO, BERLIN = "America/New_York", "America/Chicago", "Europe/Berlin"
FACTS = [
    ("iso-ne/*", NEW_YORK, 744, "rt_hourlysysload", {"2026-08-07T22": 23677.24}),
    ("pjm/*rto*", NEW_YORK, 5137, "RTO", {"2025-11-02T05": 73728.9, "2025-11-02T06": 72840.737}),
    ("pjm/*areas*", NEW_YORK, 29 * 144, "DOM", {"2022-12-23T23": 20229.292}),
    ("pjm/AEP*", NEW_YORK, 8784, "AEP", {"2016-03-13T06": 10314, "2016-03-13T07": 10236, "2016-11-06T07": 10950}),
    ("nyiso/*", NEW_YORK, 275, "N.Y.C.", {"2012-11-04T05": 4228.6, "2012-11-04T06": 4050.5}),
    ("ercot/*", CHICAGO, 8 * 8784, "COAST", {"2020-11-01T06": 9071.56567, "2020-11-01T07": 8902.43847}),
    ("aemo/*VIC*", "Australia/Brisbane", 744, "VIC1", {"2019-10-05T16": 3531.05}),
    ("aemo/*TAS*", "Australia/Brisbane", 720, "TAS1", {"2024-04-06T16": 1001.54}),
    ("entsoe/*DE*", BERLIN, 1489, "BZN|DE-LU", {"2022-10-30T00": 35759.75, "2022-10-30T01": 35113.5}),
    ("entsoe/*AT*", "UTC", 6111, "BZN|AT", {"2022-10-30T00": 4092, "2022-10-30T01": 4747, "2022-03-27T01": 5180}),
    ("smard/*", BERLIN, 1249, None, {"2024-10-27T00": 35966, "2024-10-27T01": 35613.25}),
    ("neso/*", "Europe/London", 2185, None, {"2021-10-31T00": 20972, "2021-10-31T01": 20409, "2021-10-31T23": 21398.5}),
    ("eia/*", CHICAGO, 9, "AEC", {"2020-07-01T13": 569}),
    ("gefcom2012/*", NEW_YORK, 35060, "1", {"2007-11-04T05": 13493, "2007-07-01T04": 15797}),
    ("pge/*", "America/Los_Angeles", 7295, None, {"2024-11-03T10": 0.23, "2024-07-05T01": 0.6}),
]


def raw(shared, pattern):
    [path] = (shared / "raw").glob(pattern)
    return path


def value_at(rows, hour, column, entity=None):
    rows = rows if entity is None else rows[rows["entity"] == entity]
    return rows.loc[rows["timestamp"] == pd.Timestamp(hour, tz="UTC"), column].item()


@pytest.mark.parametrize(("pattern", "zone", "count", "entity", "facts"), FACTS, ids=[fact[0] for fact in FACTS])
def test_loads_need_only_the_time_zone(shared, pattern, zone, count, entity, facts):
    rows = read_path(raw(shared, pattern), "loads", timezone=zone).rows
    assert rows["load"].count() == count
    assert {hour: value_at(rows, hour, "load", entity) for hour in facts} == pytest.approx(facts, abs=0.005)


def test_a_total_can_be_kept(shared):
    options = ReadOptions(keep_totals=True)
    rows = read_path(raw(shared, "pjm/*areas*"), "loads", timezone=NEW_YORK, options=options).rows
    assert (len(rows), value_at(rows, "2022-12-23T23", "load", "RTO")) == (4320, 134699.095)


@pytest.mark.parametrize(
    ("pattern", "zone", "hour", "load"),
    [
        ("*TAS*", "Australia/Hobart", "2024-04-06T16", 1001.54),
        ("*VIC*", "Australia/Melbourne", "2019-10-05T16", 3531.05),
    ],
)
def test_market_time_that_a_few_days_shape_does_not_show_is_asked_about(shared, pattern, zone, hour, load):
    path = raw(shared, f"aemo/{pattern}")
    with pytest.raises(InputError, match='clock = "standard"'):
        read_path(path, "loads", timezone=zone)
    rows = read_path(path, "loads", timezone=zone, options=ReadOptions(clock="standard")).rows
    assert value_at(rows, hour, "load") == pytest.approx(load, abs=0.005)


def test_meter_exports_give_their_one_series(shared):
    app = typer.Typer()
    app.command()(read)
    for fact in json.loads((shared / "meter-files/facts.json").read_text()):
        words = [str(shared / "meter-files" / fact["file"]), "--timezone", fact["timezone"], *fact["args"]]
        lines = CliRunner().invoke(app, words, catch_exceptions=False).stdout.splitlines()
        found = [float(line.split(",")[-1]) for line in lines if line.startswith(fact["hour"].replace(" ", "T"))]
        assert found == [pytest.approx(fact["value"])], fact["file"]


def test_the_forecast_beside_a_load(shared):
    rows = read_path(raw(shared, "eia/*"), "forecasts", timezone=CHICAGO).rows
    assert value_at(rows, "2020-07-01T13", "mean", "AEC") == 1170


def test_an_operators_forecast_without_its_total(shared):
    rows = read_path(shared / "replies/nyiso/20250219isolf.csv", "forecasts", timezone=NEW_YORK).rows
    assert (rows["entity"].nunique(), value_at(rows, "2025-02-19T05", "mean", "N.Y.C.")) == (11, 5527)


def test_weather_in_the_zone_that_its_title_block_states(shared):
    rows = read_path(raw(shared, "open-meteo/*"), "weather", timezone=BERLIN).rows
    assert list(rows) == ["timestamp", "temperature", "rain_mm"]
    assert (len(rows), value_at(rows, "2025-05-20T12", "temperature")) == (360, 21)


def test_a_stations_routine_reports_in_fahrenheit(shared):
    rows = read_path(raw(shared, "noaa/*"), "weather", timezone=NEW_YORK).rows
    assert (len(rows), value_at(rows, "2020-01-15T17", "temperature")) == (600, pytest.approx((70 - 32) / 1.8))
