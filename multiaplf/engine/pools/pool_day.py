"""What a pool hands on from one origin."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from multiaplf.domain.finding import Finding, not_about
from multiaplf.engine.pools.membership import Membership
from multiaplf.engine.pools.model_set import Answers
from multiaplf.engine.stages import Scope
from multiaplf.models.base import Floats


class VerdictChange(NamedTuple):
    entity: str
    step: int  # its number
    load: float  # that was judged
    verdict: int


@dataclass
class PoolDay:
    """One pool's share of one origin, in steps. Without `entities` there was nothing to forecast."""

    verdicts: list[VerdictChange]
    entities: tuple[str, ...] = ()
    recent: Floats = field(default_factory=lambda: np.empty((0, 0)))  # screened loads just before the origin's hour
    weather: NDArray[np.int8] = field(default_factory=lambda: np.empty((0, 0), np.int8))  # WeatherKind, by step
    answers: Answers = field(default_factory=Answers)
    findings: list[Finding] = field(default_factory=list)  # about the inputs
    scope: Scope | None = None
    membership: Membership = field(default_factory=Membership)

    def without(self, names: Sequence[str]) -> "PoolDay":
        kept = np.flatnonzero(~np.isin(self.entities, names))
        if not (len(kept) and self.scope):
            return PoolDay(self.verdicts)
        answers = replace(
            self.answers,
            drafts={model: draft.of(kept, names) for model, draft in self.answers.drafts.items()},
            weights={name: weight[kept] for name, weight in self.answers.weights.items()},
        )
        entities = tuple(self.entities[row] for row in kept)
        findings = not_about(names, self.findings)
        return PoolDay(
            self.verdicts, entities, self.recent[kept], self.weather[kept], answers, findings, self.scope.of(kept)
        )
