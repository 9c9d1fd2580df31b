"""Telling people and monitors how one daily run goes. Trouble here is a warning, and never the run's."""

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import date
from pathlib import Path
from typing import Any

from multiaplf.advice import command
from multiaplf.errors import MultiaplfError
from multiaplf.files import clear_scratch
from multiaplf.jobs import delivering
from multiaplf.jobs.daily import Published
from multiaplf.jobs.delivering import Receipt
from multiaplf.jobs.workspace import SETTINGS_FILE, Workspace
from multiaplf.operations.health import standing
from multiaplf.operations.prometheus import write_prometheus
from multiaplf.operations.review import Review, review
from multiaplf.operations.status import (
    STATUS_FILE,
    Alert,
    Issued,
    Run,
    named,
    read_status,
    title,
    write_status,
)
from multiaplf.operations.webhooks import Webhooks
from multiaplf.sources.services.secrets import redacted
from multiaplf.store.locks import lock

_LONGEST_ERROR, _MOST_CAUSES = 2000, 3
_LOST_RUNS = "The warehouse has lost earlier runs: it was deleted or replaced. If by mistake, use `multiaplf restore`."

Emit = Callable[[Path, date | None, Alert], None]

log = logging.getLogger("multiaplf")


@contextmanager
def optional(what: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # the forecast matters more
        log.warning("Could not %s: %s", what, _told(error))


def _told(error: Exception) -> str:
    text = str(error) if isinstance(error, MultiaplfError) else f"{type(error).__name__}: {error}"
    return redacted(text)[:_LONGEST_ERROR]


class Watch:
    """Enter it round the whole run. It needs only the folder, so it also reports settings that don't load."""

    def __init__(
        self,
        folder: Path,
        flow_run_id: str | None = None,
        emit: Emit = lambda folder, day, alert: None,
    ) -> None:
        self.day: date | None = None
        self.announced: Issued | None = None
        self.review: Review | None = None
        self._folder, self._flow_run_id, self._emit = folder.resolve(), flow_run_id, emit
        self._started, self._webhooks, self._told_of_holder = time.monotonic(), Webhooks(), False

    def __enter__(self) -> "Watch":
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        if isinstance(error, Exception):
            self._send([Alert(kind="failed", message=f"The run failed: {_told(error)}")])
            self._record(outcome="failed", error=_told(error))
        if isinstance(error, Exception) or (error is None and not self.announced):
            self._tell_report()
        self._webhooks.finish()

    def warehouse_held(self, message: str) -> None:
        log.warning(message)
        if not self._told_of_holder:
            self._send([Alert(kind="warehouse-held", message=message)])
        self._told_of_holder = True
        self._record(outcome="waiting", error=message)
        self._tell_report()

    def announce(self, workspace: Workspace, published: Published) -> None:
        """Review and announce the forecast, unless an earlier run did. Needs the workspace's lock."""
        version, day, before = published.version, published.version.day, None
        with optional("read the status"):
            before = read_status(self._folder).forecast
        # A run that was killed after issuing its forecast has left the announcement to this one.
        if not published.is_new and before and (before.day, before.run_id) >= (day, version.run_id):
            self._record(outcome="repeated")
            self.delivered(workspace, published.receipts)
            return
        forecast = Issued(
            day=day,
            origin=version.origin,
            version=version.version,
            run_id=version.run_id,
            cycle=version.cycle,
            file=published.file.relative_to(self._folder).as_posix(),
            alerts=[Alert(kind="degraded", message="The forecast could not be reviewed. See the run's log.")],
        )
        with optional("review the forecast"):
            self.review = review(workspace, version, forecast)
            forecast = self.review.issued
        forecast.alerts += [Alert(kind="degraded", message=problem) for problem in published.problems]
        if before and version.run_id <= before.run_id:
            forecast.alerts.insert(0, Alert(kind="degraded", message=_LOST_RUNS))
        # Drift lasts for weeks, and is news only once.
        drifted = before is not None and any(alert.kind == "drift" for alert in before.alerts)
        news = [alert for alert in forecast.alerts if not (drifted and alert.kind == "drift")]
        self.delivered(workspace, published.receipts, news)
        with optional("call the heartbeat"):
            self._webhooks.heartbeat()
        is_latest = before is None or not before.follows(version.cycle, day, version.origin)
        self._record(forecast if is_latest else None, outcome="degraded" if forecast.is_degraded else "ok")
        self.announced = forecast

    def delivered(self, workspace: Workspace, receipts: Sequence[Receipt], others: Sequence[Alert] = ()) -> None:
        """Alert of the failures, in one call with the `others`. The status has all that are still owed."""
        self._send([*_undelivered(workspace, receipts), *others])
        with optional("list the deliveries that failed"):
            self._update(undelivered=_undelivered(workspace, delivering.undelivered(workspace)))

    def _send(self, alerts: Sequence[Alert]) -> None:
        if alerts:
            with optional("call the webhook"):
                self._webhooks.alert(self._folder, self.day, alerts)
            with optional("emit the alerts as events"):
                for alert in alerts:
                    self._emit(self._folder, self.day, alert)

    def _record(self, forecast: Issued | None = None, **outcome: Any) -> None:
        seconds = round(time.monotonic() - self._started, 3)
        run = Run(day=self.day, seconds=seconds, flow_run_id=self._flow_run_id, **outcome)
        self._update(last_run=run, **({"forecast": forecast} if forecast else {}))

    def _update(self, **changes: Any) -> None:
        if not (self._folder / SETTINGS_FILE).is_file():
            return
        with optional("write the status"), lock(self._folder, "status"):
            before = read_status(self._folder)
            if (status := before.model_copy(update=changes)) != before:
                clear_scratch((self._folder / STATUS_FILE).parent)
                write_status(self._folder, status)
                write_prometheus(self._folder, status)

    def _tell_report(self) -> None:
        """Lest it stay green after a failure, or troubled after a recovery."""
        with optional("update the report"):
            from multiaplf.jobs import reporting  # only now, so that it can't delay or fail the export

            reporting.update_attention(self._folder, standing(self._folder))


def _undelivered(workspace: Workspace, receipts: Sequence[Receipt]) -> list[Alert]:
    remedy = f"The next run tries again, and so does `{command(workspace.folder, 'deliver')}`."
    return [Alert(kind="undelivered", message=f"{receipt.message} {remedy}") for receipt in receipts if receipt.error]


def summary(forecast: Issued, found: Review | None, folder: Path, causes: Sequence[str]) -> str:
    """A line on what was issued, one on what is wrong with it, if anything, and one on each of the first causes."""
    version = f", version {forecast.version}," if forecast.version > 1 else ""
    count = f" for {forecast.entities:,} {'entity' if forecast.entities == 1 else 'entities'}" if found else ""
    issued = f"Issued the {title(forecast.cycle, forecast.day)}{version}{count}: {folder / forecast.file}"
    if not forecast.alerts:
        return issued
    faults = []
    if found:
        if found.not_forecast:
            faults.append(f"no usable load and no forecast for {named(found.not_forecast)}")
        for code, names in found.flagged.items():
            faults.append(f"{code} for {'all' if len(names) == forecast.entities > 1 else named(names)}")
    if forecast.is_degraded and not faults and not causes:
        faults.append(forecast.alerts[0].message.rstrip("."))
    if any(alert.kind == "drift" for alert in forecast.alerts):
        faults.append("accuracy is drifting")
    if any(alert.kind == "limit" for alert in forecast.alerts):
        faults.append("a limit is at risk")
    heading = "Degraded" if forecast.is_degraded else "Note"
    told = [cause[:_LONGEST_ERROR] for cause in causes[:_MOST_CAUSES]]
    if len(causes) > _MOST_CAUSES:
        told.append(f"{len(causes) - _MOST_CAUSES:,} more problem(s) are in the run's log.")
    lines = [f"{heading}: {'; '.join(faults)}."] if faults else []
    lines += [f"Cause: {cause}" for cause in told]
    if forecast.questions:
        lines.append(f"`{command(folder, 'status')}` asks what only you can know.")
    return "\n".join([issued, *lines])
