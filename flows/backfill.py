"""The flows that go through past days: backfill and relearn."""

from datetime import date
from pathlib import Path

from prefect import flow
from prefect.runtime import flow_run
from prefect.states import Completed, State

from multiaplf.flows import artifacts, labels
from multiaplf.flows.runner import FlowRunner, telling_refusals
from multiaplf.jobs.workspace import Workspace
from multiaplf.operations import answers, backfills

_MOST_PROBLEMS = 5


def _run_name(form: str) -> str:
    given = flow_run.parameters
    return form.format_map(given | {"workspace": Path(given["workspace"]).resolve().name})


@flow(
    name="multiaplf-backfill",
    flow_run_name=lambda: _run_name("backfill {workspace} {start} to {end}"),
    description="Issue past days' forecasts as of their own origins. Run again, it goes on from its last checkpoint.",
    persist_result=False,
)
@telling_refusals
def backfill(workspace: str, start: date, end: date) -> State:
    """Issue each day's forecasts as of their own origins.

    Args:
        workspace: The workspace's folder, on the machine that runs the flow.
        start: The day of the first origin, as a local date in the workspace's time zone.
        end: The day of the last origin, which is included.
    """
    with FlowRunner() as runner:
        place = Workspace(workspace)
        account = backfills.backfill(place, start, end, runner)
    artifacts.show_backfill(place.folder, account, place.settings)
    labels.mark({"degraded": bool(account.findings), "partial": account.is_partial})
    said = [*map(str, account.findings[:_MOST_PROBLEMS]), *account.sentences]
    is_degraded = account.findings or account.is_partial
    return Completed(name="Degraded" if is_degraded else "Completed", message="\n".join(said))


@flow(
    name="multiaplf-relearn",
    flow_run_name=lambda: _run_name("relearn {workspace} from {start}"),
    description="Learn again from a day on, with today's values and rulings. No forecast is rewritten.",
    persist_result=False,
)
@telling_refusals
def relearn(workspace: str, start: date) -> State:
    """Learn again from `start` on.

    Args:
        workspace: The workspace's folder, on the machine that runs the flow.
        start: The first day whose data was corrected, as a local date in the workspace's time zone.
    """
    with FlowRunner() as runner:
        problems = answers.relearn(Workspace(workspace), start, runner)
    labels.mark({"degraded": bool(problems)})
    if problems:
        said = [*problems[:_MOST_PROBLEMS], "So the values that were stored are learned again. Mend that, and Retry."]
        return Completed(name="Degraded", message="\n".join(said))
    return Completed(message=f"Relearned from {start}.")
