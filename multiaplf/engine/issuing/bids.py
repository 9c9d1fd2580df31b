"""The bid of least expected cost: the quantile at short / (short + long)."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from multiaplf.models.base import Floats
from multiaplf.models.chances.quantiles import quantiles_at
from multiaplf.settings.costs import Costs

_OUTERMOST = 0.001  # no bid's level is nearer to 0 or 1


def costs_at(costs: Costs, table: pd.DataFrame | None, origins: NDArray, starts: NDArray) -> tuple[Floats, Floats]:
    """Short and long, of each step at its origin: the table's newest row known by then, or else the constants."""
    constants = np.array([costs.short, costs.long], float)
    if table is None:
        return np.full(len(starts), constants[0]), np.full(len(starts), constants[1])
    steps = pd.DataFrame({"known": origins, "start": starts})  # in order of origin
    found = pd.merge_asof(steps, table, on="known", by="start")[["short", "long"]].to_numpy()
    short, long = np.where(np.isnan(found), constants, found).T
    return short, long


def bids(quantiles: Floats, levels: Sequence[float], short: Floats, long: Floats) -> Floats:
    """Where the costs are unknown, or neither side costs anything, it is the median. See also the macro `bid_level`.

    >>> bids(np.array([[80.0, 100, 120]] * 2), [0.1, 0.5, 0.9], short=np.array([60, np.nan]), long=np.array([20, 20]))
    array([110., 100.])
    """
    short, long = np.maximum(short, 0), np.maximum(long, 0)
    level = np.divide(short, short + long, out=np.full(len(short), 0.5), where=short + long > 0)
    return quantiles_at(quantiles, levels, level.clip(_OUTERMOST, 1 - _OUTERMOST)[:, None])[:, 0]
