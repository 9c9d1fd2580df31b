"""What the sun or the wind explains is no meter fault."""

from collections.abc import Sequence

import numpy as np

from multiaplf.clock import HOURS_PER_DAY as DAY
from multiaplf.models.base import Floats, Mask
from multiaplf.models.learning.outliers import median

_FALL = 0.25  # of the usual day's range, below its usual lowest
_LEFT = 0.2  # of the squares that a fault would leave: a new level, or another multiple of the usual day
_SEARCHED = 5 * DAY  # for a fall
_SPANS = DAY, 2 * DAY


def explained_by_generation(loads: Floats, shapes: Sequence[Floats]) -> Mask:
    """Of the latest known hours in (K, PAST): falls that follow what a plant would give.

    Each of the `shapes` (n, K, PAST) is of one kind of plant, whose output is some sum of its n series.
    """
    explained = np.zeros(loads.shape, bool)
    if not shapes:
        return explained
    days = loads.reshape(len(loads), -1, DAY)
    lowest, highest = (median(extreme.reduce(days, axis=2)) for extreme in (np.fmin, np.fmax))
    has_fallen = np.fmin.reduce(loads[:, -_SEARCHED:], axis=1) < lowest - _FALL * (highest - lowest)
    for row in np.flatnonzero(has_fallen):
        known = np.flatnonzero(np.isfinite(loads[row]))
        if len(known) <= 7 * DAY:
            continue
        usual = np.tile(median(days[row].T), days.shape[1])
        fall = usual - loads[row]
        for span in _SPANS:
            hours = known[-span:]
            for shape in shapes:
                explained[row, hours] |= _follows(fall[hours], usual[hours], shape[:, row, hours].T)
    return explained


def _follows(fall: Floats, usual: Floats, shape: Floats) -> Mask:
    if not (np.isfinite(fall).all() and shape.any()):
        return np.zeros(len(fall), bool)
    output = _fitted(shape, fall)
    fault = _fitted(np.column_stack([np.ones(len(fall)), usual]), fall)
    is_better = np.square(fall - output).sum() < _LEFT * np.square(fall - fault).sum()
    return is_better & (np.abs(fall - output) < output / 2)


def _fitted(terms: Floats, target: Floats) -> Floats:
    return terms @ np.linalg.lstsq(terms, target)[0]
