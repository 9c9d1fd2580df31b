"""Why an hour is quarantined, and what the user can do about it."""

from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

Codes = NDArray[np.uint8]
Mask = NDArray[np.bool_]
Values = NDArray[np.float64]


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

ADVICE = {
    Verdict.OK: "The reading is used; if it is wrong, set it aside with `multiaplf quality reject`.",
    Verdict.SPIKE: (
        "The load leapt far from its usual course for a few hours; if that was real, use `multiaplf quality accept`."
    ),
    Verdict.DROPOUT: (
        "The load fell at once to almost nothing, as when a reading is lost; "
        "if that was real, use `multiaplf quality accept`."
    ),
    Verdict.STUCK: (
        "The meter repeats one value for far longer than it usually does; "
        "check it, or use `multiaplf quality accept` if the load is really flat."
    ),
    Verdict.DEAD: (
        "The meter has read almost nothing for a day or more; "
        "check it, or use `multiaplf quality accept` if the site has really shut down."
    ),
    Verdict.UNIT_JUMP: (
        "The level jumped as if the unit or sign had changed; correct the source and run `multiaplf relearn`, "
        "or use `multiaplf quality accept` if the new level is real."
    ),
    Verdict.PARTIAL: (
        "Some of the hour's readings are missing; it is used once they arrive, or after `multiaplf quality accept`."
    ),
    Verdict.REJECTED: "You set this reading aside; `multiaplf quality accept` brings it back.",
}

_IS_HELD = np.array([verdict in HELD for verdict in Verdict])


def is_held(codes: Codes) -> Mask:
    return _IS_HELD[codes]
