"""The reading of one table: what was asked for, and what there is to tell."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from multiaplf.domain import Grid
from multiaplf.domain.finding import Finding
from multiaplf.errors import Answer, InputError, Options, Question, Spelling
from multiaplf.settings.read_options import ReadOptions
from multiaplf.sources.base import Table
from multiaplf.sources.layouts import Layouts

Mask = NDArray[np.bool_]
Integers = NDArray[np.int64]
Floats = NDArray[np.float64]


class NoTableError(InputError):
    """Nothing here is a table of readings: an error in a file, but usual in a workbook's sheet of notes."""


@dataclass(frozen=True)
class Reading:
    name: str
    table: Table
    grid: Grid  # of the rows that come out
    options: ReadOptions
    strict: bool
    layouts: Layouts  # the source's
    entities: frozenset[str]  # names that are known to be entities'
    spelling: Spelling
    title: str = ""  # the name of the file or sheet, without folders or suffix
    alone: bool = True  # not one of several files
    row_word: str = "line"
    notes: list[str] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    refusals: list[InputError] = field(default_factory=list)  # what a strict reading would have stopped at
    unsure: list[str] = field(default_factory=list)  # the tables that are cut off, unread or in doubt

    @property
    def timezone(self) -> str:
        return self.grid.timezone

    def is_forecast_of(self, name: str) -> bool:
        """Whether these are forecasts, and that is a known name. Even a total is then wanted."""
        return self.table == "forecasts" and name.casefold() in map(str.casefold, self.entities)

    def within(self, part: str, title: str, *, alone: bool = True) -> Self:
        return replace(self, name=f"{self.name}, {part}", title=title, alone=self.alone and alone)

    def apart(self) -> Self:
        """For an attempt, which goes on past faults. What it has to tell counts once it is passed to `take_over`."""
        return replace(self, strict=False, notes=[], left_out=[], findings=[], problems=[], refusals=[], unsure=[])

    def take_over(self, attempt: Self) -> None:
        if self.strict and attempt.refusals:
            raise attempt.refusals[0]
        for name in ("notes", "left_out", "findings", "problems", "unsure"):
            getattr(self, name).extend(getattr(attempt, name))

    def note(self, inference: str) -> None:
        self.notes.append(f"{self.name}: {inference}")

    def leave_out(self, what: str) -> None:
        """A note that some of the data is not used."""
        self.note(what)
        self.left_out.append(self.notes[-1])

    def error(self, message: str) -> InputError:
        return InputError(f"{self.name}: {message}")

    def question(self, cause: str, answers: Sequence[Answer], meanwhile: Options | None = None) -> Question:
        return Question(f"{self.name}: {cause}", answers, self.spelling, meanwhile)

    def doubt(self, error: InputError, outcome: str = "") -> None:
        """Stop if strict; otherwise record the problem, and let the caller go on without what is at fault."""
        if self.strict:
            raise error
        self.refusals.append(error)
        self.problems.append(f"{error}{outcome}")

    def set_aside(self, bad: Mask, lines: Integers, cause: Callable[[int], str], ways: Sequence[Answer] = ()) -> None:
        """Report the rows marked `bad`. `cause` gives cause and remedy for the row at a position."""
        if count := int(bad.sum()):
            first = int(bad.argmax())
            others = f" {count:,} rows have this fault." if count > 1 else ""
            message = f"{self.name}, {self.row_word} {lines[first]}: {cause(first)}{others}"
            error = Question(message, ways, self.spelling) if ways else InputError(message)
            self.doubt(error, f" Set aside: {counted(count, 'row')}.")


def quoted(text: object) -> str:
    """A user's text, made short and safe for a terminal."""
    text = str(text)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(names: Iterable[object], most: int = 8) -> str:
    names = list(names)
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(quoted(name) for name in names[:most]) + rest


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
