"""Arrays of any kind and size come back from a state file as they went in."""

import numpy as np
import pyarrow.parquet as pq
import pytest

from multiaplf.errors import DamagedStateError
from multiaplf.store.state.state_files import read_state, write_state

LARGE = np.random.default_rng(0).random((3001, 40, 80), np.float32)


def test_every_array_comes_back(tmp_path):
    state = {
        "text": np.array("Zürich"),
        "blank": np.array(""),
        "large": LARGE,
        "names": np.array(["a", "bcd"]),
        "no names": np.array([], dtype=str),
        "no rows": np.empty((0, 24)),
        "transposed": np.arange(6).reshape(2, 3).T,
        "strided": np.arange(10.0)[::3],
        "flag": np.array(True),
    }
    write_state(tmp_path / "state.parquet", state)
    found = read_state(tmp_path / "state.parquet")
    assert list(found) == list(state)
    for name, array in state.items():
        np.testing.assert_array_equal(found[name], array, strict=True)
    assert pq.read_metadata(tmp_path / "state.parquet").num_row_groups > 1


def test_an_array_that_lacks_a_row_is_damaged(tmp_path):
    path = tmp_path / "state.parquet"
    write_state(path, {"large": LARGE})
    pq.write_table(pq.read_table(path).slice(1), path)
    with pytest.raises(DamagedStateError, match="the bytes of large don't fit its shape"):
        read_state(path)
