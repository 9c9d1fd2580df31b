"""Frames as dense arrays, and arrays as compact text that data.js reads back."""

from base64 import b64encode
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Json = dict[str, Any]
"""An object in the page's data."""

_MISSING = 65535  # the largest code of 16 bits


def dense(frame: pd.DataFrame, columns: Sequence[str], **axes: Any) -> NDArray[np.float64]:
    """An axis for each key column, in the order of the given labels, then one for `columns`; NaN where no row is."""
    places = np.array([pd.Index(labels).get_indexer(frame[key]) for key, labels in axes.items()])
    wanted = (places >= 0).all(axis=0)
    array = np.full((*map(len, axes.values()), len(columns)), np.nan)
    array[tuple(places[:, wanted])] = frame[list(columns)].to_numpy(float, na_value=np.nan)[wanted]
    return array


def pack(array: NDArray[np.float64], names: Sequence[str]) -> Json:
    """By name, each slice along the last axis, as 16 bits a value between its row's lowest and highest."""
    return {name: _quantised(array[..., number]) for number, name in enumerate(names)}


def pack_exactly(array: NDArray[np.float64], names: Sequence[str]) -> Json:
    """The same in 32-bit floats, for figures that are read as well as drawn."""
    return {
        name: {"shape": array.shape[:-1], "floats": _text(array[..., number], "<f4")}
        for number, name in enumerate(names)
    }


def _quantised(array: NDArray[np.float64]) -> Json:
    rows = array.reshape(len(array), -1)
    known = np.isfinite(rows)
    low = rows.min(1, where=known, initial=np.inf)
    high = rows.max(1, where=known, initial=-np.inf)
    low, high = (np.where(known.any(1), end, 0) for end in (low, high))
    step = np.where(high > low, (high - low) / (_MISSING - 1), 1)
    codes = np.where(known, np.rint((rows - low[:, None]) / step[:, None]), _MISSING)
    return {"shape": array.shape, "low": _text(low, "<f8"), "step": _text(step, "<f8"), "codes": _text(codes, "<u2")}


def _text(array: NDArray[Any], dtype: str) -> str:
    return b64encode(array.astype(dtype).tobytes()).decode()
