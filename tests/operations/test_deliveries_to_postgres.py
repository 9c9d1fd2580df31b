import logging

import pandas as pd
import pytest
import sqlalchemy
import workspaces
from checking import failures
from operations.watching import ODD_NAMES, watched_run
from services.test_postgres import PASSWORD, database_url  # noqa: F401
from workspaces import day, origin

from multiaplf.errors import MultiaplfError
from multiaplf.jobs.folding.runner import Runner
from multiaplf.operations import daily_run
from multiaplf.operations.deliver import deliver

pytestmark = [pytest.mark.postgres, pytest.mark.usefixtures("no_pauses")]

BIDS = {"kind": "sql", "url_env": "DESK_URL", "table": "desk.bids"}
THEIRS = BIDS | {"value": "q50", "rename": {"timestamp": "at", "entity": "meter", "q50": "mw"}}


@pytest.fixture
def database(database_url, monkeypatch):  # noqa: F811
    monkeypatch.setenv("DESK_URL", database_url)
    url = database_url.replace("postgresql:", "postgresql+psycopg:")
    with sqlalchemy.create_engine(url, poolclass=sqlalchemy.NullPool, isolation_level="AUTOCOMMIT").connect() as opened:
        opened.exec_driver_sql("DROP SCHEMA IF EXISTS desk CASCADE; CREATE SCHEMA desk")
        yield opened


def rows(database, query="SELECT * FROM desk.bids"):
    return pd.read_sql_query(sqlalchemy.text(query), database)


def test_new_tables_hold_the_long_day_and_odd_names(autumn, database):
    workspace = autumn(BIDS | {"time": "local"}, BIDS | {"table": 'desk.Wide "one"', "layout": "wide", "value": "q95"})
    for again in (False, True):
        deliver(workspace.folder, again=again)
    issued = workspaces.exported(workspace)
    both = rows(database).merge(issued, on=["timestamp", "entity"], validate="1:1")
    assert len(both) == len(rows(database)) == 125 and list(both["q50_x"]) == list(both["q50_y"])
    wide = rows(database, 'SELECT * FROM desk."Wide ""one""" ORDER BY 1')
    for name in ODD_NAMES:
        assert list(wide[name]) == list(issued[issued["entity"] == name]["q95"])


def test_a_reissue_updates_the_receivers_own_table_and_keeps_the_rest(workspace, database):
    database.exec_driver_sql("CREATE TABLE desk.bids (id serial, at timestamp, meter text, mw numeric(9,2), note text)")
    workspace = workspaces.reconfigure(workspace, deliveries=[THEIRS])
    watched_run(workspace, day(19))
    database.exec_driver_sql("UPDATE desk.bids SET note = 'checked'")
    before = rows(database, "SELECT * FROM desk.bids ORDER BY id")
    assert before["at"].min() == origin(19).tz_localize(None)

    loads, _ = workspaces.data(days=25)
    workspaces.supply(
        workspace, loads.assign(load=loads["load"].where(loads["timestamp"] < origin(18), loads["load"] * 1.02))
    )
    assert daily_run.run(workspace.folder, origin(19), Runner(), reissue=True).name == "Completed"
    after = rows(database, "SELECT * FROM desk.bids ORDER BY id")
    pd.testing.assert_frame_equal(after.drop(columns="mw"), before.drop(columns="mw"))
    assert after["mw"].sum() > before["mw"].sum()
    assert sorted(after["mw"]) == pytest.approx(sorted(workspaces.exported(workspace, day(19))["q50"]), abs=0.005)


@pytest.mark.parametrize(
    ("columns", "clock", "told"),
    [
        ("at timestamptz, meter text CHECK (meter <> 'total'), mw float", "utc", "violates check constraint"),
        ("at timestamptz, meters text, mw float", "utc", "no column 'meter'. Did you mean 'meters'"),
        ("at timestamp, meter text, mw float", "local", "'at' holds no offset"),
    ],
)
def test_a_table_that_refuses_any_row_gets_none(autumn, database, columns, clock, told):
    database.exec_driver_sql(f"CREATE TABLE desk.bids ({columns})")
    with pytest.raises(MultiaplfError, match=told):
        deliver(autumn(THEIRS | {"time": clock}).folder)
    assert rows(database).empty


def test_a_wrong_password_alerts_is_never_kept_and_is_made_up_for(
    workspace,
    database,
    database_url,  # noqa: F811
    receiver,
    monkeypatch,
    caplog,
):
    caplog.set_level(logging.INFO)
    workspace = workspaces.reconfigure(workspace, deliveries=[BIDS])
    monkeypatch.setenv("DESK_URL", database_url.replace("pa55", "wr0ng"))
    assert watched_run(workspace, day(19)).name == "Degraded"
    [(kind, message)] = receiver.alerts
    assert kind == "undelivered" and "password authentication failed" in message

    monkeypatch.setenv("DESK_URL", database_url)
    assert watched_run(workspace, day(19)).is_repeat
    assert len(rows(database)) == 4 * 24
    kept = [file.read_text(errors="replace") for file in workspace.folder.rglob("*") if file.is_file()]
    told = "".join([*kept, workspaces.query(workspace, "FROM deliveries").to_csv(), message, caplog.text])
    assert "wr0ng" not in told and PASSWORD[:4] + "%2F" not in told and PASSWORD not in told


def test_a_check_tries_the_tables_and_leaves_them_as_they_were(autumn, database):
    database.exec_driver_sql("CREATE TABLE desk.bids (id serial, at timestamptz, meter text, mw float)")
    [failure] = failures(autumn(THEIRS, BIDS | {"table": "desk.new"}, BIDS | {"table": "nowhere.bids"}), "delivery")
    assert "no schema 'nowhere'" in failure and rows(database).empty
    assert sqlalchemy.inspect(database).get_table_names("desk") == ["bids"]
