"""Times in a receiver's own table, where no server is needed."""

import sqlite3
from contextlib import closing

import pandas as pd
import pytest
import sqlalchemy
from sqlalchemy.dialects import mssql

from multiaplf.deliveries import database
from multiaplf.operations.deliver import deliver
from multiaplf.settings.deliveries import SqlDelivery

BIDS = {"kind": "sql", "url": "sqlite:///desk.db", "table": "bids", "value": "mean", "entities": "total"}
SIX_UTC = ["2024-11-03 06:00:00", "2024-11-03T06:00", "2024-11-03 06:00:00.000000", "2024-11-03T07:00:00+01:00"]


@pytest.mark.parametrize(
    ("column", "clock", "spellings"),
    [("datetime", "utc", SIX_UTC), ("text", "utc", SIX_UTC), ("datetime", "Etc/GMT+5", ["2024-11-03 01:00:00"])],
)
def test_a_row_in_sqlite_gets_no_twin_however_its_time_is_spelt(autumn, column, clock, spellings):
    workspace = autumn(BIDS | {"time": clock})
    with closing(sqlite3.connect(workspace.folder / "desk.db", isolation_level=None)) as desk:
        desk.execute(f"CREATE TABLE bids (timestamp {column}, entity text, mean real)")
        desk.executemany("INSERT INTO bids VALUES (?, 'total', 0)", zip([*spellings, "2024-11-03, evening"]))
        for again in (False, True):
            deliver(workspace.folder, again=again)
        stored = pd.read_sql_query("SELECT * FROM bids", desk, index_col="timestamp")["mean"]
    assert len(stored) == 24 + len(spellings) + 1
    assert stored[spellings].nunique() == 1 and list(stored.index[stored == 0]) == ["2024-11-03, evening"]


def test_sql_servers_datetimeoffset_gets_instants():
    """No such server is at hand, so this stops at the values that the driver is given."""
    times = pd.Series(pd.date_range("2024-11-03", periods=25, freq="h", tz="America/New_York"))
    sent = database._values(times, sqlalchemy.Column("at", mssql.DATETIMEOFFSET()), SqlDelivery(**BIDS))
    assert [time.timestamp() for time in sent] == [time.timestamp() for time in times] and sent[0].tzinfo
