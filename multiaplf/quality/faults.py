"""The rules that find faults in one entity's window.

Each rule sees the known readings only, in order, so a gap neither starts nor ends a fault.
"""

from collections.abc import Iterator

import numpy as np

from multiaplf.clock import HOURS_PER_DAY
from multiaplf.models.base import Floats, Indices, Mask
from multiaplf.quality.norms import Norm, turns
from multiaplf.quality.verdicts import Codes, Verdict, is_held

LONGEST_SPIKE = 3
SHORTEST_UNIT_JUMP = 6
RAISED = 1.5  # times the peak: where a leap in level begins and ends
NEAR_ZERO = 1 / 4  # of the load's usual distance from zero
UNIT_RATIO = 7  # above a tripling in a heat wave, below a slipped decimal point in a mild week
COLLAPSE_RATIO = 50  # an idle plant still draws more than this fraction of its working load
RECOVERY_MOVES = 4  # changes of value that show a stuck or dead meter to be working again
COARSE = 50  # a reading of fewer units of its last digit than this can stay put while the load moves
LONGEST_REST = 14 * HOURS_PER_DAY


def find_faults(loads: Floats, accepted: Mask, held: Mask, norm: Norm) -> Codes:
    """A code for each step of one entity's window. A change of level that is already `held` stays so while it lasts."""
    codes = np.zeros(len(loads), np.uint8)
    if norm.peak == 0:
        return codes
    steps = np.flatnonzero(~np.isnan(loads))
    readings = loads[steps]
    found = np.zeros(len(steps), np.uint8)
    # A later rule overrides an earlier one.
    for start, stop, verdict in (
        *_blips(readings, turns(loads)[steps], norm),
        *_spikes(readings, steps, norm),
        *_reversals(readings, norm),
        *_repeats(readings, norm),
        *_dropouts(readings, norm),
        *_leaps(readings, held[steps], norm),
        *_collapses(readings, held[steps], norm),
    ):
        found[start:stop] = verdict
    if not found.any():
        return codes
    _extend_holds(found, readings, norm)
    _release_accepted(found, accepted[steps])
    codes[steps] = found
    codes[_habits(codes)] = Verdict.OK
    return codes


def runs(mask: Mask, shortest: float = 1) -> list[list[int]]:
    """The start and stop of each stretch of True."""
    padded = np.zeros(len(mask) + 2, bool)
    padded[1:-1] = mask
    edges = (padded[1:] != padded[:-1]).nonzero()[0].reshape(-1, 2)
    return edges[edges[:, 1] - edges[:, 0] >= shortest].tolist()


def median(values: Floats) -> float:
    """NumPy's own spends ten times as long on its checks as on arrays this short."""
    ordered = np.sort(values)
    return float(ordered[(len(ordered) - 1) // 2] + ordered[len(ordered) // 2]) / 2


Faults = Iterator[tuple[int, int, Verdict]]


def _blips(readings: Floats, heights: Floats, norm: Norm) -> Faults:
    """A lone hour out of line. A sound hour between two such looks like one too, so it must be the only one."""
    for start, stop in runs(heights > norm.blip):
        if stop - start == 1 and norm.admits(readings[start - 1]) and norm.admits(readings[stop]):
            yield start, stop, Verdict.SPIKE


def _spikes(readings: Floats, steps: Indices, norm: Norm) -> Faults:
    """An abrupt move that is undone within a few hours, or is too recent to tell."""
    # Across a gap the load may have moved through its whole range.
    limits = np.where(steps[1:] - steps[:-1] > 2, norm.jump + norm.high - norm.low, norm.jump)
    resume = 0
    for start in (np.flatnonzero(np.abs(readings[1:] - readings[:-1]) > limits) + 1).tolist():
        before = readings[start - 1]
        if start <= resume or not norm.admits(before):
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


def _dropouts(readings: Floats, norm: Norm) -> Faults:
    """A fall to almost nothing, in a load that keeps clear of zero. Solar gets there gradually, or passes through."""
    if not norm.clearance:
        return
    shares = readings / np.copysign(norm.clearance, norm.high)
    for start, stop in runs(np.abs(shares) < NEAR_ZERO):
        crosses = shares[max(start - 1, 0) : stop + 1].min() <= -NEAR_ZERO
        if crosses or stop - start >= HOURS_PER_DAY:
            continue
        # The fall may come in the middle of an hour, and so take two steps.
        abrupt = start < 2 or max(shares[start - 1] - 0.6, shares[start - 2] - 1) > shares[start]
        if abrupt or not shares[start:stop].all():
            yield start, stop, Verdict.DROPOUT


def _reversals(readings: Floats, norm: Norm) -> Faults:
    """The wrong side of zero for a whole day, which solar cannot explain, or ever since a leap across it."""
    if not norm.clearance:
        return
    for start, stop in runs(readings * np.sign(norm.high) < 0, LONGEST_SPIKE + 1):
        mirrored = np.abs(readings[max(start - 1, 0) : start + 1]).min() > norm.quiet
        if stop - start >= HOURS_PER_DAY or (mirrored and stop == len(readings)):
            yield start, stop, Verdict.UNIT_JUMP


def _leaps(readings: Floats, held: Mask, norm: Norm) -> Faults:
    """A level many times the usual one, and beyond any that was trusted before."""
    sizes = np.abs(readings)
    for start, stop in runs(sizes > RAISED * norm.peak):
        size = median(sizes[start:stop])
        sudden = start > 0 and sizes[start] > UNIT_RATIO * sizes[start - 1]
        unheard_of = size > max(UNIT_RATIO / 2 * norm.peak, RAISED * norm.record_peak)
        is_leap = unheard_of and (sudden or size > UNIT_RATIO * norm.level) and stop - start >= SHORTEST_UNIT_JUMP
        if is_leap or held[start:stop].mean() > 0.5:
            yield start, stop, Verdict.UNIT_JUMP


def _repeats(readings: Floats, norm: Norm) -> Faults:
    """One value for too long, unless a coarse meter is resting at its base load, as through a closure."""
    highest_rest = min(COARSE * norm.digit, norm.low + 2.5 * norm.digit)
    for start, stop in runs(readings[1:] == readings[:-1], norm.stuck - 1):
        is_resting = 0 < readings[start] < highest_rest and stop - start < LONGEST_REST
        if not is_resting:
            yield start, stop + 1, Verdict.STUCK


def _collapses(readings: Floats, held: Mask, norm: Norm) -> Faults:
    """A day or more far below the quietest days: a smaller unit if it still moves like a load, else a dead meter."""
    sizes = np.abs(readings)
    for start, stop in runs(sizes < norm.quiet, HOURS_PER_DAY):
        size = median(sizes[start:stop])
        # A tenth is also what a shutdown leaves, so it counts only in a steady load that fell in a single step.
        sudden = start > 0 and sizes[start - 1] > UNIT_RATIO * sizes[start] and norm.clearance > NEAR_ZERO * norm.peak
        ratio = UNIT_RATIO if sudden else COLLAPSE_RATIO
        if size < min(NEAR_ZERO * norm.record_idle, norm.level / ratio) or held[start:stop].mean() > 0.5:
            moves = median(np.abs(np.diff(readings[start:stop])))
            # The quiet hours on either side may be an ordinary weekend.
            sunk = start + np.flatnonzero(sizes[start:stop] <= max(5 * size, norm.record_idle / 2))
            verdict = Verdict.UNIT_JUMP if 0 < moves < size / 3 else Verdict.DEAD
            yield sunk[0], sunk[-1] + 1, verdict


def _extend_holds(found: Codes, readings: Floats, norm: Norm) -> None:
    """A hold ends only with a real recovery."""
    for start, stop in runs(~is_held(found)):
        if start == 0:
            continue
        relapsed = stop < len(found)
        since = readings[start:stop]
        if found[start - 1] == Verdict.UNIT_JUMP:
            # In a new unit the nights may fall within the old range.
            continues = relapsed and len(since) < HOURS_PER_DAY
        else:
            moves = int(np.count_nonzero(np.diff(since)))
            plausible = moves == len(since) - 1 and norm.low <= since.min() and since.max() <= norm.high
            continues = moves < RECOVERY_MOVES and (relapsed or not plausible)
        if continues:
            found[start:stop] = found[start - 1]


def _release_accepted(found: Codes, accepted: Mask) -> None:
    """Accepting one hour of a hold accepts the rest of it."""
    for start, stop in runs(is_held(found)):
        if accepted[start:stop].any():
            found[start + accepted[start:stop].argmax() : stop] = Verdict.OK


def _habits(codes: Codes) -> Mask:
    """Faults that keep to a timetable are the load's own: at one hour on most days, or three weeks running."""
    days = codes.reshape(-1, HOURS_PER_DAY)
    brief = (days == Verdict.SPIKE) | (days == Verdict.DROPOUT)
    past_week = brief.cumsum(axis=0)
    past_week[7:] = past_week[7:] - past_week[:-7]
    habit = brief & (past_week >= 5)
    odd = (days != Verdict.OK) & (days != Verdict.UNIT_JUMP)
    sound_midweek = ~odd[11:-3] & ~odd[4:-10]
    habit[14:] |= odd[14:] & odd[7:-7] & odd[:-14] & sound_midweek
    return habit.ravel()
