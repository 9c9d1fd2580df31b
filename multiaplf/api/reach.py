"""Which origins some loads reach. A misdated load must not move the latest."""

import logging
from datetime import date

import numpy as np
import pandas as pd

from multiaplf import clock
from multiaplf.domain import Cycle

_HOUR = clock.HOUR_MICROSECONDS
_LONG_GAP = 48 * _HOUR  # loads after one may be misdated
_FEWEST_HOURS = 6  # so many of them set the latest origin
_SETTLED = 7 * 24 * _HOUR  # and after so long, learning crosses the gap

log = logging.getLogger("multiaplf")


def earliest_day(loads: pd.DataFrame, cycle: Cycle) -> date:
    """Of the first origin that knows any of them."""
    return cycle.first_day_from(clock.stamp(loads["known"].min()))


def latest_day(loads: pd.DataFrame, cycle: Cycle, *, settled: bool = False) -> date:
    """Of the last origin that the promptest entity's loads reach."""
    newest = loads[loads["start"] == _reach(loads, settled=settled)]
    return cycle.day_of(clock.stamp(newest["known"].min()))


def warn_of_jump(loads: pd.DataFrame) -> None:
    reach = _reach(loads, settled=False)
    beyond = loads[loads["start"] > reach]
    if len(beyond):
        log.warning(
            "The load of '%s' at %s comes long after the others, which end at %s, so it doesn't move the origin. "
            "Check its date. If it is right, teach more loads or pass as_of.",
            beyond["entity"].iloc[0],
            clock.stamp(beyond["start"].iloc[0]),
            clock.stamp(reach),
        )


def _reach(loads: pd.DataFrame, *, settled: bool) -> int:
    """The start of the newest load, leaving aside a few that follow a long gap.

    Learning can't be undone, so it goes only as far as the loads are `settled`.
    """
    starts = np.unique(loads["start"])
    runs = np.split(starts, np.flatnonzero(np.diff(starts) > _LONG_GAP) + 1)
    while len(runs) > 1 and len(np.unique(runs[-1] // _HOUR)) < _FEWEST_HOURS:
        runs.pop()
    if settled and len(runs) > 1 and np.ptp(runs[-1]) < _SETTLED:
        runs.pop()
    return int(runs[-1][-1])
