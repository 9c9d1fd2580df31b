"""The findings that ask for a look at single forecasts. The report has them in one table."""

from collections.abc import Sequence

from multiaplf.domain.finding import Kind

TROUBLES = {
    Kind.IMPLAUSIBLE: "Implausible",
    Kind.FALLBACK: "A stand-in is published",
    Kind.LIMIT: "Limit at risk",
    Kind.HELD: "Loads are held",
    Kind.REWRITTEN: "Its past was rewritten",
    Kind.LOOKALIKE: "May be renamed",
    Kind.STALE: "Loads are late",
    Kind.NEW_LEVEL: "New level",
}
"""The worst first."""


def is_trouble(kind: Kind | None, entities: Sequence[str]) -> bool:
    return kind in TROUBLES and bool(entities)
