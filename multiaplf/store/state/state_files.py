"""Named arrays as a Parquet file: a row for each, with its type, shape and bytes.

A large array's bytes go on in further rows, so that it is never copied whole to be written or read.
"""

import hashlib
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from multiaplf.errors import DamagedStateError, NewerFormatError
from multiaplf.files import replacing
from multiaplf.models.base import State

STATE_FORMAT = 2
_FORMAT_KEY = b"multiaplf.format"
_ROW_BYTES = 2**19
_GROUP_ROWS = 64
_SCHEMA = pa.schema(
    [("name", pa.string()), ("dtype", pa.string()), ("shape", pa.list_(pa.int64())), ("data", pa.large_binary())],
    metadata={_FORMAT_KEY: str(STATE_FORMAT)},
)


def write_state(path: Path, state: State) -> str:
    """Write atomically, and return the file's checksum."""
    rows = (row for name, array in state.items() for row in _rows(name, np.asarray(array)))
    with replacing(path) as scratch:
        with pq.ParquetWriter(
            scratch,
            _SCHEMA,
            compression="lz4",  # many sums are zero, and this takes less time than writing them
            use_dictionary=False,
            write_statistics=False,
            write_page_checksum=True,
        ) as writer:
            while group := list(islice(rows, _GROUP_ROWS)):
                writer.write_table(pa.Table.from_pylist(group, _SCHEMA))
        return checksum(scratch)


def _rows(name: str, array: NDArray) -> Iterator[dict[str, object]]:
    if array.dtype.hasobject:
        raise TypeError("a state holds numbers, booleans and text, never objects")
    data = _bytes_of(array)
    for start in range(0, max(len(data), 1), _ROW_BYTES):
        piece = data[start : start + _ROW_BYTES].tobytes()  # Arrow would never let go of a memoryview
        yield {"name": name, "dtype": array.dtype.str, "shape": array.shape, "data": piece}


def _bytes_of(array: NDArray) -> NDArray[np.uint8]:
    """A view, if the array is contiguous."""
    return array.ravel().view(np.uint8)


def read_state(path: Path) -> State:
    check_format(path)
    try:
        with pq.ParquetFile(path, page_checksum_verification=True) as file:
            return _arrays(file)
    except (OSError, pa.ArrowException, KeyError, TypeError, ValueError) as error:
        raise DamagedStateError(f"{path} is damaged ({error}).") from None


def _arrays(file: pq.ParquetFile) -> State:
    state: dict[str, NDArray] = {}
    filled = Counter[str]()
    for group in range(file.num_row_groups):
        table = file.read_row_group(group)
        rows = table.drop_columns("data").to_pylist()
        for row, data in zip(rows, table["data"], strict=True):
            name = row["name"]
            if name not in state:
                state[name] = np.empty(row["shape"], row["dtype"])
            piece = np.frombuffer(data.as_buffer(), np.uint8)
            start = filled[name]
            filled[name] += len(piece)
            _bytes_of(state[name])[start : filled[name]] = piece
    if uneven := [name for name, array in state.items() if filled[name] != array.nbytes]:
        raise ValueError(f"the bytes of {uneven[0]} don't fit its shape")
    return state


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
