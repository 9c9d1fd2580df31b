"""Which origins a job steps through, and which of them it issues."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date, timedelta
from typing import Literal

import pandas as pd

from multiaplf import clock
from multiaplf.engine.flags import NO_FLAGS, Flag
from multiaplf.errors import InputError, NothingToForecastError
from multiaplf.jobs.workspace import Workspace
from multiaplf.models.base import PAST
from multiaplf.settings.schema import MAX_DELAY
from multiaplf.store import issued, snapshots, sql
from multiaplf.store.ingest import Pull

_DAY = timedelta(days=1)
_PROBLEM_FLAGS = {"loads": Flag.LOADS_PROBLEM, "weather": Flag.WEATHER_PROBLEM}


@dataclass(frozen=True)
class Plan:
    """Step to `last`, from the latest sound snapshot before `first`."""

    job: Literal["daily", "backfill", "relearn"]
    first: date
    last: date
    kinds: Mapping[date, str] = field(default_factory=dict)  # of the forecasts to issue
    flags: Flag = NO_FLAGS  # for the forecast of the last day
    problems: tuple[str, ...] = ()


def refuse_future(workspace: Workspace, day: date) -> None:
    """A forecast issued ahead of its origin would stand in the way of the real one."""
    if workspace.settings.origin(day) > pd.Timestamp.now("UTC") + clock.STEP:
        raise InputError(f"The origin of {day} is still to come. Leave out --as-of, or set an earlier origin_hour.")


def live_version(workspace: Workspace, day: date) -> issued.Version | None:
    origin = workspace.settings.origin(day)
    with workspace.warehouse.reading() as connection:
        return next(
            (version for version in issued.versions(connection, origin, origin) if version.kind == "live"), None
        )


def daily(workspace: Workspace, day: date, pulls: list[Pull]) -> Plan:
    """That day's live forecast, after catching up the days missed since the last one issued."""
    settings, origin = workspace.settings, workspace.settings.origin(day)
    problems = [problem for pull in pulls for problem in pull.batch.problems]
    with workspace.warehouse.reading() as connection:
        previous = sql.value(connection, "SELECT max(origin) FROM issues WHERE origin < ?", [origin])
        span = _load_span(workspace, connection, problems)
        recent = "SELECT max(timestamp) FROM loads WHERE load IS NOT NULL AND timestamp >= ? AND timestamp < ?"
        newest = sql.value(connection, recent, [origin - PAST * clock.STEP, origin])
    if newest is None or origin - newest > timedelta(hours=MAX_DELAY) + _DAY:
        advice = _advice(workspace, day, span)
        if newest is None:
            raise NothingToForecastError("\n".join([*problems, advice]))
        problems.append(advice)
    first = clock.local_day(pd.Timestamp(previous), settings.timezone) + _DAY if previous else day
    flags = NO_FLAGS
    for pull in pulls:
        if pull.batch.problems:
            flags |= _PROBLEM_FLAGS.get(pull.target, NO_FLAGS)
    kinds = {**dict.fromkeys(clock.days_between(first, day), "catch-up"), day: "live"}
    return Plan("daily", min(first, day), day, kinds, flags, tuple(problems))


def backfill(workspace: Workspace, start: date, end: date, problems: list[str]) -> Plan | None:
    """The days of the span that the loads reach and that no backfill has yet done on the same inputs and settings."""
    settings = workspace.settings
    with workspace.warehouse.reading() as connection:
        first_hour, last_hour = _load_span(workspace, connection, problems)
        done = sql.value(connection, sql.statement("backfilled_origins"), {"settings": recorded_settings(workspace)})
    first = max(start, settings.next_origin_day(first_hour + (1 + settings.load_delay) * clock.STEP))
    last = min(end, settings.origin_day(last_hour + clock.STEP) + _DAY, settings.origin_day(pd.Timestamp.now("UTC")))
    if first > last:
        covered = " to ".join(str(clock.local_day(hour, settings.timezone)) for hour in (first_hour, last_hour))
        raise InputError(f"The loads run from {covered}, so {start} to {end} has no origin. Choose days within them.")
    finished = {settings.origin_day(pd.Timestamp(origin)) for origin in done or ()}
    days = [day for day in clock.days_between(first, last) if day not in finished]
    return (
        Plan("backfill", days[0], days[-1], dict.fromkeys(days, "backfill"), problems=tuple(problems)) if days else None
    )


def newest_day(workspace: Workspace, since: date) -> date:
    """The last day learned, which must not be before `since`."""
    with workspace.warehouse.reading() as connection:
        newest = sql.value(connection, "SELECT max(last_origin) FROM runs")
    if newest is None or (day := workspace.settings.origin_day(pd.Timestamp(newest))) < since:
        raise InputError(f"Nothing has been learned from {since} on. Choose an earlier day, or run a backfill.")
    return day


def relearn(workspace: Workspace, day: date) -> Plan:
    """Strike off what was learned from `day` on, and plan to learn it again from today's values and rulings."""
    since, last = clock.local_time(day, 0, workspace.settings.timezone), newest_day(workspace, day)
    with workspace.warehouse.writing() as connection:
        sql.insert(
            connection,
            "relearns",
            since=since,
            origin=workspace.settings.origin(last),
            last_pull_id=sql.last_id(connection, "pulls", "pull_id"),
            last_ruling_id=sql.last_id(connection, "rulings", "ruling_id"),
        )
        snapshots.drop_from(connection, since, "relearned")
    return Plan("relearn", last, last)


def recorded_settings(workspace: Workspace) -> str:
    """The settings that a forecast can depend on, as JSON."""
    return workspace.settings.model_dump_json(exclude={"operations"}, exclude_none=True)


def _load_span(
    workspace: Workspace, connection: sql.Connection, problems: list[str]
) -> tuple[pd.Timestamp, pd.Timestamp]:
    query = "SELECT min(timestamp) AS first, max(timestamp) AS last FROM loads WHERE load IS NOT NULL"
    [span] = sql.records(connection, query)
    if span["first"] is None:
        cause = "\n".join(problems) or f"{workspace.folder}: the sources have no loads for these days. Check them."
        raise InputError(f"{cause}\nNo loads are stored, so nothing can be forecast.")
    return pd.Timestamp(span["first"]), pd.Timestamp(span["last"])


def _advice(workspace: Workspace, day: date, span: tuple[pd.Timestamp, pd.Timestamp]) -> str:
    settings = workspace.settings
    first, last = clock.local_day(span[0], settings.timezone), settings.origin_day(span[1] + clock.STEP)
    return (
        f"The loads run from {first} to {clock.local_day(span[1], settings.timezone)}, with none near the origin of "
        f"{day}. Supply newer loads, or use `multiaplf run --as-of {last}T{settings.origin_hour:02d}:00` "
        f"or `multiaplf backfill --start {max(first, last - 364 * _DAY)} --end {last}`."
    )
