"""Bytes to sheets: archives, workbooks, Parquet and text, told apart by content rather than by suffix."""

import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import replace
from datetime import timedelta
from pathlib import PurePosixPath

import numpy as np
import pandas as pd
import pyarrow as pa

from multiaplf.errors import InputError, Question
from multiaplf.sources.files.limits import check_limit
from multiaplf.sources.files.opening.body import finished_sheet
from multiaplf.sources.files.opening.header import HEAD_ROWS, find_header
from multiaplf.sources.files.opening.nem12 import is_nem12, nem12_sheet
from multiaplf.sources.files.opening.text import as_utf8, text_sheet
from multiaplf.sources.files.reading import NoTableError, Reading, listed, quoted
from multiaplf.sources.files.sheet import Sheet, frame_sheet

SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".parquet", ".pq", ".xlsx", ".xlsm", ".xls", ".ods", ".zip", ".gz")
_CELL_BYTES = 8
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError)

Visit = Callable[[Sheet, Reading], None]


def is_data_file(name: str) -> bool:
    path = PurePosixPath(name.casefold())
    hidden = any(part.startswith((".", "~$", "__macosx")) for part in path.parts)
    return path.suffix in SUFFIXES and not hidden and not path.name.startswith(("readme", "license", "licence"))


def natural_order(name: str) -> list[str]:
    """A sort key that puts part2 before part10, and 'loads' before 'loads (1)'."""
    return [part.zfill(20) if part.isdecimal() else part for part in re.split(r"(\d+)", name.rsplit(".", 1)[0])]


def title_of(name: str) -> str:
    title = re.split(r"[/\\]", name.partition("?")[0])[-1]
    while title.casefold().endswith(SUFFIXES):
        title = title.rpartition(".")[0]
    return title


class Unpacker:
    """Hands each table of one file to `visit`, keeping count of all that has been unpacked."""

    def __init__(self, visit: Visit) -> None:
        self._visit = visit
        self._bytes = 0
        self._files = 0

    def open(self, content: bytes, reading: Reading, depth: int = 0) -> None:
        check_limit("bytes", len(content), reading)
        check_limit("nested archives", depth, reading)
        if content.startswith(b"PAR1"):
            rows = replace(reading, row_word="row")
            self._visit(frame_sheet(_parquet_frame(content, rows), rows), rows)
        elif content.startswith(b"\x1f\x8b"):  # gzip
            self.open(self._gunzipped(content, reading), reading, depth + 1)
        elif content.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            self._open_zip(content, reading, depth)
        elif content.startswith(b"\xd0\xcf\x11\xe0"):  # .xls
            self._open_workbook(content, reading)
        else:
            text, encoding = as_utf8(content, reading)
            sheet = nem12_sheet(text, reading) if is_nem12(text) else text_sheet(text, reading)
            self._visit(replace(sheet, encoding=encoding), reading)

    def _gunzipped(self, content: bytes, reading: Reading) -> bytes:
        try:
            # Measure first, so that an oversized file is refused without being held in memory.
            with gzip.open(io.BytesIO(content)) as stream:
                while chunk := stream.read(1 << 22):
                    self._bytes += len(chunk)
                    check_limit("unpacked bytes", self._bytes, reading)
            return gzip.decompress(content)
        except _DAMAGE as error:
            raise _damaged("gzip file", error, reading) from None

    def _open_zip(self, content: bytes, reading: Reading, depth: int) -> None:
        try:
            archive = zipfile.ZipFile(io.BytesIO(content))
        except _DAMAGE as error:
            raise _damaged("zip file or workbook", error, reading) from None
        names = archive.namelist()
        self._files += len(names)
        self._bytes += sum(member.file_size for member in archive.infolist())
        check_limit("packed files", self._files, reading)
        check_limit("unpacked bytes", self._bytes, reading)
        if "[Content_Types].xml" in names or "mimetype" in names:  # .xlsx or .ods
            for name in names:
                if name.startswith("xl/worksheets/"):
                    check_limit("spreadsheet cells", _cells_spanned(_member(archive, name, reading)), reading)
            self._open_workbook(content, reading)
            return
        members = sorted(filter(is_data_file, set(names)), key=natural_order)

        def open_member(name: str, part: Reading) -> None:
            self.open(_member(archive, name, part), part, depth + 1)

        parts = {name: reading.within(quoted(name), title_of(name), alone=len(members) == 1) for name in members}
        _open_parts(parts, open_member, reading)

    def _open_workbook(self, content: bytes, reading: Reading) -> None:
        sheets = _workbook_rows(content, reading)

        def open_sheet(name: str, part: Reading) -> None:
            self._visit(_grid_sheet(sheets[name], part), part)

        parts = {}
        for name in sheets:
            unnamed = len(sheets) == 1 or re.fullmatch(r"(sheet|tabelle|feuil|hoja|blad|data)\s*\d*", name, re.I)
            title = reading.title if unnamed else name
            parts[name] = replace(reading.within(f"sheet {quoted(name)}", title), row_word="row")
        remedy = f" To read one sheet, {reading.spelling({'sheet': 'NAME'})}." if len(parts) > 1 else ""
        _open_parts(parts, open_sheet, reading, remedy)


def _open_parts(
    parts: dict[str, Reading], open_part: Callable[[str, Reading], None], whole: Reading, remedy: str = ""
) -> None:
    """A part without a table is skipped, as long as another has one."""
    has_table = False
    last = NoTableError(f"{whole.name}: it holds no table of readings. Check the download.")
    for name, part in parts.items():
        try:
            open_part(name, part)
        except NoTableError as error:
            part.notes.append(f"{error} It is skipped.")
            last = error
            continue
        except InputError as error:
            whole.unsure.append(part.name)
            if whole.strict:
                raise error if isinstance(error, Question) else InputError(f"{error}{remedy}") from None
            whole.problems.append(f"{error}{remedy}")
        has_table = True
    if not has_table:
        raise last


def _damaged(what: str, error: BaseException, reading: Reading) -> InputError:
    return reading.error(f"this {what} is damaged, cut off or locked ({quoted(error)}). Download or save it again.")


def _member(archive: zipfile.ZipFile, name: str, reading: Reading) -> bytes:
    try:
        with archive.open(name) as stream:
            return stream.read(archive.getinfo(name).file_size + 1)
    except _DAMAGE as error:
        raise _damaged("zip file or workbook", error, reading) from None


def _parquet_frame(content: bytes, reading: Reading) -> pd.DataFrame:
    from pyarrow import parquet

    try:
        metadata = parquet.read_metadata(pa.BufferReader(content))
        check_limit("columns", metadata.num_columns, reading)
        groups = map(metadata.row_group, range(metadata.num_row_groups))
        # A run of equal values is stored as one, even before compression, but takes its full size in memory.
        in_memory = _CELL_BYTES * metadata.num_rows * metadata.num_columns
        check_limit("unpacked bytes", max(in_memory, sum(group.total_byte_size for group in groups)), reading)
        names = [name for name in metadata.schema.names if name == "entity"]
        return parquet.ParquetFile(pa.BufferReader(content), read_dictionary=names).read().to_pandas()
    except MemoryError:
        raise reading.error("it is too large for this machine's memory. Split it into smaller files.") from None
    except (pa.ArrowException, OSError, ValueError, KeyError, TypeError) as error:
        raise _damaged("Parquet file", error, reading) from None


def _cells_spanned(sheet_xml: bytes) -> int:
    """One stray cell in a far corner makes a tiny workbook span billions."""
    letters = set(re.findall(rb'<(?:\w+:)?c [^>]*?r="([A-Z]{1,3})', sheet_xml))
    rows = re.findall(rb'<(?:\w+:)?row [^>]*?r="(\d{1,9})"', sheet_xml)
    return max(map(_column_number, letters), default=0) * max(map(int, rows), default=0)


def _column_number(letters: bytes) -> int:
    """A is 1, and AA is 27."""
    number = 0
    for letter in letters:
        number = 26 * number + letter - ord("A") + 1
    return number


def _workbook_rows(content: bytes, reading: Reading) -> dict[str, list[list[str]]]:
    from python_calamine import CalamineError, CalamineWorkbook

    wanted = reading.options.sheet
    try:
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
        names = [name for name in workbook.sheet_names if not wanted or name.casefold() == wanted.casefold()]
        sheets = (workbook.get_sheet_by_name(name, load_merged_cells=False) for name in names)
        grids = {sheet.name: sheet.to_python(skip_empty_area=False) for sheet in sheets}
    except (CalamineError, *_DAMAGE) as error:
        raise _damaged("workbook", error, reading) from None
    if wanted and not grids:
        raise reading.error(f"there is no sheet {quoted(wanted)}. Name one of {listed(workbook.sheet_names)}.")
    return {name: [[_cell_text(cell) for cell in row] for row in rows] for name, rows in grids.items() if rows}


def _cell_text(cell: object) -> str:
    if isinstance(cell, timedelta):
        return "{:02}:{:02}".format(*divmod(round(cell.total_seconds() / 60), 60))
    return str(cell).removesuffix(".0") if isinstance(cell, float) else str(cell)


def _grid_sheet(rows: list[list[str]], reading: Reading) -> Sheet:
    header = find_header(rows[:HEAD_ROWS], reading)
    cells = [pd.Series(column, dtype="str") for column in zip(*rows[header.body :], strict=True)]
    return finished_sheet(header, cells, np.arange(header.body, len(rows)) + 1, reading)
