"""The unit that each entity's loads are learned in. P = I is a prior in that unit, so it must suit their size."""

import numpy as np

from multiaplf.clock import HOURS_PER_DAY
from multiaplf.models.base import Floats

WILD = 1000
"""A load of more units than this counts as missing."""

_DRIFT = 100
_RECENT = 7 * HOURS_PER_DAY
_TRIMMED = 0.02


def revised_units(units: Floats, loads: Floats) -> Floats:
    """`units`, with the recent mean size for each entity that has none (NaN) or has moved a hundredfold from it.

    Zeros say nothing of size, and the few largest loads are left out in case they are wild.
    """
    peaks = np.fmax.reduce(np.abs(loads[:, -_RECENT:]), axis=1) / units
    doubtful = np.isnan(units) | (peaks > _DRIFT) | (peaks < 1 / _DRIFT)
    units = units.copy()
    for row in np.flatnonzero(doubtful):
        sizes = np.abs(loads[row])
        recent = np.sort(sizes[sizes > 0][-_RECENT:])
        if len(recent):
            size = recent[: len(recent) - int(_TRIMMED * len(recent))].mean(dtype=float)
            if not 1 / _DRIFT < size / units[row] < _DRIFT:
                units[row] = size
    return units
