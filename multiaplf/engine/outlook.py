"""What one origin's forecast says jointly: covariances, scenarios, and the day's peak."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from multiaplf import clock
from multiaplf.engine.portfolio import Groups, Issue, Portfolio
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
class Outlook:
    settings: Settings
    day: date
    entities: tuple[str, ...]
    groups: Groups
    forecast: Forecast  # of the entities, at the published leads
    joint: JointErrors

    @classmethod
    def of(cls, settings: Settings, issue: Issue, portfolio: Portfolio) -> "Outlook":
        return cls(settings, issue.day, issue.entities, issue.groups, issue.singles, portfolio.joints[settings.model])

    @property
    def _names(self) -> list[str]:
        return [*self.entities, *self.groups]

    @property
    def _leads(self) -> slice:
        return self.settings.published_leads(self.day)

    @property
    def _stamps(self) -> pd.DatetimeIndex:
        origin = clock.step_number(self.settings.origin(self.day))
        return clock.step_stamps(origin + np.arange(self._leads.start, self._leads.stop), self.settings.timezone)

    def covariance(self) -> Iterator[pd.DataFrame]:
        """origin, timestamp, entity, other, covariance; an hour at a time."""
        if len(self.entities) > MOST_ENTITIES_IN_COVARIANCE:
            raise InputError(
                f"A covariance is given for at most {MOST_ENTITIES_IN_COVARIANCE} entities, and there are "
                f"{len(self.entities)}. Use scenarios, or name groups."
            )
        origin = clock.moment(self.settings.origin(self.day))
        for lead, matrix in enumerate(self.joint.covariance(self.forecast, leads=self._leads), self._leads.start + 1):
            yield covariance_rows(origin, np.array([lead]), self.entities, matrix[None]).to_pandas()

    def _paths(self, count: int, seed: int) -> Floats:
        """(count, entities and groups, H)."""
        most = MOST_SCENARIO_VALUES // self.forecast.mean.size
        if not 1 <= count <= most or seed < 0:
            raise InputError(f"Ask for 1 to {most} scenarios, with a seed of 0 or more; not {count} with seed {seed}.")
        paths = self.joint.scenarios(self.forecast, np.array(self.settings.quantiles), count, seed, self._leads)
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
                    "origin": self.settings.origin(self.day),
                    "scenario": start + scenario + 1,
                    "timestamp": self._stamps[lead],
                    "entity": names[entity],
                    "load": block.ravel(),
                }
            )

    def peaks(self, entity: str | None = None) -> pd.DataFrame:
        """Each hour's chance of being its day's peak, beside quantiles of that day's peak and energy.

        A day is the whole forecast or, in one longer than a day, each 24 leads.
        """
        names, stamps = self._names, self._stamps
        if entity is not None:
            check_entity(entity, names)
        paths = self._paths(min(_PEAK_PATHS, MOST_SCENARIO_VALUES // self.forecast.mean.size), seed=0)
        levels = np.array(self.settings.quantiles)
        length = len(stamps) if len(stamps) <= clock.STEPS_PER_DAY + 1 else clock.STEPS_PER_DAY
        frames = []
        for row in range(len(names)) if entity is None else [names.index(entity)]:
            for start in range(0, len(stamps), length):
                day = paths[:, row, start : start + length]
                columns = {"origin": self.settings.origin(self.day), "timestamp": stamps[start : start + length]}
                columns |= {"entity": names[row], "peak_chance": peak_chances(day)}
                for what, values in day_quantiles(day, levels).items():
                    columns |= {f"{what}_{quantile_column(q)}": value for q, value in zip(levels, values, strict=True)}
                frames.append(pd.DataFrame(columns))
        return pd.concat(frames, ignore_index=True)
