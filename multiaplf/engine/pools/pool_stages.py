"""The stages that each model's forecast passes within its pool."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
from numpy.typing import NDArray

from multiaplf.domain import Cycle
from multiaplf.domain.finding import Finding, Kind
from multiaplf.engine.flags import Flag
from multiaplf.engine.stages import Draft
from multiaplf.models.base import Floats, Model, Shaping, Window
from multiaplf.models.bounds import EnergyBalance, Range
from multiaplf.models.guard import Guard, Readings
from multiaplf.models.within_hour import WithinHour

_LOSING = "For two days the model has missed by over twice as much as a plain median"
_ABSURD = "The model's forecast lay far beyond all recent loads"


@dataclass(frozen=True)
class PoolOrigin:
    """What a pool knows at one origin."""

    cycle: Cycle
    day: date
    window: Window
    levels: Floats
    readings: Readings
    habit: Range  # that the loads reach in nearly every week
    events_in_outside: Mapping[str, Floats]  # (K, H): the known events' share of each, if it includes them

    def by_step(self, hourly: NDArray) -> NDArray:
        """(K, H) as (K, steps ahead)."""
        return hourly.repeat(self.cycle.grid.per_hour, axis=1)

    def concerned(self, where: NDArray[np.bool_]) -> tuple[str, ...]:
        """The entities for which any of those hours ahead (K, H) is published."""
        if not where.any():
            return ()
        published = self.by_step(where)[:, self.cycle.published(self.day)]
        return tuple(self.window.entities[row] for row in np.flatnonzero(published.any(axis=1)))


@dataclass(frozen=True)
class Guarding:
    """A forecast that has been missing says so, and gives way to one that has not."""

    guard: Guard
    part = None

    def apply(self, draft: Draft, origin: PoolOrigin) -> Draft:
        entities = origin.window.entities
        own = draft.forecast
        first_published = origin.cycle.published(origin.day).start // origin.cycle.grid.per_hour
        found = self.guard.judge(origin.window, origin.readings, own, origin.levels, first_published)
        draft = replace(draft, forecast=found.forecast)
        if origin.readings.unseen.any():
            draft = draft.flagged(Flag.UNSEEN, origin.readings.unseen)
        if found.off_track.any():
            findings = [_off_track(entities[row], found.miss[row]) for row in np.flatnonzero(found.off_track)]
            draft = draft.flagged(Flag.OFF_TRACK, found.off_track[:, None], *findings)
        for where, cause in ((found.losing[:, None], _LOSING), (found.absurd, _ABSURD)):
            if where.any() and (names := origin.concerned(np.broadcast_to(where, own.mean.shape))):
                text = f"{cause}, so the median of the latest like days stands in (fallback)."
                draft = draft.flagged(Flag.FALLBACK, where, Finding(Kind.FALLBACK, text, names))
        return draft


def _off_track(entity: str, miss: float) -> Finding:
    text = (
        f"The forecast is off_track: the latest loads lay well outside its bands, and it missed by about "
        f"{miss:,.4g}. The bands are widened. Check the meter and the weather, or enter an event if one is known."
    )
    return Finding(Kind.OFF_TRACK, text, (entity,), evidence={"miss": float(miss)})


@dataclass(frozen=True)
class Shape:
    """From hours to steps."""

    learner: WithinHour
    model: Model | None
    part = None

    def apply(self, draft: Draft, origin: PoolOrigin) -> Draft:
        window = origin.window
        steps = origin.window.steps
        assert steps
        departures = self.model.departures(window, steps) if isinstance(self.model, Shaping) else None
        return replace(draft, forecast=self.learner.refine(window, steps, draft.forecast, origin.levels, departures))


class Bound:
    part = None

    def apply(self, draft: Draft, origin: PoolOrigin) -> Draft:
        return replace(draft, forecast=draft.bounds.hold(draft.forecast))


@dataclass(frozen=True)
class Balance:
    """From a typical load to a mean."""

    learner: EnergyBalance
    part = None

    def apply(self, draft: Draft, origin: PoolOrigin) -> Draft:
        return replace(draft, forecast=self.learner.balance(origin.window, draft.forecast, draft.bounds, origin.habit))
