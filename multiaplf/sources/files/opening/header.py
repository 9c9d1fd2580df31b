"""Where a table begins and what its columns are called, among titles, rows of units and blank rows."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from statistics import mode

from multiaplf.sources.files.columns import words
from multiaplf.sources.files.columns.numbers import is_number
from multiaplf.sources.files.limits import check_limit
from multiaplf.sources.files.reading import NoTableError, Reading, quoted
from multiaplf.sources.files.sheet import cleaned
from multiaplf.sources.files.stamps.dates import is_date

HEAD_ROWS = 200
LEADING_CELLS = 60

Rows = list[list[str]]


@dataclass(frozen=True)
class Header:
    names: list[str]
    body: int  # the first row of data
    anchor: int  # the column that holds a date in every row of data
    preamble: Rows


def find_header(head: Rows, reading: Reading) -> Header:
    rows = [[cleaned(cell) for cell in row[:LEADING_CELLS]] for row in head]
    found = _first_dated_row(rows) or _first_row_under_time_name(rows, reading)
    if not found:
        raise _no_table(rows, reading)
    body, anchor = found
    # A first cell that stands alone is a title.
    candidates = [number for number, row in enumerate(rows[:body]) if any(row[1:])]
    if not candidates:
        reading.note("there is no header row.")
        return Header([f"column {place + 1}" for place in range(len(head[body]))], body, anchor, rows[:body])
    top = max(reversed(candidates), key=lambda number: _header_merit(rows[number], rows[body], anchor))
    names = [" ".join(cleaned(cell).split()) for cell in head[top]]
    check_limit("columns", len(names), reading)
    if top:
        names = _under_groups(names, head[top - 1])
    for number in range(top + 1, body):
        row = rows[number]
        if any(map(is_number, row)) or cell_at(row, anchor)[:1].isdigit():
            body = number  # data with a bad date, to be reported as such
            break
        if any(row):
            names = _with_units(names, head[number])
            reading.note(f"{reading.row_word} {number + 1} is read as units or a second header.")
    preamble = rows[:top]
    if any(map(any, preamble)):
        reading.note(f"the header is on {reading.row_word} {top + 1}.")
    return Header(names, body, anchor, preamble)


def _no_table(rows: Rows, reading: Reading) -> NoTableError:
    first = next((" ".join(row) for row in rows if any(row)), "")
    if len(rows) >= HEAD_ROWS:
        return NoTableError(
            f"{reading.name}: no rows of data start within its first {HEAD_ROWS} rows, which is the limit; it "
            f"starts {quoted(first)}. Remove what stands above the table, or check that it is the right file."
        )
    return NoTableError(
        f"{reading.name}: no rows of data, with a timestamp and a value, were found; it starts {quoted(first)}. "
        "HTML, JSON or PDF is not a table. Supply Excel, Parquet, or text with a header and rows such as "
        "timestamp,entity,load, separated by commas, semicolons, tabs or bars."
    )


def cell_at(row: list[str], position: int) -> str:
    return row[position] if position < len(row) else ""


def filled_cells(row: list[str]) -> int:
    return sum(map(bool, row))


def _first_dated_row(rows: Rows) -> tuple[int, int] | None:
    """The first row of data, and the column that holds its date."""
    dated: dict[int, list[int]] = defaultdict(list)  # the rows that have a date in each column
    for number, row in enumerate(rows):
        for position, cell in enumerate(row):
            if len(row) > 1 and is_date(cell):
                dated[position].append(number)
    if not dated:
        return None
    anchor = max(dated, key=lambda position: len(dated[position]))
    numbers = dated[anchor]
    rows_of_numbers = sum(sum(map(is_number, row)) > 1 for row in rows)
    if len(numbers) < rows_of_numbers / 4:
        return None  # a date in the title, over a table that spells its dates as numbers
    width = mode(len(rows[number]) for number in numbers)
    first_of_width = next(number for number in numbers if len(rows[number]) == width)
    first = next((number for number in numbers if any(map(is_number, rows[number]))), first_of_width)
    # Rows of empty readings may come first, but a title block's date has no header above it.
    for number in reversed(numbers[: numbers.index(first)]):
        if any(map(_has_only_words, rows[number + 1 : first])):
            break
        first = number
    return first, anchor


def _has_only_words(row: list[str]) -> bool:
    return any(row) and not any(is_number(cell) or is_date(cell) for cell in row)


def _first_row_under_time_name(rows: Rows, reading: Reading) -> tuple[int, int] | None:
    """For dates written as numbers: year, month and day, serial numbers, or seconds since 1970."""
    runs: dict[tuple[int, int], int] = {}
    for header, row in enumerate(rows):
        for anchor, name in enumerate(row):
            if filled_cells(row) > 1 and (words.of(name) & words.TIME or name == reading.options.time_column):
                dated = [number for number in range(header + 1, len(rows)) if is_number(cell_at(rows[number], anchor))]
                if dated and filled_cells(row) >= filled_cells(rows[dated[0]]) - 1 > 0:
                    runs[dated[0], anchor] = sum(number == unbroken for unbroken, number in enumerate(dated, dated[0]))
                    break
    # The table proper is the longest run of numbers under such a name.
    return max(sorted(runs), key=runs.__getitem__, default=None)


def _header_merit(row: list[str], first: list[str], anchor: int) -> tuple[bool, bool, bool, int]:
    """Of a row above the `first` of data. The header's is the greatest."""
    width = filled_cells(row)
    data_width = filled_cells(first)
    is_title = width < min(data_width, 3)  # such as "Period,January"
    names_time = bool(words.of(cell_at(row, anchor)) & words.TIME) and not is_title
    is_units = any(words.is_unit(cell_at(row, position)) for position, cell in enumerate(first) if is_number(cell))
    return 2 * width > data_width, names_time, not is_units, min(width, data_width)


def _with_units(names: list[str], row: list[str]) -> list[str]:
    names = names.copy()
    for position, unit in enumerate(map(cleaned, row[: len(names)])):
        if words.is_unit(unit):
            names[position] += f" ({unit.strip('()[]')})"
    return names


def _under_groups(names: list[str], groups: list[str]) -> list[str]:
    """Repeated names told apart by the row above, where a group's name stands over its first column."""
    if sum(bool(group.strip()) for group in groups) < 2:
        return names
    counts = Counter(names)
    group = ""
    told_apart = []
    for position, name in enumerate(names):
        group = cleaned(cell_at(groups, position)) or group
        told_apart.append(f"{name} - {group}" if name and group and counts[name] > 1 else name)
    return told_apart
