"""The schedule, against real servers."""

import re
import socket
from pathlib import Path

import httpx
import psutil
import pytest
import workspaces
from prefect import get_client
from prefect.states import Scheduled
from prefect_fixtures import SIGN_IN
from workspaces import day, origin

from multiaplf.store.databases.locks import lock

PASSWORD = "operator:correct-horse"

pytestmark = pytest.mark.hosting


def test_late_and_repeated_runs_forecast_their_own_day_once(workspace, own_home, start, eventually):
    environment = own_home
    serving = start("serve", "--port", 0, cwd=workspace.folder, env=environment)
    eventually(lambda: serving.said("The Prefect UI is at"))
    [ui] = re.findall(r"UI is at (http://127\.0\.0\.1:\d+)", serving.stderr)
    assert "<html" in httpx.get(ui, follow_redirects=True).text
    assert httpx.post(f"{ui}/api/flows/filter").status_code == 401
    [file] = map(Path, re.findall(r"To sign in, paste the line in (.+)", serving.stderr))
    password = file.read_text().strip()
    assert file.parent.stat().st_mode & 0o077 == 0

    with httpx.Client(base_url=f"{ui}/api", auth=tuple(password.split(":"))) as api:
        [deployment] = [each for each in api.post("/deployments/filter").json() if each["schedules"]]
        [schedule] = deployment["schedules"]
        assert (schedule["schedule"]["cron"], schedule["schedule"]["timezone"]) == ("0 11 * * *", workspaces.ZONE)

        def states(**wanted):
            runs = api.post("/flow_runs/filter", json={"flow_runs": wanted}).json()
            return sorted(run["state_type"] for run in runs if run["parameters"]["workspace"] == str(workspace.folder))

        late = {"state": {"type": "SCHEDULED", "state_details": {"scheduled_time": origin(10).isoformat()}}}
        create = f"/deployments/{deployment['id']}/create_flow_run"
        # While its SQLite file is busy, the server answers 503 and expects another try.
        runs = [eventually(lambda: api.post(create, json=late).json().get("id")) for _ in range(2)]
        eventually(lambda: states(id={"any_": runs}) == ["COMPLETED"] * 2)
        # The run made at the start is for today, which these loads don't reach.
        eventually(lambda: serving.said("Error: The loads run from"))
        assert "SCHEDULED" in states()

        by_hand = start("run", "--as-of", f"{day(11)}T11:00", cwd=workspace.folder, env=environment)
        assert by_hand.finish() == 0, by_hand.stderr
        assert "temporary" not in by_hand.stderr
        assert states().count("COMPLETED") == 3

    second = start("serve", "--port", 0, cwd=workspace.folder, env=environment)
    assert second.finish() == 2
    assert "already being served" in second.stderr

    children = psutil.Process(serving.process.pid).children(recursive=True)
    assert serving.press_ctrl_c() == 0, serving.stderr
    assert not any(child.is_running() for child in children)
    assert serving.stdout == ""
    assert serving.stderr.count("\nError: ") == 1
    assert not any(noise in serving.stderr for noise in ("Traceback", "Task run", password))
    issues = workspaces.query(workspace, "SELECT origin, kind FROM issues ORDER BY origin")
    assert issues.to_numpy().tolist() == [[origin(10), "live"], [origin(11), "live"]]


def test_past_days_start_from_the_ui_and_hold_up_no_daily_run(workspace, on_server, prefect_server, start, eventually):
    serving = start("serve", cwd=workspace.folder, env=on_server)
    eventually(lambda: serving.said("The Prefect UI is at"))
    with httpx.Client(base_url=prefect_server, auth=SIGN_IN, timeout=60) as api:
        served = {
            each["entrypoint"].rpartition(".")[2]: each
            for each in api.post("/deployments/filter").json()
            if each["parameters"]["workspace"] == str(workspace.folder)
        }
        assert set(served) == {"daily", "backfill", "relearn"}
        for deployment in served.values():
            assert workspaces.ZONE in deployment["description"]
            assert all(field["description"] for field in deployment["parameter_openapi_schema"]["properties"].values())
        assert "date-time" not in str(served["daily"]["parameter_openapi_schema"])

        def begin(flow, **parameters):
            create = f"/deployments/{served[flow]['id']}/create_flow_run"
            return eventually(lambda: api.post(create, json={"parameters": parameters}).json().get("id"))

        def ended(run_id):
            run = eventually(lambda: (run := api.get(f"/flow_runs/{run_id}").json()).get("end_time") and run)
            return run["name"].removesuffix(" (degraded)"), run["state_type"]

        with lock(workspace.folder, "backfill"):
            backfill = begin("backfill", start=str(day(8)), end=str(day(9)))
            eventually(lambda: serving.said("Waiting for another backfill"))
            # Read as UTC, that would be before the day's origin.
            assert ended(begin("daily", as_of=f"{day(10)}T11:00")) == (f"forecast grid {day(10)}", "COMPLETED")
        assert ended(backfill) == (f"backfill grid {day(8)} to {day(9)}", "COMPLETED")
        assert ended(begin("relearn", start=str(day(9)))) == (f"relearn grid from {day(9)}", "COMPLETED")
    assert serving.press_ctrl_c() == 0, serving.stderr
    assert set(workspaces.exported(workspace)["origin"]) == {origin(8), origin(9), origin(10)}


def test_the_schedule_and_a_run_outlive_their_server(workspace, own_home, start, eventually, tmp_path):
    served = workspaces.make(tmp_path / "served", workspaces.data(days=12)[0])
    environment = own_home | {"PREFECT_CLIENT_MAX_RETRIES": "0", "PREFECT_SERVER_API_AUTH_STRING": PASSWORD}
    serving = start("serve", "--port", 0, cwd=served.folder, env=environment)
    eventually(lambda: serving.said("The Prefect UI is at"))
    with workspace.lock():
        by_hand = start("run", "--as-of", f"{day(10)}T11:00", cwd=workspace.folder, env=environment)
        eventually(lambda: by_hand.said("Waiting for another job"))
        children = psutil.Process(serving.process.pid).children()
        [server] = [child for child in children if {"server", "start"} <= set(child.cmdline())]
        server.kill()
    assert by_hand.finish() == 0, by_hand.stderr
    assert set(workspaces.exported(workspace)["origin"]) == {origin(10)}
    eventually(lambda: serving.said("Starting again") and serving.stderr.count("The Prefect UI is at") == 2)
    serving.process.terminate()
    assert serving.finish() == 0, serving.stderr
    assert "Traceback" not in by_hand.stderr + serving.stderr


def test_ctrl_c_during_a_scheduled_run_is_clean(workspace, on_server, prefect_server, start, eventually):
    with workspace.lock():
        serving = start("serve", cwd=workspace.folder, env=on_server)
        eventually(lambda: serving.said("Waiting for another job"))
        [run] = psutil.Process(serving.process.pid).children()
        assert serving.press_ctrl_c() == 0, serving.stderr
    assert not run.is_running()
    assert not any(noise in serving.stderr for noise in ("Traceback", "Starting a Prefect server"))


def test_a_busy_server_is_tried_again_and_a_refusal_is_one_message(workspace, own_home, start, httpserver):
    httpserver.expect_request("/api/flows/filter").respond_with_json([])
    httpserver.expect_request("/api/csrf-token").respond_with_data("CSRF protection is disabled.", 422)
    deployments = re.compile("/api/deployments/.*")
    httpserver.expect_oneshot_request(deployments).respond_with_json({}, 503)
    httpserver.expect_request(deployments).respond_with_json({}, 403)
    environment = own_home | {"PREFECT_API_URL": httpserver.url_for("/api"), "PREFECT_CLIENT_MAX_RETRIES": "0"}
    serving = start("serve", cwd=workspace.folder, env=environment)
    assert serving.finish() == 1
    assert "Starting again" in serving.stderr and "refuses the schedule with status 403" in serving.stderr
    assert "Traceback" not in serving.stderr


def test_a_port_in_use_is_one_message(workspace, own_home, start):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        serving = start("serve", "--port", taken.getsockname()[1], cwd=workspace.folder, env=own_home)
        assert serving.finish() == 1
    assert "already in use" in serving.stderr
    assert "Traceback" not in serving.stderr


def test_a_stated_password_that_is_empty_is_refused(workspace, own_home, start):
    environment = own_home | {"PREFECT_SERVER_API_AUTH_STRING": "operator:"}
    serving = start("serve", "--port", 0, cwd=workspace.folder, env=environment)
    assert serving.finish() == 2
    assert "PREFECT_SERVER_API_AUTH_STRING has no password" in serving.stderr


def test_a_process_worker_runs_the_work_pools_deployment(workspace, prefect_server, start, tmp_path):
    template = (Path(__file__).parents[2] / "deployments/prefect.yaml").read_text()
    (tmp_path / "prefect.yaml").write_text(template.replace("/srv/multiaplf", str(workspace.folder)))

    def prefect(*arguments):
        command = start("--no-prompt", *arguments, module="prefect", cwd=tmp_path)
        assert command.finish() == 0, command.stdout + command.stderr

    prefect("work-pool", "create", "multiaplf", "--type", "process")
    prefect("deploy", "--all")
    with get_client(sync_client=True) as client:
        for name in ("multiaplf-backfill/backfill", "multiaplf-relearn/relearn"):
            assert client.read_deployment_by_name(name).parameters == {"workspace": str(workspace.folder)}
        deployment = client.read_deployment_by_name("multiaplf-daily/daily")
        run = client.create_flow_run_from_deployment(deployment.id, state=Scheduled(scheduled_time=origin(10)))
        prefect("worker", "start", "--pool", "multiaplf", "--run-once")
        assert client.read_flow_run(run.id).state.is_completed()
    logs = httpx.post(
        f"{prefect_server}/logs/filter", json={"logs": {"flow_run_id": {"any_": [str(run.id)]}}}, auth=SIGN_IN
    ).json()
    assert sum(log["message"].startswith("Issued the forecast") for log in logs) == 1
    assert set(workspaces.exported(workspace)["origin"]) == {origin(10)}
