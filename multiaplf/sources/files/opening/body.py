"""The rows of data under a header, without blank rows, sums, footers and the headers of further tables."""

import re
from collections.abc import Sequence
from itertools import takewhile

import numpy as np
import pandas as pd

from multiaplf.sources.files.columns import words
from multiaplf.sources.files.columns.numbers import is_number
from multiaplf.sources.files.opening.header import LEADING_CELLS, Header, cell_at, filled_cells
from multiaplf.sources.files.reading import Integers, Reading, counted
from multiaplf.sources.files.sheet import Column, Sheet, cleaned
from multiaplf.sources.files.stamps.dates import is_date

_FOOTER_ROWS = 50
_TITLE_ROWS = 30


def finished_sheet(
    header: Header,
    cells: list[pd.Series],
    lines: Integers,
    reading: Reading,
    separator: str = "",
    widths: Integers | None = None,
) -> Sheet:
    """The body's rows of data, under their names."""
    names = header.names + [""] * len(cells)
    columns = [Column(name, column) for name, column in zip(names, cells, strict=False)]
    sheet = _without_furniture(Sheet(columns, lines, header.preamble, separator, widths), header, reading)
    overlong = np.zeros(len(sheet.lines), dtype=bool)
    for column in sheet.columns[len(header.names) :]:
        overlong |= (column.cells.str.strip() != "").to_numpy()
    cause = f"it has more fields than the header's {len(header.names)}. Quote any value that holds the separator."
    reading.set_aside(overlong, sheet.lines, lambda _: cause)
    sheet.columns = list(map(_with_unit_in_name, sheet.columns[: len(header.names)]))
    return sheet.take(np.flatnonzero(~overlong)) if overlong.any() else sheet


def _with_unit_in_name(column: Column) -> Column:
    """Where it is typed beside each number. A cell with another unit stays as it is, and is reported."""
    if column.cells.empty:
        return column
    number, _, unit = str(column.cells.iloc[0]).rpartition(" ")
    if not (is_number(number) and words.is_unit(unit)):
        return column
    numbers = column.cells.astype("str").str.removesuffix(f" {unit}")
    return Column(f"{words.without_unit(column.name)} ({unit})", numbers)


def _without_furniture(sheet: Sheet, header: Header, reading: Reading) -> Sheet:
    if header.anchor >= len(sheet.columns):
        raise reading.error("its rows have differing numbers of fields. Give every row the header's columns.")
    codes, texts = sheet.columns[header.anchor].distinct
    is_undated = ~texts.str.contains(r"\d").to_numpy()
    undated = np.flatnonzero(is_undated[codes]).tolist() if is_undated.any() else []
    tail = range(len(codes))[-_FOOTER_ROWS:]
    rows = _rows_at(sheet, sorted({*undated, *tail}))
    blank = {position for position, row in rows.items() if not any(row)}
    repeats = [position for position in undated if _is_header(rows[position], header)]
    furniture = {position for position in undated if _is_summary(rows[position], header)}.union(repeats)
    if any(map(any, header.preamble)):
        furniture |= {position for repeat in repeats for position in _titles_above(sheet, repeat, header)} - blank
    for position in sorted(set(tail) - blank - furniture, reverse=True):
        if not _is_footer(rows[position], header):
            break
        furniture.add(position)
    if furniture:
        reading.note(
            f"left out {counted(len(furniture), 'row')} of footers, sums, titles or repeated headers, "
            f"from {reading.row_word} {sheet.lines[min(furniture)]}."
        )
    sheet.sections = {int(sheet.lines[repeat]): rows[repeat] for repeat in repeats}
    dropped = list(blank | furniture)
    return sheet.take(np.delete(np.arange(len(codes)), dropped)) if dropped else sheet


def _rows_at(sheet: Sheet, positions: Sequence[int]) -> dict[int, list[str]]:
    leading = (column.pick(np.array(positions, int)).tolist() for column in sheet.columns[:LEADING_CELLS])
    return {position: list(map(cleaned, row)) for position, *row in zip(positions, *leading, strict=True)}


def _titles_above(sheet: Sheet, repeat: int, header: Header) -> list[int]:
    """A further table in the file has its titles between the last reading and its header."""
    rows = _rows_at(sheet, range(repeat)[-_TITLE_ROWS:])
    is_dated = is_number if sheet.columns[header.anchor].mostly(is_number) else is_date

    def is_title(position: int) -> bool:
        return not is_dated(rows[position][header.anchor]) or not any(map(is_number, rows[position]))

    return list(takewhile(is_title, reversed(rows)))


def _is_header(row: list[str], header: Header) -> bool:
    anchor = row[header.anchor].casefold()
    return bool(anchor) and anchor == words.without_unit(cell_at(header.names, header.anchor)).casefold()


def _is_summary(row: list[str], header: Header) -> bool:
    first = next(filter(None, row), "")
    return first.startswith("#") or bool((words.of(row[header.anchor]) | words.of(first)) & words.SUMMARY)


def _is_footer(row: list[str], header: Header) -> bool:
    anchor = row[header.anchor]
    if is_number(anchor) or re.match(r"\d+[-/.:]", anchor):
        return False
    if is_date(anchor):
        return bool(words.of(row[0]) & words.ISSUED) and not any(map(is_number, row))
    fewest = min(filled_cells(header.names), 3)
    if not anchor:
        fewest -= 1  # a reading that lacks only its date is a fault
    return not any(map(is_number, row)) or filled_cells(row) < fewest
