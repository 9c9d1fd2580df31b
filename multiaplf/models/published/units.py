"""The unit that each entity's loads are learned in. P = I is a prior in that unit, so it must suit their size."""

import numpy as np

from multiaplf.clock import STEPS_PER_DAY
from multiaplf.models.base import Floats

OUT_OF_SCALE = 100
"""A load this many times its unit isn't learned, and an entity whose size moves this far from its unit starts anew."""

_RECENT = 7 * STEPS_PER_DAY


def revised_units(units: Floats, loads: Floats) -> Floats:
    """`units`, with a new one for each entity that has none (NaN) or is out of scale, given a load other than zero."""
    peaks = np.fmax.reduce(np.abs(loads[:, -_RECENT:]), axis=1) / units
    doubtful = np.isnan(units) | (peaks > OUT_OF_SCALE) | (peaks < 1 / OUT_OF_SCALE)
    units = units.copy()
    for row in np.flatnonzero(doubtful):
        sizes = np.abs(loads[row])
        if len(recent := sizes[sizes > 0][-_RECENT:]):
            size = float(np.quantile(recent, 0.75))
            if not 1 / OUT_OF_SCALE < size / units[row] < OUT_OF_SCALE:
                units[row] = size
    return units
