"""The failures that users are told about in one message, without a traceback."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

Options = Mapping[str, Any]
"""Keyed like the settings."""

Spelling = Callable[[Options], str]
"""Says how to give options: as flags, settings or keywords."""


class MultiaplfError(Exception):
    """Base of every expected failure. The message names the file, place, cause and remedy."""

    exit_code = 1


class InputError(MultiaplfError):
    """A file, frame, setting or argument is wrong. Correct it and try again; nothing stored has changed."""

    exit_code = 2


@dataclass(frozen=True)
class Answer:
    case: str  # completes "If …"
    options: Options
    rows: tuple[str, ...] = ()  # the first that the file then gives


class Question(InputError):
    """A file can be read in more than one way, or only with an option. Give the options of the answer that is true.

    A run can't wait for that. It goes on, flagged, by the options for the `meanwhile`, if there are any.
    """

    def __init__(
        self, cause: str, answers: Sequence[Answer] = (), spelling: Spelling = str, meanwhile: Options | None = None
    ) -> None:
        super().__init__(cause)
        self.cause = cause
        self.answers = answers
        self.spelling = spelling
        self.meanwhile = meanwhile

    def __str__(self) -> str:
        lines = []
        for answer in self.answers:
            lines.append(f"If {answer.case}, {self.spelling(answer.options)}")
            lines += [f"    {row}" for row in answer.rows]
        if any(answer.rows for answer in self.answers):
            return "\n  ".join([self.cause, *lines])
        return " ".join([self.cause, *(f"{line}." for line in lines)])


class FutureOriginError(InputError):
    """A run was asked for an origin that is still to come. That is no fault of the workspace."""


class NewerFormatError(InputError):
    """A newer release wrote this database, state or settings file. It is left untouched; upgrade multiaplf."""


class SourceError(MultiaplfError):
    """A service or database is down, too slow or answers wrongly. A run goes on with what is stored."""


class DamagedStateError(MultiaplfError):
    """A state file is missing or fails its checksum. A run rebuilds it from the warehouse."""


class WarehouseBusyError(MultiaplfError):
    """Another program holds the warehouse open. Close that program."""


class NothingToForecastError(MultiaplfError):
    """No entity has loads near the origin. Supply them, or choose an origin that the loads cover."""


def install_line(*extras: str) -> str:
    """The remedy for a missing optional library."""
    return f'Run `pip install ".[{",".join(extras)}]"` in the multiaplf checkout.'
