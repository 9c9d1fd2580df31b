"""When each entity's loads and weather have come: who is forecast, who has retired, and what is missed."""

import numpy as np

from multiaplf.clock import HOUR_MICROSECONDS, HOURS_PER_DAY
from multiaplf.engine.flags import NEW_DAYS, OLD_WEATHER_HOURS, Flag, Flags, raised
from multiaplf.engine.known.variables import Known
from multiaplf.models.base import PAST, Floats, Indices, Mask, State

_REMEMBERED_FOR = 366 * HOURS_PER_DAY  # without a reading, so that a meter that returns is no newcomer
_WEATHER_MISSED_FOR = 366 * HOURS_PER_DAY
_COLUMN_MISSED_FOR = 14 * HOURS_PER_DAY
_NEVER = -(2**40)


class Attendance:
    """Times are hour numbers. The arrays are stored under their names; entities are only appended, so rows hold."""

    def __init__(self) -> None:
        nobody = np.empty(0, np.int64)
        self.last_reading = nobody  # at which it ends
        self.first_usable = nobody
        self.last_weather = nobody
        self.weather_columns = nobody  # how many it usually has
        self.last_full_weather = nobody  # with that many

    def state(self) -> State:
        return vars(self)

    def restore(self, state: State) -> None:
        vars(self).update(state)

    def enrol(self, count: int) -> None:
        """Make room for so many entities in all. The arrays are copied, so no state that was handed over changes."""
        for name, values in vars(self).items():
            setattr(self, name, np.append(values, np.full(count - len(values), _NEVER)))

    def active(self, in_service: Mask, present: Mask, longest_silence: Indices, origin: int) -> Indices:
        """Note the readings that are `present` (K, PAST). An entity that is not active starts anew if it returns."""
        seen = present.any(axis=1)
        self.last_reading[seen] = origin - present[seen, ::-1].argmax(axis=1)
        is_active = in_service & (origin - self.last_reading < np.maximum(longest_silence, _REMEMBERED_FOR))
        self.first_usable[~is_active] = _NEVER
        return np.flatnonzero(is_active)

    def started(self, rows: Indices, loads: Floats, origin: int) -> Indices:
        """The places among the rows of the entities that have ever had a usable load."""
        waiting = self.first_usable[rows] == _NEVER
        if waiting.any():
            usable = ~np.isnan(loads)
            starting = waiting & usable.any(axis=1)
            self.first_usable[rows[starting]] = origin - PAST + usable[starting].argmax(axis=1)
        return np.flatnonzero(self.first_usable[rows] != _NEVER)

    def is_new(self, rows: Indices, origin: int) -> Mask:
        return origin - self.first_usable[rows] < NEW_DAYS * HOURS_PER_DAY

    def standing(self, longest_silence: Indices, origin: int) -> tuple[Mask, Mask]:
        """Which entities are forecast, and which have retired."""
        is_retired = (self.last_reading != _NEVER) & (origin - self.last_reading >= longest_silence)
        return (self.first_usable != _NEVER) & ~is_retired, is_retired

    def weather_flags(self, rows: Indices, weather: Known, origin: int) -> Flags:
        """(K, H). It also notes which weather has come."""
        self.last_weather[rows[weather.covered.any(axis=1)]] = origin
        expected = origin - self.last_weather[rows, None] < _WEATHER_MISSED_FOR
        # A column that has been gone for a while is no longer missed.
        is_full = weather.columns >= self.weather_columns[rows]
        is_full |= origin - self.last_full_weather[rows] > _COLUMN_MISSED_FOR
        self.weather_columns[rows[is_full]] = weather.columns[is_full]
        self.last_full_weather[rows[is_full]] = origin
        lacking = ~weather.covered | ~is_full[:, None]
        for name, set_aside in weather.set_aside.items():
            lacking |= set_aside[:, PAST:] & np.isnan(weather.variables[name][:, PAST:])
        is_old = weather.issued < (origin - OLD_WEATHER_HOURS) * HOUR_MICROSECONDS
        return raised({Flag.NO_WEATHER: expected & lacking, Flag.OLD_WEATHER: is_old})
