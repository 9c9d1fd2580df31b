"""Tables written as CSV or Parquet."""

import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, TextIO

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from multiaplf.errors import InputError
from multiaplf.files import replacing
from multiaplf.object_stores import file_system, is_url, uploading
from multiaplf.store import csv_files

Target = Path | str
"""A file, or an fsspec URL."""

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def _cell(value: object) -> object:
    if isinstance(value, pd.Timestamp):
        return value.tz_convert("UTC").strftime("%Y-%m-%dT%H:%M:%SZ")
    # A spreadsheet would run such text as a formula; the apostrophe keeps it text.
    return f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA_STARTS) else value


def _as_cells(frame: pd.DataFrame) -> pd.DataFrame:
    """Stamps as ISO 8601 in UTC, and text so that spreadsheets keep it as text."""
    cells = {}
    for name, column in frame.items():
        if not pd.api.types.is_numeric_dtype(column):
            codes, distinct = pd.factorize(column)
            texts = pd.Series([*map(_cell, distinct), None], dtype="str")  # a missing value has the code -1
            column = texts.take(codes).set_axis(frame.index)
        cells[_cell(name)] = column
    return pd.DataFrame(cells)


def write_csv(frame: pd.DataFrame, stream: TextIO, *, header: bool = True, **style: Any) -> None:
    """`style` is for `to_csv`."""
    _as_cells(frame).to_csv(stream, index=False, header=header, lineterminator="\n", **style)


def writing(target: Target, storage_options: Mapping[str, Any] | None = None) -> AbstractContextManager[Path]:
    """A scratch path, whose file appears at the target whole or not at all."""
    return uploading(str(target), storage_options) if is_url(target) else replacing(Path(target))


def check_output(target: Target | None) -> None:
    """Refuse a bad name before the work is done."""
    if not target:
        return
    if _suffix(target) not in (".csv", ".parquet"):
        raise InputError(f"{target}: cannot tell the format from this name. End it in .csv or .parquet.")
    if is_url(target):
        file_system(str(target))
    elif Path(target).is_dir():
        raise InputError(f"{target} is a folder. Name a file.")


def write_table(table: pd.DataFrame | Iterable[pd.DataFrame], target: Target | None, timezone: str = "UTC") -> None:
    """Write a frame, or a run of frames with the same columns, atomically.

    Without a target it goes to stdout: as CSV for a program, and rounded, in `timezone`, for a person.
    """
    check_output(target)
    parts = iter([table] if isinstance(table, pd.DataFrame) else table)
    if not target:
        if sys.stdout.isatty():
            for part in parts:
                print(readable(part, timezone))
        else:
            _write_csv_parts(parts, sys.stdout)
        return
    with writing(target) as scratch:
        if _suffix(target) == ".csv":
            with scratch.open("w", encoding="utf-8", newline="") as stream:
                _write_csv_parts(parts, stream)
        else:
            _write_parquet_parts(parts, scratch)


def copy_as_csv(parquet: Path, target: Path) -> None:
    """What `write_table` would make of its rows, but quickly enough for a large portfolio's daily run."""
    with pq.ParquetFile(parquet) as file, replacing(target) as scratch:
        parts = (file.read_row_group(group).to_pandas() for group in range(file.num_row_groups))
        csv_files.write(map(_as_cells, parts), scratch)


def readable(frame: pd.DataFrame, timezone: str) -> str:
    """Aligned text, with local times and about four digits."""
    if frame.empty:
        return "  ".join(frame.columns)
    stamps = frame.select_dtypes("datetimetz")
    local = {name: column.dt.tz_convert(timezone).dt.strftime("%Y-%m-%d %H:%M %Z") for name, column in stamps.items()}
    return frame.assign(**local).to_string(index=False, float_format=rounded, na_rep="-")


def rounded(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"


def _suffix(target: Target) -> str:
    return Path(target).suffix.lower()


def _write_parquet_parts(parts: Iterator[pd.DataFrame], path: Path) -> None:
    first = pa.Table.from_pandas(next(parts), preserve_index=False)
    text = [field.name for field in first.schema if not pa.types.is_floating(field.type)]
    with pq.ParquetWriter(path, first.schema, use_dictionary=text) as writer:
        writer.write_table(first)
        for part in parts:
            writer.write_table(pa.Table.from_pandas(part, first.schema, preserve_index=False))


def _write_csv_parts(parts: Iterable[pd.DataFrame], stream: TextIO) -> None:
    for number, part in enumerate(parts):
        write_csv(part, stream, header=number == 0)
