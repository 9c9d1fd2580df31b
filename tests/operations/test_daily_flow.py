"""What an operator sees of a daily run, on a real Prefect server."""

import base64
import json
import logging
import re
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from datetime import timedelta
from xml.etree import ElementTree

import httpx
import pandas as pd
import pytest
import workspaces
from operations.watching import eventually
from prefect_fixtures import SIGN_IN
from prometheus_client.parser import text_string_to_metric_families
from workspaces import day, origin

from multiaplf import __version__
from multiaplf.errors import MultiaplfError
from multiaplf.jobs.asking import results
from multiaplf.jobs.folding.runner import on_progress
from multiaplf.operations.judging.health import health
from multiaplf.operations.telling import pages


@pytest.fixture
def run(prefect_server):
    from multiaplf.flows.daily import daily

    return lambda workspace, number, reissue=False: daily(
        str(workspace.folder), origin(number).to_pydatetime(), reissue, return_state=True
    )


@pytest.fixture
def api(prefect_server):
    with httpx.Client(base_url=prefect_server, auth=SIGN_IN, timeout=60) as client:
        yield client


def steps(api, state, last):
    """Each task's state and message, once the one named `last` has ended."""
    wanted = {"flow_runs": {"id": {"any_": [str(state.state_details.flow_run_id)]}}}

    def ended():
        found = {task["name"]: task["state"] or {} for task in api.post("/task_runs/filter", json=wanted).json()}
        return last in found and all(each.get("type") in ("COMPLETED", "FAILED") for each in found.values()) and found

    return {name: (each["name"], each["message"]) for name, each in eventually(ended).items()}


def troubled(steps):
    return {name: state for name, (state, _) in steps.items() if state != "Completed"}


def artifacts(api, state, part="data"):
    wanted = {"artifacts": {"flow_run_id": {"any_": [str(state.state_details.flow_run_id)]}}}
    found = api.post("/artifacts/filter", json=wanted).json()
    return {each["key"].partition("-plant-")[0]: each[part] for each in found}


def listed(api, state):
    run = api.get(f"/flow_runs/{state.state_details.flow_run_id}").json()
    return run["name"], sorted(run["tags"])


def events(api, workspace):
    wanted = {"filter": {"resource": {"id": [f"multiaplf.workspace.{workspace.folder}"]}}}
    return api.post("/events/filter", json=wanted).json()["events"]


def gauges(workspace):
    families = text_string_to_metric_families((workspace.folder / "status/multiaplf.prom").read_text())
    return {(s.name, s.labels.get("code")): s.value for family in families for s in family.samples}


def test_a_clean_run_is_named_shown_and_traceable(workspace, run, api, receiver, undisturbed):
    state = run(workspace, 19)
    flow_run_id = str(state.state_details.flow_run_id)
    assert state.name == "Completed"
    assert state.message == f"Issued the forecast of {day(19)} for 3 entities: " + str(
        workspace.exports_folder / f"forecast-{day(19)}.csv"
    )
    assert api.get(f"/flow_runs/{flow_run_id}").json()["name"] == f"forecast plant {day(19)}"
    assert (receiver.alerts, receiver.beats) == ([], 1)

    shown = artifacts(api, state)
    assert set(shown) == {"forecast-plot", "forecast", "scores", "data-quality"}
    assert all(f"plant, forecast of {day(19)}" in text for text in artifacts(api, state, "description").values())
    assert troubled(steps(api, state, "publish")) == {}
    image = ElementTree.fromstring(base64.b64decode(shown["forecast-plot"].partition(",")[2]))
    assert len(image.find("{*}polyline").get("points").split()) == 24
    assert f"| {undisturbed['mean'].max():,.0f} |" in shown["forecast"]
    assert f"Scores of the forecast of {day(18)}" in shown["scores"]

    scored = workspaces.query(
        workspace, "SELECT avg(mape) FROM daily_metrics WHERE model = 'adaptive' AND entity <> 'total'"
    )
    assert gauges(workspace)["multiaplf_mape_percent", None] == pytest.approx(scored.iloc[0, 0])
    assert gauges(workspace)["multiaplf_forecast_origin_timestamp_seconds", None] == origin(19).timestamp()

    trace = workspaces.query(workspace, "FROM provenance WHERE origin = ?", origin(19)).iloc[0]
    assert (trace.flow_run_id, trace.package_version) == (flow_run_id, __version__)
    assert json.loads(trace.settings)["timezone"] == workspaces.ZONE
    assert (workspace.state_folder / trace.state_folder).is_dir()
    assert trace.last_pull_id == workspaces.query(workspace, "SELECT max(pull_id) FROM pulls").iloc[0, 0]


@pytest.mark.slow
def test_a_degraded_run_stands_out_alerts_once_and_can_be_reissued(tmp_path, run, api, receiver, caplog):
    caplog.set_level(logging.INFO, "httpx")
    whole, weather = workspaces.data(days=21)
    loads = whole[(whole["entity"] != "A") | (whole["timestamp"] < origin(18))].copy()
    loads.loc[(loads["entity"] == "B") & (loads["timestamp"] >= origin(17)), "load"] *= 1000
    empty = whole[whole["entity"] == "C"].assign(entity="Empty", load=float("nan"))
    entities = {"Planned": {}, "Retired": {"active_until": day(1)}}
    workspace = workspaces.make(tmp_path / "plant", pd.concat([loads, empty]), weather, entities=entities)

    state = run(workspace, 19)
    assert (state.name, state.is_completed()) == ("Degraded", True)
    for fault in ("held for 'B'", "stale for 'A'"):
        assert fault in state.message.splitlines()[0]
    told = {(alert.finding, *alert.entities) for alert in health(workspace, origin(19)).alerts}
    assert told == {("stale", "A"), ("held", "B"), ("incomplete", "total"), ("not_forecast", "Empty", "Planned")}
    assert {kind for kind, _ in receiver.alerts} == {"degraded", "held", "stale"}
    eventually(lambda: len(events(api, workspace)) == len(receiver.alerts))
    assert {"multiaplf.alert.held", "multiaplf.alert.stale"} < {event["event"] for event in events(api, workspace)}
    assert not health(workspace, origin(19)).healthy
    assert gauges(workspace)["multiaplf_entities_flagged", "held"] == 1

    again = run(workspace, 19)
    assert (again.name, len(receiver.bodies), receiver.beats) == ("Degraded", 1, 1)
    assert artifacts(api, again) == artifacts(api, state) and "is already issued" in again.message
    assert listed(api, again) == (f"forecast plant {day(19)} (degraded, repeat)", ["degraded", "repeat"])

    first = (workspace.exports_folder / f"forecast-{day(19)}.csv").read_bytes()
    workspaces.supply(workspace, whole)
    assert "version 2" in run(workspace, 19, reissue=True).message
    assert (workspace.exports_folder / f"forecast-{day(19)}.csv").read_bytes() == first
    latest = pd.read_csv(workspace.exports_folder / "latest.csv")
    assert set(latest["version"]) == {2}
    assert set(zip(latest["entity"] == "total", latest["quality"], strict=True)) == {
        (False, "ok"),
        (True, "incomplete"),
    }
    assert health(workspace, origin(19)).healthy

    stored = b"".join(file.read_bytes() for file in workspace.folder.rglob("*") if file.is_file())
    logged = [record.getMessage() for record in caplog.records if record.name != "werkzeug"]  # that is the receiver
    assert receiver.SECRET not in str(logged) and receiver.SECRET.encode() not in stored


def retried(state):
    """As the UI's Retry does."""
    from prefect import get_client
    from prefect.flow_engine import run_flow
    from prefect.states import AwaitingRetry

    from multiaplf.flows.daily import daily

    with get_client(sync_client=True) as client:
        client.set_flow_run_state(state.state_details.flow_run_id, AwaitingRetry(), force=True)
        again = client.read_flow_run(state.state_details.flow_run_id)
    return run_flow(daily, flow_run=again, parameters=again.parameters, return_type="state")


@pytest.mark.slow
def test_retry_stays_degraded_until_the_file_is_mended_and_then_mends_the_forecast(workspace, run, api):
    loads = workspace.folder / "loads.parquet"
    sound = loads.read_bytes()
    loads.write_bytes(sound[:100])
    state = run(workspace, 19)
    again = retried(state)
    assert (state.name, again.name) == ("Degraded", "Degraded") and "Custom run with reissue" in again.message
    assert set(workspaces.exported(workspace, day(19))["version"]) == {1}

    loads.write_bytes(sound)
    mended = retried(again)
    assert mended.name == "Completed" and listed(api, mended) == (f"forecast plant {day(19)}", [])
    assert workspaces.exported(workspace, day(19))[["version", "quality"]].drop_duplicates().to_numpy().tolist() == [
        [2, "ok"]
    ]
    assert "is already issued" in retried(mended).message


@pytest.mark.slow
def test_a_limit_at_risk_shows_in_the_list_and_artifacts_say_what_they_are_of(workspace, run, api):
    workspace = workspaces.reconfigure(workspace, unit="MW", entities={"A": {"limits": {"upper": 1}}})
    state = run(workspace, 19)
    assert listed(api, state) == (f"forecast plant {day(19)} (limit at risk)", ["limit at risk"])
    assert re.fullmatch(rf"forecast-plant-\w{{6}}-{day(19)}-main", artifacts(api, state, "key")["forecast"])
    assert all("version 1" in text for text in artifacts(api, state, "description").values())
    assert all(words in artifacts(api, state)["forecast"] for words in ("| total | MW |", r"America/New\_York"))


@pytest.mark.slow
@pytest.mark.parametrize(("number", "cause"), [(60_000, "still to come"), (-400, "The loads run from")])
def test_a_refused_time_is_one_message_and_leaves_the_workspace_healthy(workspace, run, api, receiver, number, cause):
    run(workspace, 19)
    state = run(workspace, number)
    assert state.is_failed() and cause in state.message[:60]
    assert health(workspace, origin(19)).healthy and not receiver.alerts
    with pytest.raises(MultiaplfError, match=cause):
        state.result()


def test_bad_input_in_a_step_leaves_no_traceback_in_the_log(workspace, run, api):
    (workspace.folder / "multiaplf.toml").write_text(
        (workspace.folder / "multiaplf.toml").read_text() + '[entities.B]\nparent = "a"\n'
    )
    state = run(workspace, 19)
    wanted = {"logs": {"flow_run_id": {"any_": [str(state.state_details.flow_run_id)]}}}

    def logged():
        text = "\n".join(log["message"] for log in api.post("/logs/filter", json=wanted).json())
        return "Finished in state Failed" in text and "Stopped:" in text and text

    assert state.message.startswith("The settings name the parent") and "Traceback" not in eventually(logged)


@pytest.mark.slow
def test_a_backfill_tells_which_days_it_did_and_their_scores(tmp_path, api):
    from multiaplf.flows.backfill import backfill

    workspace = workspaces.make(tmp_path / "plant", workspaces.data(days=12)[0], model="seasonal-naive")
    state = backfill(str(workspace.folder), day(-5), day(30), return_state=True)
    days = sorted(set(workspaces.exported(workspace)["origin"].dt.date))
    assert state.name == "Degraded" and listed(api, state)[1] == ["partial"]
    assert state.message.splitlines() == [
        f"{day(-5)} to {day(-1)}: left out, for lack of any load by then.",
        f"{days[0]} to {days[-1]}: backfilled.",
        f"{days[-1] + timedelta(days=1)} to {day(30)}: left out, for lack of recent loads.",
    ]
    mape = results.metrics(workspace, None, None, "entity").set_index("entity")["mape"]["total"]
    assert f"| {pages.number(mape)} |" in artifacts(api, state)["backfill"]
    again = backfill(str(workspace.folder), day(3), day(4), return_state=True)
    assert (again.name, again.message) == ("Completed", f"{day(3)} to {day(4)}: already backfilled.")


@pytest.mark.slow
def test_a_relearn_from_an_unreadable_source_is_degraded(workspace, api):
    from multiaplf.flows.backfill import relearn

    (workspace.folder / "loads.parquet").write_text("no table")
    state = relearn(str(workspace.folder), day(17), return_state=True)
    assert state.name == "Degraded" and "loads.parquet" in state.message and listed(api, state)[1] == ["degraded"]


@pytest.mark.slow
def test_the_step_that_met_the_trouble_shows_it_and_the_run_names_the_cause(workspace, run, api):
    workspace = workspaces.reconfigure(workspace, deliveries={"path": "out/plan.csv", "value": "q5"})
    (workspace.folder / "loads.parquet").unlink()
    state = run(workspace, 19)
    assert state.name == "Degraded" and "loads.parquet" in state.message and "no 'q5'" in state.message
    found = steps(api, state, "deliver out/plan.csv")
    assert troubled(found) == {"pull loads": "Failed", "deliver out/plan.csv": "Failed"}
    assert "loads.parquet" in found["pull loads"][1]


def test_a_run_that_stops_between_steps_has_one_that_failed(tmp_path, run, api):
    workspace = workspaces.make(tmp_path, workspaces.data(days=21)[0])
    state = run(workspace, 80)
    found = steps(api, state, "check after store-inputs")
    assert state.is_failed() and troubled(found) == {"check after store-inputs": "Failed"}
    assert found["check after store-inputs"][1] in state.message and "The loads run from" in state.message


@pytest.mark.hosting
def test_an_automation_passes_on_a_test_alert_and_a_runs(workspace, run, api, httpserver):
    from prefect.blocks.webhook import Webhook

    httpserver.expect_request("/pager").respond_with_data("ok")
    block = Webhook(url=httpserver.url_for("/pager")).save("pager", overwrite=True)
    ours = {"prefect.resource.id": f"multiaplf.workspace.{workspace.folder}"}
    trigger = {"type": "event", "posture": "Reactive", "expect": ["multiaplf.alert.*"], "match": ours, "threshold": 1}
    payload = "{{ event.event }}: {{ event.payload.message }}"
    action = {"type": "call-webhook", "block_document_id": str(block), "payload": payload}
    api.post("/automations/", json={"name": "page", "trigger": trigger, "actions": [action]}).raise_for_status()

    def paged(kind):
        bodies = (request.get_data(as_text=True) for request, _ in httpserver.log)
        return [body for body in bodies if f"multiaplf.alert.{kind}:" in body]

    done = workspaces.command("test-alert", "--workspace", workspace.folder)
    assert done.returncode == 0 and "Sent the event multiaplf.alert.test" in done.stderr, done.stderr
    eventually(lambda: paged("test"))
    assert run(workspace, 80).is_failed()
    [page] = eventually(lambda: paged("failed"))
    assert "The loads run from" in page


def test_a_run_that_fails_even_on_its_settings_alerts_and_shows_in_the_status(workspace, run, receiver, api):
    (workspace.folder / "multiaplf.toml").write_text('timezone = "America/New_Yrok"')
    state = run(workspace, 19)
    assert state.is_failed() and troubled(steps(api, state, "start")) == {"start": "Failed"}
    [(kind, message)] = receiver.alerts
    assert kind == "failed" and "America/New_York" in message
    assert receiver.beats == 0
    assert health(workspace, origin(19)).alerts[0].kind == "failed"
    assert gauges(workspace)["multiaplf_last_run_success", None] == 0


@pytest.mark.slow
def test_no_trouble_in_telling_fails_a_forecast(workspace, run, monkeypatch, undisturbed):
    for name in ("status", "report"):
        (workspace.folder / name).write_text("a file where the folder should be")
    monkeypatch.setenv("MULTIAPLF_HEARTBEAT_URL", "no address")
    monkeypatch.setattr("multiaplf.operations.telling.sketch._ticks", lambda *_: 1 / 0)
    monkeypatch.setattr("multiaplf.operations.telling.webhooks._PAUSES", (0,))
    assert run(workspace, 19).name == "Completed"
    workspaces.assert_same_forecasts(workspaces.exported(workspace, day(19)), undisturbed)


@pytest.mark.slow
def test_a_held_warehouse_costs_only_an_alert(workspace, run, receiver, analyst, undisturbed):
    with analyst(workspace) as holder:
        assert run(workspace, 19).name == "Completed"
    [(kind, message)] = receiver.alerts
    assert kind == "warehouse-held" and f"PID {holder.pid}" in message
    assert "is already issued" in run(workspace, 19).message
    assert not health(workspace, origin(19)).alerts
    assert str(day(19)) in (workspace.report_folder / "index.html").read_text()
    workspaces.assert_same_forecasts(workspaces.exported(workspace, day(19)), undisturbed)


@pytest.mark.slow
def test_two_runs_at_once_take_turns(workspace, run, receiver):
    with ThreadPoolExecutor() as threads:
        both = [threads.submit(copy_context().run, run, workspace, 19) for _ in range(2)]
    assert sorted("is already issued" in running.result().message for running in both) == [False, True]
    assert len(workspaces.query(workspace, "FROM issues WHERE origin = ?", origin(19))) == receiver.beats == 1


@pytest.mark.slow
def test_a_daily_run_and_an_export_get_in_during_a_backfill(workspace, run, monkeypatch, undisturbed):
    from multiaplf.flows import backfill as flows

    monkeypatch.setattr("multiaplf.engine.portfolio._LONGEST_CHUNK", 2)
    with ThreadPoolExecutor() as threads:
        outside, between = copy_context(), []

        def at_checkpoint(done, total):
            if 0 < done < total and not between:
                between.append(threads.submit(outside.run, run, workspace, 19).result(120).name)
                between.append(threads.submit(workspaces.exported, workspace, day(19)).result(120))

        context = copy_context()
        context.run(on_progress.set, at_checkpoint)
        context.run(flows.backfill, str(workspace.folder), day(2), day(3))
    assert between[0] == "Completed"
    workspaces.assert_same_forecasts(between[1], undisturbed)
    live = workspaces.query(workspace, "SELECT origin FROM kept_snapshots WHERE is_live")
    assert list(live["origin"]) == [origin(19)]
    assert len(workspaces.exported(workspace, day(2), day(3))) == 2 * 4 * 24
