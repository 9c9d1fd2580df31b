"""How large a reading may be before it is kept from every learner, whatever the screen makes of it."""

from typing import NamedTuple

import numpy as np

from multiaplf.clock import HOURS_PER_DAY as DAY
from multiaplf.models.base import PAST, Floats, Mask
from multiaplf.models.learning.learned import Learner
from multiaplf.models.learning.outliers import median, quantile

WILD = 5  # times the entity's peak
YOUNG_WILD = 30  # times its typical day's, while its own peak is still unknown
_GROWTH, _FADING = 1.1, 0.998  # the most that the peak moves in a day, without proof
_ODD_DAYS = 2  # the highest in the window, which don't count as its peak
_LASTING = 66  # of the latest 72 hours: more than two days, however they lie
_IDLE_SWING = 0.05  # of the usual day's hours, over their level


class _Habit(NamedTuple):
    """Proof by recurrence."""

    days_back: int
    largest: float  # times the peak
    needs_pattern: bool = False


_HABIT_DAYS = 4  # on which wild readings must come
_HABIT = _Habit(days_back=7, largest=200, needs_pattern=True)
_YOUNG_HABIT = _Habit(days_back=PAST // DAY, largest=400)
_IDLE_HABIT = _Habit(days_back=PAST // DAY, largest=2000)  # of a meter that is on standby otherwise, as a charger's is


class Reach(Learner):
    """Each entity's peak. A wild reading never moves it; a level that lasts, a habit and the user's ruling do."""

    def __init__(self) -> None:
        super().__init__()
        self.peak = np.zeros(0)
        self.days = np.zeros(0, np.int64)  # on which it drew or gave anything

    def wild(self, entities: tuple[str, ...], loads: Floats, accepted: Mask) -> Mask:
        """Learn from one origin's window (K, PAST), and tell which of its readings are out of reach."""
        self.align(entities)
        sizes = np.abs(loads)
        peaks = _daily_peaks(sizes)
        self.days = np.maximum(self.days + (peaks[:, -7:] > 0).any(axis=1), (peaks > 0).sum(axis=1))
        is_young = self.days < PAST // DAY
        peak = self.peak.copy()
        is_unknown = is_young | (peak == 0)
        if is_unknown.any():
            peak[is_unknown] = _first_guess(sizes[is_unknown], peaks[is_unknown])
        if accepted.any():
            peak = np.fmax(peak, np.fmax.reduce(sizes * accepted, axis=1))
        for row in np.flatnonzero((peaks > WILD * peak[:, None]).any(axis=1)):
            habit = _YOUNG_HABIT if is_young[row] else _HABIT
            if is_idle(loads[row]):
                habit = _IDLE_HABIT
            peak[row] = max(peak[row], _proven(loads[row], peak[row], habit))
        wild = sizes > WILD * peak[:, None]

        if wild.any():
            peaks = _daily_peaks(np.where(wild, np.nan, sizes))
        shown = np.sort(np.fmax(peaks, 0))[:, -1 - _ODD_DAYS]
        self.peak = np.where(is_unknown, shown, shown.clip(_FADING * peak, _GROWTH * peak))
        return wild


def _daily_peaks(sizes: Floats) -> Floats:
    return np.fmax.reduce(sizes.reshape(len(sizes), -1, DAY), axis=2)


def _first_guess(sizes: Floats, peaks: Floats) -> Floats:
    typical = _nonzero_quantile(peaks, 1 / 2)
    few_days = (peaks > 0).sum(axis=1) < 5
    typical[few_days] = _nonzero_quantile(sizes[few_days], 2 / 3)
    return typical * YOUNG_WILD / WILD


def _nonzero_quantile(sizes: Floats, level: float) -> Floats:
    """Infinite without any."""
    return np.nan_to_num(quantile(np.where(sizes > 0, sizes, np.nan), level), nan=np.inf)


def is_idle(loads: Floats) -> bool:
    """On its usual day, one entity stays at a standby level."""
    usual_day = np.abs(median(loads.reshape(-1, DAY).T))
    return bool(np.ptp(usual_day) <= _IDLE_SWING * usual_day.max())


def patterned(bursts: Mask) -> Mask:
    """Of (days, 24), those that go on from the hour before, or recur from the day before. Lone ones prove nothing."""
    padded = np.pad(bursts, [(1, 0), (1, 0)])
    return bursts & (padded[1:, :-1] | padded[:-1, 1:])


def _proven(loads: Floats, peak: float, habit: _Habit) -> float:
    """The peak that one entity's wild readings have proved, if any: by lasting, or by coming back as a load does."""
    latest = np.abs(loads[~np.isnan(loads)][-3 * DAY :])
    if (latest > peak).sum() >= _LASTING:
        return float(np.quantile(latest, 0.2))
    known_days = np.flatnonzero(~np.isnan(loads).reshape(-1, DAY).all(axis=1))
    days = loads.reshape(-1, DAY)[known_days[-habit.days_back :]]
    is_wild = np.abs(days) > WILD * peak
    telling = patterned(is_wild) if habit.needs_pattern else is_wild
    if telling.any(axis=1).sum() < _HABIT_DAYS:
        return 0
    side = np.sign(np.nansum(np.where(is_wild, 0, days)))
    bursts = side * days[is_wild]
    is_sentinel = np.ptp(bursts) == 0
    is_load = bursts.min() > 0 and not is_sentinel and not is_wild.all(axis=1).any()
    level = float(np.median(bursts))
    return level if is_load and level < habit.largest * peak else 0
