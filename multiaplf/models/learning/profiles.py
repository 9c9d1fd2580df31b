"""Running means for each step of the day."""

import numpy as np

from multiaplf.clock import HOURS_PER_DAY as DAY
from multiaplf.models.base import Calendar, Day, Floats, Indices, Mask
from multiaplf.models.learning.learned import Learned

_KINDS = _WORKING_DAY, _SATURDAY, _SUNDAY_OR_HOLIDAY = range(3)


def day_slots(calendar: Calendar, hours: slice) -> Indices:
    """For each entity and hour: 24 × its kind of day + its local hour."""
    flags = calendar.flags[:, hours]
    is_weekend = flags & Day.WEEKEND.value > 0
    is_holiday = flags & Day.HOLIDAY.value > 0
    is_sunday = is_weekend & (calendar.weekday[:, hours] != 5)  # or whichever day of the weekend is not Saturday
    kinds = np.where(is_weekend, _SATURDAY, _WORKING_DAY)
    kinds[is_sunday | is_holiday] = _SUNDAY_OR_HOLIDAY
    return DAY * kinds + calendar.hour[:, hours]


class Profile(Learned):
    """For each entity, local hour and step in it, a mean whose weights halve every `half_life` sightings.

    With `by_kind`, working days, Saturdays, and Sundays and holidays each have their own. It is 0 until first seen.

    >>> profile = Profile(per_hour=2, half_life=1, by_kind=False).for_entities(np.array([-1]))
    >>> at_nine, seen = np.array([[9]]), np.array([[True]])
    >>> profile.learn(at_nine, np.array([[[3.0, -3.0]]]), seen)
    >>> profile.learn(at_nine, np.array([[[6.0, -6.0]]]), seen)
    >>> profile.mean(at_nine)  # (3 / 2 + 6) / (1 / 2 + 1)
    array([[[ 5., -5.]]])
    """

    def __init__(self, per_hour: int, half_life: float, *, by_kind: bool) -> None:
        self._decay = 0.5 ** (1 / half_life)
        self._size = DAY * len(_KINDS) if by_kind else DAY
        self.means = np.zeros((0, self._size, per_hour))
        self.weights = np.zeros((0, self._size))

    def mean(self, slots: Indices) -> Floats:
        """(K, H, N) for slots (K, H)."""
        return self.means[np.arange(len(slots))[:, None], slots % self._size]

    def learn(self, slots: Indices, values: Floats, seen: Mask) -> None:
        """Take in values (K, H, N) where `seen` (K, H). Of two for one slot, the last counts."""
        cells = np.nonzero(seen)[0], slots[seen] % self._size
        weights = self._decay * self.weights[cells] + 1
        means = self.means[cells]
        self.weights[cells] = weights
        self.means[cells] = means + (values[seen] - means) / weights[:, None]
