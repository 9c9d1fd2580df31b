"""Which origins a job takes, and which of them it issues."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Literal

import pandas as pd

from multiaplf import clock
from multiaplf.clock import DAY
from multiaplf.domain import LOAD, Cycle
from multiaplf.domain.finding import Command, Finding, Kind
from multiaplf.errors import InputError, NothingToForecastError
from multiaplf.jobs import retention
from multiaplf.jobs.workspace import Workspace
from multiaplf.models.base import PAST, latest_arrival
from multiaplf.settings import Settings
from multiaplf.store import Connection
from multiaplf.store.inputs import inventory
from multiaplf.store.inputs.ingest import Pull, Span
from multiaplf.store.results import runs


@dataclass(frozen=True)
class Plan:
    """Go to `last`, from the latest sound snapshot before `first`."""

    job: Literal["daily", "backfill", "relearn"]
    first: date
    last: date
    kinds: Mapping[date, str] = field(default_factory=dict)  # of the forecasts to issue
    findings: tuple[Finding, ...] = ()


def daily(workspace: Workspace, cycle: Cycle, day: date, pulls: Sequence[Pull], kind: str = "live") -> Plan:
    """That day's forecast, after catching up the days missed since the last one issued."""
    retention.refuse_pruned(workspace, day)
    origin = cycle.origin(day)
    findings = [finding for pull in pulls for finding in pull.findings]
    with workspace.journal.reading() as connection:
        previous = runs.last_day_issued(connection, cycle.name, before=origin)
        span = _load_span(workspace, connection, findings)
        newest = inventory.newest_load(connection, origin - PAST * clock.HOUR, origin)
    if newest is None or origin - newest > latest_arrival(workspace.settings.longest_delay) * clock.HOUR:
        findings.append(_no_recent_loads(workspace.settings, day, span))
        if newest is None:
            raise NothingToForecastError("\n".join(finding.told(workspace.folder) for finding in findings))
    first = min(previous + DAY, day) if previous else day
    kinds = dict.fromkeys(clock.days_between(first, day), "catch-up") | {day: kind}
    return Plan("daily", first, day, kinds, tuple(findings))


def backfill(workspace: Workspace, cycle: Cycle, start: date, end: date, findings: list[Finding]) -> Plan | None:
    """The days of the span that the loads reach and that no backfill has yet done on the same inputs and settings."""
    settings = workspace.settings
    grid = cycle.grid
    with workspace.journal.reading() as connection:
        first_load, last_load = _load_span(workspace, connection, findings)
        done = runs.backfilled_days(connection, settings, cycle.name)
    first_known = LOAD.known_at(grid, clock.moment(first_load), delays=settings.load_delay).item()
    first = max(start, cycle.first_day_from(clock.stamp(first_known)))
    after_loads = cycle.day_of(last_load + grid.step) + DAY
    today = cycle.day_of(pd.Timestamp.now("UTC"))
    last = min(end, after_loads, today)
    if first > last and cycle.is_main:
        covered = " to ".join(str(clock.local_day(load, settings.timezone)) for load in (first_load, last_load))
        raise InputError(f"The loads run from {covered}, so {start} to {end} has no origin. Choose days within them.")
    days = [day for day in clock.days_between(first, last) if day not in done]
    if not days:
        return None
    return Plan("backfill", days[0], days[-1], dict.fromkeys(days, "backfill"), tuple(findings))


def _load_span(workspace: Workspace, connection: Connection, findings: list[Finding]) -> Span:
    if not (span := inventory.load_span(connection)):
        cause = "\n".join(map(str, findings)) or f"{workspace.folder}: the sources have no loads for these days."
        raise InputError(f"{cause}\nNo loads are stored, so nothing can be forecast.")
    return span


def _no_recent_loads(settings: Settings, day: date, span: Span) -> Finding:
    first = clock.local_day(span[0], settings.timezone)
    last = settings.main.day_of(span[1] + settings.grid.step)
    text = (
        f"The loads run from {first} to {clock.local_day(span[1], settings.timezone)}, with none near the origin of "
        f"{day}. Supply newer loads."
    )
    run = Command("Or forecast from their end", ("run", "--as-of", f"{last}T{settings.main.at:%H:%M}"))
    start = max(first, last - 364 * DAY)  # a year at most
    backfill = Command("or backfill", ("backfill", "--start", str(start), "--end", str(last)))
    return Finding(Kind.RUN_PROBLEM, text, span=span, remedies=(run, backfill))
