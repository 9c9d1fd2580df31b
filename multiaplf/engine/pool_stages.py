"""The stages that each model's forecast passes within its pool."""

from dataclasses import dataclass, replace
from datetime import date

import numpy as np
from numpy.typing import NDArray

from multiaplf.domain import Cycle
from multiaplf.engine.stages import Draft
from multiaplf.models.base import Floats, Model, Shaping, Window
from multiaplf.models.bounds import EnergyBalance
from multiaplf.models.within_hour import WithinHour


@dataclass(frozen=True)
class PoolOrigin:
    """What a pool knows at one origin."""

    cycle: Cycle
    day: date
    window: Window
    levels: Floats

    def published(self, where: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Of the hours ahead (K, H), for each step that is published."""
        return where.repeat(self.cycle.grid.per_hour, axis=1)[:, self.cycle.published(self.day)]

    def concerned(self, where: NDArray[np.bool_]) -> tuple[str, ...]:
        """The entities for which any of those hours ahead is published."""
        if not where.any():
            return ()
        return tuple(self.window.entities[row] for row in np.flatnonzero(self.published(where).any(axis=1)))


@dataclass(frozen=True)
class Shape:
    """From hours to steps."""

    learner: WithinHour
    model: Model | None
    part = None

    def apply(self, draft: Draft, origin: PoolOrigin) -> Draft:
        window, steps = origin.window, origin.window.steps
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
        return replace(draft, forecast=self.learner.balance(origin.window, draft.forecast, draft.bounds))
