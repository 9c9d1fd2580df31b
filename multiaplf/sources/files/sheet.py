"""A table as found in a file or frame: named columns whose meaning is not yet known."""

import re
import unicodedata
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import pyarrow as pa

from multiaplf.settings.base import suggestion
from multiaplf.sources.files.columns import words
from multiaplf.sources.files.limits import check_limit
from multiaplf.sources.files.reading import Integers, Reading, listed, quoted
from multiaplf.sources.files.stamps.dates import Parsed, parse_stamps

MISSING = {
    "", "-", "--", "–", "—", "?", ".", "*",
    "na", "n/a", "n/e", "n.a.", "nan", "null", "none", "#n/a", "m", "unavailable", "unknown",
}  # fmt: skip
SECTION = "section"
"""What options call the number of a table that stands among others in one file."""

_SAMPLE_SIZE = 200
_INVISIBLE = re.compile(r"\x1b\[[0-9;]*m|[\x00-\x08\x0e-\x1f\x7f\ufeff\u200b]")


def cleaned(cell: str) -> str:
    """The text that a person sees in a cell."""
    cell = unicodedata.normalize("NFC", _INVISIBLE.sub("", cell)).strip()
    wrapped = re.fullmatch(r'=?"([^"]*)"', cell) if cell.endswith('"') else None
    return wrapped[1].strip() if wrapped else cell


class Distinct(NamedTuple):
    codes: Integers  # of each row
    texts: pd.Series  # of each code


@dataclass(eq=False)
class Column:
    name: str
    cells: pd.Series  # text, numbers or datetimes

    @cached_property
    def words(self) -> frozenset[str]:
        return words.of(self.name)

    @property
    def holds_numbers(self) -> bool:
        return self.cells.dtype.kind in "iuf"

    @property
    def holds_datetimes(self) -> bool:
        return self.cells.dtype.kind == "M"

    @cached_property
    def distinct(self) -> Distinct:
        """Stamps and names repeat, so each is parsed only once."""
        if isinstance(self.cells.dtype, pd.CategoricalDtype):
            codes = self.cells.array.codes
            values = self.cells.cat.categories
            used = np.zeros(len(values) + 1, dtype=bool)  # the last place is for the code of a missing cell
            used[codes] = True
            if used[:-1].all() and not used[-1]:
                return Distinct(codes, _as_text(values))
        codes, values = pd.factorize(self.cells, use_na_sentinel=False)
        return Distinct(codes, _as_text(values))

    @cached_property
    def sample(self) -> list[str]:
        """Some cells from all over the column, the empty ones left out."""
        if len(self.cells) <= _SAMPLE_SIZE and self.cells.dtype == "str":
            return _filled(self.cells)
        # Steps of the golden ratio never fall in with the period of a table's entities or hours.
        spread = np.unique((np.arange(_SAMPLE_SIZE) * 0.6180339887 % 1 * len(self.cells)).astype(int))
        return _filled(_as_text(self.pick(spread))) or _filled(self.distinct.texts.iloc[:_SAMPLE_SIZE])

    @cached_property
    def stamps(self) -> Parsed:
        """What each of its distinct texts says as a date and time."""
        return parse_stamps(self.distinct.texts)

    def mostly(self, test: Callable[[str], object]) -> bool:
        """Whether half or more of about 20 cells pass the test."""
        cells = self.sample[:: len(self.sample) // 20 + 1]
        return bool(cells) and 2 * sum(bool(test(cell)) for cell in cells) >= len(cells)

    def text(self, position: int) -> str:
        cell = self.cells.iloc[position]
        return quoted("" if pd.isna(cell) else cell)

    def pick(self, positions: Integers) -> pd.Series:
        """A few cells. Taking them at once from Arrow text would first copy the whole column into one piece."""
        if len(self.cells) > 100 * len(positions) and self.cells.dtype == "str":
            text = pa.array(self.cells)
            return pd.Series([text[position].as_py() for position in positions.tolist()], dtype="str")
        return self.cells.iloc[positions]

    def take(self, positions: Integers) -> "Column":
        return Column(self.name, self.cells.iloc[positions].reset_index(drop=True))


def names_of(columns: Iterable[Column]) -> list[str]:
    return [column.name for column in columns]


def _as_text(values: pd.Series | pd.Index) -> pd.Series:
    text = pd.Series(values).astype("str").fillna("")
    return text.str.removesuffix(".0") if values.dtype.kind == "f" else text


def _filled(cells: pd.Series) -> list[str]:
    texts = map(str.strip, cells.to_numpy(na_value=""))
    return [text for text in texts if text.casefold() not in MISSING]


@dataclass
class Sheet:
    columns: list[Column]
    lines: Integers  # where each row stands in the file
    preamble: list[list[str]] = field(default_factory=list)  # the rows above the header
    separator: str = ""  # of a text file
    widths: Integers | None = None  # fields in each row, if that varies
    encoding: str | None = None  # that a text file's bytes show
    open_line: int | None = None  # the last, if no line break ends it
    sections: dict[int, list[str]] = field(default_factory=dict)  # further tables' headers, by their lines

    def take(self, positions: Integers) -> Self:
        widths = None if self.widths is None else self.widths[positions]
        columns = [column.take(positions) for column in self.columns]
        return replace(self, columns=columns, lines=self.lines[positions], widths=widths)

    def find(self, name: str) -> Column | None:
        """By its exact name or, failing that, whatever its case and unit."""
        for column in self.columns:
            if column.name == name:
                return column
        for column in self.columns:
            if name.casefold() in (column.name.casefold(), words.without_unit(column.name).casefold()):
                return column
        return None

    def section_of(self, lines: Integers) -> Integers:
        return np.searchsorted(list(self.sections), lines) + 1

    def chosen(self, name: str, reading: Reading) -> Column:
        """The column that an option names."""
        if column := self.find(name.strip()):
            return column
        if name == SECTION and self.sections:
            return Column(SECTION, pd.Series(self.section_of(self.lines)))
        hint = suggestion(name, names_of(self.columns))
        raise reading.error(f"there is no column {quoted(name)}.{hint} Name one of {self.names}.")

    @property
    def names(self) -> str:
        return listed(names_of(self.columns), most=12)


def frame_sheet(frame: pd.DataFrame, reading: Reading) -> Sheet:
    check_limit("columns", frame.shape[1], reading)
    columns = []
    for label, cells in (*_index_columns(frame), *frame.items()):
        name = " - ".join(map(str, label)) if isinstance(label, tuple) else str(label)
        columns.append(Column(cleaned(name), _typed(cells.reset_index(drop=True))))
    return Sheet(columns, np.arange(1, len(frame) + 1))


def _index_columns(frame: pd.DataFrame) -> Iterator[tuple[Hashable, pd.Series]]:
    """The levels of the index that neither number the rows nor repeat a column."""
    if isinstance(frame.index, pd.RangeIndex):
        return
    for level in map(frame.index.get_level_values, range(frame.index.nlevels)):
        label = level.name or ""
        if (label or level.dtype.kind not in "iu") and label not in frame:
            yield label, level.to_series()


def _typed(cells: pd.Series) -> pd.Series:
    if cells.dtype.kind == "M":
        return pd.Series(pd.DatetimeIndex(cells))
    if cells.dtype.kind in "iuf":
        return cells
    if isinstance(cells.dtype, pd.CategoricalDtype) and cells.cat.categories.dtype == "str":
        return cells
    return cells.astype("str")
