"""The reading of one table: what was asked for, what was inferred and what went wrong."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from multiaplf.domain import Grid
from multiaplf.errors import InputError
from multiaplf.settings.read_options import ReadOptions
from multiaplf.sources.base import Table

Mask = NDArray[np.bool_]
Integers = NDArray[np.int64]
Floats = NDArray[np.float64]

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
    alone: bool = True  # not one of several files, which must all be read alike
    row_word: str = "line"
    notes: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)

    @property
    def timezone(self) -> str:
        return self.grid.timezone

    def within(self, part: str, title: str, *, alone: bool = True) -> Self:
        return replace(self, name=f"{self.name}, {part}", title=title, alone=self.alone and alone)

    def note(self, inference: str) -> None:
        self.notes.append(f"{self.name}: {inference}")

    def error(self, message: str) -> InputError:
        return InputError(f"{self.name}: {message}")

    def doubt(self, message: str) -> None:
        """Stop if strict; otherwise record the problem and let the caller go on with its best reading."""
        if self.strict:
            raise self.error(message)
        self.problems.append(f"{self.name}: {message}")

    def infer_for_source(self, inference: str, remedy: str) -> None:
        """Record an inference that this file allows, but that its neighbours in a folder may not."""
        if self.alone:
            self.note(f"{inference} To settle it, {remedy}.")
        else:
            self.doubt(f"{inference} Other files of this source may not show that, so {remedy}.")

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
