"""What one entity's change looks like: the plain regression that best foretells each changed day from the others.

Series are by hour, in whole days, and NaN where nothing is known.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from multiaplf.clock import HOURS_PER_DAY as DAY
from multiaplf.models.adaptive.day_matrix import DayMatrix
from multiaplf.models.adaptive.drivers import Drivers, curves
from multiaplf.models.base import Floats, Indices

IN_SIZE, IN_LEVEL, BY_CLOCK, ON_WORKING_DAYS = "size", "level", "clock", "working days"

# Where each group of terms lies. The first is the expected load, for a change in size.
_EXPECTED, _CONSTANT, _CLOCK, WORKING_CLOCK = np.split(np.arange(2 + 2 * DAY), [1, 2, 2 + DAY])
_FIRST_COLUMN, _PER_COLUMN = 2 + 2 * DAY, 5

_FEWEST_HOURS = 28
_PENALTY = 0.01


@dataclass(frozen=True)
class Likeness:
    name: str  # one of the four kinds above, or a column's
    terms: Indices  # which of the terms it is made of
    handicap: float  # on its squared misses, since more terms, and a column's drift, also fit by chance

    @property
    def is_daily(self) -> bool:
        """It does the same to every day."""
        return self.name in (IN_SIZE, IN_LEVEL, BY_CLOCK)

    @property
    def is_telling(self) -> bool:
        """Unlike a spell of weather or a closure, it follows something that no ordinary load does."""
        return not self.is_daily and self.name not in (ON_WORKING_DAYS, "temperature")


@dataclass(frozen=True)
class Fit:
    likeness: int  # its place among them
    start: int  # the first changed hour
    weights: Floats  # of all the terms
    miss: float  # the root mean square on the changed hours, each day being foretold from the others
    miss_without: float  # on those hours, if nothing had changed


def term_count(column_count: int) -> int:
    return _FIRST_COLUMN + _PER_COLUMN * column_count


def terms_of(matrix: DayMatrix, drivers: Drivers, row: int) -> Floats:
    """(n, NOW + H), of one entity. The expected load is left at 0."""
    count = matrix.flags.shape[1]
    clock = (matrix.origin_hour[row] + np.arange(count)) % DAY == np.arange(DAY)[:, None]
    columns = [[anomaly, *curves(anomaly)] for anomaly in drivers.anomalies[:, row]]
    return np.vstack([np.zeros(count), np.ones(count), clock, clock & ~matrix.day_off[row].ravel(), *columns])


def likenesses(columns: Sequence[str], *, is_more: bool = False) -> list[Likeness]:
    """Until a day off tells them apart, load that `is_more` is put down to work, and other shapes to the clock."""
    found = [
        Likeness(IN_SIZE, _EXPECTED, 1),
        Likeness(IN_LEVEL, _CONSTANT, 1.1),
        Likeness(BY_CLOCK, _CLOCK, 1.2),
        Likeness(ON_WORKING_DAYS, WORKING_CLOCK, 1.15 if is_more else 1.25),
    ]
    for place, name in enumerate(columns):
        straight, *bends = term_count(place) + np.arange(_PER_COLUMN)
        handicap = 2.5 if name == "temperature" else 1.5
        found.append(Likeness(name, np.array([*_CONSTANT, straight]), handicap))
        found.append(Likeness(name, np.array([*_CONSTANT, straight, *bends]), 1.1 * handicap))
    return found


def best_fit(departure: Floats, terms: Floats, columns: Sequence[str], guess: int) -> Fit | None:
    """`departure` (hours,) is the load less what was expected, `terms` are (n, hours), and `guess` is at the start."""
    is_more = np.nansum(departure[guess:]) > np.nansum(np.abs(departure[guess:])) / 2
    best, least = None, np.inf
    for place, likeness in enumerate(likenesses(columns, is_more=is_more)):
        if fit := _fit(departure, terms, likeness, place, guess):
            changed_hours = np.isfinite(departure[fit.start :]).sum()
            squares = np.nansum(np.square(departure[: fit.start])) + likeness.handicap * changed_hours * fit.miss**2
            if squares < least:
                best, least = fit, squares
    return best


def root_mean_square(values: Floats) -> float:
    known = values[np.isfinite(values)]
    return float(np.sqrt(known @ known / max(len(known), 1)))


def turning_point(before: Floats, after: Floats) -> int:
    """Where to pass from one series of misses to the other, so that their total is least.

    >>> turning_point(np.array([1.0, 1, 9, 9]), np.array([9.0, 9, np.nan, 1]))
    2
    """
    return int(np.nancumsum(np.append(0, np.abs(before) - np.abs(after))).argmin())


def _fit(departure: Floats, all_terms: Floats, likeness: Likeness, place: int, guess: int) -> Fit | None:
    terms = all_terms[likeness.terms]
    grams, moments = _daily_sums(departure, terms, guess)
    first_effect = _solved(grams.sum(axis=0), moments.sum(axis=0)) @ terms
    start = turning_point(departure, departure - first_effect)
    if np.isfinite(departure[start:]).sum() < _FEWEST_HOURS:
        return None
    grams, moments = _daily_sums(departure, terms, start)
    gram, moment = grams.sum(axis=0), moments.sum(axis=0)
    from_others = _solved(gram - grams, moment - moments)
    foretold = np.einsum("dn,ndh->dh", from_others, terms.reshape(len(terms), -1, DAY)).ravel()
    weights = np.zeros(len(all_terms))
    weights[likeness.terms] = _solved(gram, moment)
    changed = departure[start:]
    return Fit(place, start, weights, root_mean_square(changed - foretold[start:]), root_mean_square(changed))


def _daily_sums(departure: Floats, terms: Floats, start: int) -> tuple[Floats, Floats]:
    """Σ x xᵀ and Σ x y over each day's known hours from the `start`."""
    counts = np.isfinite(departure) & (np.arange(len(departure)) >= start)
    rows = (terms * counts).reshape(len(terms), -1, DAY).swapaxes(0, 1)
    return rows @ rows.mT, np.vecdot(rows, np.nan_to_num(departure).reshape(-1, 1, DAY))


def _solved(gram: Floats, moment: Floats) -> Floats:
    return np.linalg.solve(gram + _PENALTY * np.eye(gram.shape[-1]), moment[..., None])[..., 0]
