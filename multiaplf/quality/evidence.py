"""Doubt is bounded: a level that lasts or recurs is real.

The rules in `faults` suspect whatever an entity has not done before. These give way once it keeps doing it. Two things
stay held however long they last, because only the user can know: a meter that has gone still, and a change by the
factor between two units.
"""

from dataclasses import dataclass

import numpy as np

from multiaplf.clock import HOURS_PER_DAY as DAY
from multiaplf.models.base import Floats, Mask
from multiaplf.quality.faults import RAISED, median, runs
from multiaplf.quality.norms import Norm
from multiaplf.quality.reach import is_idle, patterned
from multiaplf.quality.verdicts import Codes, Verdict, is_held

LASTING = 5 * DAY
SEASON = 28 * DAY  # a level that lasted this long, and ended by itself, is known again however late it returns
ALIKE = 3  # levels within this factor of each other are one
NEXT_TO_NOTHING = 0.005  # of the usual level
UNIT_TOLERANCE = 1.6  # round a factor of a thousand, for the load's own change meanwhile
BURST_DAYS = 4  # in a week; or in the window, at a meter that is idle otherwise


@dataclass(frozen=True)
class Spell:
    """Consecutive known hours at a level that is, or was, in doubt."""

    hours: np.ndarray  # columns of the window
    level: float
    moves: bool  # as a load does, and a dead or stuck meter doesn't
    has_ended: bool

    @classmethod
    def of(cls, loads: Floats, hours: np.ndarray, norm: Norm, *, has_ended: bool) -> "Spell":
        readings = loads[hours]
        level = median(readings)
        changes = np.count_nonzero(np.diff(readings)) > len(readings) / 8 or np.isinf(norm.stuck)
        return cls(hours, level, bool(changes and abs(level) > NEXT_TO_NOTHING * norm.level), has_ended)


def spells_in_doubt(loads: Floats, faults: Codes, believed: Mask, norm: Norm) -> list[Spell]:
    known = np.flatnonzero(~np.isnan(loads))
    doubted = (is_held(faults) | believed)[known]
    return [Spell.of(loads, known[start:stop], norm, has_ended=stop < len(known)) for start, stop in runs(doubted)]


def proven(loads: Floats, faults: Codes, wild: Mask, spells: list[Spell], former_level: float, norm: Norm) -> Mask:
    """The doubted hours of one entity's window that the evidence now shows to be real."""
    real = _recurring_bursts(loads, faults, wild, norm)
    for spell in spells:
        readings = loads[spell.hours]
        if _is_change_of_unit(readings, norm) and (faults[spell.hours] == Verdict.UNIT_JUMP).any():
            continue
        if _is_stuck_at_work(readings, norm):
            continue
        like = [other for other in spells if _are_alike(other.level, spell.level, norm)]
        lasts = spell.moves and len(spell.hours) >= LASTING
        returns = _are_alike(former_level, spell.level, norm) and not spell.has_ended
        if lasts or returns or _recurs(like):
            real[spell.hours] = True
    return real & (faults != Verdict.OK) & ~wild


def _is_stuck_at_work(readings: Floats, norm: Norm) -> bool:
    """Much of it repeats a value like the usual load, which never did so. That is no plant at rest."""
    over_usual = np.abs(readings[1:]).clip(1e-300) / (norm.level or 1)
    is_usual = np.abs(np.log(over_usual)) < np.log(ALIKE)
    repeats = is_usual & (np.diff(readings) == 0)
    return bool(np.isfinite(norm.stuck) and repeats.sum() > len(readings) / 4)


def _recurs(like: list[Spell]) -> bool:
    """A meter may fail twice, so stillness needs more: a third time, or days of it that ended by themselves."""
    if all(spell.moves for spell in like):
        return len(like) >= 2
    return len(like) >= 3 or sum(len(spell.hours) for spell in like[:-1]) >= 2 * DAY


def _are_alike(one: float, other: float, norm: Norm) -> bool:
    if max(abs(one), abs(other)) <= NEXT_TO_NOTHING * norm.level:
        return not np.isnan(one)
    return one * other > 0 and 1 / ALIKE < one / other < ALIKE


def _is_change_of_unit(readings: Floats, norm: Norm) -> bool:
    """A reversed sign, or a power of a thousand in the mean or the peak."""
    sizes = np.abs(readings)
    if not (sizes.any() and norm.level):
        return False
    if norm.clearance and median(readings) * norm.high < 0:
        return True
    thousands = np.log10([sizes.mean() / norm.level, sizes.max() / norm.peak]) / 3
    nearest = thousands.round()
    return bool(((nearest != 0) & (1000 ** np.abs(thousands - nearest) < UNIT_TOLERANCE)).any())


def _recurring_bursts(loads: Floats, faults: Codes, wild: Mask, norm: Norm) -> Mask:
    """Bursts on several days, as of a charger."""
    bursts = (faults == Verdict.SPIKE) & (loads > 2 * RAISED * norm.peak) & ~wild
    days = bursts.reshape(-1, DAY)
    telling = days if is_idle(loads) else patterned(days)[-7:]
    return bursts & (telling.any(axis=1).sum() >= BURST_DAYS)
