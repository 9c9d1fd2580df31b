"""What the weather and the scheduled inputs lack."""

from collections.abc import Iterator, Mapping

import numpy as np

from multiaplf import clock
from multiaplf.clock import HOURS_PER_DAY
from multiaplf.domain.finding import Finding, Kind
from multiaplf.engine.pools.pool_stages import PoolOrigin
from multiaplf.models.base import INPUT_PREFIX, PAST, Mask, Window


def weather_set_aside(set_aside: Mapping[str, Mask], origin: PoolOrigin) -> Iterator[Finding]:
    """Of the latest day and the horizon."""
    grid = origin.cycle.grid.hourly
    since = origin.window.origin - HOURS_PER_DAY
    for name, where in set_aside.items():
        lately = where[:, PAST - HOURS_PER_DAY :]
        for row in np.flatnonzero(lately.any(axis=1)):
            hours = since + np.flatnonzero(lately[row])
            first, last = grid.stamps(hours[[0, -1]])
            text = (
                f"{len(hours)} hour(s) of the weather's '{name}' from {clock.local_text(first, grid.timezone)} "
                "leap or stand still as weather doesn't, so they count as missing. Check the source."
            )
            evidence: dict[str, float | str] = {"variable": name, "hours": len(hours)}
            yield Finding(Kind.NO_WEATHER, text, (origin.window.entities[row],), (first, last), evidence)


def inputs_missing(window: Window) -> dict[str, Mask]:
    """By name, the hours ahead (K, H) that lack an input which the entity has had."""
    missing = {}
    for name, values in window.scheduled.items():
        if name.startswith(INPUT_PREFIX):
            is_blank = np.isnan(values)
            has_had = ~is_blank[:, :PAST].all(axis=1, keepdims=True)
            missing[name.removeprefix(INPUT_PREFIX)] = is_blank[:, PAST:] & has_had
    return missing


def lacking_input(name: str, entities: tuple[str, ...]) -> Finding:
    return Finding(Kind.NO_INPUT, f"The forecast lacks the input '{name}'. Check its source.", entities)
