"""Delimited text: its encoding, its separator and its cells."""

import codecs
import csv
import re
from collections import Counter

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from multiaplf.sources.files.dates import is_date
from multiaplf.sources.files.layout import HEAD_ROWS, find_layout, finished_sheet
from multiaplf.sources.files.limits import check_limit
from multiaplf.sources.files.numbers import is_number
from multiaplf.sources.files.reading import Integers, Reading, option
from multiaplf.sources.files.sheet import Sheet

_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}  # commas last: they occur inside numbers
_HEAD_BYTES = 1 << 22
_ENCODING = option("encoding", "NAME")
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def text_sheet(content: bytes, reading: Reading) -> Sheet:
    content = _as_utf8(content, reading).removeprefix(codecs.BOM_UTF8).rstrip(b"\x1a\x00")
    _refuse_other_formats(content[:4096], reading)
    head = content[:_HEAD_BYTES].splitlines(keepends=True)[:HEAD_ROWS]
    texts = [line.decode(errors="replace") for line in head]
    separator = max(_SEPARATORS, key=lambda candidate: _rows_with_values(texts, candidate))
    check_limit("columns", max(text.count(separator) for text in texts) + 1, reading)
    rows, ends = _split(texts, separator)
    layout = find_layout(rows, reading)
    skipped = ends[layout.body - 1] if layout.body else 0
    body = pa.py_buffer(content)[sum(map(len, head[:skipped])) :]
    width = Counter(len(row) for row in rows[layout.body :] if len(row) > 1).most_common(1)[0][0]
    has_quotes = b'"' in content
    try:
        table, widths = _parse(body, separator, _cell_types(rows[layout.body :], width), len(layout.names), has_quotes)
    except (pa.ArrowInvalid, csv.Error):
        raise reading.error("a quotation mark is never closed, or a line is megabytes long. Correct it.") from None
    lines = np.arange(len(table)) + skipped + 1
    if has_quotes and content.count(b"\n") > skipped + len(table) - (not content.endswith(b"\n")):
        lines += _lines_inside_cells(table, lines, separator, reading)
    if separator != ",":
        reading.note(f"fields are separated by {_SEPARATORS[separator]}.")
    cells = [column.to_pandas() for column in table.columns]
    return finished_sheet(layout, cells, lines, reading, separator, widths)


def _as_utf8(content: bytes, reading: Reading) -> bytes:
    marked = next((name for mark, name in _BYTE_ORDER_MARKS if content.startswith(mark)), None)
    encoding = reading.options.encoding or marked
    if not encoding and content[:200].count(0) > len(content[:200]) // 3:
        encoding = "utf-16-le" if content[0] else "utf-16-be"
    if not encoding:
        if content.isascii() or _decodes(content, "utf-8"):
            return content
        _refuse_other_formats(content[:4096], reading)
        encoding = _likely_encoding(content)
        reading.note(f"the text is not UTF-8 and is read as {encoding}. If names look wrong, {_ENCODING}.")
    try:
        return content.decode(encoding).encode()
    except UnicodeError:
        raise reading.error(f"it is not {encoding} text. Save it as UTF-8, or {_ENCODING}.") from None


def _decodes(content: bytes, encoding: str) -> bool:
    try:
        content.decode(encoding)
    except UnicodeError:
        return False
    return True


def _likely_encoding(content: bytes) -> str:
    from charset_normalizer import from_bytes

    # A table is nearly all digits, which mislead a detector: show it only the words.
    words = b" ".join(dict.fromkeys(re.findall(rb"[A-Za-z]{0,20}[\x80-\xff][^,;\t\r\n]*", content[:_HEAD_BYTES])))
    if not re.search(rb"[\x80-\xff]{3}", words) and _decodes(content, "cp1252"):
        return "cp1252"
    common = ["cp1252", "cp1250", "cp1251", "cp1253", "cp932", "gb18030", "cp949", "big5", "euc_jp"]
    best = from_bytes(words, cp_isolation=common).best()
    return best.encoding if best else "latin-1"


def _refuse_other_formats(start: bytes, reading: Reading) -> None:
    start = start.lstrip()
    if not start:
        raise reading.error("it is empty. Check the export or download that wrote it.")
    if re.match(rb'<[!?a-zA-Z][^,;\t\n]*(>\s*(<|\r|\n|$))|\{\s*"|\[\s*[{\[]|%PDF', start):
        raise reading.error("it is HTML, XML, JSON or PDF, perhaps an error page. Supply CSV, Excel or Parquet.")
    if len(re.findall(rb"[\x01-\x08\x0e-\x1a]", start)) > len(start) // 50 + 1:
        raise reading.error("it is not a table in a known format. Supply CSV, TSV, Excel, Parquet, zip or gzip.")


def _split(texts: list[str], separator: str) -> tuple[list[list[str]], list[int]]:
    """The rows, and the line on which each ends."""
    reader = csv.reader(texts, delimiter=separator)
    rows, ends = [], []
    try:
        for row in reader:
            rows.append(row)
            ends.append(reader.line_num)
    except csv.Error:
        pass  # an overlong field: the rows before it show the layout, and the full parse reports it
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
        if cells[0] and not is_number(cells[0]) and (not is_date(cells[0]) or 2 * len(set(cells)) < len(cells)):
            types[position] = pa.dictionary(pa.int32(), pa.string())
    return types


def _parse(
    body: pa.Buffer, separator: str, types: list[pa.DataType], named: int, has_quotes: bool
) -> tuple[pa.Table, Integers | None]:
    """Every row's cells as text, and each row's count of fields if not all have one for each type."""
    width = len(types)
    odd: dict[int, str] = {}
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

    try:
        return read(ragged=False), None
    except pa.ArrowInvalid:
        even = read(ragged=True)
    rows = [next(csv.reader([text], delimiter=separator), []) for text in odd.values()]
    # Fields beyond the header are joined into one column, to be reported.
    full = max(width, named) + 1
    padded = [[*row[: full - 1], *[""] * (full - 1 - len(row)), "".join(row[full - 1 :])] for row in rows]
    blank = pa.chunked_array([pa.repeat(pa.scalar("", pa.large_string()), len(even))])
    columns = [*(column.cast(pa.large_string()) for column in even.columns), *[blank] * (full - width)]
    extras = (pa.array([row[position] for row in padded], pa.large_string()) for position in range(full))
    joined = [pa.chunked_array([*column.chunks, extra]) for column, extra in zip(columns, extras, strict=True)]
    is_odd = np.zeros(len(even) + len(odd), dtype=bool)
    is_odd[list(odd)] = True
    order = np.where(is_odd, len(even) + is_odd.cumsum(), (~is_odd).cumsum()) - 1
    widths = np.full(len(is_odd), width)
    widths[is_odd] = [len(row) for row in rows]
    return pa.table(joined, names=[str(position) for position in range(full)]).take(order), widths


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
