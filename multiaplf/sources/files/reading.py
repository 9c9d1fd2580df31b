"""The reading of one table: what was asked for, what was inferred and what went wrong."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from multiaplf.domain import Grid
from multiaplf.errors import InputError
from multiaplf.settings.read_options import ReadOptions
from multiaplf.sources.base import Table
from multiaplf.sources.layouts import ADOPT, Layout, Layouts, MisfitError

Mask = NDArray[np.bool_]
Integers = NDArray[np.int64]
Floats = NDArray[np.float64]

Answer = TypeVar("Answer")

_OPTION = re.compile(r'pass --[^()]*\(setting: (?P<key>\w+) = (?P<values>true|(?:"[^"]*"(?: or )?)+)\)')
_FLAGS = {"timezone": "--file-timezone", "load_columns": "--load-column"}


class NoTableError(InputError):
    """Nothing here is a table of readings: an error in a file, but usual in a workbook's sheet of notes."""


@dataclass(frozen=True)
class Reading:
    name: str
    table: Table
    grid: Grid  # of the rows that come out
    options: ReadOptions
    strict: bool
    title: str = ""  # the name of the file or sheet, without folders or suffix
    alone: bool = True  # not one of several files
    row_word: str = "line"
    notes: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)
    unsure: list[str] = field(default_factory=list)  # the tables that are cut off, unread or in doubt
    layouts: Layouts = field(default_factory=Layouts)  # the source's
    layout: Layout = field(default_factory=lambda: Layout(()))  # this table's
    scope: str = ""  # tells the layout's answers about one column from those about another
    entities: frozenset[str] = frozenset()  # names that are known to be entities'

    @property
    def timezone(self) -> str:
        return self.grid.timezone

    def is_forecast_of(self, name: str) -> bool:
        """Whether these are forecasts, and that is a known name. Even a total is then wanted."""
        return self.table == "forecasts" and name.casefold() in map(str.casefold, self.entities)

    def within(self, part: str, title: str, *, alone: bool = True) -> Self:
        return replace(self, name=f"{self.name}, {part}", title=title, alone=self.alone and alone)

    def note(self, inference: str) -> None:
        self.notes.append(f"{self.name}: {inference}")

    def leave_out(self, what: str) -> None:
        """A note that some of the data is not used."""
        self.note(what)
        self.left_out.append(self.notes[-1])

    def apart(self, layout: Layout) -> Self:
        """For an attempt whose notes and problems count only once they are passed to `take_over`."""
        return replace(self, layout=layout, notes=[], problems=[], left_out=[], unsure=[])

    def take_over(self, attempt: Self) -> None:
        for name in ("notes", "problems", "left_out", "unsure"):
            getattr(self, name).extend(getattr(attempt, name))

    def error(self, message: str) -> InputError:
        return InputError(f"{self.name}: {message}")

    def doubt(self, message: str) -> None:
        """Stop if strict; otherwise record the problem and let the caller go on with its best reading."""
        if self.strict:
            raise self.error(message)
        self.problems.append(f"{self.name}: {message}")

    def ask(self, question: str) -> None:
        """A doubt about the layout, which is not kept until an option settles it. The table revises nothing."""
        self.unsure.append(self.name)
        self.layout.is_in_doubt = True
        self.doubt(question)

    def settle(self, key: str, shown: Answer | None, assume: Callable[[], Answer]) -> Answer:
        """What this table shows; failing that, the layout's answer; failing that, an assumption. The layout keeps it.

        A table that shows something other than the layout's answer is a misfit.
        """
        layout, key = self.layout, self.scope + key
        kept = layout.get(key)
        if shown is None:
            return layout.assumed.setdefault(key, assume()) if kept is None else kept
        if kept is not None and kept != shown:
            if not (layout.is_draft and key in layout.assumed):
                raise self.misfit(f"{key.replace('_', ' ')} was {_told(kept)}, and is now {_told(shown)}")
            layout.is_revised = True
        layout.assumed.pop(key, None)
        layout.shown[key] = shown
        return shown

    def misfit(self, difference: str) -> MisfitError:
        return MisfitError(
            f"{self.name}: it no longer fits the layout that the workspace keeps: {difference}. "
            f"Correct it or, if the change is meant, {ADOPT}."
        )

    def set_aside(self, bad: Mask, lines: Integers, cause: Callable[[int], str]) -> None:
        """Report the rows marked `bad`. `cause` gives cause and remedy for the row at a position."""
        if not (count := int(bad.sum())):
            return
        first = int(bad.argmax())
        message = f"{self.name}, {self.row_word} {lines[first]}: {cause(first)}"
        if self.strict:
            raise InputError(message + (f" {count:,} rows have this fault." if count > 1 else ""))
        self.problems.append(f"{message} Set aside: {counted(count, 'row')}.")


def option(key: str, *values: str) -> str:
    """How to give an option, both as a flag and as a setting."""
    flag = _FLAGS.get(key, "--" + key.replace("_", "-"))
    if not values:
        return f"pass {flag} (setting: {key} = true)"
    settings = " or ".join(f'"{value}"' for value in values)
    return f"pass {' or '.join(f'{flag} {value}' for value in values)} (setting: {key} = {settings})"


def with_keywords(message: str, keyword: Callable[[str, str], str]) -> str:
    """A message for Python's callers. `keyword` spells an option's key and value as they would pass it."""

    def respelled(found: re.Match[str]) -> str:
        values = found["values"].replace("true", "True").split(" or ")
        return "pass " + " or ".join(keyword(found["key"], value) for value in values)

    return _OPTION.sub(respelled, message)


def _told(answer: object) -> str:
    return (listed(answer) if isinstance(answer, list) else quoted(answer)) if answer else "none"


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
