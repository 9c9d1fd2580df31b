"""Known events taken off the loads, and all adjustments put on the forecast."""

from collections.abc import Collection, Container, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
from numpy.typing import NDArray

from multiaplf import clock
from multiaplf.domain import Cycle, Hierarchy
from multiaplf.domain.adjustment import NEVER, Adjustment, Ledger
from multiaplf.engine.stages import Draft, PortfolioOrigin
from multiaplf.models.base import Floats, Forecast

ADJUSTMENT_PART = "adjustment"


def in_order(ledger: Ledger, hierarchy: Hierarchy) -> list[Adjustment]:
    """As they are applied: the events from the lowest meters up, and then the overrides as entered."""
    return sorted(ledger, key=lambda each: 1 if each.is_override else -hierarchy.depth(each.entity))


def events_of(ledger: Ledger, hierarchy: Hierarchy, entities: Collection[str]) -> list[Adjustment]:
    """The events that those meters record, their own and their descendants'; and the events of their `givers`.

    Among them, a transfer is one entry for each meter that it reaches: that meter's reading holds `amount` times the
    reading of `onto`, the entity that gives.
    """
    events: list[Adjustment] = []
    for event in in_order([each for each in ledger if not each.is_override], hierarchy):
        if event.onto:
            events += _as_metered(event, event.onto, hierarchy)
            continue
        # How much a child's scaled or set load takes from its parent is unknown, so the parent learns nothing there.
        passed_up = event if event.operation == "add" else replace(event, operation="set")
        events += [event, *(replace(passed_up, entity=parent) for parent in hierarchy.ancestors(event.entity))]
    wanted = set(entities)
    while further := givers([event for event in events if event.entity in wanted], wanted):
        wanted.update(further)
    return [event for event in events if event.entity in wanted]


def givers(events: Ledger, entities: Collection[str]) -> list[str]:
    """The other entities whose loads those `events_of` need."""
    return sorted({event.onto for event in events if event.onto}.difference(entities))


def _as_metered(transfer: Adjustment, taker: str, hierarchy: Hierarchy) -> list[Adjustment]:
    """The giver's own entry comes first, so that it is undone last."""
    giver = transfer.entity
    share = transfer.amount
    losing, gaining = [giver, *hierarchy.ancestors(giver)], [taker, *hierarchy.ancestors(taker)]
    signs = {name: -1 for name in losing if name not in gaining}
    signs |= {name: 1 for name in gaining if name not in losing}
    if share == 1:  # no reading is left to tell what was moved
        return [replace(transfer, entity=name, operation="set", onto=None) for name in signs]
    return [
        replace(transfer, entity=name, amount=sign * share / (1 - share), onto=giver) for name, sign in signs.items()
    ]


def less_events(
    loads: Floats, starts: NDArray[np.int64], row_of: Mapping[str, int], events: Ledger, origin: int
) -> tuple[Floats, NDArray[np.bool_]]:
    """The loads (K, steps) as they would have been without the events, and where that can't be told."""
    loads = loads.copy()
    is_set = np.zeros(loads.shape, bool)
    for event in reversed(events):
        if event.stands_at(origin) and (steps := event.steps(starts)):
            cells = row_of[event.entity], steps
            if event.onto:
                given = loads[row_of[event.onto], steps]
                is_set[cells] |= np.isnan(given) | is_set[row_of[event.onto], steps]
                loads[cells] -= event.amount * np.nan_to_num(given)
            elif event.operation == "add":
                loads[cells] -= event.amount
            elif event.operation == "scale":
                loads[cells] /= event.amount
            else:
                is_set[cells] = True
    return loads, is_set


def _steps_ahead(cycle: Cycle, day: date) -> NDArray[np.int64]:
    return cycle.grid.start(cycle.hour(day) * cycle.grid.per_hour + np.arange(cycle.steps_ahead))


def entered_too_late(ledger: Ledger, cycle: Cycle, day: date) -> int:
    """How many adjustments of that day's horizon have been entered or withdrawn since its origin."""
    origin = clock.moment(cycle.origin(day))
    starts = _steps_ahead(cycle, day)
    return sum(each.stands_at(origin) != (each.withdrawn == NEVER) for each in ledger if each.steps(starts))


def tied(ledger: Ledger, hierarchy: Hierarchy, sums: Container[str], cycle: Cycle, day: date) -> Iterator[str]:
    """The sums and entities that must be adjusted together at that origin, beside each metered parent's family."""
    for each, _ in _due(ledger, cycle, day):
        if each.onto:
            yield from (each.entity, each.onto)
            yield from (name for name in hierarchy.ancestors(each.onto) if name not in sums)
        elif each.entity in sums:
            yield each.entity


def _due(ledger: Ledger, cycle: Cycle, day: date) -> Iterator[tuple[Adjustment, slice]]:
    """Those that the day's origin knows and that touch its horizon, with their steps."""
    if not ledger:
        return
    origin = clock.moment(cycle.origin(day))
    starts = _steps_ahead(cycle, day)
    for each in ledger:
        if each.stands_at(origin) and (steps := each.steps(starts)):
            yield each, steps


@dataclass(frozen=True)
class Adjust:
    """An entity's adjustments reach every meter above it, and a sum's are shared among its members."""

    hierarchy: Hierarchy
    with_overrides: bool
    part = ADJUSTMENT_PART

    def apply(self, draft: Draft, origin: PortfolioOrigin) -> Draft:
        """An adjustment may take a load past a bound which was only learned."""
        if not origin.ledger:
            return draft
        forecast = draft.forecast
        adjusted = _Adjusted(forecast, origin, self.hierarchy)
        for change, steps in self.due(origin):
            adjusted.put_on(change, steps)
        loosened = draft.bounds.replaced(adjusted.mean != adjusted.scale * forecast.mean, origin.scope.stated)
        return replace(draft, forecast=forecast.moved(adjusted.mean, adjusted.scale), bounds=loosened)

    def due(self, origin: PortfolioOrigin) -> list[tuple[Adjustment, slice]]:
        """With their steps, in the order in which they are applied."""
        wanted = [each for each in origin.ledger if self.with_overrides or not each.is_override]
        return list(_due(in_order(wanted, self.hierarchy), origin.cycle, origin.day))


class _Adjusted:
    """A forecast's `mean`, and the `scale` on its spread, as one adjustment after another is put on."""

    def __init__(self, forecast: Forecast, origin: PortfolioOrigin, hierarchy: Hierarchy) -> None:
        self.mean = forecast.mean.astype(float)
        self.scale = np.ones(forecast.mean.shape)
        self._std = forecast.std
        self._origin = origin
        self._hierarchy = hierarchy
        self._row_of = {name: row for row, name in enumerate(origin.entities)}

    def put_on(self, change: Adjustment, steps: slice) -> None:
        rows = self._rows([change.entity]) or list(self._origin.groups.get(change.entity, ()))
        if not rows:
            if change.operation == "add":  # a new connection, whose own meter is still to come
                self._pass_up(change.entity, change.amount, steps)
            return
        before = self._held(rows, steps)
        if change.onto:
            self._pass_onto(change.onto, change.amount, rows[0], before[0], steps)
            change = replace(change, operation="scale", amount=1 - change.amount)
        self.mean[rows, steps], factor = _changed(self.mean[rows, steps], change)
        self.scale[rows, steps] *= factor
        for row, move in zip(rows, self._held(rows, steps) - before, strict=True):
            self._pass_up(self._origin.entities[row], move, steps)

    def _pass_onto(self, taker: str, share: float, giver: int, load: Floats, steps: slice) -> None:
        """A share of the giver's load, which brings its uncertainty along."""
        self._pass_up(taker, share * load, steps)
        for row in self._rows([taker]):
            self.mean[row, steps] += share * load
            spread = self._std[giver, steps] * self.scale[giver, steps]
            own = self._std[row, steps]
            self.scale[row, steps] += share * spread / np.where(own > 0, own, np.inf)

    def _pass_up(self, name: str, move: Floats | float, steps: slice) -> None:
        self.mean[self._rows(self._hierarchy.ancestors(name)), steps] += move

    def _held(self, rows: list[int], steps: slice) -> Floats:
        bounds = self._origin.scope.stated
        return self.mean[rows, steps].clip(bounds.lower[rows, steps], bounds.upper[rows, steps])

    def _rows(self, names: Iterable[str]) -> list[int]:
        """Of those that have a forecast here."""
        return [self._row_of[name] for name in names if name in self._row_of]


def _changed(means: Floats, change: Adjustment) -> tuple[Floats, float]:
    """The new means (members, steps), each member taking its share by size; and the factor on their spread."""
    if change.operation == "scale":
        return means * change.amount, change.amount
    sizes = np.abs(means) + np.finfo(float).tiny
    shares = sizes / sizes.sum(axis=0)
    if change.operation == "add":
        return means + shares * change.amount, 1
    return means - shares * means.sum(axis=0) + shares * change.amount, 0
