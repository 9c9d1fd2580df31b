"""What one origin's forecast says jointly: covariances, scenarios, and the day's peak."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import pandas as pd

from multiaplf import clock
from multiaplf.domain import Cycle, Groups
from multiaplf.engine.portfolio import Issue, Portfolio
from multiaplf.engine.tables import covariance_rows, quantile_column
from multiaplf.errors import InputError
from multiaplf.models.base import Floats, Forecast
from multiaplf.models.joint import JointErrors
from multiaplf.models.scenarios import day_quantiles, peak_chances
from multiaplf.settings import Settings
from multiaplf.settings.base import suggestion

MOST_ENTITIES_IN_COVARIANCE = 1000
MOST_SCENARIO_VALUES = 250_000_000
_PEAK_PATHS = 2000
_ROWS_AT_ONCE = 2_000_000


def check_entity(name: str, names: list[str]) -> None:
    if name not in names:
        shown = ", ".join(names[:12]) + (", ..." if len(names) > 12 else "")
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
    def of(cls, settings: Settings, cycle: Cycle, issue: Issue, portfolio: Portfolio) -> "JointForecast":
        return cls(settings, cycle, issue.day, issue.entities, issue.groups, issue.singles, portfolio)

    @property
    def _joint(self) -> JointErrors:
        return self.portfolio.joints[self.settings.published_model]

    @property
    def _names(self) -> list[str]:
        return [*self.entities, *self.groups]

    @property
    def _leads(self) -> slice:
        return self.cycle.published(self.day)

    @property
    def _stamps(self) -> pd.DatetimeIndex:
        grid = self.cycle.grid
        return grid.stamps(self.cycle.hour(self.day) * grid.per_hour + np.arange(self._leads.start, self._leads.stop))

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
        if bounds := self.portfolio.bounds:
            paths.clip(bounds.lower[:, self._leads], bounds.upper[:, self._leads], out=paths)
        return np.hstack([paths, *(paths[:, rows].sum(axis=1, keepdims=True) for rows in self.groups.values())])

    def scenarios(self, count: int, seed: int) -> Iterator[pd.DataFrame]:
        """origin, scenario, timestamp, entity, load; some scenarios at a time."""
        paths, names = self._paths(count, seed), pd.Index(self._names)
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

    def peaks(self, entity: str | None = None) -> pd.DataFrame:
        """Each step's chance of being its day's peak, beside quantiles of that day's peak and energy.

        A day is a local date, as far as the forecast covers it; `partial_day` marks one that it covers in part.
        """
        names, stamps = self._names, self._stamps
        if entity is not None:
            check_entity(entity, names)
        paths = self._paths(min(_PEAK_PATHS, MOST_SCENARIO_VALUES // self.forecast.mean.size), seed=0)
        levels, days = np.array(self.settings.quantiles), list(self._local_days())
        frames = []
        for row in range(len(names)) if entity is None else [names.index(entity)]:
            for day, steps, is_partial in days:
                of_day = paths[:, row, steps]
                columns = {"origin": self.cycle.origin(self.day), "timestamp": stamps[steps], "entity": names[row]}
                columns["peak_chance"] = peak_chances(of_day)
                for what, values in day_quantiles(of_day, levels, self.cycle.grid.per_hour).items():
                    columns |= {f"{what}_{quantile_column(q)}": value for q, value in zip(levels, values, strict=True)}
                frames.append(pd.DataFrame(columns | {"day": str(day), "partial_day": is_partial}))
        return pd.concat(frames, ignore_index=True)

    def _local_days(self) -> Iterator[tuple[date, slice, bool]]:
        """Each local date that the forecast touches, its steps, and whether the forecast leaves some of it out."""
        stamps, grid = self._stamps, self.cycle.grid
        for day in clock.days_between(*(clock.local_day(stamps[end], grid.timezone) for end in (0, -1))):
            start, end = (clock.local_time(midnight, 0, grid.timezone) for midnight in (day, day + timedelta(days=1)))
            first, last = stamps.searchsorted([start, end])
            yield day, slice(first, last), last - first < (end - start) // grid.step
