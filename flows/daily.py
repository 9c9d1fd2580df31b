"""The daily flow."""

from datetime import datetime
from pathlib import Path

from prefect import flow
from prefect.runtime import flow_run
from prefect.states import Completed, State

from multiaplf import clock
from multiaplf.flows import alerts, artifacts
from multiaplf.flows.runner import FlowRunner
from multiaplf.jobs.workspace import Workspace
from multiaplf.operations import daily_run


def _run_name() -> str:
    given = flow_run.parameters
    words = ["reissue" if given["reissue"] else "forecast", Path(given["workspace"]).resolve().name]
    try:
        settings = Workspace(given["workspace"]).settings
        cycle, day = settings.due(clock.as_utc(given["as_of"] or flow_run.scheduled_start_time, settings.timezone))[-1]
    except Exception:  # the run itself reports what is wrong
        return " ".join(words)
    return " ".join([*words, str(day), *([] if cycle.is_main else [cycle.name])])


@flow(name="multiaplf-daily", flow_run_name=_run_name, persist_result=False)
def daily(workspace: str, as_of: datetime | None = None, reissue: bool = False) -> State:
    """Forecast from the latest origin at or before `as_of`; by default, at or before the run's scheduled time."""
    moment = as_of or flow_run.scheduled_start_time
    outcome = daily_run.run(
        Path(workspace), moment, FlowRunner(), reissue=reissue, emit=alerts.emit, show=artifacts.show
    )
    return Completed(name=outcome.name, message=outcome.message)
