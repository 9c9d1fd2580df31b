"""The flows that go through past days: backfill and relearn."""

from datetime import date
from pathlib import Path

from prefect import flow
from prefect.runtime import flow_run
from prefect.states import Completed, State

from multiaplf.flows.runner import FlowRunner
from multiaplf.jobs import past_days
from multiaplf.jobs.workspace import Workspace
from multiaplf.operations import answers


def _run_name(form: str) -> str:
    given = flow_run.parameters
    return form.format_map(given | {"workspace": Path(given["workspace"]).resolve().name})


@flow(
    name="multiaplf-backfill",
    flow_run_name=lambda: _run_name("backfill {workspace} {start} to {end}"),
    description="Issue past days' forecasts as of their own origins. Run again, it goes on from its last checkpoint.",
    persist_result=False,
)
def backfill(workspace: str, start: date, end: date) -> State:
    """Issue each day's forecasts as of their own origins.

    Args:
        workspace: The workspace's folder, on the machine that runs the flow.
        start: The day of the first origin, as a local date in the workspace's time zone.
        end: The day of the last origin, which is included.
    """
    with FlowRunner() as runner:
        done = past_days.backfill(Workspace(workspace), start, end, runner)
    if problems := list(dict.fromkeys(str(finding) for plan in done for finding in plan.findings)):
        return Completed(name="Degraded", message="\n".join([f"Backfilled {start} to {end}, but:", *problems[:5]]))
    return Completed(message=f"Backfilled {start} to {end}." if done else f"{start} to {end} is already backfilled.")


@flow(
    name="multiaplf-relearn",
    flow_run_name=lambda: _run_name("relearn {workspace} from {start}"),
    description="Learn again from a day on, with today's values and rulings. No forecast is rewritten.",
    persist_result=False,
)
def relearn(workspace: str, start: date) -> State:
    """Learn again from `start` on.

    Args:
        workspace: The workspace's folder, on the machine that runs the flow.
        start: The first day whose data was corrected, as a local date in the workspace's time zone.
    """
    with FlowRunner() as runner:
        answers.relearn(Workspace(workspace), start, runner)
    return Completed(message=f"Relearned from {start}.")
