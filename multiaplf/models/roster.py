"""Keeping arrays in step with entities that join, retire or change places."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray


def former_rows(before: Sequence[str], now: Sequence[str]) -> NDArray[np.intp]:
    """Where each name in `now` stood in `before`; -1 for a newcomer."""
    row_of = {name: row for row, name in enumerate(before)}
    return np.array([row_of.get(name, -1) for name in now], dtype=np.intp)


def realign(array: NDArray[Any], rows: NDArray[np.intp], fill: float | np.generic, axis: int = 0) -> NDArray[Any]:
    """A copy with `axis` in the order of `rows`, and `fill` for newcomers."""
    shape = list(array.shape)
    shape[axis] = 1
    return np.concatenate([array, np.full(shape, fill, array.dtype)], axis=axis).take(rows, axis=axis)
