"""The daily flow."""

from datetime import datetime
from pathlib import Path
from typing import Annotated

from prefect import flow
from prefect.runtime import flow_run
from prefect.states import Completed, State
from pydantic import WithJsonSchema

from multiaplf import clock
from multiaplf.flows import alerts, artifacts, labels
from multiaplf.flows.runner import FlowRunner, telling_refusals
from multiaplf.jobs.workspace import Workspace
from multiaplf.operations import daily_run

# Typed as text, because the UI's picker for a date and time gives it in the browser's zone.
LocalTime = Annotated[datetime, WithJsonSchema({"type": "string"})]

_HOW_TO_MEND = (
    "Remove the cause and choose Retry, which makes a new version if any input has changed. "
    "To make one regardless, start a Custom run with reissue on."
)


def _run_name() -> str:
    given = flow_run.parameters
    action = "reissue" if given["reissue"] else "forecast"
    name = f"{action} {Path(given['workspace']).resolve().name}"
    try:
        settings = Workspace(given["workspace"]).settings
        as_of = clock.as_utc(given["as_of"] or flow_run.scheduled_start_time, settings.timezone)
        cycle, day = settings.due(as_of)[-1]
    except Exception:  # the run itself reports what is wrong
        return name
    return f"{name} {day}" if cycle.is_main else f"{name} {day} {cycle.name}"


@flow(
    name="multiaplf-daily",
    flow_run_name=_run_name,
    description="Issue and deliver the newest forecast or update that is due, after catching up any that were missed.",
    persist_result=False,
)
@telling_refusals
def daily(workspace: str, as_of: LocalTime | None = None, reissue: bool = False, deliver: bool = True) -> State:
    """Forecast from the latest origin at or before `as_of`.

    Args:
        workspace: The workspace's folder, on the machine that runs the flow.
        as_of: A local time in the workspace's time zone, such as 2017-03-01T11:00. The forecast is that of the latest
            origin by then. Leave it empty for the time at which the run is scheduled.
        reissue: Pull again, and publish a new version of a forecast that is already issued.
        deliver: Or else hold the forecast back from its receivers, until `multiaplf deliver` sends it.
    """
    moment = as_of or flow_run.scheduled_start_time
    with FlowRunner() as runner:
        outcome = daily_run.run(
            Path(workspace),
            moment,
            runner,
            reissue=reissue,
            mend=flow_run.run_count > 1,  # Retry
            deliver=deliver,
            emit=alerts.emit,
            show=artifacts.show,
        )
    is_degraded = outcome.name == "Degraded"
    labels.mark({"degraded": is_degraded, "limit at risk": outcome.has_limit_at_risk, "repeat": outcome.is_repeat})
    # The UI shows only a message's first words.
    said = [*outcome.troubles, outcome.issued]
    if is_degraded:
        said.append(_HOW_TO_MEND)
    return Completed(name=outcome.name, message="\n".join(said))
