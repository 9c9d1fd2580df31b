"""The last look at a forecast, after everything has been done to it."""

from dataclasses import dataclass

import numpy as np

from multiaplf.domain.adjustment import Adjustment
from multiaplf.domain.finding import Command, Finding, Kind
from multiaplf.engine.flags import Flag
from multiaplf.engine.issuing.adjusting import ADJUSTMENT_PART, Adjust
from multiaplf.engine.stages import Draft, PortfolioOrigin

STARTLING = 4  # times the entity's largest load; a lesser adjustment is taken to be meant


@dataclass(frozen=True)
class LastCheck:
    """Flags a forecast far outside what the entity has done, and names any adjustments that took it there."""

    adjust: Adjust
    part = None

    def apply(self, draft: Draft, origin: PortfolioOrigin) -> Draft:
        mean = draft.forecast.mean
        scope = origin.scope
        is_far = scope.plausible.is_outside(mean) & (scope.stated.lower < scope.stated.upper)
        if not is_far.any():
            return draft
        was_far = scope.plausible.is_outside(mean - draft.parts.get(ADJUSTMENT_PART, 0))
        startles = is_far & ~was_far & (np.abs(mean) > STARTLING * scope.largest) & (scope.largest > 0)
        leads = origin.cycle.published(origin.day)
        rows = np.flatnonzero(startles[:, leads].any(axis=1)).tolist()
        findings = [self._adjusted_far(row, draft, origin) for row in rows]
        return draft.flagged(Flag.IMPLAUSIBLE, (is_far & was_far) | startles, *findings)

    def _adjusted_far(self, row: int, draft: Draft, origin: PortfolioOrigin) -> Finding:
        entity = origin.entities[row]
        largest = float(origin.scope.largest[row, 0])
        reach = float(np.nanmax(np.abs(draft.forecast.mean[row])))
        causes = [each for each, _ in self.adjust.due(origin) if self._reaches(each, row, origin)]
        names = "; ".join(f"on '{each.entity}', {each}" for each in causes)
        text = f"Adjustments take the forecast to {reach:,.6g}, where the largest load is {largest:,.4g}: {names}."
        find = Command("If that is not meant, find the one to withdraw", ("adjust", "list"))
        return Finding(
            Kind.IMPLAUSIBLE, text, (entity,), evidence={"reach": reach, "largest": largest}, remedies=(find,)
        )

    def _reaches(self, adjustment: Adjustment, row: int, origin: PortfolioOrigin) -> bool:
        name = adjustment.entity
        at_or_above = name, adjustment.onto, *self.adjust.hierarchy.ancestors(name)
        return origin.entities[row] in at_or_above or row in origin.groups.get(name, ())
