"""Named arrays as a Parquet file: a row for each, with its type, shape and bytes."""

import hashlib
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from multiaplf.errors import DamagedStateError, NewerFormatError
from multiaplf.files import replacing
from multiaplf.models.base import State

STATE_FORMAT = 2
_FORMAT_KEY = b"multiaplf.format"
_SCHEMA = pa.schema(
    [("name", pa.string()), ("dtype", pa.string()), ("shape", pa.list_(pa.int64())), ("data", pa.large_binary())],
    metadata={_FORMAT_KEY: str(STATE_FORMAT)},
)


def write_state(path: Path, state: State) -> str:
    """Write atomically, and return the file's checksum."""
    arrays = [np.asarray(array) for array in state.values()]
    if any(array.dtype.hasobject for array in arrays):
        raise TypeError("a state holds numbers, booleans and text, never objects")
    columns = [list(state), [a.dtype.str for a in arrays], [a.shape for a in arrays], [a.tobytes() for a in arrays]]
    with replacing(path) as scratch:
        pq.write_table(
            pa.table(columns, schema=_SCHEMA),
            scratch,
            compression="none",  # learned numbers barely compress
            use_dictionary=False,
            write_statistics=False,
            write_page_checksum=True,
        )
        return checksum(scratch)


def read_state(path: Path) -> State:
    check_format(path)
    try:
        table = pq.ParquetFile(path, page_checksum_verification=True).read()
        names, dtypes, shapes = (table[column].to_pylist() for column in ("name", "dtype", "shape"))
        return {
            name: np.ndarray(shape, dtype, data.as_buffer()).copy()
            for name, dtype, shape, data in zip(names, dtypes, shapes, table["data"], strict=True)
        }
    except (OSError, pa.ArrowException, KeyError, TypeError, ValueError) as error:
        raise DamagedStateError(f"{path} is damaged ({error}).") from None


def check_format(path: Path) -> None:
    try:
        written = int((pq.read_schema(path).metadata or {})[_FORMAT_KEY])
    except FileNotFoundError:
        raise DamagedStateError(f"{path} is missing.") from None
    except (OSError, pa.ArrowException, KeyError, ValueError):
        raise DamagedStateError(f"{path} is damaged, or is not a multiaplf state.") from None
    if written > STATE_FORMAT:
        raise NewerFormatError(
            f"{path} has format {written}, but this release reads up to {STATE_FORMAT}. It is untouched. "
            "Upgrade multiaplf."
        )


def verify(path: Path, expected: str) -> None:
    check_format(path)
    if checksum(path) != expected:
        raise DamagedStateError(f"{path} fails its checksum.")


def checksum(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()
