"""A real server on loopback, whose sessions are seven hours behind UTC."""

import getpass
import subprocess

import pandas as pd
import pytest
import sqlalchemy
import workspaces
from checking import failures
from operations.watching import ODD_NAMES, eventually
from servers import free_port, listens, running

from multiaplf.errors import InputError, MultiaplfError
from multiaplf.operations.deliver import deliver
from multiaplf.settings import load_settings
from multiaplf.sources import registry
from multiaplf.sources.base import Request

pytestmark = [pytest.mark.mariadb, pytest.mark.usefixtures("no_pauses")]

BIDS = {"kind": "sql", "url_env": "DESK_URL", "table": "bids"}
THEIRS = BIDS | {"value": "q50", "entities": "total", "rename": {"timestamp": "at", "entity": "meter", "q50": "mw"}}
LONG_DAY = pd.date_range("2024-11-03", periods=25, freq="h", tz=workspaces.ZONE).tz_convert("UTC")


@pytest.fixture(scope="module")
def server_url(tmp_path_factory):
    folder, port = tmp_path_factory.mktemp("mariadb"), free_port()
    common = ["--no-defaults", f"--datadir={folder}/data", f"--user={getpass.getuser()}", "--innodb-log-file-size=4M"]
    subprocess.run(["mariadb-install-db", *common, "--skip-test-db"], check=True, capture_output=True)
    (folder / "init.sql").write_text(
        "GRANT ALL ON *.* TO desk@'127.0.0.1' IDENTIFIED BY 'pa55word' WITH GRANT OPTION;\n"
    )
    own = [f"--port={port}", "--bind-address=127.0.0.1", f"--socket={folder}/s", f"--init-file={folder}/init.sql"]
    with running("mariadbd", *common, *own, "--skip-name-resolve", "--default-time-zone=-07:00"):
        eventually(lambda: listens(port))
        yield f"mysql+pymysql://desk:pa55word@127.0.0.1:{port}"


@pytest.fixture
def database(server_url, monkeypatch):
    monkeypatch.setenv("DESK_URL", f"{server_url}/desk")
    engine = sqlalchemy.create_engine(server_url, poolclass=sqlalchemy.NullPool, isolation_level="AUTOCOMMIT")
    with engine.connect() as opened:
        for statement in ("CREATE OR REPLACE DATABASE desk", "USE desk"):
            opened.exec_driver_sql(statement)
        yield opened


def rows(database, query="SELECT * FROM bids"):
    return pd.read_sql_query(sqlalchemy.text(query), database)


@pytest.mark.parametrize("clock", ["utc", "local", "Etc/GMT+5"])
def test_a_timestamp_column_gets_the_true_instants_and_keeps_them_in_an_update(autumn, database, clock):
    # Older servers give a table's first TIMESTAMP this ON UPDATE unasked.
    database.exec_driver_sql("CREATE TABLE bids (at timestamp ON UPDATE current_timestamp, meter text, mw double)")
    workspace = autumn(THEIRS | {"time": clock})
    deliver(workspace.folder)
    database.exec_driver_sql("UPDATE bids SET mw = 0, at = at")
    deliver(workspace.folder, again=True)
    stored = rows(database, "SELECT unix_timestamp(at) AS seconds, mw FROM bids ORDER BY 1")
    assert list(pd.to_datetime(stored["seconds"], unit="s", utc=True)) == list(LONG_DAY)
    assert list(stored["mw"]) == list(workspaces.exported(workspace).query("entity == 'total'")["q50"])


def test_a_datetime_column_gets_the_wall_clock_unless_that_repeats_an_hour(autumn, database):
    database.exec_driver_sql("CREATE TABLE bids (at datetime, meter text, mw double)")
    with pytest.raises(MultiaplfError, match="'at' holds no offset"):
        deliver(autumn(THEIRS | {"time": "local"}).folder)
    deliver(autumn(THEIRS | {"time": "Etc/GMT+5"}).folder)
    assert list(rows(database)["at"]) == list(LONG_DAY.tz_convert("Etc/GMT+5").tz_localize(None))


def test_new_tables_keep_odd_and_similar_names_apart(autumn, database):
    similar = {"007": "Łódź", "=1+1": "lodz", "total": "LODZ"}
    workspace = autumn(BIDS | {"time": "local", "rename": similar}, BIDS | {"table": "Wide `one`", "layout": "wide"})
    for again in (False, True):
        deliver(workspace.folder, again=again)
    issued, stored = workspaces.exported(workspace), rows(database)
    stored["timestamp"] = pd.to_datetime(stored["timestamp"], utc=True)
    both = stored.merge(issued.replace({"entity": similar}), on=["timestamp", "entity"], validate="1:1")
    assert len(both) == len(stored) == 125 and list(both["q50_x"]) == list(both["q50_y"])
    wide = rows(database, "SELECT * FROM `Wide ``one``` ORDER BY 1")
    assert list(wide[ODD_NAMES[2]]) == list(issued[issued["entity"] == ODD_NAMES[2]]["mean"])


def test_a_table_that_refuses_any_row_gets_none(autumn, database):
    database.exec_driver_sql("CREATE TABLE bids (at timestamp CHECK (day(at) = 3), meter text, mw double)")
    with pytest.raises(MultiaplfError, match="CONSTRAINT"):
        deliver(autumn(THEIRS).folder)
    assert rows(database).empty


def test_a_source_reads_a_timestamp_as_an_instant_and_a_datetime_as_local_and_changes_nothing(database, tmp_path):
    database.exec_driver_sql("CREATE TABLE readings (at timestamp, wall datetime, kw double)")
    for hour in range(6):
        database.exec_driver_sql(f"INSERT INTO readings VALUES ('2024-05-01 {hour}:00', '2024-05-01 {hour}:00', 5)")

    def first_hour(query, **options):
        source = {"kind": "sql", "url_env": "DESK_URL", "query": query, **options}
        settings = load_settings(timezone="America/New_York", loads=[source])
        found = registry.pull(settings.loads[0], Request("loads", LONG_DAY[0], LONG_DAY[-1], settings, tmp_path))
        return found.rows["timestamp"].min().hour

    with pytest.raises(InputError, match="READ ONLY"):
        first_hour("DROP TABLE readings")
    select = "SELECT {} AS timestamp, 'A' AS entity, kw AS `load` FROM readings".format
    assert (first_hour(select("at")), first_hour(select("wall"))) == (7, 4)
    assert first_hour(select("at"), timezone="Etc/GMT+7") == 7


def test_a_check_finds_a_missing_right_or_database_and_makes_nothing(autumn, database, server_url, monkeypatch):
    database.exec_driver_sql("CREATE TABLE bids (at timestamp, meter text, mw double) ENGINE = MyISAM")  # no rollback
    workspace = autumn(THEIRS, BIDS | {"table": "new"}, BIDS | {"table": "nowhere.bids"})
    [failure] = failures(workspace, "delivery")
    assert "nowhere" in failure and rows(database).empty and len(rows(database, "SHOW TABLES")) == 1
    database.exec_driver_sql("GRANT SELECT, UPDATE ON desk.* TO guest@'127.0.0.1' IDENTIFIED BY 'gu3stword'")
    monkeypatch.setenv("DESK_URL", server_url.replace("desk:pa55", "guest:gu3st") + "/desk")
    [failure] = failures(autumn(THEIRS), "delivery")
    assert "INSERT command denied" in failure and "gu3st" not in failure
