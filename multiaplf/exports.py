"""Tables written as CSV or Parquet."""

import sys
from collections.abc import Iterable
from pathlib import Path
from typing import TextIO

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from multiaplf.errors import InputError
from multiaplf.files import replacing

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def _cell(value: object) -> object:
    if isinstance(value, pd.Timestamp):
        return value.tz_convert("UTC").strftime("%Y-%m-%dT%H:%M:%SZ")
    # A spreadsheet would run such text as a formula; the apostrophe keeps it text.
    return f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA_STARTS) else value


def write_csv(frame: pd.DataFrame, stream: TextIO, *, header: bool = True) -> None:
    """Write stamps as ISO 8601 in UTC, and text so that spreadsheets keep it as text."""
    cells = {}
    for name, column in frame.items():
        if not pd.api.types.is_numeric_dtype(column):
            codes, distinct = pd.factorize(column)
            column = pd.Series([*map(_cell, distinct), ""], dtype=object).take(codes).set_axis(frame.index)
        cells[_cell(name)] = column
    pd.DataFrame(cells).to_csv(stream, index=False, header=header, lineterminator="\n")


def check_output(path: Path | None) -> None:
    """Refuse a bad name before the work is done."""
    if path and path.suffix.lower() not in (".csv", ".parquet"):
        raise InputError(f"{path}: cannot tell the format from this name. End it in .csv or .parquet.")
    if path and path.is_dir():
        raise InputError(f"{path} is a folder. Name a file.")


def write_table(table: pd.DataFrame | Iterable[pd.DataFrame], path: Path | None) -> None:
    """Write a frame, or a run of frames with the same columns, atomically; without a path, as CSV on stdout."""
    check_output(path)
    parts = iter([table] if isinstance(table, pd.DataFrame) else table)
    if path is None:
        _write_csv_parts(parts, sys.stdout)
        return
    with replacing(path) as scratch:
        if path.suffix.lower() == ".csv":
            with scratch.open("w", encoding="utf-8", newline="") as stream:
                _write_csv_parts(parts, stream)
            return
        first = pa.Table.from_pandas(next(parts), preserve_index=False)
        text = [field.name for field in first.schema if not pa.types.is_floating(field.type)]
        with pq.ParquetWriter(scratch, first.schema, use_dictionary=text) as writer:
            writer.write_table(first)
            for part in parts:
                writer.write_table(pa.Table.from_pandas(part, first.schema, preserve_index=False))


def _write_csv_parts(parts: Iterable[pd.DataFrame], stream: TextIO) -> None:
    for number, part in enumerate(parts):
        write_csv(part, stream, header=number == 0)
