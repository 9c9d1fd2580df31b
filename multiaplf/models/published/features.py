"""The paper's inputs: calendar types and temperature alarms."""

import numpy as np

from multiaplf.clock import HOURS_PER_DAY
from multiaplf.models.base import PAST, Calendar, Floats, Indices, Window

TYPE_COUNT = 2 * HOURS_PER_DAY

_HOT, _COLD, _UNUSUAL = 80, 20, 20  # °F


def own_types(calendar: Calendar) -> Indices:
    """Each entity's calendar type, as (K, P + H): the local hour, plus 24 on a day off."""
    return calendar.hour.astype(np.intp) + HOURS_PER_DAY * calendar.day_off


def common_types(calendar: Calendar) -> Indices:
    """One calendar type for all, as (1, P + H): the clock that most keep, and a day off if most of those have one.

    Of clocks that are equally common, the first entity's counts.
    """
    clocks = calendar.hour[:, PAST]
    leader = np.bincount(clocks)[clocks].argmax()
    voters = calendar.day_off[clocks == clocks[leader]]
    day_off = 2 * voters.sum(axis=0) > len(voters)
    return (calendar.hour[leader].astype(np.intp) + HOURS_PER_DAY * day_off)[None]


def fahrenheit(window: Window) -> Floats:
    if "temperature" not in window.weather:
        return np.full(window.calendar.hour.shape, np.nan)
    return window.weather["temperature"].astype(float) * 1.8 + 32


def weather_inputs(temperatures: Floats, usual: Floats) -> Floats:
    """[1, a1 of each entity, a2 of each entity], from °F as (..., n).

    a1 marks an extreme hour far colder than is usual for its type, a2 one far hotter. An unknown hour is neither.
    """
    extreme = (temperatures > _HOT) | (temperatures < _COLD)
    drop = usual - temperatures
    return with_intercept(extreme & (drop > _UNUSUAL), extreme & (drop < -_UNUSUAL))


def with_intercept(*inputs: np.ndarray) -> Floats:
    return np.concatenate([np.ones((*inputs[0].shape[:-1], 1)), *inputs], axis=-1)
