"""The daily flow."""

import logging
import time
from datetime import date, datetime
from pathlib import Path

from prefect import flow
from prefect.runtime import flow_run
from prefect.states import Completed, State
from prefect.utilities.annotations import quote

from multiaplf import clock
from multiaplf.flows import alerts, artifacts, tasks
from multiaplf.jobs import plans, results, rulings
from multiaplf.jobs.walk import Walk
from multiaplf.jobs.workspace import Workspace
from multiaplf.operations import attention
from multiaplf.operations.disk import minding_space
from multiaplf.operations.watch import Watch, last_words, optional
from multiaplf.settings import Settings
from multiaplf.store.issued import Version

log = logging.getLogger("multiaplf")


def _day(settings: Settings, as_of: datetime | None) -> date:
    return settings.origin_day(clock.as_utc(as_of or flow_run.scheduled_start_time, settings.timezone))


def _run_name() -> str:
    given = flow_run.parameters
    words = ["reissue" if given["reissue"] else "forecast", Path(given["workspace"]).resolve().name]
    try:
        return " ".join([*words, str(_day(Workspace(given["workspace"]).settings, given["as_of"]))])
    except Exception:  # the run itself reports what is wrong
        return " ".join(words)


@flow(name="multiaplf-daily", flow_run_name=_run_name, persist_result=False)
def daily(workspace: str, as_of: datetime | None = None, reissue: bool = False) -> State:
    """Forecast from the latest origin at or before `as_of`; by default, at or before the run's scheduled time."""
    with Watch(Path(workspace), flow_run.id, alerts.emit) as watch, minding_space(Path(workspace)):
        place = Workspace(workspace)
        place.warehouse.patience = place.settings.operations.warehouse_wait_seconds
        place.warehouse.on_busy = watch.warehouse_held
        watch.day = day = _day(place.settings, as_of)
        place.refuse_newer_formats()
        with place.turn():
            is_new = reissue or not plans.live_version(place, day)
            if is_new:
                _issue(place, day, reissue=reissue)
            version, file = publish(place, day)
            forecast = watch.exported(place, version, file, is_new=is_new)
        if watch.review:
            artifacts.show(watch.review, place.settings)
        if forecast:
            _refresh_report(place)
    if forecast is None:
        message = f"The forecast of {day} is already issued, in {file}. `multiaplf run --reissue` makes a new version."
    else:
        message = last_words(forecast, watch.review, place.folder)
    log.info(message)
    name = "Repeated" if forecast is None else "Degraded" if forecast.is_degraded else "Completed"
    return Completed(name=name, message=message)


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
def publish(workspace: Workspace, day: date) -> tuple[Version, Path]:
    version = plans.live_version(workspace, day)
    assert version
    return version, results.publish(workspace, version)


def _refresh_report(workspace: Workspace) -> None:
    with optional("refresh the report"):
        from multiaplf.jobs import reporting  # only now, so that it can't delay or fail the export

        log.info("The report is in %s.", reporting.refresh(workspace, attention(workspace)))
