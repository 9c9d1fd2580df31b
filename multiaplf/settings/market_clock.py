"""The settings for when a forecast is made, how far it reaches and how finely, as users write them."""

import re
from datetime import time, timedelta
from functools import lru_cache
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, TypeAdapter, ValidationError

from multiaplf.domain import MAIN, RESOLUTIONS, Cycle, Grid, WholeDays

MAX_HOURS = 168
MAX_DAYS = 14
USUAL_ORIGIN_HOUR = 11

_OTHER_SPELLINGS = {"15m": "15min", "30m": "30min", "60m": "1h", "60min": "1h"}


def _resolution(given: Any) -> str:
    word = str(given).replace(" ", "").lower()
    word = _OTHER_SPELLINGS.get(word, word)
    if word not in RESOLUTIONS:
        raise ValueError(f"'{given}' is no resolution. Give 15min, 30min or 1h.")
    return word


def time_of_day(given: Any) -> str:
    """As HH:MM."""
    if found := re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)(:00)?", str(given).strip()):
        return f"{int(found[1]):02d}:{found[2]}"
    raise ValueError(f"'{given}' is no time of day. Write it as 09:30, on the 24-hour clock.")


def _horizon(given: Any) -> int | str:
    word = str(given).strip().lower()
    if word.isdecimal() and 1 <= int(word) <= MAX_HOURS:
        return int(word)
    days = _day_count(word)
    if 1 <= days <= MAX_DAYS:
        return "next-day" if days == 1 else f"next-{days}-days"
    raise ValueError(
        f"'{given}' is no horizon. Give 1 to {MAX_HOURS} hours, next-day, or next-2-days up to next-{MAX_DAYS}-days."
    )


def _day_count(horizon: str) -> int:
    """0 if it is not in days."""
    if horizon == "next-day":
        return 1
    found = re.fullmatch(r"next-(\d{1,3})-days?", horizon)
    return int(found[1]) if found else 0


Resolution = Annotated[str, BeforeValidator(_resolution)]
TimeOfDay = Annotated[str, BeforeValidator(time_of_day)]
Horizon = Annotated[int | str, BeforeValidator(_horizon)]


@lru_cache(maxsize=64)
def cycles(
    resolution: str, timezone: str, origin: str, horizon: int | str, updates: tuple[str, ...]
) -> tuple[Cycle, ...]:
    """The main cycle, and then the updates."""
    grid = Grid(RESOLUTIONS[resolution], timezone)
    reach = timedelta(hours=horizon) if isinstance(horizon, int) else WholeDays(_day_count(horizon))
    main = Cycle(MAIN, time.fromisoformat(origin), reach, grid)
    return main, *(main.update(time.fromisoformat(at)) for at in updates)


def check(main: Cycle, *updates: Cycle) -> None:
    for cycle in (main, *updates):
        if cycle.at.minute % cycle.grid.minutes:
            key = "origin" if cycle.is_main else "updates"
            raise ValueError(
                f"{key}: {cycle.at:%H:%M} is not the start of a step, which lasts {cycle.grid.minutes} minutes. "
                "Choose a time that is, or a finer resolution."
            )
    for update in updates:
        if update.at == main.at:
            raise ValueError(f"updates: {update.name} is the main forecast's own origin. Leave it out.")
        if isinstance(update.horizon, timedelta) and update.horizon <= timedelta(0):
            raise ValueError(f"updates: the horizon is over by {update.name}. Lengthen it, or update earlier.")


def with_hour_as_origin(given: dict[str, Any]) -> dict[str, Any]:
    """`origin_hour` is another way to give the `origin`. Since `init` writes origin_hour = 11, that value gives way."""
    values = {key: value for key, value in given.items() if (key, value) != ("origin", None)}
    if "origin_hour" not in values:
        return values
    try:
        hour = TypeAdapter(Annotated[int, Field(ge=0, le=23)]).validate_python(values.pop("origin_hour"))
    except ValidationError:
        raise ValueError("origin_hour: give a whole hour, from 0 to 23.") from None
    origin = values.setdefault("origin", f"{hour:02d}:00")
    if hour != USUAL_ORIGIN_HOUR and not time_of_day(origin).startswith(f"{hour:02d}"):
        raise ValueError(f"origin is {origin}, but origin_hour is {hour}. Keep one of them.")
    return values
