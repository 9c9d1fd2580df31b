"""Entities that join, fall silent and retire. Each changes what the sums hold, so the user is told."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta

from multiaplf import clock
from multiaplf.domain import Cycle, remedies
from multiaplf.domain.finding import Finding, Kind
from multiaplf.settings import Settings

EVENTS = (Kind.JOINED, Kind.RETIRED)

_SILENT_AFTER = timedelta(days=3)  # a feed that is down over a weekend has not lost a customer


@dataclass(frozen=True)
class Membership:
    """A pool's, at one origin. What the settings' active dates bring about is no news, and is left out."""

    joined: tuple[str, ...] = ()
    retiring: tuple[str, ...] = ()
    retired: tuple[str, ...] = ()  # at this origin or before


def events(pools: Sequence[Membership], cycle: Cycle, day: date) -> Iterator[Finding]:
    span = cycle.origin(day), cycle.origin(day)
    if joined := tuple(name for pool in pools for name in pool.joined):
        text = f"Joined on {day}, and counted in the total from then on."
        yield Finding(Kind.JOINED, text, joined, span, {"day": str(day)}, (remedies.drop_joined(joined, day),))
    if retiring := tuple(name for pool in pools for name in pool.retiring):
        text = f"Retired on {day} for lack of readings, and left out of every sum until loads come again."
        yield Finding(Kind.RETIRED, text, retiring, span)


def with_questions(findings: Sequence[Finding], entity_count: int, settings: Settings) -> list[Finding]:
    """Of a meter that has been silent for days, ask whether it has left. If all are late, the source is at fault."""
    if sum(finding.kind is Kind.STALE for finding in findings) == entity_count:
        return list(findings)
    return [_asking(finding, settings) if finding.kind is Kind.STALE else finding for finding in findings]


def _asking(late: Finding, settings: Settings) -> Finding:
    assert late.span
    [name] = late.entities
    since, until = late.span
    own = settings.entities.get(name)
    due = since + settings.delay(name) * clock.HOUR
    is_answered = own is not None and (own.retire_after_days or own.active_until)
    if until - due < _SILENT_AFTER or is_answered:
        return late
    last_day = clock.local_day(since - clock.HOUR, settings.timezone)
    retiring = clock.local_day(due + timedelta(days=settings.retire_after_days), settings.timezone)
    text = (
        f"No load has come since {last_day}. It is still forecast and counted in the total, until it retires on about "
        f"{retiring}. Has it left?"
    )
    return replace(late, kind=Kind.SILENT, text=text, remedies=(remedies.retire(name, last_day), remedies.keep(name)))
