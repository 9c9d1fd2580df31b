"""What a model has noticed of changes that nobody announced, in flags and findings."""

from dataclasses import dataclass

import numpy as np

from multiaplf.domain import remedies
from multiaplf.domain.finding import Finding, Kind
from multiaplf.domain.weather import DRIVERS, usual_column
from multiaplf.engine.flags import Flag
from multiaplf.engine.pools.pool_stages import PoolOrigin
from multiaplf.engine.stages import Draft
from multiaplf.models.adaptive.change_fit import BY_CLOCK, IN_LEVEL, IN_SIZE, ON_WORKING_DAYS
from multiaplf.models.base import INPUT_PREFIX, Change, Noticing

# Each for a load that has fallen, and for one that has risen.
_LOOKS = {
    IN_SIZE: ("it has shrunk in proportion, as after a transfer", "it has grown in proportion, as after a transfer"),
    IN_LEVEL: ("it has fallen by a steady amount", "it has risen by a steady amount"),
    BY_CLOCK: ("its day has a new shape, as with a battery or a new tariff",) * 2,
    ON_WORKING_DAYS: (
        "it draws less on working days, as when a shift ends",
        "it draws more on working days, as with a new shift",
    ),
}


@dataclass(frozen=True)
class Announce:
    model: Noticing
    part = None

    def apply(self, draft: Draft, origin: PoolOrigin) -> Draft:
        if not (changes := self.model.open_changes()):
            return draft
        has_changed = np.isin(origin.window.entities, [change.entity for change in changes])
        return draft.flagged(Flag.CHANGED, has_changed[:, None], *(_finding(change, origin) for change in changes))


def _finding(change: Change, origin: PoolOrigin) -> Finding:
    grid = origin.cycle.grid.hourly
    since, now = grid.stamps(np.array([change.since, origin.window.origin - 1]))
    looks = _looks(change)
    day = since.tz_convert(grid.timezone).date()
    text = f"The load has changed since about {day}: {looks}. The forecast follows that."
    reject = remedies.ruling("If those readings are wrong", change.entity, (since, now), grid.timezone, accept=False)
    evidence = {"likeness": change.likeness, "looks": looks}
    return Finding(Kind.CHANGED, text, (change.entity,), (since, now), evidence, (reject,))


def _looks(change: Change) -> str:
    rises = change.direction > 0
    if change.likeness in _LOOKS:
        return _LOOKS[change.likeness][rises]
    follows = f"it now {'rises' if rises else 'falls'} with '{change.likeness.removeprefix(INPUT_PREFIX)}'"
    for plant, names in DRIVERS.items():
        if usual_column((change.likeness,), names):
            cause = f"when {plant} generation stops" if rises else f"with new {plant} generation"
            return f"{follows}, as {cause}"
    return follows
