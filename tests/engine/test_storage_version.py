"""Which DuckDB can open the warehouse."""

import struct

import pytest
import workspaces as ws

from multiaplf.errors import NewerFormatError
from multiaplf.jobs.workspace import Workspace

VERSION = slice(12, 20)  # in the file's header; 1.4 writes 67, and 2.0 writes 69


def test_a_new_warehouse_is_in_the_format_of_duckdb_1_4(tmp_path):
    workspace = ws.make(tmp_path, None)
    workspace.refuse_newer_formats()
    assert struct.unpack("<Q", workspace.warehouse.path.read_bytes()[VERSION]) <= (67,)


@pytest.mark.slow
def test_a_warehouse_of_a_newer_duckdb_is_not_called_damaged(tmp_path):
    workspace = ws.make(tmp_path, None)
    workspace.refuse_newer_formats()
    content = bytearray(workspace.warehouse.path.read_bytes())
    content[VERSION] = struct.pack("<Q", 500)
    checksum = 5381  # of the header, as DuckDB reckons it
    for word in struct.unpack("<511Q", content[8:4096]):
        checksum ^= word * 0xBF58476D1CE4E5B9 % 2**64
    content[:8] = struct.pack("<Q", checksum)
    workspace.warehouse.path.write_bytes(content)
    with pytest.raises(NewerFormatError, match="newer DuckDB"):
        ws.run(Workspace(tmp_path), ws.day(1))
