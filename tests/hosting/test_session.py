"""Commands, and the Prefect server that they find or start."""

import socket
import sqlite3
from contextlib import closing, contextmanager
from pathlib import Path

import psutil
import pytest
import workspaces
from prefect_fixtures import PASSWORD
from workspaces import day

from multiaplf.flows.server import shown

AS_OF = ("--as-of", f"{day(10)}T11:00")

pytestmark = pytest.mark.hosting


def recorded(environment, query, workspace):
    """Rows about that workspace's runs, from Prefect's own database."""
    runs = "WITH runs AS (SELECT * FROM flow_run WHERE json_extract(parameters, '$.workspace') = ?)"
    with closing(sqlite3.connect(Path(environment["PREFECT_HOME"], "prefect.db"))) as database:
        return database.execute(f"{runs} {query}", [str(workspace.folder)]).fetchall()


@contextmanager
def refusing_url():
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        yield f"http://127.0.0.1:{reserved.getsockname()[1]}"


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_two_commands_at_once_are_quiet_and_wholly_recorded(workspace, own_home, start, tmp_path):
    empty = workspaces.make(tmp_path / "empty", workspaces.data()[0])
    (empty.folder / "loads.parquet").unlink()
    with refusing_url() as nowhere:
        good = start("run", *AS_OF, cwd=workspace.folder, env=own_home | {"HTTP_PROXY": nowhere, "no_proxy": ""})
        bad = start("run", *AS_OF, cwd=empty.folder, env=own_home | {"PREFECT_API_URL": f"{nowhere}/api"})
        assert (good.finish(), bad.finish()) == (0, 2), good.stderr + bad.stderr

    for command in (good, bad):
        assert command.stdout == ""
        assert "Starting a temporary Prefect server" in command.stderr
        assert not any(noise in command.stderr for noise in ("Traceback", "Task run", "Flow run", "hash"))
    assert good.stderr.count("Issued the forecast") == 1
    assert f"Warning: The Prefect server at {nowhere}/api can't be reached" in bad.stderr
    assert bad.stderr.count("\nError: ") == 1

    assert recorded(own_home, "SELECT state_type FROM runs", workspace) == [("COMPLETED",)]
    assert recorded(own_home, "SELECT state_type FROM runs", empty) == [("FAILED",)]
    steps = "SELECT task.name, task.state_type FROM task_run task JOIN runs ON runs.id = flow_run_id"
    tasks = dict(recorded(own_home, steps, workspace))
    assert set(tasks.values()) == {"COMPLETED"}
    assert {"pull loads", "validate", "load-state", f"learn to {day(10)}", "write-back", "publish"} <= set(tasks)
    logs = recorded(own_home, "SELECT message FROM log JOIN runs ON runs.id = flow_run_id", workspace)
    assert sum(message.startswith("Issued the forecast") for (message,) in logs) == 1


@pytest.mark.parametrize("ending", ["ctrl-c", "kill"])
def test_the_server_ends_with_its_command(workspace, own_home, start, eventually, ending):
    with workspace.lock():
        command = start("run", *AS_OF, cwd=workspace.folder, env=own_home)
        eventually(lambda: command.said("Waiting for another job"))
        [server] = psutil.Process(command.process.pid).children()
        assert {link.laddr.ip for link in server.net_connections()} == {"127.0.0.1"}
        if ending == "kill":
            command.process.kill()
        else:
            assert command.press_ctrl_c() == 130
            assert recorded(own_home, "SELECT state_type FROM runs", workspace) == [("CRASHED",)]
    eventually(lambda: is_gone(server), seconds=60)
    assert "Traceback" not in command.stderr


def test_a_server_named_in_a_profile_wins(workspace, own_home, prefect_server, start, tmp_path):
    profile = f'PREFECT_API_URL = "{prefect_server}"\nPREFECT_API_AUTH_STRING = "{PASSWORD}"'
    (tmp_path / "profiles.toml").write_text(f'active = "own"\n[profiles.own]\n{profile}')
    command = start("run", *AS_OF, cwd=workspace.folder, env=own_home | {"PREFECT_HOME": str(tmp_path)})
    assert command.finish() == 0, command.stderr
    assert "temporary" not in command.stderr
    assert not (tmp_path / "prefect.db").exists()


def test_a_damaged_prefect_database_stops_no_forecast(workspace, own_home, start, tmp_path):
    (tmp_path / "prefect.db").write_text("not a database" * 100)
    command = start("run", *AS_OF, cwd=workspace.folder, env=own_home | {"PREFECT_HOME": str(tmp_path)})
    assert command.finish() == 0, command.stderr
    assert "this run is unrecorded" in command.stderr
    assert "Traceback" not in command.stderr
    assert len(workspaces.exported(workspace)) == 4 * 24


def test_a_url_is_shown_without_its_password():
    assert shown("https://me:s3@cret@prefect.example/api") == "https://prefect.example/api"
