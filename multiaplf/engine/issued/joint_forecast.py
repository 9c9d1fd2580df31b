"""What one origin's forecast says jointly: covariances, scenarios, and the day's peak."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property

import numpy as np
import pandas as pd

from multiaplf import clock
from multiaplf.domain import Cycle, Groups
from multiaplf.engine.issued.local_days import local_days, published_stamps
from multiaplf.engine.issued.origin_forecast import OriginForecast
from multiaplf.engine.issued.rounding import as_issued
from multiaplf.engine.issued.tables import covariance_rows, quantile_column
from multiaplf.engine.issuing.pool_errors import PoolErrors
from multiaplf.engine.portfolio import Portfolio
from multiaplf.errors import InputError
from multiaplf.models.base import Floats, Forecast
from multiaplf.models.bounds import Bounds
from multiaplf.models.sums.joint import JointErrors
from multiaplf.models.sums.scenarios import day_quantiles, peak_chances
from multiaplf.settings import Settings
from multiaplf.settings.base import suggestion

MOST_ENTITIES_IN_COVARIANCE = 1000
MOST_SCENARIO_VALUES = 250_000_000
_NAMES_SHOWN = 12
_PEAK_PATHS = 2000
_ROWS_AT_ONCE = 2_000_000


def check_entity(name: str, names: list[str]) -> None:
    if name not in names:
        shown = ", ".join(names[:_NAMES_SHOWN]) + (", ..." if len(names) > _NAMES_SHOWN else "")
        raise InputError(f"There is no entity '{name}'.{suggestion(name, names)} The entities are: {shown}.")


@dataclass(frozen=True)
class JointForecast:
    settings: Settings
    cycle: Cycle
    day: date
    entities: tuple[str, ...]
    groups: Groups
    forecast: Forecast  # of the entities, at the published leads
    portfolio: Portfolio  # as that origin left it

    @classmethod
    def of(cls, settings: Settings, cycle: Cycle, issue: OriginForecast, portfolio: Portfolio) -> "JointForecast":
        """Rounded as the warehouse has it, so that both give the same scenarios."""
        return cls(settings, cycle, issue.day, issue.entities, issue.groups, as_issued(issue.singles), portfolio)

    @cached_property
    def _errors(self) -> list[PoolErrors]:
        return [self.portfolio.errors[number] for number in sorted(self.portfolio.errors)]

    @cached_property
    def _joint(self) -> JointErrors:
        return JointErrors.joined([pool.joints[self.settings.published_model] for pool in self._errors])

    @property
    def names(self) -> list[str]:
        return [*self.entities, *self.groups]

    @property
    def _leads(self) -> slice:
        return self.cycle.published(self.day)

    @property
    def _unpublished(self) -> slice:
        return slice(self.cycle.steps_passed, self._leads.start)

    @property
    def _stamps(self) -> pd.DatetimeIndex:
        return published_stamps(self.cycle, self.day)

    def covariance(self) -> Iterator[pd.DataFrame]:
        """origin, timestamp, entity, other, covariance; a step at a time."""
        if len(self.entities) > MOST_ENTITIES_IN_COVARIANCE:
            raise InputError(
                f"A covariance is given for at most {MOST_ENTITIES_IN_COVARIANCE} entities, and there are "
                f"{len(self.entities)}. Use scenarios, or name groups."
            )
        origin = clock.moment(self.cycle.origin(self.day))
        matrices = self._joint.covariance(self.forecast, leads=self._leads)
        for lead, matrix in zip(self.cycle.leads(self.day), matrices, strict=True):
            yield covariance_rows(self.cycle.grid, origin, np.array([lead]), self.entities, matrix[None]).to_pandas()

    def _paths(self, count: int, seed: int) -> Floats:
        """(count, entities and groups, H)."""
        most = MOST_SCENARIO_VALUES // self.forecast.mean.size
        if not 1 <= count <= most or seed < 0:
            raise InputError(f"Ask for 1 to {most} scenarios, with a seed of 0 or more; not {count} with seed {seed}.")
        paths = self._joint.scenarios(self.forecast, np.array(self.settings.quantiles), count, seed, self._leads)
        if by_pool := [pool.bounds for pool in self._errors if pool.bounds]:
            bounds = Bounds.stacked(by_pool)
            paths.clip(bounds.lower[:, self._leads], bounds.upper[:, self._leads], out=paths)
        return np.hstack([paths, *(paths[:, rows].sum(axis=1, keepdims=True) for rows in self.groups.values())])

    def scenarios(self, count: int, seed: int) -> Iterator[pd.DataFrame]:
        """origin, scenario, timestamp, entity, load; some scenarios at a time."""
        paths = self._paths(count, seed)
        names = pd.Index(self.names)
        size = max(_ROWS_AT_ONCE // paths[0].size, 1)
        for start in range(0, count, size):
            block = paths[start : start + size]
            scenario, entity, lead = np.indices(block.shape).reshape(3, -1)
            yield pd.DataFrame(
                {
                    "origin": self.cycle.origin(self.day),
                    "scenario": start + scenario + 1,
                    "timestamp": self._stamps[lead],
                    "entity": names[entity],
                    "load": block.ravel(),
                }
            )

    def members(self, entity: str | None = None) -> dict[str, list[str]]:
        """Those of one entity or sum, or of each. An entity is its own."""
        sums = {name: [self.entities[row] for row in rows] for name, rows in self.groups.items()}
        if entity is not None:
            check_entity(entity, self.names)
        return {name: sums.get(name, [name]) for name in (self.names if entity is None else [entity])}

    @cached_property
    def peak_paths(self) -> Floats:
        """(paths, entities and groups, H)."""
        return self._paths(min(_PEAK_PATHS, MOST_SCENARIO_VALUES // self.forecast.mean.size), seed=0)

    def rest_of_today(self, members: Sequence[str]) -> Floats:
        """Paths (N, steps) of those entities' sum without adjustments, from the origin to the first step published.

        No scenarios cover these steps, so the entities' errors are taken to move as one.
        """
        wanted = set(members)
        rows = [row for row, name in enumerate(self.entities) if name in wanted]
        mean, std = (values[rows, self._unpublished].sum(axis=0) for values in self._joint.latest())
        return mean + std * self._unpublished_errors

    @cached_property
    def _unpublished_errors(self) -> Floats:
        return self._joint.error_paths(self._unpublished)[: len(self.peak_paths)]

    def peaks(self, entity: str | None = None) -> pd.DataFrame:
        """Each step's chance of being its day's peak, beside quantiles of that day's peak and energy.

        A day is a local date, as far as the forecast covers it; `partial_day` marks one that it covers in part.
        """
        names = self.names
        if entity is not None:
            check_entity(entity, names)
        stamps = self._stamps
        levels = np.array(self.settings.quantiles)
        days = local_days(self.cycle, self.day)
        frames = []
        for row, name in enumerate(names):
            if entity not in (None, name):
                continue
            for day in days:
                of_day = self.peak_paths[:, row, day.steps]
                columns = {"origin": self.cycle.origin(self.day), "timestamp": stamps[day.steps], "entity": name}
                columns["peak_chance"] = peak_chances(of_day)
                for what, values in day_quantiles(of_day, levels, self.cycle.grid.per_hour).items():
                    for level, value in zip(levels, values, strict=True):
                        columns[f"{what}_{quantile_column(level)}"] = value
                frames.append(pd.DataFrame(columns | {"day": str(day.date), "partial_day": day.is_partial}))
        return pd.concat(frames, ignore_index=True)
