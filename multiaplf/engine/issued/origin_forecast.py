"""One origin's forecasts as they are issued: at the published leads, with their sums."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import date

import numpy as np
from numpy.typing import NDArray

from multiaplf.domain import Groups
from multiaplf.domain.finding import Finding, Kind
from multiaplf.engine.flags import MEANING, Flag, Flags, raised
from multiaplf.engine.issuing.adjusting import ADJUSTMENT_PART
from multiaplf.engine.issuing.outside_sums import Guidance
from multiaplf.engine.issuing.shares import Share, concatenated, stacked
from multiaplf.engine.pools.model_set import dropped_component
from multiaplf.engine.stages import Draft
from multiaplf.models.base import Floats, Forecast, Parts

GENERATION_COLUMNS = ("gross", "solar", "wind")

_ALWAYS_EXPLAINED = Flag.LOADS_PROBLEM | Flag.WEATHER_PROBLEM | Flag.STALE


@dataclass(frozen=True)
class OriginForecast:
    """Rows are the entities, then the groups. A piece of one has a pool's entities, or the groups."""

    day: date
    entities: tuple[str, ...]
    groups: Groups
    forecasts: dict[str, Forecast]  # by model, the published one first
    flags: dict[str, Flags]  # likewise
    weather: NDArray[np.int8]
    parts: Parts  # of the published mean; none if it is not explained
    weights: dict[str, Floats]  # of the components of a combination that is explained
    columns: dict[str, Floats]  # that the published forecast has only with a ledger, limits or generation
    findings: list[Finding] = field(default_factory=list)  # about the published forecast
    dense: bool = False  # the published model gives the covariance itself
    covariance: Floats | None = None  # (H, K, K) between entities, under the published model

    @classmethod
    def piece(
        cls, day: date, leads: slice, entities: tuple[str, ...], groups: Groups, share: Share
    ) -> "OriginForecast":
        main = next(iter(share.drafts.values()))
        adjustment = {"adjustment": main.parts[ADJUSTMENT_PART]} if ADJUSTMENT_PART in main.parts else {}

        def published(table: dict[str, NDArray]) -> dict[str, NDArray]:
            return {name: values[:, leads] for name, values in table.items()}

        return cls(
            day,
            entities,
            groups,
            forecasts={name: _at(draft.forecast, leads) for name, draft in share.drafts.items()},
            flags=published({name: draft.flags for name, draft in share.drafts.items()}),
            weather=share.weather[:, leads],
            parts=published(main.parts) if "level" in main.parts else {},
            weights=published(share.weights),
            columns=published(adjustment | _generation(main)),
        )

    @classmethod
    def joined(cls, pieces: Sequence["OriginForecast"]) -> "OriginForecast":
        """That of the groups comes last."""
        return cls(
            pieces[0].day,
            tuple(name for piece in pieces for name in piece.entities),
            pieces[-1].groups,
            forecasts={name: stacked([piece.forecasts[name] for piece in pieces]) for name in pieces[0].forecasts},
            flags=concatenated([piece.flags for piece in pieces]),
            weather=np.concatenate([piece.weather for piece in pieces]),
            parts=concatenated([piece.parts for piece in pieces]),
            weights=concatenated([piece.weights for piece in pieces]),
            columns=concatenated([piece.columns for piece in pieces]),
        )

    @property
    def published_model(self) -> str:
        return next(iter(self.flags))

    def outline(self) -> "OriginForecast":
        """Without its steps: only who is forecast, and the published forecast's flags."""
        main = self.published_model
        flags = {main: np.bitwise_or.reduce(self.flags[main], axis=1, keepdims=True)}
        no_steps = np.empty((len(self.weather), 0), np.int8)
        return replace(self, forecasts={}, flags=flags, weather=no_steps, parts={}, weights={}, columns={})

    @property
    def singles(self) -> Forecast:
        """The published model's forecast of the entities alone."""
        main = self.forecasts[self.published_model]
        rows = slice(len(self.entities))
        return Forecast(main.mean[rows], main.std[rows], main.quantiles[rows], self.covariance if self.dense else None)

    def plain_findings(self) -> list[Finding]:
        """One for each flag of the published forecast, about the entities of which no finding says more."""
        flags = np.bitwise_or.reduce(self.flags[self.published_model], axis=1)
        findings = []
        explained = {(finding.kind, name) for finding in self.findings for name in finding.entities}
        for flag in Flag(int(np.bitwise_or.reduce(flags))) & ~_ALWAYS_EXPLAINED:
            kind = Kind[str(flag.name)]
            # A sum carries its members' flags, and has only this one of its own.
            names = [*self.entities, *(self.groups if flag is Flag.INCOMPLETE else ())]
            flagged = (names[row] for row in np.flatnonzero(flags[: len(names)] & flag.value))
            if entities := tuple(name for name in flagged if (kind, name) not in explained):
                findings.append(Finding(kind, f"The forecast is flagged {kind}. {MEANING[flag]}", entities))
        return findings


def add_guidance(sums: OriginForecast, guidance: Guidance, leads: slice) -> list[Finding]:
    """Put the outside forecasts of sums, their weights and their flags in the piece of the groups."""
    rows = [list(sums.groups).index(name) for name in guidance.sums]
    findings = []
    for name, given in guidance.forecasts.items():
        is_given = np.isfinite(given.mean[:, leads])
        for column in ("mean", "std", "quantiles"):
            values = getattr(sums.forecasts[name], column)
            own = values[rows]
            own[is_given] = getattr(given, column)[:, leads][is_given]
            values[rows] = own
    for name, weight in sums.weights.items():
        weight[rows] *= 1 - sum(each[:, leads] for each in guidance.weights.values())
        if name in guidance.weights:
            weight[rows] += guidance.weights[name][:, leads]
    for name, dropped in guidance.dropped.items():
        sums.flags[sums.published_model][rows] |= raised({Flag.MEMBER_DROPPED: dropped[:, leads]})
        if lacking := tuple(guidance.sums[row] for row in np.flatnonzero(dropped[:, leads].any(axis=1))):
            findings.append(dropped_component(name, lacking))
    return findings


def _at(forecast: Forecast, leads: slice) -> Forecast:
    return Forecast(forecast.mean[:, leads], forecast.std[:, leads], forecast.quantiles[:, leads])


def _generation(draft: Draft) -> dict[str, Floats]:
    """The GENERATION_COLUMNS, for the entities that have a plant and the sums that hold any."""
    if not draft.generated:
        return {}
    outputs = {kind: np.nan_to_num(output) for kind, output in draft.generated.items()}
    columns = {"gross": draft.forecast.mean + sum(outputs.values()), **outputs}
    return {name: np.where(np.isfinite(draft.generated["solar"]), values, np.nan) for name, values in columns.items()}
