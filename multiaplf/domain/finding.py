"""A trouble, as data. The status, the report, alerts and Prefect only put findings into words."""

import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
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
    REWRITTEN = auto()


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
    text: str  # the cause, and any remedy that is no command
    entities: tuple[str, ...] = ()  # none if it concerns them all
    span: tuple[datetime, datetime] | None = None  # the starts of its first and last step
    evidence: Mapping[str, float | str] = field(default_factory=dict)
    remedies: tuple[Command, ...] = ()


def named(names: Sequence[str]) -> str:
    """The first few, and a count of the rest."""
    shown = ", ".join(f"'{name}'" for name in names[:_MOST_NAMED])
    return shown + (f" and {len(names) - _MOST_NAMED:,} more" if len(names) > _MOST_NAMED else "")
