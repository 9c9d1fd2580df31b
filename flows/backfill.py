"""The flows that go through past days: backfill and relearn."""

from datetime import date

from prefect import flow

from multiaplf.flows.runner import FlowRunner
from multiaplf.jobs import past_days
from multiaplf.jobs.workspace import Workspace


@flow(name="multiaplf-backfill", flow_run_name="backfill {start} to {end}", persist_result=False)
def backfill(workspace: str, start: date, end: date) -> None:
    """Issue each day's forecasts as of their own origins. Run again, it goes on from its last checkpoint."""
    past_days.backfill(Workspace(workspace), start, end, FlowRunner())


@flow(name="multiaplf-relearn", flow_run_name="relearn from {start}", persist_result=False)
def relearn(workspace: str, start: date) -> None:
    """Learn again from `start` on, with today's values and rulings. No forecast is rewritten."""
    past_days.relearn(Workspace(workspace), start, FlowRunner())
