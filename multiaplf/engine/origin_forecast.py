"""One origin's forecasts as they are issued: at the published leads, with their sums."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
from numpy.typing import NDArray

from multiaplf.domain import Groups
from multiaplf.domain.finding import Finding, Kind, merged
from multiaplf.engine.adjusting import ADJUSTMENT_PART
from multiaplf.engine.flags import MEANING, Flag, Flags, raised
from multiaplf.engine.limits import chances
from multiaplf.engine.model_set import dropped_component
from multiaplf.engine.outside_sums import Guidance
from multiaplf.engine.stages import Draft, PortfolioOrigin
from multiaplf.models.base import Floats, Forecast, Parts
from multiaplf.models.bounds import Bounds
from multiaplf.models.joint import JointErrors
from multiaplf.models.registry import spec
from multiaplf.settings import Settings
from multiaplf.settings.entities import Limits

GENERATION_COLUMNS = ("gross", "solar", "wind")

_ALWAYS_EXPLAINED = Flag.LOADS_PROBLEM | Flag.WEATHER_PROBLEM | Flag.STALE


@dataclass(frozen=True)
class OriginForecast:
    """Rows are the entities, then the groups."""

    day: date
    entities: tuple[str, ...]
    groups: Groups
    forecasts: dict[str, Forecast]  # by model, the published one first
    flags: dict[str, Flags]  # likewise
    weather: NDArray[np.int8]
    parts: Parts  # of the published mean; none if it is not explained
    weights: dict[str, Floats]  # of the components of a combination that is explained
    columns: dict[str, Floats]  # that the published forecast has only with a ledger, limits or generation
    findings: list[Finding]  # about the published forecast
    dense: bool  # the published model gives the covariance itself
    covariance: Floats | None  # (H, K, K) between entities, under the published model

    @property
    def singles(self) -> Forecast:
        """The published model's forecast of the entities alone."""
        main, rows = next(iter(self.forecasts.values())), slice(len(self.entities))
        return Forecast(main.mean[rows], main.std[rows], main.quantiles[rows], self.covariance if self.dense else None)

    def flag(self, flag: Flag, entities: Sequence[str] = ()) -> None:
        """In every model's rows of those entities and of their sums; by default in all."""
        is_named = np.isin(self.entities, entities) | (not entities)
        for flags in self.flags.values():
            flags[_with_groups(is_named, self.groups, np.logical_or)] |= flag.value

    def plain_findings(self) -> list[Finding]:
        """One for each flag of the published forecast, about the entities of which no finding says more."""
        flags, findings = np.bitwise_or.reduce(next(iter(self.flags.values())), axis=1), []
        explained = {(finding.kind, name) for finding in self.findings for name in finding.entities}
        for flag in Flag(int(np.bitwise_or.reduce(flags))) & ~_ALWAYS_EXPLAINED:
            kind = Kind[str(flag.name)]
            # A sum carries its members' flags, and has only this one of its own.
            names = [*self.entities, *(self.groups if flag is Flag.INCOMPLETE else ())]
            flagged = (names[row] for row in np.flatnonzero(flags[: len(names)] & flag.value))
            if entities := tuple(name for name in flagged if (kind, name) not in explained):
                findings.append(Finding(kind, f"The forecast is flagged {kind}. {MEANING[flag]}", entities))
        return findings


class Summing:
    """Adds the sums' rows to all that is known of the entities."""

    def __init__(
        self, settings: Settings, origin: PortfolioOrigin, joints: Mapping[str, JointErrors], incomplete: list[int]
    ) -> None:
        """`incomplete` are the rows of the sums that lack a member."""
        self._settings, self._origin, self._joints, self._incomplete = settings, origin, joints, incomplete
        self._leads, self._levels = origin.cycle.published(origin.day), np.array(settings.quantiles)
        self._groups, self._main = origin.groups, settings.published_model

    def issued(
        self,
        drafts: Mapping[str, Draft],
        *,
        weather: NDArray[np.int8],
        weights: dict[str, Floats],
        findings: Sequence[Finding],
        covariance_up_to: int,
    ) -> OriginForecast:
        main, entities = drafts[self._main], self._origin.entities
        parts = {name: self._added(part) for name, part in main.parts.items()}
        adjustment = {"adjustment": parts[ADJUSTMENT_PART]} if ADJUSTMENT_PART in parts else {}
        dense, covariance = main.forecast.covariance is not None, None
        if dense or len(entities) <= covariance_up_to:
            covariance = self._joints[self._main].covariance(main.forecast)[self._leads]
        return OriginForecast(
            self._origin.day,
            entities,
            self._groups,
            forecasts={name: self._forecast(name, draft) for name, draft in drafts.items()},
            flags={name: self._flags(draft) for name, draft in drafts.items()},
            weather=_with_groups(weather[:, self._leads], self._groups, np.maximum),
            parts=parts if "level" in parts else {},
            weights=weights,
            columns=adjustment | self._generation(main),
            findings=merged([*main.findings, *findings]),
            dense=dense,
            covariance=covariance,
        )

    def weights(self, weights: Mapping[str, Floats], sizes: Floats) -> dict[str, Floats]:
        """A sum's is the mean of its members', by their sizes."""
        sizes = sizes + np.finfo(float).tiny
        return {name: self._added(weight * sizes) / self._added(sizes) for name, weight in weights.items()}

    def add_guidance(self, issued: OriginForecast, guidance: Guidance) -> None:
        """Put the outside forecasts of sums, their weights and their flags in those sums' rows."""
        rows, leads = [len(issued.entities) + list(self._groups).index(name) for name in guidance.sums], self._leads
        for name, given in guidance.forecasts.items():
            is_given = np.isfinite(given.mean[:, leads])
            for column in ("mean", "std", "quantiles"):
                values = getattr(issued.forecasts[name], column)
                own = values[rows]
                own[is_given] = getattr(given, column)[:, leads][is_given]
                values[rows] = own
        for name, weight in issued.weights.items():
            weight[rows] *= 1 - sum(each[:, leads] for each in guidance.weights.values())
            if name in guidance.weights:
                weight[rows] += guidance.weights[name][:, leads]
        for name, dropped in guidance.dropped.items():
            issued.flags[self._main][rows] |= raised({Flag.MEMBER_DROPPED: dropped[:, leads]})
            if sums := tuple(guidance.sums[row] for row in np.flatnonzero(dropped[:, leads].any(axis=1))):
                issued.findings.append(dropped_component(name, sums))

    def with_chances(self, issued: OriginForecast, limits: Mapping[str, Limits], bounds: Bounds) -> OriginForecast:
        columns, at_risk = chances(
            limits,
            [*issued.entities, *issued.groups],
            issued.forecasts[self._main],
            self._levels,
            Bounds(self._added(bounds.lower), self._added(bounds.upper)),
            self._joints[self._main].error_paths(self._leads),
            self._origin,
        )
        return replace(issued, columns=issued.columns | columns, findings=issued.findings + at_risk)

    def _generation(self, draft: Draft) -> dict[str, Floats]:
        """The GENERATION_COLUMNS, for the entities that have a plant and the sums that hold any."""
        if not draft.generated:
            return {}
        has_plant = self._added(np.isfinite(draft.generated["solar"]).astype(float)) > 0
        outputs = {kind: self._added(np.nan_to_num(output)) for kind, output in draft.generated.items()}
        columns = {"gross": self._added(draft.forecast.mean) + sum(outputs.values()), **outputs}
        return {name: np.where(has_plant, values, np.nan) for name, values in columns.items()}

    def _added(self, values: Floats) -> Floats:
        return _with_groups(values, self._groups, np.add)[:, self._leads]

    def _forecast(self, model: str, draft: Draft) -> Forecast:
        sums = self._joints[model].sums(draft.forecast, self._groups, self._levels)
        if spec(model, self._settings).is_bounded:
            lower, upper = (_of_groups(side, self._groups, np.add) for side in (draft.bounds.lower, draft.bounds.upper))
            sums = Bounds(lower, upper).hold(sums)
        return stacked([draft.forecast, sums], self._leads)

    def _flags(self, draft: Draft) -> Flags:
        flags = _with_groups(draft.flags[:, self._leads], self._groups, np.bitwise_or)
        flags[self._incomplete] |= Flag.INCOMPLETE.value
        return flags


def stacked(forecasts: Sequence[Forecast], leads: slice = slice(None)) -> Forecast:
    """Several forecasts' rows as one, without a covariance."""
    return Forecast(
        np.concatenate([forecast.mean[:, leads] for forecast in forecasts]),
        np.concatenate([forecast.std[:, leads] for forecast in forecasts]),
        np.concatenate([forecast.quantiles[:, leads] for forecast in forecasts]),
    )


def _of_groups(values: NDArray, groups: Groups, operation: np.ufunc) -> NDArray:
    return np.array([operation.reduce(values[rows]) for rows in groups.values()])


def _with_groups(values: NDArray, groups: Groups, operation: np.ufunc) -> NDArray:
    return np.concatenate([values, _of_groups(values, groups, operation)])
