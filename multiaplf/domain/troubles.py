"""The findings that ask for a look at single forecasts. The report has them in one table."""

from collections.abc import Sequence

from multiaplf.domain.finding import Kind

TROUBLES = {
    Kind.IMPLAUSIBLE: "Implausible",
    Kind.FALLBACK: "A stand-in is published",
    Kind.OFF_TRACK: "Off track",
    Kind.LIMIT: "Limit at risk",
    Kind.HELD: "Loads are held",
    Kind.CHANGED: "Changed",
    Kind.REWRITTEN: "Its past was rewritten",
    Kind.LOOKALIKE: "May be renamed",
    Kind.RENAMED: "Renamed",
    Kind.JOINED: "Joined",
    Kind.SILENT: "May have left",
    Kind.RETIRED: "Retired",
    Kind.STALE: "Loads are late",
    Kind.NEW_LEVEL: "New level",
}
"""The worst first."""


def is_trouble(kind: Kind | None, entities: Sequence[str]) -> bool:
    return kind in TROUBLES and bool(entities)


Subject = tuple[Kind | None, str | None]


def subject(kind: Kind | None, entities: Sequence[str]) -> Subject:
    """What tells one of a run's findings from the others: its kind, and its first entity."""
    return kind, next(iter(entities), None)
