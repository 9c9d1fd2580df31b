"""One origin's forecast put together from its pools' shares: their rows, the sums' rows and the limits' chances."""

from collections.abc import Callable, Container, Mapping, MutableMapping
from dataclasses import replace
from datetime import date
from functools import cached_property

import numpy as np

from multiaplf.domain import Cycle, Groups
from multiaplf.domain.finding import Finding
from multiaplf.engine.flags import Flag
from multiaplf.engine.issued.origin_forecast import OriginForecast, add_guidance
from multiaplf.engine.issuing.grouping import Grouping
from multiaplf.engine.issuing.limits import chances
from multiaplf.engine.issuing.outside_sums import Guidance
from multiaplf.engine.issuing.pool_errors import PoolErrors
from multiaplf.engine.issuing.shares import Share, stacked
from multiaplf.engine.issuing.summing import Summing
from multiaplf.models.base import Floats, Forecast
from multiaplf.models.bounds import Bounds
from multiaplf.models.sums.joint import JointErrors, error_paths
from multiaplf.models.sums.joint_factors import lead_correlation
from multiaplf.settings import Settings


class Publishing:
    """`take` every pool's share, and then ask for the `forecast`."""

    def __init__(
        self,
        settings: Settings,
        cycle: Cycle,
        day: date,
        grouping: Grouping,
        waiting: MutableMapping[int, Share],
        covariance_up_to: int,
    ) -> None:
        self._cycle = cycle
        self._day = day
        self._leads = cycle.published(day)
        self._grouping = grouping
        self._main = settings.published_model
        self._limits = settings.limits
        self._levels = np.array(settings.quantiles)
        self._summing = Summing(settings, grouping, waiting)
        self._wants_covariance = len(grouping.entities) <= covariance_up_to
        self._lead_moments = np.zeros((1, 1))
        self._at_risk: list[Finding] = []

    def take(self, number: int, share: Share, errors: PoolErrors) -> None:
        self._summing.take(number, share, errors)
        if self._limits:
            self._lead_moments = self._lead_moments + errors.joints[self._main].lead_moments()

    def forecast(
        self,
        errors: Mapping[int, PoolErrors],
        incomplete: Container[str],
        guidance: Guidance | None,
        keep: Callable[[OriginForecast], OriginForecast],
    ) -> OriginForecast:
        pieces = []
        singles: list[Forecast] = []  # each pool's, if a covariance is due
        is_dense = False
        for number, share in self._summing.pools(errors):
            pieces.append(keep(self._piece(self._grouping.by_pool[number], {}, share)))
            own = share.drafts[self._main].forecast
            is_dense = own.covariance is not None and len(self._grouping.pools) == 1
            if is_dense or self._wants_covariance:
                singles.append(own)
        sums = self._sums(incomplete)
        findings = add_guidance(sums, guidance, self._leads) if guidance else []
        findings += sorted(self._at_risk, key=lambda risk: risk.evidence["chance"], reverse=True)
        covariance = None
        if singles:
            joint = JointErrors.joined([errors[number].joints[self._main] for number in self._grouping.pools])
            covariance = joint.covariance(singles[0] if is_dense else stacked(singles))[self._leads]
        whole = OriginForecast.joined([*pieces, keep(sums)])
        return replace(whole, findings=findings, dense=is_dense, covariance=covariance)

    def _sums(self, incomplete: Container[str]) -> OriginForecast:
        sums = self._piece((), self._grouping.groups, self._summing.sums())
        for row, name in enumerate(sums.groups):
            if name in incomplete:
                for flags in sums.flags.values():
                    flags[row] |= Flag.INCOMPLETE.value
        return sums

    def _piece(self, entities: tuple[str, ...], groups: Groups, share: Share) -> OriginForecast:
        piece = OriginForecast.piece(self._day, self._leads, entities, groups, share)
        if not self._limits:
            return piece
        bounds = share.drafts[self._main].bounds
        columns, at_risk = chances(
            self._limits,
            [*entities, *groups],
            piece.forecasts[self._main],
            self._levels,
            Bounds(bounds.lower[:, self._leads], bounds.upper[:, self._leads]),
            self._error_paths,
            self._cycle,
            self._day,
        )
        self._at_risk += at_risk
        return replace(piece, columns=piece.columns | columns)

    @cached_property
    def _error_paths(self) -> Floats:
        return error_paths(lead_correlation(self._lead_moments, self._cycle.grid.per_hour)[self._leads, self._leads])
