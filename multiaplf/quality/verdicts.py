"""Why an hour is quarantined."""

from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from multiaplf.models.base import Mask

Codes = NDArray[np.uint8]


class Verdict(IntEnum):
    """Names and numbers are both stored, so neither may change."""

    OK = 0
    SPIKE = 1
    DROPOUT = 2
    STUCK = 3
    DEAD = 4
    UNIT_JUMP = 5
    PARTIAL = 6
    REJECTED = 7


HELD = frozenset({Verdict.STUCK, Verdict.DEAD, Verdict.UNIT_JUMP})
"""Faults that last until the user rules or the meter recovers."""

MEANING = {
    Verdict.SPIKE: "The load leapt far from its usual course for a few hours.",
    Verdict.DROPOUT: "The load fell at once to almost nothing, as when a reading is lost.",
    Verdict.STUCK: "The meter repeats one value for far longer than it usually does.",
    Verdict.DEAD: "The meter has read almost nothing for a day or more.",
    Verdict.UNIT_JUMP: "The level jumped as if the unit or sign had changed. If so, correct the source and relearn.",
    Verdict.PARTIAL: "Some of the hour's readings are missing. It is used once they arrive.",
    Verdict.REJECTED: "You set this reading aside.",
}

_IS_HELD = np.array([verdict in HELD for verdict in Verdict])


def is_held(codes: Codes) -> Mask:
    return _IS_HELD[codes]
