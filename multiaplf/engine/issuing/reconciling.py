"""Metered parents reconciled with their children, to any depth: news goes up the tree, and corrections come down."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from hashlib import sha256

import numpy as np

from multiaplf import clock
from multiaplf.domain import Cycle, Hierarchy
from multiaplf.engine.stages import Draft, PortfolioOrigin
from multiaplf.models.base import PAST, Floats, Forecast, Indices
from multiaplf.models.combining.reconciler import Reconciler

_SATURDAY = 5


@dataclass(frozen=True)
class _Family:
    parent: int
    children: Indices  # by name, so that their order can't affect even the rounding
    depth: int
    name: str  # changes with its members


@dataclass(frozen=True)
class Reconciliation:
    families: Sequence[_Family]  # the deepest first
    std: Floats  # (K, H): a less sure child takes more of a shift
    shift: Floats  # (K, H)
    passing: Floats  # by family

    def passed_down(self, shift: Floats, of_children: Floats | None = None) -> Floats:
        """The shift (K, H), with what each parent's means for the meters below it, and any of the children's own."""
        shift = shift.copy()
        for number, family in reversed(list(enumerate(self.families))):
            due = self.passing[number] * shift[family.parent] + (0 if of_children is None else of_children[number])
            stds = np.nan_to_num(self.std[family.children]) + np.finfo(float).tiny
            shift[family.children] += stds / stds.sum(axis=0) * due
        return shift


class Reconcile:
    part = "reconciliation"

    def __init__(self, hierarchy: Hierarchy, cycle: Cycle) -> None:
        self._hierarchy = hierarchy
        self._cycle = cycle
        self._entities: tuple[str, ...] = ()
        self._families: list[_Family] = []  # of those
        self.reconciler = Reconciler(cycle.steps_ahead, cycle.grid.per_hour)
        self.latest: Reconciliation | None = None

    def apply(self, draft: Draft, origin: PortfolioOrigin) -> Draft:
        self.latest = self._reconcile(origin.day, origin.entities, origin.recent, draft.forecast)
        return draft.shifted(self.latest.shift) if self.latest else draft

    def _reconcile(
        self, day: date, entities: tuple[str, ...], recent: Floats, forecast: Forecast
    ) -> Reconciliation | None:
        """Learn from the entities' `recent` loads. None where no parent has a meter."""
        if not (families := self._families_of(entities)):
            return None
        loads = np.array([(recent[family.parent], recent[family.children].sum(axis=0)) for family in families])
        self.reconciler.learn(self._cycle.hour(day), [family.name for family in families], loads)

        slots = self._slots(day)
        upward = np.zeros(forecast.mean.shape)
        downward = np.zeros((len(families), self._cycle.steps_ahead))
        passing = np.zeros(len(families))
        depths = np.array([family.depth for family in families])
        for depth in np.unique(depths)[::-1]:
            rows = np.flatnonzero(depths == depth)
            mean = forecast.mean + upward
            parents = [families[row].parent for row in rows]
            children = np.array([mean[families[row].children].sum(axis=0) for row in rows])
            shifts = self.reconciler.reconcile(rows, mean[parents], forecast.std[parents], children, slots)
            upward[parents] = shifts.parent
            downward[rows] = shifts.children
            passing[rows] = shifts.passed_down
        found = Reconciliation(families, forecast.std, upward, passing)
        found.shift[:] += found.passed_down(np.zeros(upward.shape), downward)
        return found

    def _families_of(self, entities: tuple[str, ...]) -> list[_Family]:
        if self._hierarchy.parents and self._entities != entities:
            row_of = {name: row for row, name in enumerate(entities)}
            families = []
            for parent, rows in self._hierarchy.families(entities).items():
                children = np.array(sorted(rows, key=entities.__getitem__))
                digest = sha256("\n".join(entities[row] for row in children).encode()).hexdigest()[:16]
                families.append(_Family(row_of[parent], children, self._hierarchy.depth(parent), f"{parent} {digest}"))
            self._entities = entities
            self._families = families
        return self._families

    def _slots(self, day: date) -> Indices:
        """Each step's place in its local day, from PAST hours back to the horizon's end; a weekend's come after."""
        grid = self._cycle.grid
        numbers = self._cycle.hour(day) * grid.per_hour + np.arange(-PAST * grid.per_hour, self._cycle.steps_ahead)
        local = grid.stamps(numbers).tz_convert(grid.timezone)
        hours = local.hour.to_numpy() + clock.HOURS_PER_DAY * (local.day_of_week >= _SATURDAY)
        return hours * grid.per_hour + numbers % grid.per_hour
