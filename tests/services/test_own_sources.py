"""Files, URLs, SQLite and the user's own code."""

import re
import sqlite3
import sys
import time
from base64 import b64encode
from contextlib import closing

import pandas as pd
import pytest
from services.replies import Answer, utc

from multiaplf.deliveries import database
from multiaplf.deliveries.layout import Sheet
from multiaplf.domain.finding import Kind
from multiaplf.errors import InputError, SourceError
from multiaplf.settings import Settings
from multiaplf.settings.deliveries import SqlDelivery
from multiaplf.sources import registry
from multiaplf.sources.base import Request

DAY = "2024-05-01", "2024-05-02"
METERS = """
import pandas as pd
from multiaplf.sources.base import Batch

class Meters:
    def pull(self, request):
        stamps = pd.date_range(request.start, request.end, freq="15min", inclusive="left")
        return Batch(pd.DataFrame({"timestamp": stamps, "entity": "A", "load": stamps.minute + 1.0}), notes=["hello"])

meters = Meters()
"""
OF_A_FILE = """
import pandas as pd
from multiaplf.sources.base import Batch

class Table:
    def pull(self, request):
        return Batch(pd.read_csv(request.folder / "loads.csv"))
"""


def day_file(day, value="load"):
    return f"timestamp,entity,{value}\n" + "".join(f"{day}T{hour:02}:00Z,A,{hour + 1}\n" for hour in range(24))


def test_a_file_is_relative_to_the_workspace_and_read_once(pull, tmp_path):
    (tmp_path / "loads.csv").write_text(day_file(DAY[0]))
    first = pull({"path": "loads.csv"}, *DAY)
    assert len(first.rows) == 24
    assert pull({"path": "loads.csv"}, *DAY, seen=frozenset(first.fingerprints)).rows.empty


def test_an_outside_forecast_is_a_file(tmp_path):
    (tmp_path / "vendor.csv").write_text(day_file(DAY[0], "mean"))
    settings = Settings(timezone="UTC", outside_forecasts=[{"name": "vendor", "path": "vendor.csv"}])
    batch = registry.pull(settings.outside_forecasts[0], Request("forecasts", *map(utc, DAY), settings, tmp_path))
    assert batch.rows["mean"].sum() == 300


def test_a_url_serves_weather(pull, server):
    server.files["/weather.csv"] = Answer(day_file(DAY[0], "temperature"))
    rows = pull({"kind": "url", "url": f"{server.url}/weather.csv?site=4"}, *DAY, table="weather").rows
    assert rows["temperature"].sum() == 300
    assert server.calls[0].query == {"site": "4"}


def test_a_dated_url_is_fetched_for_each_day_and_a_missing_day_is_noted(pull, server):
    server.files = {f"/loads-2024050{day}.csv": Answer(day_file(f"2024-05-0{day}")) for day in (1, 3)}
    batch = pull({"kind": "url", "url": server.url + "/loads-{day:%Y%m%d}.csv"}, "2024-05-01", "2024-05-04")
    assert (len(batch.rows), batch.problems) == (48, [])
    assert any("loads-20240502.csv: not published" in note for note in batch.notes)


@pytest.mark.parametrize("kind", ["file", "url", "python"])
def test_what_the_reader_finds_is_passed_on_by_each_kind_of_source(pull, server, tmp_path, kind):
    rows = [f"{DAY[0]}T{hour:02}:00Z,{'North' if hour < 12 else 'north'},{hour + 1}\n" for hour in range(24)]
    respelt = "".join(["time,zone,load\n", *rows])
    server.files["/loads.csv"] = Answer(respelt)
    (tmp_path / "loads.csv").write_text(respelt)
    (tmp_path / "own.py").write_text(OF_A_FILE)
    keys = {
        "file": {"path": "loads.csv"},
        "url": {"url": f"{server.url}/loads.csv"},
        "python": {"source": "own.py:Table"},
    }
    batch = pull({"kind": kind, **keys[kind]}, *DAY)
    assert [finding.kind for finding in batch.findings] == [Kind.LOOKALIKE]


def test_a_fixed_url_that_is_missing_is_an_error(pull, server):
    with pytest.raises(SourceError, match=r"HTTP 404.*Check the URL"):
        pull({"kind": "url", "url": f"{server.url}/loads.csv"}, *DAY)


def test_no_part_of_a_secret_url_is_told(pull, server, monkeypatch):
    server.files["/hidden/place.csv"] = Answer("no,loads\nin,here\n")
    monkeypatch.setenv("FEED", f"{server.url}/hidden/place.csv")
    with pytest.raises(InputError, match=r"url \$FEED: download\.csv") as caught:
        pull({"kind": "url", "url_env": "FEED"}, *DAY)
    assert "place" not in str(caught.value)


@pytest.fixture
def sqlite(tmp_path):
    stamps = pd.date_range("2024-04-20", "2024-05-10", freq="15min")
    with closing(sqlite3.connect(tmp_path / "meters.db")) as database:
        pd.DataFrame({"at": stamps, "meter": "007", "kw": stamps.hour + 1.0}).to_sql("readings", database)
    query = "SELECT at AS timestamp, meter AS entity, kw AS load FROM readings WHERE at >= :start AND at < :end"
    return {"kind": "sql", "url": "sqlite:///meters.db", "query": query}


def test_local_quarter_hours_in_sqlite_give_just_the_wanted_hours(pull, sqlite):
    rows = pull(sqlite | {"timezone": "Asia/Tokyo"}, *DAY).rows
    assert list(rows["timestamp"]) == list(pd.date_range(utc(DAY[0]), periods=24, freq="h"))
    assert list(rows["load"]) == [(hour + 9) % 24 + 1 for hour in range(24)]
    assert set(rows["entity"]) == {"007"}
    assert pull(sqlite, "2023-01-01", "2023-01-02").rows.empty


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"url": "sqlite:///absent.db"}, "absent.db is no file"),
        ({"url": "meters"}, "URL is malformed"),
        ({"url": "nosuch:///meters"}, "no driver for nosuch"),
        ({"query": "SELECT * FROM absent"}, "no such table: absent"),
        ({"query": "SELECT * FROM readings WHERE at > :since"}, "since"),
        ({"query": "DROP TABLE readings"}, "readonly"),
    ],
)
def test_a_faulty_sql_source_is_named_and_harms_nothing(pull, sqlite, change, message):
    with pytest.raises(InputError, match=message):
        pull(sqlite | change, *DAY)
    assert len(pull(sqlite, *DAY).rows) == 24


def test_a_missing_driver_is_told_alike_to_a_source_and_a_delivery(pull, sqlite, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "psycopg", None)
    address = {"kind": "sql", "url": "postgresql://127.0.0.1/meters"}
    with pytest.raises(InputError, match=r'no driver .* Run `pip install "\.\[postgres\]"`') as of_source:
        pull(sqlite | address, *DAY)
    with pytest.raises(InputError) as of_delivery:
        database.upsert(Sheet(pd.DataFrame(), []), SqlDelivery(**address, table="bids"), tmp_path, 0)
    assert str(of_source.value).endswith(str(of_delivery.value))


@pytest.mark.parametrize("source", ["meters.py:Meters", "meters:meters", "installed_meters:Meters"])
def test_own_source_from_a_file_or_a_module(pull, tmp_path, monkeypatch, source):
    (tmp_path / "site").mkdir()
    monkeypatch.syspath_prepend(tmp_path / "site")
    for path in ("meters.py", "site/installed_meters.py"):
        (tmp_path / path).write_text(METERS)
    batch = pull({"kind": "python", "source": source}, *DAY)
    assert list(batch.rows["load"]) == [23.5] * 24
    assert batch.notes[0] == f"python {source}: hello"


@pytest.mark.parametrize(
    ("source", "body", "error", "message"),
    [
        ("own.py:Onw", "pass", InputError, "Did you mean 'Own'"),
        ("own.py:os", "pass", InputError, "no method pull"),
        ("absent.py:Own", "pass", InputError, "absent.py is no file"),
        ("absent:Own", "pass", InputError, "No module named 'absent'"),
        ("own.py:Own", "return []", InputError, "returned list"),
        ("own.py:Own", "1 / 0", SourceError, r"ZeroDivisionError at .*own\.py:4"),
        ("own.py:Own", "def", SourceError, r"SyntaxError.*line 4"),
        ("own.py:Own", "sys.exit(3)", SourceError, "SystemExit"),
        ("own.py:Own", "raise OSError(os.environ['METER_TOKEN'])", SourceError, r"own\.py:4: \*\*\*\."),
    ],
)
def test_a_fault_in_own_source_is_one_message(pull, tmp_path, monkeypatch, source, body, error, message):
    monkeypatch.setenv("METER_TOKEN", "0123456789")
    (tmp_path / "own.py").write_text(f"import os, sys\nclass Own:\n  def pull(self, request):\n    {body}\n")
    with pytest.raises(error, match=message):
        pull({"kind": "python", "source": source}, *DAY)


def test_own_source_that_hangs_is_left_behind(pull, tmp_path):
    (tmp_path / "own.py").write_text("import time\nclass Own:\n  def pull(self, request):\n    time.sleep(30)\n")
    with pytest.raises(SourceError, match="ran out"):
        pull({"kind": "python", "source": "own.py:Own"}, *DAY, deadline=time.monotonic() - 0.9)


def test_own_source_keeps_its_partial_mark_and_a_lone_hour(pull, tmp_path):
    rows = "pd.DataFrame({'timestamp': [request.start], 'entity': 'A', 'load': 5.0, 'partial': True})"
    (tmp_path / "own.py").write_text(f"{METERS}\nmeters.pull = lambda request: Batch({rows})")
    batch = pull({"kind": "python", "source": "own.py:meters"}, *DAY)
    assert batch.rows[["timestamp", "load", "partial"]].to_numpy().tolist() == [[utc(DAY[0]), 5, True]]


def test_a_query_whose_stamps_mark_the_end(pull, sqlite):
    rows = pull(sqlite | {"stamps": "end"}, *DAY).rows
    assert list(rows["load"][:23]) == [hour + 1.25 for hour in range(23)]
    assert not rows["partial"].any()


@pytest.mark.parametrize("status", [200, 401, 500])
def test_a_server_that_echoes_the_request_gives_no_secret_away(pull, server, monkeypatch, status):
    path, basic = "/feeds/k3yInThePath-0123456789-abcdefghij/loads.csv", b64encode(b"reader:hunter2").decode()
    monkeypatch.setenv("FEED", server.url.replace("//", "//reader:hunter2@") + path)
    for echo in (f"Authorization: Basic {basic}", f"You asked, in vain, for GET {path}"):
        server.files[path] = Answer(echo + "\n", status)
        with pytest.raises((InputError, SourceError)) as caught:
            pull({"kind": "url", "url_env": "FEED"}, *DAY)
        assert not re.search(f"k3y|hunter2|{basic[:8]}", str(caught.value))


def test_a_query_on_seconds_since_1970_is_told_how_to_compare_them(pull, sqlite):
    readings = "SELECT at AS timestamp, meter AS entity, kw AS load, unixepoch(at) AS second FROM readings"
    query = f"SELECT timestamp, entity, load FROM ({readings}) WHERE second >= %s"
    batch = pull(sqlite | {"query": query % ":start"}, *DAY)
    assert "unixepoch(:start)" in batch.warnings[0] and batch.lacking == [tuple(map(utc, DAY))]
    assert len(pull(sqlite | {"query": query % "unixepoch(:start)"}, *DAY).rows) == 24
