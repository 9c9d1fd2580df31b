import logging
import os
import shutil
import subprocess
import tempfile
import time
from pathlib import Path
from urllib.parse import quote

import pandas as pd
import pytest
import sqlalchemy
from servers import free_port
from services.replies import utc

from multiaplf.errors import InputError, SourceError

pytestmark = pytest.mark.postgres

PASSWORD = "pa55/w@rd"
DAY = "2024-10-27", "2024-10-28"  # Berlin's clocks go back
LOADS = "SELECT at AS timestamp, meter AS entity, kw AS load FROM readings WHERE at >= :start AND at < :end"
READINGS = """
    CREATE TABLE readings AS
    SELECT at, meter, (extract(hour FROM at AT TIME ZONE 'UTC') + 0.5)::numeric(6, 2) AS kw
    FROM generate_series(timestamptz '2024-10-20 00:00Z', '2024-11-05 00:00Z', '15 minutes') AS at,
         unnest(ARRAY['007', 'O''Hare']) AS meter
"""


@pytest.fixture(scope="module")
def database_url():
    """A throw-away server on loopback. PostgreSQL refuses to run as root, so root runs it as nobody."""
    debian = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
    initdb = shutil.which("initdb") or (debian and debian[-1])
    assert initdb, "PostgreSQL is not installed"
    user = "nobody" if os.geteuid() == 0 else None
    port = free_port()

    with tempfile.TemporaryDirectory() as folder:

        def run(program, *arguments):
            command = [Path(initdb).resolve().with_name(program), "-D", "data", *arguments]
            subprocess.run(command, cwd=folder, user=user, check=True, stdout=subprocess.DEVNULL)

        Path(folder, "password").write_text(PASSWORD)
        if user:
            for path in (folder, Path(folder, "password")):
                shutil.chown(path, user)
        run(
            "initdb",
            "--username=reader",
            "--pwfile=password",
            "--auth=scram-sha-256",
            "--no-sync",
            "-EUTF8",
            "--no-locale",
        )
        options = f"-h 127.0.0.1 -p {port} -k '' -F -c timezone=Europe/Berlin"
        run("pg_ctl", "start", "--wait", "--log=log", "-o", options)
        try:
            url = f"postgresql+psycopg://reader:{quote(PASSWORD, safe='')}@127.0.0.1:{port}/postgres"
            with sqlalchemy.create_engine(url, poolclass=sqlalchemy.NullPool).begin() as connection:
                connection.exec_driver_sql(READINGS)
            yield url.replace("+psycopg", "")
        finally:
            run("pg_ctl", "stop", "--mode=immediate")


@pytest.fixture
def select(pull, database_url, monkeypatch):
    monkeypatch.setenv("METERS_URL", database_url)
    return lambda query, **more: pull({"kind": "sql", "url_env": "METERS_URL", "query": query}, *DAY, **more)


@pytest.mark.parametrize("stamp", ["at", "at AT TIME ZONE 'Europe/Berlin'"], ids=["zoned", "local"])
def test_decimal_quarter_hours_across_a_clock_change(select, stamp):
    query = LOADS.replace("at AS", f"{stamp} AS") + " AND meter LIKE '%' ORDER BY at"
    rows = select(query, settings={"timezone": "Europe/Berlin"}).rows.sort_values(["timestamp", "entity"])
    assert list(rows["timestamp"]) == list(pd.date_range(utc(DAY[0]), periods=24, freq="h").repeat(2))
    assert list(rows["load"]) == list(rows["timestamp"].dt.hour + 0.5)
    assert set(rows["entity"]) == {"007", "O'Hare"}


def test_a_bound_may_be_cast(select):
    assert len(select(LOADS.replace(":start", ":start::date")).rows) == 48


def test_weather_with_vintages_and_observations(select):
    query = """
        SELECT at AS timestamp, meter AS entity, issued_at, kw::float AS temperature
        FROM readings, unnest(ARRAY[NULL, timestamptz '2024-10-19 00:00Z']) AS issued_at WHERE meter = '007'
    """
    rows = select(query, table="weather").rows
    assert rows["issued_at"].isna().sum() == (rows["issued_at"] == utc("2024-10-19")).sum() == 16 * 24 + 1


@pytest.mark.parametrize(
    ("query", "message"), [("DELETE FROM readings RETURNING *", "read-only"), ("SELECT kwh FROM readings", '"kwh"')]
)
def test_a_faulty_query_is_named_and_changes_nothing(select, query, message):
    with pytest.raises(InputError, match=message):
        select(query)
    assert len(select(LOADS).rows) == 48


def test_a_slow_query_ends_at_the_deadline(select):
    with pytest.raises(SourceError, match="ran out"):
        select("SELECT pg_sleep(60)", deadline=time.monotonic() + 0.5)


def test_a_lost_connection_is_retried(select):
    with pytest.raises(SourceError, match=r"connection was lost.*4 tries"):
        select("SELECT pg_terminate_backend(pg_backend_pid())")


@pytest.mark.parametrize(("wrong", "message"), [("pa55%2Fx", "authentication failed"), ("x@pa55", "%40")])
def test_a_wrong_password_is_never_told(select, database_url, monkeypatch, caplog, wrong, message):
    caplog.set_level(logging.DEBUG)
    monkeypatch.setenv("METERS_URL", database_url.replace(quote(PASSWORD, safe=""), wrong))
    with pytest.raises((SourceError, InputError), match=message) as caught:
        select(LOADS)
    assert "pa55" not in str(caught.value) + caplog.text
    assert caught.value.__context__ is None
