"""All entities together: which pool each belongs to, and the stages that follow the pools."""

from bisect import bisect_left
from collections.abc import Mapping, Sequence
from datetime import date

import numpy as np

from multiaplf import clock
from multiaplf.domain import Cycle, Groups
from multiaplf.domain.adjustment import Ledger
from multiaplf.engine import membership
from multiaplf.engine.adjusting import Adjust
from multiaplf.engine.last_check import LastCheck
from multiaplf.engine.origin_forecast import OriginForecast, Summing, stacked
from multiaplf.engine.outside_sums import OutsideSums
from multiaplf.engine.pool import PoolDay
from multiaplf.engine.reconciling import Reconcile
from multiaplf.engine.stages import Draft, PortfolioOrigin, Scope, Stage, passed_through
from multiaplf.errors import InputError
from multiaplf.models import states
from multiaplf.models.base import Floats, State
from multiaplf.models.bounds import Bounds
from multiaplf.models.joint import JointErrors
from multiaplf.models.learned import wait_longer
from multiaplf.models.registry import spec
from multiaplf.settings import Settings

POOL_SIZE = 200
MOST_ENTITIES_WITH_STORED_COVARIANCE = 20
_CHUNK_CELLS = 2_000_000
_LONGEST_CHUNK = 122


class Portfolio:
    def __init__(self, settings: Settings, cycle: Cycle, state: State | None = None) -> None:
        self._settings, self._cycle, self._hierarchy = settings, cycle, settings.hierarchy
        self.roster: list[str] = []  # in order of arrival, for good: pools never reshuffle
        self.joints = {name: JointErrors(cycle.steps_ahead, cycle.grid.per_hour) for name in settings.models}
        self.bounds: Bounds | None = None  # of the latest origin's entities, for its scenarios
        self._limits, self._reconcile = settings.limits, Reconcile(self._hierarchy, cycle)
        self.outside_sums = OutsideSums(settings, cycle, self._reconcile)
        # The errors that the sums learn from are those after these stages, and before the next.
        self._learned_stages: list[Stage[PortfolioOrigin]] = [self._reconcile, self.outside_sums]
        outside = {source.name for source in settings.outside_forecasts}  # another's forecast is scored as it came
        self._issued_stages: dict[str, list[Stage[PortfolioOrigin]]] = {}
        for name in settings.models:
            adjust = Adjust(self._hierarchy, with_overrides=name == settings.published_model)
            self._issued_stages[name] = [LastCheck(adjust)] if name in outside else [adjust, LastCheck(adjust)]
        self._grouped: tuple[tuple[str, ...], Groups, set[str]] = ((), {}, set())
        wait_longer(self._learners(with_reconciler=True).values(), settings.longest_delay)
        if state:
            self.roster = state["roster"].tolist()
            if bounds := states.part(state, "bounds"):
                self.bounds = Bounds(**bounds)
            states.restore(self._learners(with_reconciler=True), state)
            self.outside_sums.restore(state)

    def _learners(self, *, with_reconciler: bool) -> dict[str, states.Stateful]:
        learners: dict[str, states.Stateful] = {
            f"{states.model_key(name)}/joint": joint for name, joint in self.joints.items()
        }
        if with_reconciler:
            learners[f"{states.model_key(self._settings.published_model)}/reconciler"] = self._reconcile.reconciler
        return learners

    def state(self) -> State:
        learned = states.save(self._learners(with_reconciler=len(self._reconcile.reconciler.entities) > 0))
        bounds = states.nest({"bounds": vars(self.bounds)}) if self.bounds else {}
        return {"roster": np.array(self.roster, dtype=str), **learned, **bounds, **self.outside_sums.state()}

    def admit(self, first_known: Mapping[str, int], days: Sequence[date]) -> list[list[str]]:
        """Enrol the entities that appear by these days' origins, and return every pool's members."""
        origins = [clock.moment(self._cycle.origin(day)) for day in days]
        enrolled = set(self.roster)
        arrivals = sorted((bisect_left(origins, known), name) for name, known in first_known.items())
        self.roster += [name for arrival, name in arrivals if arrival < len(origins) and name not in enrolled]
        refuse_if_too_dense(self._settings, len(self.roster))
        return [self.roster[start : start + POOL_SIZE] for start in range(0, len(self.roster), POOL_SIZE)]

    def combine(
        self, day: date, pool_days: Sequence[PoolDay], ledger: Ledger = (), *, issued: bool, covariance_up_to: int
    ) -> OriginForecast | None:
        """Finish an origin: learn how the pools' errors move together and, if it is `issued`, adjust and add up.

        Unless the model is dense, the result carries the covariance only for up to `covariance_up_to` entities.
        """
        shares = [share for share in pool_days if share.entities]
        if not shares:
            return None
        entities = tuple(name for share in shares for name in share.entities)
        memberships, is_first = [share.membership for share in pool_days], self.bounds is None
        retired = {name for each in memberships for name in each.retired}
        main, (groups, incomplete) = self._settings.published_model, self._groups(entities, retired, day)
        recent = np.concatenate([share.recent for share in shares])
        scope = Scope.stacked([share.scope for share in shares if share.scope])
        origin = PortfolioOrigin(self._cycle, day, entities, groups, recent, ledger, scope)
        drafts = {name: _gathered([share.answers.drafts[name] for share in shares]) for name in self.joints}
        sizes, self.bounds = np.abs(drafts[main].forecast.mean), drafts[main].bounds

        drafts[main] = passed_through(self._learned_stages, drafts[main], origin)
        for name, joint in self.joints.items():
            joint.learn(self._cycle.hour(day), entities, recent, drafts[name].forecast)
        if not issued:
            return None
        drafts |= {name: passed_through(stages, drafts[name], origin) for name, stages in self._issued_stages.items()}
        self.bounds = drafts[main].bounds

        summing = Summing(self._settings, origin, self.joints, incomplete)
        weights = _joined([share.answers.drafts[main] for share in shares], [share.answers.weights for share in shares])
        findings = [finding for share in shares for finding in share.findings]
        findings = membership.with_questions(findings, len(entities), self._settings)
        findings += () if is_first else membership.events(memberships, self._cycle, day)
        forecast = summing.issued(
            drafts,
            weather=np.concatenate([share.weather for share in shares]),
            weights=summing.weights(weights, sizes),
            findings=findings,
            covariance_up_to=covariance_up_to,
        )
        if guidance := self.outside_sums.latest:
            summing.add_guidance(forecast, guidance)
        return summing.with_chances(forecast, self._limits, drafts[main].bounds) if self._limits else forecast

    def _groups(self, entities: tuple[str, ...], retired: set[str], day: date) -> tuple[Groups, list[int]]:
        """Members' rows by group, and the issue's rows of the groups that lack an active member."""
        if self._grouped[0] != entities:
            named, groups = set(self._settings.entities), self._hierarchy.sums(entities)
            self._grouped = entities, groups, named.difference(entities, self._hierarchy.sums_over(named))
        _, groups, absent = self._grouped
        days = clock.days_between(*self._cycle.days_forecast(day))
        expected = [name for name in absent - retired if any(map(self._settings.entities[name].is_active, days))]
        lacking = self._hierarchy.sums_over(expected, metered=set(entities))
        return groups, [row for row, name in enumerate(groups, len(entities)) if name in lacking]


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


def _gathered(drafts: Sequence[Draft]) -> Draft:
    """The pools' drafts as one."""
    if len(drafts) == 1:
        return drafts[0]
    return Draft(
        stacked([draft.forecast for draft in drafts]),
        Bounds.stacked([draft.bounds for draft in drafts]),
        np.concatenate([draft.flags for draft in drafts]),
        tuple(finding for draft in drafts for finding in draft.findings),
        _joined(drafts, [draft.parts for draft in drafts]),
        _joined(drafts, [draft.generated for draft in drafts]),
    )


def _joined(drafts: Sequence[Draft], tables: Sequence[Mapping[str, Floats]]) -> dict[str, Floats]:
    """The pools' arrays by name: 0 where a pool has only others, and NaN where it has none."""
    blanks = [np.full(draft.flags.shape, 0 if table else np.nan) for draft, table in zip(drafts, tables, strict=True)]
    return {
        name: np.concatenate([table.get(name, blank) for table, blank in zip(tables, blanks, strict=True)])
        for name in dict.fromkeys(name for table in tables for name in table)
    }
