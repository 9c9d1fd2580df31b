"""Keeping arrays in step with entities that join, retire or change places."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from multiaplf.models.base import Indices


def former_rows(before: Sequence[str], now: Sequence[str]) -> Indices:
    """Where each name in `now` stood in `before`; -1 for a newcomer."""
    row_of = {name: row for row, name in enumerate(before)}
    return np.array([row_of.get(name, -1) for name in now], dtype=np.intp)


def realign(array: NDArray[Any], rows: Indices, fill: float | np.generic, axis: int = 0) -> NDArray[Any]:
    """A copy with `axis` in the order of `rows`, and `fill` for newcomers."""
    if not array.shape[axis]:
        return np.full((*array.shape[:axis], len(rows), *array.shape[axis + 1 :]), fill, array.dtype)
    aligned = array.take(rows, axis=axis)
    aligned.swapaxes(0, axis)[rows < 0] = fill
    return aligned
