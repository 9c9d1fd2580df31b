"""What a pull does to loads that were already learned: a revision is told of, and a rewrite is held."""

from dataclasses import dataclass
from datetime import date, datetime

import pandas as pd

from multiaplf import clock
from multiaplf.domain.finding import Finding, Kind
from multiaplf.domain.remedies import relearn
from multiaplf.settings import Settings
from multiaplf.store import prunings, sql
from multiaplf.store.results.scores import LATEST
from multiaplf.store.sql import Connection

_LEAST_HOURS = 72  # feeds revise their last day or two as a matter of course
# The median change, as a share of the mean |load|.
_WORTH_TELLING = 0.01
_REWRITE = 0.5

_NOTHING = "SELECT timestamp, entity FROM loads LIMIT 0"
_QUARANTINED = "SELECT timestamp, entity FROM doubtful_loads WHERE timestamp BETWEEN $first AND $last"


@dataclass(frozen=True)
class Revision:
    """Of one entity's loads, by one pull."""

    entity: str
    first: datetime
    last: datetime
    hours: float
    change: float
    was: float  # the mean of those loads
    now: float
    unannounced_hours: float  # before the day from which the user says that the data was corrected

    @property
    def is_rewrite(self) -> bool:
        return self.change > _REWRITE and self.unannounced_hours >= _LEAST_HOURS


def judge(
    connection: Connection,
    settings: Settings,
    pull_id: int,
    span: tuple[datetime, datetime],
    corrected_from: date | None,
) -> tuple[list[Revision], list[Revision]]:
    """The rewrites among the rows just appended for that span, and the lesser revisions that the user hasn't named."""
    since = clock.local_time(corrected_from, 0, settings.timezone) if corrected_from else LATEST
    if corrected_from and corrected_from <= _first_day_kept(connection, settings):
        since = span[0]  # no relearn can name an earlier day

    def revisions(doubted: str) -> list[Revision]:
        parameters = {
            "pull_id": pull_id,
            "first": span[0],
            "last": span[1],
            "minutes": settings.grid.minutes,
            "corrected_from": since,
            "least_hours": _LEAST_HOURS,
        }
        query = sql.statement("revised_loads").format(doubted=doubted)
        return [Revision(**row) for row in sql.records(connection, query, parameters)]

    found = [each for each in revisions(_NOTHING) if each.change > _WORTH_TELLING and each.unannounced_hours]
    # Mending quarantined loads is no rewrite. The quarantine is slow to read, so it is asked only now.
    suspects = revisions(_QUARANTINED) if any(each.change > _REWRITE for each in found) else []
    rewrites = [each for each in suspects if each.is_rewrite]
    held = {each.entity for each in rewrites}
    return rewrites, [each for each in found if each.entity not in held and each.unannounced_hours >= _LEAST_HOURS]


def take_back(connection: Connection, pull_id: int, rewrites: list[Revision]) -> None:
    """All that the pull says of those entities, since its new loads are as doubtful as its old ones."""
    for table in ("loads", "offers"):
        query = f"DELETE FROM {table} WHERE pull_id = ? AND entity IN (SELECT unnest(?))"
        connection.execute(query, [pull_id, [each.entity for each in rewrites]])


def held(connection: Connection, settings: Settings, source: str, rewrites: list[Revision]) -> Finding:
    text = (
        f"{source} rewrites {_summary(settings, rewrites)} Its loads are held, and the forecast rests on the stored "
        "ones. Is it another site's data, or in another unit? Then mend the source."
    )
    return _finding(connection, settings, Kind.REWRITTEN, text, "The new loads are right", rewrites)


def revised(connection: Connection, settings: Settings, source: str, revisions: list[Revision]) -> Finding:
    text = f"{source} has revised {_summary(settings, revisions)} Scores follow that, but the models learned the old."
    return _finding(connection, settings, Kind.REVISED, text, "Learn the new", revisions)


def _summary(settings: Settings, revisions: list[Revision]) -> str:
    first, last = (clock.local_day(end, settings.timezone) for end in _span(revisions))
    most = revisions[0]
    whose = f"those of '{most.entity}'" if len(revisions) > 1 else "they"
    return (
        f"{sum(each.hours for each in revisions):,.0f} hours of load from {first} to {last}: {whose} change by "
        f"{most.change:.0%}, from a mean of {most.was:,.5g} to {most.now:,.5g}."
    )


def _finding(
    connection: Connection, settings: Settings, kind: Kind, text: str, label: str, revisions: list[Revision]
) -> Finding:
    span = _span(revisions)
    first = max(clock.local_day(span[0], settings.timezone), _first_day_kept(connection, settings))
    evidence = {"hours": sum(each.hours for each in revisions), "change": revisions[0].change}
    return Finding(kind, text, tuple(each.entity for each in revisions), span, evidence, (relearn(label, first),))


def _span(revisions: list[Revision]) -> tuple[pd.Timestamp, pd.Timestamp]:
    return pd.Timestamp(min(each.first for each in revisions)), pd.Timestamp(max(each.last for each in revisions))


def _first_day_kept(connection: Connection, settings: Settings) -> date:
    last_pruned = prunings.last_day(connection, settings.timezone)
    return last_pruned + clock.DAY if last_pruned else date.min
