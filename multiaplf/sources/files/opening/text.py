"""Delimited text: its encoding, its separator and its cells."""

import codecs
import csv
import re
from contextlib import suppress
from dataclasses import replace
from statistics import mode

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from multiaplf.sources.files.columns.numbers import is_number
from multiaplf.sources.files.limits import check_limit
from multiaplf.sources.files.opening.body import finished_sheet
from multiaplf.sources.files.opening.header import HEAD_ROWS, find_header
from multiaplf.sources.files.reading import Integers, Reading
from multiaplf.sources.files.sheet import Sheet
from multiaplf.sources.files.stamps.dates import is_date

_SEPARATORS = "\t;|,"  # commas last: they occur inside numbers
_HEAD_BYTES = 1 << 22
_ENCODINGS = ("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252")
_DETECTED_BYTES = 1 << 25


def as_utf8(content: bytes, reading: Reading) -> tuple[bytes, str | None]:
    """The text, and the encoding that its bytes show. ASCII shows none, since it fits several."""
    import chardet

    shown = None
    if not reading.options.encoding:
        found = chardet.detect(content, include_encodings=_ENCODINGS, max_bytes=_DETECTED_BYTES, compat_names=False)
        if found["encoding"] not in (None, "ascii"):
            shown = str(found["encoding"]).removesuffix("-sig")
    encoding = reading.options.encoding or shown or "utf-8"
    remedy = reading.spelling({"encoding": "NAME"})
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        cause = f"line {line} is not {encoding} text, or it is not a table."
        raise reading.error(f"{cause} Correct the line, or {remedy}.") from None
    if shown == "cp1252":
        reading.note(f"the text is not UTF-8 and is read as cp1252. If names look wrong, {remedy}.")
    if encoding != "utf-8":
        content = text.encode(errors="replace")
    return content.removeprefix(codecs.BOM_UTF8).rstrip(b"\x1a\x00"), shown


def text_sheet(content: bytes, reading: Reading) -> Sheet:
    if not content[:_HEAD_BYTES].strip():
        raise reading.error("it is empty. Check the export or download that wrote it.")
    head = content[:_HEAD_BYTES].splitlines(keepends=True)[:HEAD_ROWS]
    texts = [line.decode(errors="replace") for line in head]
    separator = max(_SEPARATORS, key=lambda candidate: _rows_with_values(texts, candidate))
    check_limit("columns", max(text.count(separator) for text in texts) + 1, reading)
    rows, ends = _split(texts, separator)
    header = find_header(rows, reading)
    skipped = ends[header.body - 1] if header.body else 0
    body = pa.py_buffer(content)[sum(map(len, head[:skipped])) :]
    width = mode(len(row) for row in rows[header.body :] if len(row) > 1)
    types = _cell_types(rows[header.body :], width)
    has_quotes = b'"' in content
    try:
        table, widths = _parse(body, separator, types, len(header.names), has_quotes)
    except (pa.ArrowInvalid, csv.Error):
        raise reading.error("a quotation mark is never closed, or a line is megabytes long. Correct it.") from None
    lines = np.arange(len(table)) + skipped + 1
    if has_quotes and content.count(b"\n", 0, -1) >= skipped + len(table):  # more lines than rows
        lines += _lines_inside_cells(table, lines, separator, reading)
    cells = [column.to_pandas() for column in table.columns]
    sheet = finished_sheet(header, cells, lines, reading, separator, widths)
    return sheet if content.endswith((b"\n", b"\r")) else replace(sheet, open_line=int(lines[-1]))


def _split(texts: list[str], separator: str) -> tuple[list[list[str]], list[int]]:
    """The rows, and the line on which each ends."""
    reader = csv.reader(texts, delimiter=separator)
    rows = []
    ends = []
    # At an overlong field, the rows before it show the header, and the full parse reports it.
    with suppress(csv.Error):
        for row in reader:
            rows.append(row)
            ends.append(reader.line_num)
    return rows, ends


def _rows_with_values(texts: list[str], separator: str) -> tuple[int, int]:
    """How many rows the separator leaves with both a date and a number, and how many with either."""
    rows, _ = _split([text[:2000] for text in texts], separator)
    cells = [[cell.strip() for cell in row[:30]] for row in rows if len(row) > 1]
    kinds = [(any(map(is_date, row)), any(map(is_number, row))) for row in cells]
    return sum(map(all, kinds)), sum(map(any, kinds))


def _cell_types(rows: list[list[str]], width: int) -> list[pa.DataType]:
    """Names, and the stamps of a long table, repeat; stored once each, they take a fraction of the memory."""
    types = [pa.large_string()] * width
    full_rows = (row[:10] for row in rows if len(row) == width)
    for position, cells in enumerate(zip(*full_rows, strict=True)):
        first = cells[0]
        repeats = 2 * len(set(cells)) < len(cells)
        if first and not is_number(first) and (repeats or not is_date(first)):
            types[position] = pa.dictionary(pa.int32(), pa.string())
    return types


def _parse(
    body: pa.Buffer, separator: str, types: list[pa.DataType], named: int, has_quotes: bool
) -> tuple[pa.Table, Integers | None]:
    """Every row's cells as text, and each row's count of fields if not all have one for each type."""
    width = len(types)
    odd: dict[int, str] = {}  # the rows of another width, by position
    names = [str(position) for position in range(width)]

    def keep(row: arrow_csv.InvalidRow) -> str:
        odd[row.number - 1] = row.text
        return "skip"

    def read(ragged: bool) -> pa.Table:
        return arrow_csv.read_csv(
            pa.BufferReader(body),
            # Only a single thread knows the numbers of the rows.
            arrow_csv.ReadOptions(column_names=names, use_threads=not ragged, block_size=max(1 << 20, width << 13)),
            arrow_csv.ParseOptions(
                delimiter=separator,
                newlines_in_values=has_quotes,
                ignore_empty_lines=False,
                invalid_row_handler=keep if ragged else None,
            ),
            arrow_csv.ConvertOptions(column_types=dict(zip(names, types, strict=True)), check_utf8=False),
        )

    with suppress(pa.ArrowInvalid):
        return read(ragged=False), None
    even = read(ragged=True)
    odd_rows = {position: next(csv.reader([text], delimiter=separator), []) for position, text in odd.items()}
    widths = np.full(len(even) + len(odd), width)
    widths[list(odd)] = [len(row) for row in odd_rows.values()]
    return _with_odd_rows(even, odd_rows, max(width, named)), widths


def _with_odd_rows(even: pa.Table, odd: dict[int, list[str]], width: int) -> pa.Table:
    """All rows in their places, padded to that width. Any further fields are joined in one more column."""
    text = pa.large_string()
    padded = []
    for row in odd.values():
        padding = [""] * (width - len(row))
        padded.append([*row[:width], *padding, "".join(row[width:])])
    blank = pa.chunked_array([pa.repeat(pa.scalar("", text), len(even))])
    columns = {}
    for position in range(width + 1):
        of_even = even.column(position).cast(text) if position < even.num_columns else blank
        of_odd = pa.array([row[position] for row in padded], text)
        columns[str(position)] = pa.chunked_array([*of_even.chunks, of_odd])
    is_odd = np.zeros(len(even) + len(odd), dtype=bool)
    is_odd[list(odd)] = True
    order = np.where(is_odd, len(even) + is_odd.cumsum(), (~is_odd).cumsum()) - 1
    return pa.table(columns).take(order)


def _lines_inside_cells(table: pa.Table, lines: Integers, separator: str, reading: Reading) -> Integers:
    """How far line breaks inside quoted cells push each row down. A cell that swallowed rows is refused."""
    breaks = np.zeros(len(table), dtype=np.int64)
    for column in table.columns:
        counts = pc.count_substring(column.cast(pa.large_string()), "\n").to_numpy()
        breaks += counts
        for position in np.flatnonzero(counts):
            inner = re.split(f"[\n{separator}]", column[position].as_py().partition("\n")[2][:2000])
            if len(inner) > 1 and any(is_date(cell.strip('" \r')) for cell in inner):
                raise reading.error(
                    f"a quotation mark near line {lines[position]} is never closed. Close or remove it."
                )
    return breaks.cumsum() - breaks
