"""The daily flow."""

import logging
import time
from datetime import date, datetime

from prefect import flow
from prefect.runtime import flow_run
from prefect.utilities.annotations import quote

from multiaplf import clock
from multiaplf.flows import tasks
from multiaplf.jobs import plans, results, rulings
from multiaplf.jobs.walk import Walk
from multiaplf.jobs.workspace import Workspace

log = logging.getLogger("multiaplf")


@flow(name="multiaplf-daily", persist_result=False)
def daily(workspace: str, as_of: datetime | None = None, reissue: bool = False) -> None:
    """Forecast from the latest origin at or before `as_of`; by default, at or before the run's scheduled time."""
    place = Workspace(workspace)
    settings = place.settings
    place.warehouse.patience = settings.operations.warehouse_wait_seconds
    day = settings.origin_day(clock.as_utc(as_of or flow_run.scheduled_start_time, settings.timezone))
    with place.turn():
        place.refuse_newer_formats()
        if reissue or not plans.live_version(place, day):
            _issue(place, day, reissue=reissue)
        else:
            log.info("The forecast of %s is already issued; `multiaplf run --reissue` makes a new version.", day)
        publish(place, day)


def _issue(workspace: Workspace, day: date, *, reissue: bool) -> None:
    settings, origin = workspace.settings, workspace.settings.origin(day)
    start, budget = time.monotonic(), settings.operations.pull_seconds
    # Loads get half the budget at most, so that a slow source of them leaves time for the weather.
    pulls = tasks.pull(workspace, "loads", origin, start + budget / 2)
    pulls += tasks.pull(workspace, "weather", origin, start + budget)
    if settings.outside_forecasts:
        pulls += tasks.pull(workspace, "forecasts", origin, start + budget)
    pulls = tasks.validate(workspace, quote(pulls))
    tasks.store_inputs(workspace, quote(pulls))
    if reissue:
        rulings.bring_forward(workspace, origin)
    walk = Walk(workspace, plans.daily(workspace, day, pulls))
    del pulls
    tasks.load_state(walk)
    while not walk.done:
        tasks.take_stretch(walk)


@tasks.step(name="publish")
def publish(workspace: Workspace, day: date) -> None:
    log.info("The forecast is in %s.", results.publish(workspace, results.versions(workspace, day, day)[-1]))
