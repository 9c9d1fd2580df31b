"""Telling people and monitors how one daily run goes. Trouble here is a warning, and never the run's."""

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import date
from pathlib import Path
from typing import Any

from multiaplf.domain.finding import Finding, Kind
from multiaplf.domain.remedies import DELIVER, DELIVER_FROM_HERE
from multiaplf.domain.troubles import subject
from multiaplf.errors import FutureOriginError, InputError, MultiaplfError, NothingToForecastError
from multiaplf.files import clear_scratch
from multiaplf.jobs.daily import RunResult
from multiaplf.jobs.sending import copies, delivering
from multiaplf.jobs.sending.delivering import Receipt
from multiaplf.jobs.workspace import SETTINGS_FILE, Workspace
from multiaplf.operations.judging.health import lag_alerts, standing
from multiaplf.operations.judging.status import (
    STATUS_FILE,
    Alert,
    ForecastStatus,
    Run,
    alerts,
    answered,
    read_status,
    write_status,
)
from multiaplf.operations.judging.summary import RunSummary, summarise
from multiaplf.operations.telling.prometheus import write_prometheus
from multiaplf.operations.telling.webhooks import Webhooks
from multiaplf.sources.services.secrets import redacted
from multiaplf.store.databases.locks import lock

_LONGEST_ERROR = 2000
_TOLD_ONCE = (Kind.JOINED, Kind.SILENT, Kind.RETIRED)
_LOST_RUNS = Finding(
    Kind.RUN_PROBLEM,
    "The warehouse has lost earlier runs: it was deleted or replaced. Restore it if need be.",
)
_NOT_SUMMARISED = Finding(Kind.RUN_PROBLEM, "The forecast could not be reviewed. See the run's log.")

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
        self.forecast: ForecastStatus | None = None  # that the run has issued, or has found issued
        self.has_announced = False
        self.summary: RunSummary | None = None
        self._original: Path | None = None
        self._folder = folder.resolve()
        self._flow_run_id = flow_run_id
        self._emit = emit
        self._started = time.monotonic()
        self._webhooks = Webhooks()
        self._told_of_holder = False

    def __enter__(self) -> "Watch":
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        if isinstance(error, Exception) and not self._is_refusal(error):
            self._send(alerts([Finding(Kind.FAILED, f"The run failed: {_told(error)}")], self._folder))
            self._record(outcome="failed", error=_told(error))
        if isinstance(error, Exception) or (error is None and not self.has_announced):
            self.tell_report()
        self._webhooks.finish()

    def _is_refusal(self, error: Exception) -> bool:
        """Of a time that can't be forecast, in the future or before the standing forecast. Nothing is amiss then."""
        if isinstance(error, InputError | NothingToForecastError) and self.day:
            with suppress(OSError):
                standing = read_status(self._folder).forecast
                return isinstance(error, FutureOriginError) or (standing is not None and self.day < standing.day)
        return False

    def mind_copy(self, workspace: Workspace) -> None:
        """A copy's heartbeat would hide the original's silence, and its alerts would pass for the original's."""
        with optional("tell whether the workspace is a copy"):
            if workspace.journal.path.exists():
                self._original = copies.original(workspace)
            if self._original:
                log.info("This workspace is a copy of %s, so it sends nothing outside its folder.", self._original)

    def warehouse_held(self, message: str) -> None:
        log.warning(message)
        if not self._told_of_holder:
            self._send(alerts([Finding(Kind.WAREHOUSE_HELD, message)], self._folder))
        self._told_of_holder = True
        self._record(outcome="waiting", error=message)
        self.tell_report()

    def announce(self, workspace: Workspace, published: RunResult) -> None:
        """Summarise and announce the forecast, unless an earlier run did. Needs the workspace's lock."""
        version = published.version
        before = None
        with optional("read the status"):
            before = read_status(self._folder).forecast
        # A run that was killed after issuing its forecast has left the announcement to this one.
        if not published.is_new and before and (before.day, before.run_id) >= (version.day, version.run_id):
            self._summarise(workspace, published, before, [])
            self._record(outcome="repeated")
            self.delivered(workspace, published.receipts, alerts(published.findings, self._folder))
            return
        further = [_LOST_RUNS] if before and version.run_id <= before.run_id else []
        forecast = self._summarise(workspace, published, before, [*further, *published.findings])
        news = _news(forecast.alerts, before.alerts if before else []) + lag_alerts(self._folder)
        self.delivered(workspace, published.receipts, news)
        with optional("call the heartbeat"):
            if not self._original:
                self._webhooks.heartbeat()
        is_latest = before is None or not before.follows(version.cycle, version.day, version.origin)
        self._record(forecast if is_latest else None, outcome="degraded" if forecast.is_degraded else "ok")
        self.has_announced = True

    def _summarise(
        self, workspace: Workspace, published: RunResult, before: ForecastStatus | None, further: Sequence[Finding]
    ) -> ForecastStatus:
        version = published.version
        self.forecast = ForecastStatus(
            day=version.day,
            origin=version.origin,
            version=version.version,
            run_id=version.run_id,
            cycle=version.cycle,
            file=published.file.relative_to(self._folder).as_posix(),
            accuracy=before.accuracy if before and workspace.store.is_behind else None,
            alerts=alerts([*further, _NOT_SUMMARISED], self._folder),
        )
        with optional("review the forecast"):
            self.summary = summarise(workspace, version, self.forecast, further)
            self.forecast = self.summary.issued
        return self.forecast

    def delivered(self, workspace: Workspace, receipts: Sequence[Receipt], others: Sequence[Alert] = ()) -> None:
        """Alert of the failures, in one call with the `others`. The status has all that are still owed."""
        self._send([*_undelivered(workspace, receipts), *others])
        with optional("list the deliveries that failed"):
            withheld = [receipt for receipt in receipts if receipt.outcome == "withheld"]
            failed = _undelivered(workspace, withheld or delivering.undelivered(workspace))
            self._update(undelivered=failed + alerts(delivering.held_back(workspace), self._folder))

    def answered(self, findings: Sequence[Finding]) -> None:
        """Take them from the status, with their questions."""
        with optional("update the status"):
            if forecast := read_status(self._folder).forecast:
                gone = [*forecast.answered, *(subject(finding.kind, finding.entities) for finding in findings)]
                left = {
                    "alerts": [each for each in forecast.alerts if subject(each.finding, each.entities) not in gone],
                    "questions": [each for each in forecast.questions if (each.finding, each.entity) not in gone],
                    "answered": gone,
                }
                self._update(forecast=forecast.model_copy(update=left))

    def _send(self, news: Sequence[Alert]) -> None:
        # With no original in sight, this may be the only one left, and its silence would go unnoticed.
        if news and not (self._original and (self._original / SETTINGS_FILE).exists()):
            with optional("call the webhook"):
                self._webhooks.alert(self._folder, self.day, news)
            with optional("emit the alerts as events"):
                for alert in news:
                    self._emit(self._folder, self.day, alert)

    def _record(self, forecast: ForecastStatus | None = None, **outcome: Any) -> None:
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

    def tell_report(self) -> None:
        """Lest it stay green after a failure, or troubled after a recovery."""
        with optional("update the report"):
            from multiaplf.jobs.asking import reporting  # only now, so that it can't delay or fail the export

            reporting.update_attention(self._folder, standing(self._folder), answered(self._folder))


def _news(found: Sequence[Alert], earlier: Sequence[Alert]) -> list[Alert]:
    """Drift lasts for weeks, and is news only once. So is who has joined or may have left, which each cycle finds."""
    drifts = {alert.finding or Kind.DRIFT for alert in earlier if alert.kind == "drift"}
    heard = [(alert.finding, alert.entities) for alert in earlier if alert.finding in _TOLD_ONCE]
    return [alert for alert in found if alert.finding not in drifts and (alert.finding, alert.entities) not in heard]


def _undelivered(workspace: Workspace, receipts: Sequence[Receipt]) -> list[Alert]:
    findings = [
        Finding(Kind.UNDELIVERED, receipt.message, remedies=(DELIVER_FROM_HERE,))
        if receipt.outcome == "withheld"
        else Finding(Kind.UNDELIVERED, f"{receipt.message} The next run tries again.", remedies=(DELIVER,))
        for receipt in receipts
        if receipt.error
    ]
    return alerts(findings, workspace.folder)
