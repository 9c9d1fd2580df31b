"""Where the table stands among titles, unit rows, blank rows and footers."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from itertools import takewhile

import numpy as np
import pandas as pd

from multiaplf.sources.files.columns import words
from multiaplf.sources.files.columns.numbers import is_number
from multiaplf.sources.files.limits import check_limit
from multiaplf.sources.files.reading import Integers, NoTableError, Reading, counted, quoted
from multiaplf.sources.files.sheet import Column, Sheet, cleaned
from multiaplf.sources.files.stamps.dates import is_date

HEAD_ROWS = 200
_FOOTER_ROWS = 50
_TITLE_ROWS = 30
_LEADING_CELLS = 60

Rows = list[list[str]]


@dataclass(frozen=True)
class Header:
    names: list[str]
    body: int  # the first row of data
    anchor: int  # the column that holds a date in every row of data
    preamble: Rows


def find_header(head: Rows, reading: Reading) -> Header:
    rows = [[cleaned(cell) for cell in row[:_LEADING_CELLS]] for row in head]
    found = _first_dated_row(rows) or _first_row_under_time_name(rows, reading)
    if not found:
        first = next((" ".join(row) for row in rows if any(row)), "")
        if len(head) >= HEAD_ROWS:
            raise NoTableError(
                f"{reading.name}: no rows of data start within its first {HEAD_ROWS} rows, which is the limit; it "
                f"starts {quoted(first)}. Remove what stands above the table, or check that it is the right file."
            )
        raise NoTableError(
            f"{reading.name}: no rows of data, with a timestamp and a value, were found; it starts {quoted(first)}. "
            "HTML, JSON or PDF is not a table. Supply Excel, Parquet, or text with a header and rows such as "
            "timestamp,entity,load, separated by commas, semicolons, tabs or bars."
        )
    body, anchor = found
    above = [number for number in range(body) if any(rows[number])]
    candidates = [number for number in above if _filled(rows[number]) > 1 or not _cell(rows[number], 0)]
    if not candidates:
        reading.note("there is no header row.")
        return Header([f"column {n + 1}" for n in range(len(head[body]))], body, anchor, rows[:body])
    top = max(candidates, key=lambda number: (*_header_merit(rows[number], rows[body], anchor), number))
    names = [" ".join(cleaned(cell).split()) for cell in head[top]]
    check_limit("columns", len(names), reading)
    if top and len(set(filter(None, names))) < _filled(names):
        names = _under_groups(names, head[top - 1])
    for number in (number for number in above if number > top):
        if any(map(is_number, rows[number])) or _cell(rows[number], anchor)[:1].isdigit():
            body = number  # data with a bad date, to be reported as such
            break
        units = [cleaned(_cell(head[number], position)) for position in range(len(names))]
        pairs = zip(names, units, strict=True)
        names = [f"{name} ({unit.strip('()[]')})" if words.is_unit(unit) else name for name, unit in pairs]
        reading.note(f"{reading.row_word} {number + 1} is read as units or a second header.")
    if any(map(any, rows[:top])):
        reading.note(f"the header is on {reading.row_word} {top + 1}.")
    return Header(names, body, anchor, rows[:top])


def _cell(row: list[str], position: int) -> str:
    return row[position] if position < len(row) else ""


def _filled(row: list[str]) -> int:
    return sum(map(bool, row))


def _first_dated_row(rows: Rows) -> tuple[int, int] | None:
    dated = [[position for position, cell in enumerate(row) if is_date(cell)] if len(row) > 1 else [] for row in rows]
    counts = Counter(position for positions in dated for position in positions)
    if not counts:
        return None
    anchor, count = counts.most_common(1)[0]
    if count < sum(sum(map(is_number, row)) > 1 for row in rows) / 4:
        return None  # a date in the title, over a table that spells its dates as numbers
    numbers = [number for number, positions in enumerate(dated) if anchor in positions]
    width = Counter(len(rows[number]) for number in numbers).most_common(1)[0][0]
    valued = (number for number in numbers if any(map(is_number, rows[number])))
    first = next(valued, next(number for number in numbers if len(rows[number]) == width))
    # Rows of empty readings may come first, but a title block's date has no header above it.
    for number in reversed([number for number in numbers if number < first]):
        between = rows[number + 1 : first]
        if any(_filled(row) and not any(map(is_number, row)) and not any(map(is_date, row)) for row in between):
            break
        first = number
    return first, anchor


def _first_row_under_time_name(rows: Rows, reading: Reading) -> tuple[int, int] | None:
    """For dates written as numbers: year, month and day, serial numbers, or seconds since 1970."""
    found = []
    for header, row in enumerate(rows):
        for anchor, name in enumerate(row):
            if _filled(row) > 1 and (words.of(name) & words.TIME or name == reading.options.time_column):
                dated = [number for number in range(header + 1, len(rows)) if is_number(_cell(rows[number], anchor))]
                if dated and _filled(row) >= _filled(rows[dated[0]]) - 1 > 0:
                    # The table proper is the longest run of numbers under such a name.
                    run = sum(number == dated[0] + count for count, number in enumerate(dated))
                    found.append((-run, dated[0], anchor))
                    break
    return min(found)[1:] if found else None


def _header_merit(row: list[str], first: list[str], anchor: int) -> tuple[bool, bool, bool, int]:
    over_numbers = [_cell(row, position) for position, cell in enumerate(first) if is_number(cell)]
    is_units = any(map(words.is_unit, over_numbers))
    names_time = bool(words.of(_cell(row, anchor)) & words.TIME) and (
        _filled(row) >= min(_filled(first), 3)  # not a title such as "Period,January"
    )
    return 2 * _filled(row) > _filled(first), names_time, not is_units, min(_filled(row), _filled(first))


def _under_groups(names: list[str], groups: list[str]) -> list[str]:
    """Repeated names told apart by the row above, where a group's name stands over its first column."""
    if sum(bool(group.strip()) for group in groups) < 2:
        return names
    spread = pd.Series([cleaned(_cell(groups, n)) or None for n in range(len(names))]).ffill().fillna("")
    counts = Counter(names)
    pairs = zip(names, spread, strict=True)
    return [f"{name} - {group}" if name and group and counts[name] > 1 else name for name, group in pairs]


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
    number, _, unit = str(column.cells.iloc[0]).rpartition(" ") if len(column.cells) else ("", "", "")
    if not (is_number(number) and words.is_unit(unit)):
        return column
    return Column(
        f"{words.without_unit(column.name)} ({unit})", column.cells.astype("str").str.removesuffix(f" {unit}")
    )


def _without_furniture(sheet: Sheet, header: Header, reading: Reading) -> Sheet:
    if header.anchor >= len(sheet.columns):
        raise reading.error("its rows have differing numbers of fields. Give every row the header's columns.")
    codes, texts = sheet.columns[header.anchor].distinct
    undated = ~texts.str.contains(r"\d").to_numpy()
    suspects = np.flatnonzero(undated[codes]) if undated.any() else np.array([], dtype=int)
    tail = np.arange(max(len(codes) - _FOOTER_ROWS, 0), len(codes))
    positions = np.union1d(suspects, tail)
    rows = _rows_at(sheet, positions)
    blank = {position for position, row in rows.items() if not any(row)}
    repeats = [position for position in suspects.tolist() if _is_header(rows[position], header)]
    others = {*repeats, *(position for position in suspects.tolist() if _is_summary(rows[position], header))}
    if any(map(any, header.preamble)):
        others |= {position for repeat in repeats for position in _titles_above(sheet, repeat, header)} - blank
    sheet = replace(sheet, sections={int(sheet.lines[repeat]): rows[repeat] for repeat in repeats})
    for position in map(int, tail[::-1]):
        if position not in blank and position not in others:
            if not _is_footer(rows[position], header):
                break
            others.add(position)
    if others:
        where = f"{reading.row_word} {sheet.lines[min(others)]}"
        reading.note(
            f"left out {counted(len(others), 'row')} of footers, sums, titles or repeated headers, from {where}."
        )
    return sheet.take(np.delete(np.arange(len(codes)), list(blank | others))) if blank or others else sheet


def _rows_at(sheet: Sheet, positions: Integers) -> dict[int, list[str]]:
    leading = (column.pick(positions).tolist() for column in sheet.columns[:_LEADING_CELLS])
    return {int(n): [cleaned(cell) for cell in row] for n, *row in zip(positions, *leading, strict=True)}


def _titles_above(sheet: Sheet, repeat: int, header: Header) -> list[int]:
    """A further table in the file has its titles between the last reading and its header."""
    rows = _rows_at(sheet, np.arange(max(repeat - _TITLE_ROWS, 0), repeat))
    is_dated = is_number if sheet.columns[header.anchor].mostly(is_number) else is_date

    def is_title(position: int) -> bool:
        return not is_dated(rows[position][header.anchor]) or not any(map(is_number, rows[position]))

    return list(takewhile(is_title, reversed(rows)))


def _is_header(row: list[str], header: Header) -> bool:
    anchor = row[header.anchor].casefold()
    return bool(anchor) and anchor == words.without_unit(_cell(header.names, header.anchor)).casefold()


def _is_summary(row: list[str], header: Header) -> bool:
    first = next(filter(None, row), "")
    return first.startswith("#") or bool((words.of(row[header.anchor]) | words.of(first)) & words.SUMMARY)


def _is_footer(row: list[str], header: Header) -> bool:
    anchor = row[header.anchor]
    if is_number(anchor) or re.match(r"\d+[-/.:]", anchor):
        return False
    if is_date(anchor):
        return bool(words.of(row[0]) & words.ISSUED) and not any(map(is_number, row))
    return not any(map(is_number, row)) or _filled(row) < min(_filled(header.names), 3) - (not anchor)
