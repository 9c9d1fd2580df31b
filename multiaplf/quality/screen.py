"""The screen's memory from one origin to the next, and its choice of what needs a closer look."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from multiaplf.clock import HOURS_PER_DAY
from multiaplf.models.base import PAST, Floats, Mask, State
from multiaplf.models.learning import states
from multiaplf.models.learning.roster import former_rows, realign
from multiaplf.quality import evidence
from multiaplf.quality.faults import RAISED, find_faults, runs
from multiaplf.quality.generating import explained_by_generation
from multiaplf.quality.norms import Norm, measure, unmeasured
from multiaplf.quality.reach import Reach
from multiaplf.quality.verdicts import Codes, Verdict, is_held

VERSION = 1

WEEK = 7 * HOURS_PER_DAY
PROBATION = 2 * WEEK  # known hours before a norm is kept
HINDSIGHT = 3 * WEEK  # how far back a change can alter verdicts: the window's edge cuts older faults short
LARGEST = 1e150  # readings are capped here, so that infinities can be subtracted and summed

# What is remembered about each hour of the window, with its value where nothing is.
_BLANKS: dict[str, np.generic] = {
    "loads": np.float64(np.nan),  # as last judged, without partial and rejected hours
    "accepted": np.False_,  # by the user, or because it is explained
    "explained": np.False_,  # by generation
    "believed": np.False_,  # once doubted, and since shown by the evidence to be real
    "wild": np.False_,  # out of the entity's reach
    "faults": np.uint8(Verdict.OK),  # the screen's own findings
    "verdicts": np.uint8(Verdict.OK),  # those, overlaid with partial hours and rulings
}

# What is remembered about each entity, with its value at first.
_FACTS: dict[str, np.generic] = {
    "hold_began": np.float64(np.nan),  # the hour number, of the hold that is going on
    "former_level": np.float64(np.nan),  # of the last hold that went on for a season and ended by itself
    "believed_at": np.float64(np.nan),  # the origin at which the screen last gave way to evidence
}


class Screen:
    """Judges a pool's loads at each origin in turn. Each entity is judged on its own history alone.

    When not `enabled`, only partial hours, wild readings and the user's rulings count.
    """

    def __init__(self, enabled: bool = True) -> None:
        self._enabled = enabled
        self._origin = 0
        self._entities: tuple[str, ...] = ()
        self._memory: State = {name: np.full((0, PAST), blank) for name, blank in _BLANKS.items()}
        self._norms = unmeasured(0)
        self._reach = Reach()
        self._facts: State = {name: np.full(0, blank) for name, blank in _FACTS.items()}

    def state(self) -> State:
        arrays = {"origin": np.array([self._origin]), "entities": np.array(self._entities, str), "norms": self._norms}
        arrays |= self._memory | self._facts
        return {name: array.copy() for name, array in arrays.items()} | states.save({"reach": self._reach})

    def restore(self, state: State) -> None:
        self._origin = int(state["origin"][0])
        self._entities = tuple(state["entities"].tolist())
        self._norms = np.array(state["norms"], np.float64)
        states.restore({"reach": self._reach}, state)
        count = len(self._entities)  # format 1 knew nothing of evidence, so those arrays may be absent
        self._memory = {name: np.full((count, PAST), state.get(name, blank)) for name, blank in _BLANKS.items()}
        self._facts = {name: np.full(count, state.get(name, blank)) for name, blank in _FACTS.items()}

    def hours_since_giving_way(self) -> Floats:
        """For each entity last judged: since a level that was doubted came to be followed; NaN if none was."""
        return self._origin - self._facts["believed_at"]

    def vouched_for(self) -> Mask:
        """(K, PAST), as last judged: the user has accepted the hour, or generation explains it."""
        return self._memory["accepted"]

    def hold(self, entity: str) -> tuple[float, float]:
        """The hour number at which its hold began, and its usual level before that; NaN for a newcomer."""
        row = self._entities.index(entity)
        return self._facts["hold_began"][row], Norm(*self._norms[row]).level

    def verdicts_before(self, origin: int, entities: tuple[str, ...]) -> Codes:
        """The verdicts that stand from the last origin, as (K, PAST) aligned to this one's window."""
        return self._recall("verdicts", origin, entities)

    def judge(
        self,
        origin: int,
        entities: tuple[str, ...],
        loads: Floats,
        partial: Mask,
        rulings: NDArray[np.int8],
        plants: Sequence[Floats] = (),
    ) -> Codes:
        """The verdict on each hour of the window; OK where the load is unknown.

        All arrays are (K, PAST). `loads` are raw; `rulings` are +1 where the user accepted, -1 where they rejected.
        `plants` are the shapes of what generation would give.
        """
        accepted, rejected = rulings > 0, rulings < 0
        usable = np.clip(np.asarray(loads, np.float64), -LARGEST, LARGEST)
        unknown = np.isnan(usable)
        usable[rejected | (partial & ~accepted)] = np.nan

        before = self._recall("loads", origin, entities)
        same = usable == before
        explained = (self._recall("explained", origin, entities) & same) | explained_by_generation(usable, plants)
        accepted |= explained
        wild = self._reach.wild(entities, usable, accepted)
        believed = self._recall("believed", origin, entities) & same & ~wild
        self._facts = {name: self._rows(self._facts[name], entities, blank) for name, blank in _FACTS.items()}
        if self._enabled:
            still_unknown = np.isnan(usable) & np.isnan(before)
            changed = ~(same | still_unknown) | (wild != self._recall("wild", origin, entities))
            faults, norms = self._find(origin, entities, usable, changed, accepted, believed, wild)
        else:
            faults = np.zeros(usable.shape, np.uint8)
            norms = unmeasured(len(entities))

        verdicts = _with_wild(faults, wild)
        if self._enabled and rejected.any():
            verdicts[_still_stuck(loads, rejected) & (verdicts == Verdict.OK)] = Verdict.STUCK.value
        verdicts[partial] = Verdict.PARTIAL.value
        verdicts[rejected] = Verdict.REJECTED.value
        verdicts[accepted | believed | unknown] = Verdict.OK.value
        self._origin, self._entities, self._norms = origin, entities, norms
        self._memory = {
            "loads": usable,
            "accepted": accepted,
            "explained": explained,
            "believed": believed,
            "wild": wild,
            "faults": faults,
            "verdicts": verdicts,
        }
        return verdicts.copy()

    def _find(
        self,
        origin: int,
        entities: tuple[str, ...],
        loads: Floats,
        changed: Mask,
        accepted: Mask,
        believed: Mask,
        wild: Mask,
    ) -> tuple[Codes, Floats]:
        """The faults and norms after this origin's new, late, revised and newly accepted hours. Adds to `believed`."""
        faults = self._recall("faults", origin, entities)
        norms = self._rows(self._norms, entities, np.float64(np.nan)).copy()
        ruled = accepted != self._recall("accepted", origin, entities)
        changed = changed | ruled

        new = np.isnan(norms[:, 0])
        if new.any():
            faults[new], norms[new] = _judge_newcomers(loads[new], accepted[new], wild[new])
        doubtful = ~new & (_doubtful(loads, changed, faults, norms) | ruled.any(axis=1))
        trusted = accepted | believed
        is_new_week = origin // WEEK != self._origin // WEEK
        due = ~new & (trusted.any(axis=1) | is_new_week)  # for a renewed norm
        for row in np.flatnonzero(doubtful).tolist():
            norm = Norm(*norms[row].tolist())
            found = find_faults(loads[row], trusted[row], is_held(faults[row]) & ~changed[row], norm)
            _revise(faults[row], _with_wild(found, wild[row]), loads[row], changed[row])
            proven = self._weigh(origin, row, loads[row], faults[row], believed[row], wild[row], norm) & ~trusted[row]
            if proven.any():
                believed[row] |= proven
                trusted[row] |= proven
                faults[row, proven] = Verdict.OK
                self._facts["believed_at"][row] = origin
                due[row] = True
            # A load on the move needs its norm to keep up.
            latest = loads[row, changed[row]]
            due[row] |= not norm.admits(latest[~np.isnan(latest)]).all()
        if due.any():
            norms[due] = _renewed(norms[due], loads[due], faults[due], trusted[due])
        return faults, norms

    def _weigh(
        self, origin: int, row: int, loads: Floats, faults: Codes, believed: Mask, wild: Mask, norm: Norm
    ) -> Mask:
        """Which of one entity's doubted hours have proved real. Also notes a hold that has ended by itself."""
        if not faults.any():
            return np.zeros(PAST, bool)
        spells = evidence.spells_in_doubt(loads, faults, believed, norm)
        hold_began = self._facts["hold_began"]
        former_level = self._facts["former_level"]
        if spells and not spells[-1].has_ended:
            hold_began[row] = np.fmin(hold_began[row], origin - PAST + spells[-1].hours[0])
        else:
            if spells and origin - hold_began[row] >= evidence.SEASON:
                former_level[row] = spells[-1].level
            hold_began[row] = np.nan
        return evidence.proven(loads, faults, wild, spells, former_level[row], norm)

    def _recall(self, name: str, origin: int, entities: tuple[str, ...]) -> NDArray[Any]:
        recalled = np.full((len(entities), PAST), _BLANKS[name])
        elapsed = origin - self._origin
        if 0 <= elapsed < PAST:
            recalled[:, : PAST - elapsed] = self._rows(self._memory[name], entities, _BLANKS[name])[:, elapsed:]
        return recalled

    def _rows(self, array: NDArray[Any], entities: tuple[str, ...], blank: np.generic) -> NDArray[Any]:
        """A remembered array with a row for each of `entities`."""
        if entities == self._entities:
            return array
        return realign(array, former_rows(self._entities, entities), blank)


def _still_stuck(loads: Floats, rejected: Mask) -> Mask:
    """The hours that go on repeating a value after a ruling against it, which hides their start from the rules."""
    found = np.zeros(rejected.shape, bool)
    ends_stuck = rejected[:, 1:-1] & ~rejected[:, 2:] & (loads[:, 1:-1] == loads[:, :-2])
    for row, column in np.argwhere(ends_stuck):
        start = column + 2  # the first hour after the ruling
        later = loads[row, start:]
        found[row, start:] |= np.logical_and.accumulate((later == loads[row, start - 1]) | np.isnan(later))
    return found


def _with_wild(faults: Codes, wild: Mask) -> Codes:
    return np.where(wild & (faults == Verdict.OK.value), np.uint8(Verdict.SPIKE), faults)


def _judge_newcomers(loads: Floats, accepted: Mask, wild: Mask) -> tuple[Codes, Floats]:
    """Judge every hour afresh until the probation is over, so that no early mistake lasts."""
    faults = np.zeros(loads.shape, np.uint8)
    norms = unmeasured(len(loads))
    trusted = np.where(wild, np.nan, loads)
    rows = np.flatnonzero((~np.isnan(trusted)).sum(axis=1) >= WEEK)
    if len(rows):
        norms[rows] = measure(trusted[rows], norms[rows])
    for row in rows.tolist():
        faults[row] = find_faults(loads[row], accepted[row], np.zeros(PAST, bool), Norm(*norms[row].tolist()))
    norms[(~np.isnan(loads)).sum(axis=1) < PROBATION] = np.nan
    return _with_wild(faults, wild), norms


def _doubtful(loads: Floats, changed: Mask, faults: Codes, norms: Floats) -> Mask:
    """The entities in which a change might start, extend or end a fault. On most days there are none."""
    first = max(int(changed.any(axis=0).argmax()) - 2, 0)
    loads, changed = loads[:, first:], changed[:, first:]
    norm = Norm(*norms.T[:, :, None])
    sizes = np.abs(loads)
    moves = np.abs(loads[:, 1:] - loads[:, :-1])
    is_faulty = faults[:, first:] > 0
    odd = is_faulty | (sizes > RAISED * norm.peak) | (sizes < norm.quiet)
    odd |= loads * norm.high < 0  # on the wrong side of zero
    odd[:, 1:] |= ~(moves <= np.minimum(norm.jump, norm.blip))  # which is also true beside a gap
    odd[:, 2:] |= (moves[:, 1:] == 0) & (moves[:, :-1] == 0)
    # A late or revised hour also bears on its neighbours.
    near = changed.copy()
    near[:, 1:] |= changed[:, :-1] & ~np.isnan(loads[:, 1:])
    near[:, :-1] |= changed[:, 1:] & is_faulty[:, :-1]
    return (odd & near).any(axis=1)


def _revise(faults: Codes, found: Codes, loads: Floats, changed: Mask) -> None:
    """Take the new findings for each span that a change touches; other hours keep the verdict of their own time."""
    unknown = np.isnan(loads)
    if (found != faults).any():
        for start, stop in runs(changed | unknown | (faults > 0) | (found > 0)):
            if changed[start:stop].any():
                first = start + max(int(changed[start:stop].argmax()) - HINDSIGHT, 0)
                faults[first:stop] = found[first:stop]
    faults[unknown] = Verdict.OK


def _renewed(norms: Floats, loads: Floats, faults: Codes, accepted: Mask) -> Floats:
    """Norms measured afresh, except through a hold or a long gap: there the old norm is the only witness."""
    trusted = np.where((faults == Verdict.OK) | accepted, loads, np.nan)
    steps = np.arange(1, PAST + 1)
    last_held = (steps * (is_held(faults) & ~accepted)).max(axis=1)
    holding = (last_held > PAST - WEEK) & (last_held > (steps * accepted).max(axis=1))
    ready = ~holding & ((~np.isnan(trusted)).sum(axis=1) >= WEEK)
    if ready.any():
        norms[ready] = measure(trusted[ready], norms[ready])
    return norms
