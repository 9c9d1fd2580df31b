"""A trouble, as data. The status, the report, alerts and Prefect only put findings into words."""

import shlex
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from enum import StrEnum, auto
from pathlib import Path

_MOST_NAMED = 5


class Kind(StrEnum):
    """The values are stored, so none may change."""

    # Of the sources
    LOADS_PROBLEM = auto()
    WEATHER_PROBLEM = auto()
    SOURCE_PROBLEM = auto()  # of outside forecasts or scheduled inputs
    ASSUMED = auto()  # how a file is read, where the data now speaks against it
    RENAMED = auto()  # a new name shares equal readings with an old one, and is read as it
    LOOKALIKE = auto()  # a new name may be an old entity, and is kept apart until the user says so
    REWRITTEN = auto()  # a pull contradicts the stored past, and is held
    REVISED = auto()
    VENDOR_DROPPED = auto()  # of weather, while another stands in
    # Of who is forecast
    JOINED = auto()
    SILENT = auto()  # so long that it may have left
    RETIRED = auto()
    # Of a run
    RUN_PROBLEM = auto()
    MODEL_FAILED = auto()
    NOT_FORECAST = auto()
    # Of a forecast: each goes with the quality code of its name
    NEW = auto()
    STALE = auto()
    GAPS = auto()
    QUARANTINED = auto()
    HELD = auto()
    NO_WEATHER = auto()
    OLD_WEATHER = auto()
    FALLBACK = auto()
    INCOMPLETE = auto()
    NO_CHRONOS = auto()
    NEW_LEVEL = auto()
    IMPLAUSIBLE = auto()
    MEMBER_DROPPED = auto()
    NO_INPUT = auto()
    OFF_TRACK = auto()
    UNSEEN = auto()
    CHANGED = auto()
    # Of the workspace
    LIMIT = auto()
    DRIFT = auto()
    BEATEN = auto()  # another forecast keeps winning
    FAILED = auto()
    OVERDUE = auto()
    WAREHOUSE_HELD = auto()
    UNDELIVERED = auto()
    HELD_BACK = auto()  # from its receivers, by the user


@dataclass(frozen=True)
class Command:
    """A remedy, or one answer to a question.

    >>> Command("Send it again", ("deliver", "--day", "2027-03-01")).line(Path("/srv/my grid"))
    "multiaplf deliver --day 2027-03-01 --workspace '/srv/my grid'"
    """

    label: str
    words: tuple[str, ...]  # after `multiaplf`

    def line(self, folder: Path) -> str:
        """As it can be pasted into a shell, from any folder."""
        return shlex.join(["multiaplf", *self.words, "--workspace", str(folder)])


@dataclass(frozen=True)
class Finding:
    kind: Kind
    text: str  # the cause, and any remedy that is no command; the entities' names are put before it
    entities: tuple[str, ...] = ()  # none if it concerns them all
    span: tuple[datetime, datetime] | None = None  # the starts of its first and last step
    evidence: Mapping[str, float | str] = field(default_factory=dict)
    remedies: tuple[Command, ...] = ()

    def __str__(self) -> str:
        return f"{named(self.entities)}: {self.text}" if self.entities else self.text

    def told(self, folder: Path) -> str:
        """With the commands for that workspace."""
        return " ".join([str(self), *(f"{remedy.label}: `{remedy.line(folder)}`" for remedy in self.remedies)])


def merged(findings: Iterable[Finding]) -> list[Finding]:
    """Those that say the same of different entities, as one."""
    alike: dict[tuple[object, ...], list[Finding]] = {}
    for finding in findings:
        alike.setdefault((finding.kind, finding.text, finding.span, finding.remedies), []).append(finding)
    return [replace(same[0], entities=_entities_of(same)) for same in alike.values()]


def _entities_of(findings: Iterable[Finding]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(name for finding in findings for name in finding.entities))


def not_about(names: Sequence[str], findings: Iterable[Finding]) -> list[Finding]:
    """Without those entities, and so without what concerned them alone."""
    kept = []
    for finding in findings:
        entities = tuple(name for name in finding.entities if name not in names)
        if entities or not finding.entities:
            kept.append(replace(finding, entities=entities))
    return kept


def foremost(findings: Iterable[Finding]) -> list[Finding]:
    """The first few of each kind, and one that stands for the rest of it."""
    by_kind: dict[Kind, list[Finding]] = {}
    for finding in findings:
        by_kind.setdefault(finding.kind, []).append(finding)
    shown = []
    for kind, alike in by_kind.items():
        shown += alike[:_MOST_NAMED]
        if rest := alike[_MOST_NAMED:]:
            text = f"{len(rest):,} more of the kind {kind} are in the table `findings`."
            shown.append(Finding(kind, text, _entities_of(rest)))
    return shown


def named(names: Sequence[str]) -> str:
    """The first few, and a count of the rest."""
    shown = ", ".join(f"'{name}'" for name in names[:_MOST_NAMED])
    rest = len(names) - _MOST_NAMED
    return f"{shown} and {rest:,} more" if rest > 0 else shown
