"""What a forecast rests on: the codes of its `quality` and `weather` columns."""

from collections.abc import Mapping
from enum import IntEnum, IntFlag, auto
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from multiaplf.domain.finding import Kind

NEW_DAYS = 14
OLD_WEATHER_HOURS = 48
NEW_LEVEL_DAYS = 2


class Flag(IntFlag):
    NEW = auto()
    STALE = auto()
    GAPS = auto()
    QUARANTINED = auto()
    HELD = auto()
    NO_WEATHER = auto()
    OLD_WEATHER = auto()
    FALLBACK = auto()
    INCOMPLETE = auto()
    LOADS_PROBLEM = auto()
    WEATHER_PROBLEM = auto()
    NO_CHRONOS = auto()
    NEW_LEVEL = auto()
    IMPLAUSIBLE = auto()
    MEMBER_DROPPED = auto()
    NO_INPUT = auto()
    OFF_TRACK = auto()
    UNSEEN = auto()
    CHANGED = auto()


FLAG_OF = {
    Kind.LOADS_PROBLEM: Flag.LOADS_PROBLEM,
    Kind.RENAMED: Flag.LOADS_PROBLEM,
    Kind.LOOKALIKE: Flag.LOADS_PROBLEM,
    Kind.ASSUMED: Flag.LOADS_PROBLEM,
    Kind.REWRITTEN: Flag.LOADS_PROBLEM,
    Kind.WEATHER_PROBLEM: Flag.WEATHER_PROBLEM,
}
"""What a finding about the sources means for the forecasts of its entities."""

Flags = NDArray[np.uint32]

MEANING = {
    Flag.NEW: f"The entity has under {NEW_DAYS} days of history.",
    Flag.STALE: "Its newest usable load is more than an hour older than its usual delay explains.",
    Flag.GAPS: "Three or more of its latest 24 hours are missing.",
    Flag.QUARANTINED: "Some of its latest 24 hours were set aside as doubtful.",
    Flag.HELD: "Its loads are held until they recover, prove real, or you rule on them.",
    Flag.NO_WEATHER: "It usually has weather, but has none for this hour, or lacks one of its usual columns.",
    Flag.OLD_WEATHER: f"The weather forecast is more than {OLD_WEATHER_HOURS} hours old.",
    Flag.FALLBACK: "The model failed, was absurd or was losing badly, so a plainer forecast stands in.",
    Flag.INCOMPLETE: "A member that the settings name has no forecast and is left out of the sum.",
    Flag.LOADS_PROBLEM: "A load source failed in this run, or some of its rows were set aside.",
    Flag.WEATHER_PROBLEM: "A weather source failed in this run, or some of its rows were set aside.",
    Flag.NO_CHRONOS: "Chronos-2 is missing or failed, so this is the adaptive model's own forecast.",
    Flag.NEW_LEVEL: "A level that was doubted has lasted or recurred, and is now followed.",
    Flag.IMPLAUSIBLE: "The forecast, with any adjustments, is far outside what the entity has done.",
    Flag.MEMBER_DROPPED: "A member of the combination is late, missing or wild, and is left out.",
    Flag.NO_INPUT: "A scheduled input that it usually has is missing for this hour, and is guessed.",
    Flag.OFF_TRACK: "Its latest loads lay well outside the bands, which are widened.",
    Flag.UNSEEN: "This hour of this kind of day has had no load in five weeks, so the bands are wide.",
    Flag.CHANGED: "It has changed in a way that is still being learned, so the bands are widened.",
}


def quality(flags: int) -> str:
    return ";".join(str(flag.name).lower() for flag in Flag(flags)) or "ok"


def raised(where: Mapping[Flag, NDArray[np.bool_]]) -> Flags:
    return reduce(np.bitwise_or, [is_set * np.uint32(flag) for flag, is_set in where.items()])


class WeatherKind(IntEnum):
    """Ordered so that a group takes the greatest of its members'."""

    NONE = 0
    FORECAST = 1
    OBSERVED = 2  # it had no issue time, and stood in for its own forecast
