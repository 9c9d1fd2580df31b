"""A delivery as one file: CSV, Excel, Parquet or JSON, on a disk or at a URL."""

import json
import os
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from multiaplf.deliveries.layout import times_as_text
from multiaplf.errors import InputError, MultiaplfError
from multiaplf.exports import write_csv, writing
from multiaplf.object_stores import is_url, reach
from multiaplf.settings.deliveries import FileDelivery
from multiaplf.sources.services.timing import TransientError

_MOST_ROWS, _MOST_COLUMNS = 1_048_576, 16_384  # of an Excel sheet


def write(rows: pd.DataFrame, delivery: FileDelivery, destination: str, folder: Path) -> None:
    """The file appears whole or not at all. A relative path starts at `folder`."""
    target = destination if is_url(destination) else folder / Path(destination).expanduser()
    try:
        with writing(target, delivery.storage_options) as scratch:
            _WRITERS[Path(destination).suffix.lower()](rows, delivery, scratch)
    except InputError:
        raise
    except MultiaplfError as error:
        raise TransientError(str(error)) from None
    except OSError as error:  # a network share may come back
        raise TransientError(
            f"{error.strerror or error}. Check the folder, its permissions and the free space."
        ) from None


def try_out(rows: pd.DataFrame, delivery: FileDelivery, destination: str, folder: Path) -> str:
    """Raise what `write` would, as far as that shows without leaving a file for the receiver. Says what was proved."""
    with TemporaryDirectory() as scratch:
        _WRITERS[Path(destination).suffix.lower()](rows, delivery, Path(scratch, "trial"))
    if is_url(destination):
        reach(destination, delivery.storage_options)
        return "the store answers. Only a delivery can prove the right to write there."
    return check_writable(folder / Path(destination).expanduser())


def check_writable(path: Path) -> str:
    nearest = next(folder for folder in path.parents if folder.exists())
    if path.is_dir() or not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"no file can be made at {path}. Check the path, and your rights in {nearest}.")
    return f"{nearest} can be written."


def _csv(rows: pd.DataFrame, delivery: FileDelivery, path: Path) -> None:
    with path.open("w", encoding="utf-8", newline="") as stream:
        write_csv(
            times_as_text(rows, delivery),
            stream,
            sep=delivery.separator,
            decimal="," if delivery.decimal == "comma" else ".",
            float_format=None if delivery.decimals is None else f"%.{delivery.decimals}f",
        )


def _excel(rows: pd.DataFrame, delivery: FileDelivery, path: Path) -> None:
    """Times are text, since a cell can't hold an offset."""
    from xlsxwriter import Workbook

    if len(rows) >= _MOST_ROWS or len(rows.columns) > _MOST_COLUMNS:
        raise InputError(
            f"{len(rows):,} rows of {len(rows.columns):,} columns don't fit an Excel sheet. "
            "Choose another layout or format, or fewer entities."
        )
    cells = _plain(rows, delivery)
    options = {"constant_memory": True, "strings_to_formulas": False, "strings_to_urls": False}
    with path.open("wb") as stream, Workbook(stream, options) as book:
        sheet = book.add_worksheet("forecast")
        shown = None if delivery.decimals is None else book.add_format({"num_format": f"{0:.{delivery.decimals}f}"})
        for place, (_, column) in enumerate(rows.items()):
            width = 26 if isinstance(column.dtype, pd.DatetimeTZDtype) else 14
            sheet.set_column(place, place, width, shown if pd.api.types.is_float_dtype(column) else None)
        sheet.freeze_panes(1, 0)
        for number, row in enumerate([list(cells), *cells.to_numpy().tolist()]):
            sheet.write_row(number, 0, row)


def _parquet(rows: pd.DataFrame, delivery: FileDelivery, path: Path) -> None:
    if delivery.time_format:
        rows = times_as_text(rows, delivery)
    rows.to_parquet(path, index=False)


def _json(rows: pd.DataFrame, delivery: FileDelivery, path: Path) -> None:
    """Not by pandas, which keeps only 15 digits."""
    records = (json.dumps(row, ensure_ascii=False) for row in _plain(rows, delivery).to_dict("records"))
    path.write_text("[\n" + ",\n".join(records) + "\n]\n", encoding="utf-8")


def _plain(rows: pd.DataFrame, delivery: FileDelivery) -> pd.DataFrame:
    """Text, Python's numbers and None."""
    return times_as_text(rows, delivery).astype(object).where(rows.notna(), None)


_WRITERS: dict[str, Callable[[pd.DataFrame, FileDelivery, Path], None]] = {
    ".csv": _csv,
    ".xlsx": _excel,
    ".parquet": _parquet,
    ".json": _json,
}
