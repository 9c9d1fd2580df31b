"""All entities together: which pool each belongs to, and the stages that follow the pools."""

from bisect import bisect_left
from collections.abc import Callable, Mapping, MutableMapping, Sequence
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np

from multiaplf import clock
from multiaplf.domain import Cycle, Groups
from multiaplf.domain.adjustment import Ledger
from multiaplf.domain.finding import Finding, merged
from multiaplf.engine.flags import FLAG_OF
from multiaplf.engine.issued.origin_forecast import OriginForecast
from multiaplf.engine.issuing.adjusting import Adjust, tied
from multiaplf.engine.issuing.grouping import Grouping
from multiaplf.engine.issuing.last_check import LastCheck
from multiaplf.engine.issuing.outside_sums import OutsideSums
from multiaplf.engine.issuing.pool_errors import PoolErrors
from multiaplf.engine.issuing.publishing import Publishing
from multiaplf.engine.issuing.reconciling import Reconcile
from multiaplf.engine.issuing.shares import Share, gathered, rows_of
from multiaplf.engine.pools import membership
from multiaplf.engine.pools.pool_day import PoolDay
from multiaplf.engine.stages import Draft, PortfolioOrigin, Scope, Stage, passed_through
from multiaplf.errors import InputError
from multiaplf.models.base import State
from multiaplf.models.learning import states
from multiaplf.models.learning.learned import wait_longer
from multiaplf.models.registry import spec
from multiaplf.settings import Settings

POOL_SIZE = 200
MOST_ENTITIES_WITH_STORED_COVARIANCE = 20
_CHUNK_CELLS = 2_000_000
_LONGEST_CHUNK = 122
_WORTH_A_SNAPSHOT = 7  # days, which take longer than reading and writing the state


class Portfolio:
    """It looks at a pool at a time, but for those whose entities bear on each other."""

    def __init__(self, settings: Settings, cycle: Cycle, state: State | None = None) -> None:
        self._settings = settings
        self._cycle = cycle
        self._hierarchy = settings.hierarchy
        self._main = settings.published_model
        self.roster: list[str] = []  # in order of arrival, for good: pools never reshuffle
        self.errors: MutableMapping[int, PoolErrors] = {}  # of the pools that had a forecast at the latest origin
        self._waiting: MutableMapping[int, Share] = {}
        self._reconcile = Reconcile(self._hierarchy, cycle)
        self.outside_sums = OutsideSums(settings, cycle, self._reconcile)
        # The errors that the sums learn from are those after these stages, and before the next.
        self._learned_stages: list[Stage[PortfolioOrigin]] = [self._reconcile, self.outside_sums]
        outside = {source.name for source in settings.outside_forecasts}  # another's forecast is scored as it came
        self._issued_stages: dict[str, list[Stage[PortfolioOrigin]]] = {}
        for name in settings.models:
            adjust = Adjust(self._hierarchy, with_overrides=name == settings.published_model)
            self._issued_stages[name] = [LastCheck(adjust)] if name in outside else [adjust, LastCheck(adjust)]
        self._grouping = Grouping(self._hierarchy, [])
        self._absent: set[str] = set()  # the entities that the settings name, and that have no forecast
        self._former_errors = PoolErrors(settings, cycle, state)  # all entities', in a state of release 0.1.0
        self._reconciler = {f"{states.model_key(settings.published_model)}/reconciler": self._reconcile.reconciler}
        wait_longer(self._reconciler.values(), settings.longest_delay)
        if state:
            self.roster = state["roster"].tolist()
            states.restore(self._reconciler, state)
            self.outside_sums.restore(state)

    def state(self) -> State:
        """Without the pools' `errors`, which are stored apart."""
        learned = states.save(self._reconciler) if len(self._reconcile.reconciler.entities) else {}
        return {"roster": np.array(self.roster, dtype=str), **learned, **self.outside_sums.state()}

    def recall_errors(
        self, stored: Callable[[int], State], shelf: Callable[[], MutableMapping[int, Any]] = dict
    ) -> None:
        """Each pool's, by its number. What there is for every pool is from now on kept on such shelves."""
        self.errors = shelf()
        self._waiting = shelf()
        for number, entities in enumerate(self._pools()):
            errors = PoolErrors(self._settings, self._cycle, stored(number))
            errors.take_from(self._former_errors, set(entities))
            if any(joint.entities for joint in errors.joints.values()):
                self.errors[number] = errors
        self._former_errors = PoolErrors(self._settings, self._cycle)

    def admit(self, first_known: Mapping[str, int], days: Sequence[date]) -> list[list[str]]:
        """Enrol the entities that appear by these days' origins, and return every pool's entities."""
        origins = [clock.moment(self._cycle.origin(day)) for day in days]
        enrolled = set(self.roster)
        arrivals = sorted((bisect_left(origins, known), name) for name, known in first_known.items())
        self.roster += [name for arrival, name in arrivals if arrival < len(origins) and name not in enrolled]
        refuse_if_too_dense(self._settings, len(self.roster))
        return self._pools()

    def _pools(self) -> list[list[str]]:
        return [self.roster[start : start + POOL_SIZE] for start in range(0, len(self.roster), POOL_SIZE)]

    def combine(
        self,
        day: date,
        pool_days: Sequence[PoolDay],
        ledger: Ledger = (),
        *,
        issued: bool,
        covariance_up_to: int = 0,
        doubts: Sequence[Finding] = (),
        keep: Callable[[OriginForecast], OriginForecast] | None = None,
    ) -> OriginForecast | None:
        """Finish an origin: learn how the pools' errors move together and, if it is `issued`, adjust and add up.

        Unless the model is dense, the result carries the covariance only for up to `covariance_up_to` entities.
        `doubts` flag the entities that they name, or all. The result is made of what `keep` leaves of each piece.
        """
        by_pool, of_inputs, memberships = [], [], []
        for share in pool_days:  # in one pass, since each may be read from a file
            by_pool.append(share.entities)
            of_inputs += share.findings
            memberships.append(share.membership)
        if not any(by_pool):
            return None
        is_first = not self.errors
        grouping = self._regrouped(by_pool)
        publishing = Publishing(self._settings, self._cycle, day, grouping, self._waiting, covariance_up_to)
        findings = self._take_pools(day, pool_days, ledger, doubts, publishing if issued else None)
        if not issued:
            return None
        findings += membership.with_questions(of_inputs, len(grouping.entities), self._settings)
        if not is_first:
            findings += membership.events(memberships, self._cycle, day)
        incomplete = self._incomplete({name for each in memberships for name in each.retired}, day)
        forecast = publishing.forecast(self.errors, incomplete, self.outside_sums.latest, keep or (lambda piece: piece))
        return replace(forecast, findings=merged(findings) + forecast.findings)

    def _take_pools(
        self,
        day: date,
        pool_days: Sequence[PoolDay],
        ledger: Ledger,
        doubts: Sequence[Finding],
        publishing: Publishing | None,
    ) -> list[Finding]:
        """Take each block of pools through the stages, and return their findings. Without `publishing`, only learn."""
        grouping = self._grouping
        adjusted_together = tied(ledger, self._hierarchy, grouping.groups, self._cycle, day)
        blocks = grouping.blocks([*self.outside_sums.sums, *adjusted_together])
        findings: list[Finding] = []
        for block in blocks:
            shares = [pool_days[number] for number in block]
            origin = self._origin(day, shares, grouping.within(block), ledger)
            learned = {name: gathered([share.answers.drafts[name] for share in shares]) for name in self._issued_stages}
            if block is blocks[0]:
                learned[self._main] = passed_through(self._learned_stages, learned[self._main], origin)
            final = self._finished(learned, origin, doubts) if publishing else learned
            findings += final[self._main].findings
            for number, share, rows in zip(block, shares, grouping.slices(block), strict=True):
                drafts = rows_of(final, rows)
                errors = self.errors.get(number) or PoolErrors(self._settings, self._cycle)
                errors.learn(self._cycle.hour(day), share.entities, share.recent, rows_of(learned, rows))
                errors.bounds = drafts[self._main].bounds
                self.errors[number] = errors
                if publishing:
                    sizes = np.abs(share.answers.drafts[self._main].forecast.mean)
                    publishing.take(number, Share(drafts, share.weather, share.answers.weights, sizes), errors)
        return findings

    def _origin(self, day: date, shares: Sequence[PoolDay], groups: Groups, ledger: Ledger) -> PortfolioOrigin:
        entities = tuple(name for share in shares for name in share.entities)
        recent = np.concatenate([share.recent for share in shares])
        scope = Scope.stacked([share.scope for share in shares if share.scope])
        return PortfolioOrigin(self._cycle, day, entities, groups, recent, ledger, scope)

    def _finished(
        self, drafts: Mapping[str, Draft], origin: PortfolioOrigin, doubts: Sequence[Finding]
    ) -> dict[str, Draft]:
        return {
            name: _doubted(passed_through(stages, drafts[name], origin), origin.entities, doubts)
            for name, stages in self._issued_stages.items()
        }

    def _regrouped(self, by_pool: Sequence[tuple[str, ...]]) -> Grouping:
        """It also drops the errors of the pools that have no forecast."""
        if self._grouping.by_pool != by_pool:
            self._grouping = Grouping(self._hierarchy, by_pool)
            named = set(self._settings.entities)
            self._absent = named.difference(self._grouping.entities, self._hierarchy.sums_over(named))
        for number in set(self.errors).difference(self._grouping.pools):
            del self.errors[number]
        return self._grouping

    def _incomplete(self, retired: set[str], day: date) -> set[str]:
        """The sums that lack an active member."""
        days = clock.days_between(*self._cycle.days_forecast(day))
        entities = self._settings.entities
        expected = [name for name in self._absent - retired if any(map(entities[name].is_active, days))]
        return self._hierarchy.sums_over(expected, metered=set(self._grouping.entities)) if expected else set()


def refuse_if_too_dense(settings: Settings, entity_count: int) -> None:
    if spec(settings.model, settings).dense and entity_count > POOL_SIZE:
        raise InputError(
            f"The loads have {entity_count} entities, but {settings.model} is dense and takes at most {POOL_SIZE}. "
            "Use the adaptive model, or split the entities between workspaces."
        )


def chunk_days(settings: Settings, cycle: Cycle, entity_count: int) -> int:
    """How many origins to fold at a time, so that their forecasts fit in memory."""
    cells = max(entity_count, 1) * max(cycle.hours_ahead, clock.HOURS_PER_DAY) * cycle.grid.per_hour
    if any(spec(name, settings).dense for name in settings.models):
        cells *= 1 + min(entity_count, POOL_SIZE) // 16  # their covariances, against a cell's dozen or so numbers
    return int(np.clip(_CHUNK_CELLS // cells, 1, _LONGEST_CHUNK))


def spooled_chunk_days(settings: Settings, cycle: Cycle, entity_count: int) -> int:
    """The same where the forecasts wait on disk, so that only a pool's must fit."""
    for_a_pool = chunk_days(settings, cycle, min(entity_count, POOL_SIZE))
    return max(chunk_days(settings, cycle, entity_count), min(for_a_pool, _WORTH_A_SNAPSHOT))


def _doubted(draft: Draft, entities: Sequence[str], doubts: Sequence[Finding]) -> Draft:
    for doubt in doubts:
        if doubt.kind in FLAG_OF:
            named = set(doubt.entities or entities)
            draft = draft.flagged(FLAG_OF[doubt.kind], np.array([[name in named] for name in entities]))
    return draft
