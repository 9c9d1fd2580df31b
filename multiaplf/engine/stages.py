"""A forecast goes one way, through a list of stages."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Protocol, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from multiaplf.domain import Cycle, Groups
from multiaplf.domain.adjustment import Ledger
from multiaplf.domain.finding import Finding, not_about
from multiaplf.engine.flags import Flag, Flags
from multiaplf.models.base import Floats, Forecast, Parts
from multiaplf.models.bounds import Bounds

Context = TypeVar("Context", contravariant=True)


@dataclass(frozen=True)
class Draft:
    """One model's forecast on its way, with what the stages have noted about it."""

    forecast: Forecast
    bounds: Bounds  # (K, steps ahead), of what can happen
    flags: Flags  # likewise
    findings: tuple[Finding, ...] = ()
    parts: Parts = field(default_factory=dict)  # of the mean, by what moved it
    generated: Parts = field(default_factory=dict)  # by kind of plant; NaN for an entity without one

    def of(self, rows: NDArray[np.intp], others: Sequence[str]) -> "Draft":
        """Only those rows. The `others` are the entities left out."""
        whole = self.forecast
        covariance = None if whole.covariance is None else whole.covariance[:, rows[:, None], rows]
        return Draft(
            Forecast(whole.mean[rows], whole.std[rows], whole.quantiles[rows], covariance, whole.quality),
            self.bounds.rows(rows),
            self.flags[rows],
            tuple(not_about(others, self.findings)),
            {name: part[rows] for name, part in self.parts.items()},
            {kind: output[rows] for kind, output in self.generated.items()},
        )

    def shifted(self, shift: Floats) -> Self:
        old = self.forecast
        return replace(self, forecast=replace(old, mean=old.mean + shift, quantiles=old.quantiles + shift[..., None]))

    def flagged(self, flag: Flag, where: NDArray[np.bool_], *findings: Finding) -> Self:
        """`where` is by step, by hour, or (K, 1) for the whole horizon."""
        by_step = where.repeat(self.flags.shape[1] // where.shape[1], axis=1)
        return replace(self, flags=self.flags | by_step * np.uint32(flag), findings=self.findings + findings)


class Stage(Protocol[Context]):
    @property
    def part(self) -> str | None:
        """Under which its move of the mean is explained, if it has one of its own."""

    def apply(self, draft: Draft, context: Context) -> Draft:
        """A stage that has nothing to do returns the very draft."""


def passed_through(stages: Iterable[Stage[Context]], draft: Draft, context: Context) -> Draft:
    """Each move is held within the bounds before the next stage sees it."""
    for stage in stages:
        before = draft
        draft = stage.apply(before, context)
        if stage.part and draft is not before:
            forecast = draft.bounds.hold(draft.forecast)
            move = draft.parts.get(stage.part, 0) + (forecast.mean - before.forecast.mean)
            draft = replace(draft, forecast=forecast, parts=draft.parts | {stage.part: move})
    return draft


@dataclass(frozen=True)
class Scope:
    """What each entity can do, and what it has done."""

    stated: Bounds  # (K, steps ahead): by the settings, which even an adjustment can't pass
    plausible: Bounds  # (K, 1), of its load less events
    largest: Floats  # (K, 1): |load|, as metered

    def of(self, rows: NDArray[np.intp]) -> "Scope":
        return Scope(self.stated.rows(rows), self.plausible.rows(rows), self.largest[rows])

    @classmethod
    def stacked(cls, pools: Sequence["Scope"]) -> "Scope":
        if len(pools) == 1:
            return pools[0]
        return cls(
            Bounds.stacked([each.stated for each in pools]),
            Bounds.stacked([each.plausible for each in pools]),
            np.concatenate([each.largest for each in pools]),
        )


@dataclass(frozen=True)
class PortfolioOrigin:
    """What the stages after the pools know at one origin. Rows are those of all pools' entities."""

    cycle: Cycle
    day: date
    entities: tuple[str, ...]
    groups: Groups
    recent: Floats  # screened loads just before the origin's hour
    ledger: Ledger
    scope: Scope
