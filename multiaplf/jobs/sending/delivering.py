"""Sending issued forecasts to their receivers: each once, and with a record of every attempt."""

import logging
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Literal

import pandas as pd

from multiaplf import clock
from multiaplf.deliveries import files
from multiaplf.deliveries.layout import lay_out
from multiaplf.domain.cycle import title
from multiaplf.domain.finding import Finding, Kind
from multiaplf.domain.remedies import DELIVER
from multiaplf.errors import InputError, MultiaplfError
from multiaplf.jobs.asking import results
from multiaplf.jobs.folding.runner import Runner
from multiaplf.jobs.sending import copies, publishing
from multiaplf.jobs.workspace import Workspace
from multiaplf.object_stores import is_url
from multiaplf.settings.deliveries import Delivery, FileDelivery
from multiaplf.sources.services import timing
from multiaplf.sources.services.secrets import redacted
from multiaplf.store.results import deliveries, issued, runs
from multiaplf.store.results.deliveries import Attempt
from multiaplf.store.results.issued import Version

RETRIED_FOR = timedelta(days=7)
_LONGEST_ERROR = 1000

log = logging.getLogger("multiaplf")


@dataclass(frozen=True)
class Receipt:
    day: date
    cycle: str
    version: int
    destination: str
    outcome: Literal["delivered", "already delivered", "superseded", "unknown", "withheld", "failed"]
    rows: int
    error: str | None

    @property
    def was_tried(self) -> bool:
        return self.outcome in ("delivered", "failed")

    @property
    def message(self) -> str:
        what = title(self.cycle, self.day)
        return {
            "delivered": f"Delivered the {what} to {self.destination}: {self.rows:,} rows.",
            "already delivered": f"The {what} was already delivered to {self.destination}.",
            "superseded": f"The {what} is not sent to {self.destination}, which holds a later one.",
            "unknown": f"The {what} is not sent to {self.destination}, which may have had a later one by now.",
            "withheld": f"The {what} is not sent to {self.destination}: {self.error}",
            "failed": f"The {what} was not delivered to {self.destination}: {self.error}",
        }[self.outcome]


def deliver(
    workspace: Workspace,
    wanted: Sequence[Version],
    runner: Runner,
    *,
    retry: bool = True,
    again: bool = False,
    reissued: Version | None = None,
) -> list[Receipt]:
    """Send those forecasts and, with `retry`, the recent ones that failed. Needs the lock.

    A receiver's trouble is in the receipts, and is never raised.
    """
    if reissued and reissued not in wanted:  # it stands in for one that was held back before a restore
        wanted = [*wanted, reissued]
    copies.settle(workspace)
    original = copies.original(workspace)
    receipts = []
    for delivery in workspace.settings.deliveries:
        owed = [version for version, _ in _failures(workspace, delivery)] if retry else []
        queue = [*wanted, *(version for version in owed if version not in wanted)]
        deadline = time.monotonic() + workspace.settings.operations.delivery_seconds
        # The newest first, so that a backlog never holds it up.
        for version in sorted(queue, key=lambda version: version.origin, reverse=True):
            if not delivery.takes(version.cycle):
                continue
            is_forced = again and version in wanted
            if not is_forced and (settled := _settled(workspace, delivery, version, is_reissue=version == reissued)):
                receipts.append(settled)
            elif original and _leaves_folder(workspace, delivery):
                cause = f"this workspace is a copy of {original}, and sends nothing outside its own folder."
                receipts.append(_unsent(workspace, delivery, version, "withheld", cause))
            else:
                receipts.append(_try(workspace, delivery, version, runner, deadline, again=is_forced))
    return receipts


def of_day(workspace: Workspace, day: date, *, held: bool = False) -> list[Version]:
    """What a daily run delivers, or leaves `held`: the day's live forecasts. One that was caught up came too late."""
    live = [version for version in results.versions(workspace, day, day, cycle=None) if version.kind == "live"]
    with workspace.journal.reading() as connection:
        return [version for version in live if deliveries.is_held(connection, version) == held]


def hold(workspace: Workspace, day: date) -> None:
    """Keep later runs from sending the day's forecasts. Needs the lock."""
    versions = of_day(workspace, day)
    with workspace.journal.writing() as connection:
        for version in versions:
            deliveries.hold(connection, version)


def held_back(workspace: Workspace) -> list[Finding]:
    """Of the latest day's forecasts, those that a receiver is waiting for."""
    if not workspace.settings.deliveries:
        return []
    day, findings = results.version_of(workspace, cycle=None).day, []
    for version in of_day(workspace, day, held=True):
        if any(delivery.takes(version.cycle) for delivery in workspace.settings.deliveries):
            text = f"The {title(version.cycle, day)} is held back from its receivers."
            findings.append(Finding(Kind.HELD_BACK, text, remedies=(DELIVER,)))
    return findings


def undelivered(workspace: Workspace) -> list[Receipt]:
    """The recent forecasts whose last attempt failed."""
    return [
        _receipt(workspace, version, attempt)
        for delivery in workspace.settings.deliveries
        for version, attempt in _failures(workspace, delivery)
    ]


def vanished(workspace: Workspace) -> list[Finding]:
    """Deliveries that the last daily run had. Settings that were cut short load as well as whole ones."""
    with workspace.journal.reading() as connection:
        before = runs.last_daily_settings(connection)
    names = {delivery.name for delivery in workspace.settings.deliveries}
    text = "The delivery to {} is no longer in the settings, so it gets no more forecasts. If it should, put it back."
    gone = [each.name for each in (before.deliveries if before else ()) if each.name not in names]
    return [Finding(Kind.RUN_PROBLEM, text.format(name), remedies=(DELIVER,)) for name in gone]


def _leaves_folder(workspace: Workspace, delivery: Delivery) -> bool:
    if not isinstance(delivery, FileDelivery) or is_url(delivery.path):
        return True
    return not (workspace.folder / Path(delivery.path).expanduser()).resolve().is_relative_to(workspace.folder)


def _failures(workspace: Workspace, delivery: Delivery) -> list[tuple[Version, Attempt]]:
    with workspace.journal.reading() as connection:
        if not (newest := runs.newest_origins(connection)):
            return []
        recent = issued.versions(connection, max(newest.values()) - RETRIED_FOR, cycle=None)
        tried = [
            (each, deliveries.latest(connection, each, delivery.name, _settings(delivery)))
            for each in recent
            if not deliveries.may_be_unknown(connection, each)
        ]
    return [(version, last) for version, last in tried if last and last.error and delivery.takes(version.cycle)]


def _settings(delivery: Delivery) -> str:
    """Without defaults, so that a release with more keys doesn't send everything again."""
    return delivery.model_dump_json(exclude_defaults=True)


def _receipt(workspace: Workspace, version: Version, attempt: Attempt) -> Receipt:
    outcome: Literal["failed", "delivered", "superseded"] = (
        "failed" if attempt.error else "delivered" if attempt.rows else "superseded"
    )
    number = publishing.number(workspace, replace(version, run_id=attempt.run_id))
    return Receipt(version.day, version.cycle, number, attempt.destination, outcome, attempt.rows, attempt.error)


def _unsent(
    workspace: Workspace,
    delivery: Delivery,
    version: Version,
    outcome: Literal["unknown", "withheld"],
    error: str | None,
) -> Receipt:
    return Receipt(version.day, version.cycle, publishing.number(workspace, version), delivery.name, outcome, 0, error)


def _settled(workspace: Workspace, delivery: Delivery, version: Version, *, is_reissue: bool) -> Receipt | None:
    """The receipt that says why it is not to be sent, if it is not."""
    with workspace.journal.reading() as connection:
        before = deliveries.latest(connection, version, delivery.name, _settings(delivery))
        if not (before or is_reissue):
            before = deliveries.before_restore(connection, version, delivery.name)
        may_be_unknown = deliveries.may_be_unknown(connection, version)
    if before and not before.error:
        receipt = _receipt(workspace, version, before)
        return replace(receipt, outcome="already delivered") if before.rows else receipt
    return _unsent(workspace, delivery, version, "unknown", None) if may_be_unknown else None


def _try(
    workspace: Workspace, delivery: Delivery, version: Version, runner: Runner, deadline: float, *, again: bool
) -> Receipt:
    receipts = []

    def attempt() -> None:
        receipts.append(_receipt(workspace, version, _attempt(workspace, delivery, version, deadline, again=again)))
        if receipts[0].error:
            raise _NotDeliveredError(receipts[0].message)  # so that the stage shows as failed

    with suppress(_NotDeliveredError):
        runner.stage("deliver", attempt, delivery.name)
    if receipts[0].was_tried:
        log.log(logging.WARNING if receipts[0].error else logging.INFO, receipts[0].message)
    return receipts[0]


class _NotDeliveredError(MultiaplfError):
    pass


def _attempt(workspace: Workspace, delivery: Delivery, version: Version, deadline: float, *, again: bool) -> Attempt:
    """Send the forecast, and record how that went."""
    [forecast] = results.forecasts(workspace, [version], with_cycle=True)
    first, last = forecast["timestamp"].min(), forecast["timestamp"].max()
    destination = delivery.name
    if isinstance(delivery, FileDelivery):
        day = clock.local_day(first, workspace.settings.timezone)
        destination = delivery.destination(day, publishing.number(workspace, version), version.cycle)
    with workspace.journal.reading() as connection:
        later = [] if again else deliveries.later_spans(connection, version, destination)
        step = runs.settings_of(connection, version.run_id).grid.step
    attempt = Attempt(version.run_id, version.origin, delivery.name, _settings(delivery), destination, first, last)
    try:
        if len(forecast := _not_superseded(forecast, delivery, later)):
            attempt = replace(attempt, rows=_send(workspace, delivery, forecast, destination, step, deadline))
    except Exception as error:  # whatever a receiver or its driver does, the forecast stands
        attempt = replace(attempt, error=redacted(told(error))[:_LONGEST_ERROR])
    with workspace.journal.writing() as connection:
        deliveries.add(connection, attempt)
    return attempt


def _not_superseded(forecast: pd.DataFrame, delivery: Delivery, later: list[tuple[datetime, datetime]]) -> pd.DataFrame:
    """A late delivery must not undo a later forecast's: a whole file, or a table's rows for the same steps."""
    if isinstance(delivery, FileDelivery):
        return forecast[:0] if later else forecast
    if {"origin", "run_id"}.isdisjoint(delivery.key):
        for first, last in later:
            forecast = forecast[~forecast["timestamp"].between(first, last)]
    return forecast


def _send(
    workspace: Workspace, delivery: Delivery, forecast: pd.DataFrame, destination: str, step: timedelta, deadline: float
) -> int:
    """Returns the number of rows."""
    sheet = lay_out(forecast, delivery, workspace.settings.timezone, step)
    if isinstance(delivery, FileDelivery):
        refuse_taken_path(workspace, delivery, destination)
        write = partial(files.write, sheet.rows, delivery, destination, workspace.folder)
    else:
        from multiaplf.deliveries import database  # SQLAlchemy is slow to load

        write = partial(database.upsert, sheet, delivery, workspace.folder, deadline)
    timing.retried(lambda: timing.before(deadline, write), deadline)
    return len(sheet.rows)


def refuse_taken_path(workspace: Workspace, delivery: FileDelivery, destination: str) -> None:
    """A delivery would replace such a file, or be read back as data."""
    if any(other.name == delivery.name and other != delivery for other in workspace.settings.deliveries):
        raise InputError("path: another delivery has the same one. Give each its own.")
    settings, target = workspace.settings, (workspace.folder / Path(destination).expanduser()).resolve()
    sources = (*settings.loads, *settings.weather, *settings.outside_forecasts, *settings.inputs)
    paths = [path for source in sources if (path := getattr(source, "path", None))]
    for path in (*paths, "state", "status", "exports/latest.*", "exports/forecast-????-??-??*"):
        own = (workspace.folder / Path(path).expanduser()).resolve()
        if any(place == own or place.match(str(own)) for place in (target, *target.parents)):
            raise InputError(f"path: the workspace itself reads or writes {path}. Deliver somewhere else.")


def told(error: Exception) -> str:
    if isinstance(error, timing.OutOfTimeError):
        return "no answer in time. Check the receiver, or raise operations.delivery_seconds."
    if isinstance(error, MultiaplfError):
        return str(error).replace(". (", " (").removesuffix(" Try again later.")
    return f"{type(error).__name__}: {error}."
