"""The rules that find faults in one entity's window.

Each rule sees the known readings only, in order, so a gap neither starts nor ends a fault.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from multiaplf.clock import STEPS_PER_DAY
from multiaplf.quality.norms import Norm
from multiaplf.quality.verdicts import Codes, Mask, Values, Verdict, is_held

LONGEST_SPIKE = 3
SHORTEST_UNIT_JUMP = 6
RAISED = 1.5  # times the peak: where a leap in level begins and ends
QUIET = 1 / 7  # of the peak: where a collapse begins and ends
NEAR_ZERO = 1 / 4  # of the load's usual distance from zero
UNIT_RATIO = 7  # above a tripling in a heat wave, below a slipped decimal point in a mild week
WILD = 30  # times the usual size: never a habit, and the only test of a newcomer


def find_faults(loads: Values, accepted: Mask, norm: Norm) -> Codes:
    """A code for each step of one entity's window."""
    codes = np.zeros(len(loads), np.uint8)
    if norm.peak == 0:
        return codes
    steps = np.flatnonzero(~np.isnan(loads))
    readings = loads[steps]
    found = np.zeros(len(steps), np.uint8)
    # A later rule overrides an earlier one.
    for start, stop, verdict in (
        *_spikes(readings, steps, norm),
        *_dropouts(readings, norm),
        *_reversals(readings, norm),
        *_leaps(readings, norm),
        *_repeats(readings, norm),
        *_collapses(readings, norm),
    ):
        found[start:stop] = verdict
    if not found.any():
        return codes
    _join_unit_jumps(found)
    _release_accepted(found, accepted[steps])
    codes[steps] = found
    codes[_habits(codes) & (np.abs(loads) < WILD * norm.peak)] = Verdict.OK
    return codes


def find_wild(loads: Values) -> Codes:
    """Codes for an entity too new to have a norm: only what dwarfs most of its readings is set aside."""
    sizes = np.abs(loads)
    peaks = np.fmax.reduce(sizes.reshape(-1, STEPS_PER_DAY), axis=1)
    peaks, nonzero = np.sort(peaks[peaks > 0]), np.sort(sizes[sizes > 0])
    if not len(nonzero):
        return np.zeros(len(loads), np.uint8)
    usual = peaks[(len(peaks) - 1) // 2] if len(peaks) >= 5 else nonzero[(len(nonzero) - 1) * 2 // 3]
    return np.where(sizes > WILD * usual, Verdict.SPIKE, Verdict.OK).astype(np.uint8)


def runs(mask: Mask, shortest: float = 1) -> list[list[int]]:
    """The start and stop of each stretch of True."""
    padded = np.zeros(len(mask) + 2, bool)
    padded[1:-1] = mask
    edges = (padded[1:] != padded[:-1]).nonzero()[0].reshape(-1, 2)
    return edges[edges[:, 1] - edges[:, 0] >= shortest].tolist()


Faults = Iterator[tuple[int, int, Verdict]]


def _spikes(readings: Values, steps: NDArray[np.intp], norm: Norm) -> Faults:
    """An abrupt move that is undone within a few hours, or is too recent to tell."""
    # Across a gap the load may have moved through its whole range.
    limits = np.where(steps[1:] - steps[:-1] > 2, norm.jump + norm.high - norm.low, norm.jump)
    resume = 0
    for start in np.flatnonzero(np.abs(readings[1:] - readings[:-1]) > limits) + 1:
        before = readings[start - 1]
        if start <= resume or not norm.low - norm.jump / 2 <= before <= norm.high + norm.jump / 2:
            continue
        direction = np.sign(readings[start] - before)
        away = direction * (readings[start : start + LONGEST_SPIKE + 1] - before)
        back = np.flatnonzero(away < min(away[0] / 2, norm.jump))
        if len(back):
            resume = start + back[0]
            if away[back[0] - 1] - away[back[0]] > norm.jump / 2:
                yield start, resume, Verdict.SPIKE
        elif len(away) <= LONGEST_SPIKE and not norm.low <= readings[start] <= norm.high:
            yield start, len(readings), Verdict.SPIKE


def _dropouts(readings: Values, norm: Norm) -> Faults:
    """A fall to almost nothing, in a load that keeps clear of zero. Solar gets there gradually, or passes through."""
    if not norm.clearance:
        return
    shares = readings / np.copysign(norm.clearance, norm.high)
    for start, stop in runs(np.abs(shares) < NEAR_ZERO):
        crosses = shares[max(start - 1, 0) : stop + 1].min() <= -NEAR_ZERO
        abrupt = start == 0 or shares[start - 1] - shares[start] > 0.6
        if not crosses and (abrupt or np.median(shares[start:stop]) == 0):
            yield start, stop, Verdict.DROPOUT


def _reversals(readings: Values, norm: Norm) -> Faults:
    """A whole day on the wrong side of zero, which solar cannot explain."""
    if norm.clearance:
        for start, stop in runs(readings * np.sign(norm.high) < 0, STEPS_PER_DAY):
            yield start, stop, Verdict.UNIT_JUMP


def _leaps(readings: Values, norm: Norm) -> Faults:
    """A level many times the usual one."""
    sizes = np.abs(readings)
    for start, stop in runs(sizes > RAISED * norm.peak):
        raised = sizes[start:stop]
        far = (raised > UNIT_RATIO * norm.level) & (raised > UNIT_RATIO / 2 * norm.peak)
        if len(raised) >= SHORTEST_UNIT_JUMP and far.mean() >= 0.5:
            yield start, stop, Verdict.UNIT_JUMP
        else:
            for first, last in runs(raised > UNIT_RATIO * norm.peak):
                yield start + first, start + last, Verdict.SPIKE


def _repeats(readings: Values, norm: Norm) -> Faults:
    for start, stop in runs(readings[1:] == readings[:-1], norm.stuck - 1):
        yield start, stop + 1, Verdict.STUCK


def _collapses(readings: Values, norm: Norm) -> Faults:
    """A day or more far below the quietest usual day: a smaller unit if it still moves like a load, else dead."""
    for start, stop in runs(np.abs(readings) < QUIET * norm.peak, STEPS_PER_DAY):
        quiet = readings[start:stop]
        size = np.median(np.abs(quiet))
        if size < min(NEAR_ZERO * norm.idle, norm.level / UNIT_RATIO):
            moves = np.median(np.abs(np.diff(quiet)))
            yield start, stop, Verdict.UNIT_JUMP if 0 < moves < size / 3 else Verdict.DEAD


def _join_unit_jumps(found: Codes) -> None:
    """In a new unit the nights may fall within the old range; they belong to the days around them."""
    for start, stop in runs(found != Verdict.UNIT_JUMP):
        if start > 0 and stop < len(found) and stop - start < STEPS_PER_DAY:
            found[start:stop] = Verdict.UNIT_JUMP


def _release_accepted(found: Codes, accepted: Mask) -> None:
    """Accepting one hour of a hold accepts the rest of it."""
    for start, stop in runs(is_held(found)):
        if accepted[start:stop].any():
            found[start + accepted[start:stop].argmax() : stop] = Verdict.OK


def _habits(codes: Codes) -> Mask:
    """Brief faults that keep to a timetable are the load's own: most days, or three weeks running, at one hour."""
    brief = ((codes == Verdict.SPIKE) | (codes == Verdict.DROPOUT)).reshape(-1, STEPS_PER_DAY)
    count = brief.cumsum(axis=0)
    count[7:] = count[7:] - count[:-7]
    habit = count >= 5
    habit[14:] |= brief[7:-7] & brief[:-14]
    return (habit & brief).ravel()
