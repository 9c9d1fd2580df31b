"""All entities together: which pool each belongs to, and the forecasts of their sums."""

from bisect import bisect_left
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
from numpy.typing import NDArray

from multiaplf import clock
from multiaplf.engine.flags import Flag
from multiaplf.engine.pool import PoolDay
from multiaplf.errors import InputError
from multiaplf.models import states
from multiaplf.models.base import PARTS, Floats, Forecast, State
from multiaplf.models.joint import JointErrors
from multiaplf.settings.schema import PUBLISHED_MODELS, Entity, Settings

POOL_SIZE = 200
MOST_ENTITIES_WITH_STORED_COVARIANCE = 20
_STRETCH_CELLS = 2_000_000
_LONGEST_STRETCH = 122

Groups = dict[str, NDArray[np.intp]]


@dataclass(frozen=True)
class Issue:
    """One origin's forecasts at the published leads. Rows are the entities, then the groups."""

    day: date
    entities: tuple[str, ...]
    groups: Groups
    forecasts: dict[str, Forecast]  # by model, the main one first
    flags: NDArray[np.uint16]
    weather: NDArray[np.int8]
    parts: Floats | None
    dense: bool  # the main model gives the covariance itself
    covariance: Floats | None  # (H, K, K) between entities, under the main model

    @property
    def singles(self) -> Forecast:
        """The main model's forecast of the entities alone."""
        main, rows = next(iter(self.forecasts.values())), slice(len(self.entities))
        return Forecast(main.mean[rows], main.std[rows], main.quantiles[rows], self.covariance if self.dense else None)


class Portfolio:
    def __init__(self, settings: Settings, state: State | None = None) -> None:
        self._settings = settings
        self.roster: list[str] = []  # in order of arrival, for good: pools never reshuffle
        self.joints = {name: JointErrors(settings.lead_count) for name in settings.models}
        self._grouped: tuple[tuple[str, ...], Groups, set[str]] = ((), {}, set())
        if state:
            self.roster = state["roster"].tolist()
            for number, joint in enumerate(self.joints.values()):
                joint.restore(states.part(state, f"joint{number}"))

    def state(self) -> State:
        joints = {f"joint{number}": joint.state() for number, joint in enumerate(self.joints.values())}
        return {"roster": np.array(self.roster, dtype=str), **states.nest(joints)}

    def admit(self, first_known: Mapping[str, int], days: Sequence[date]) -> list[list[str]]:
        """Enrol the entities that appear by these days' origins, and return every pool's members."""
        origins = [clock.moment(self._settings.origin(day)) for day in days]
        enrolled = set(self.roster)
        arrivals = sorted((bisect_left(origins, known), name) for name, known in first_known.items())
        self.roster += [name for arrival, name in arrivals if arrival < len(origins) and name not in enrolled]
        refuse_if_too_dense(self._settings, len(self.roster))
        return [self.roster[start : start + POOL_SIZE] for start in range(0, len(self.roster), POOL_SIZE)]

    def combine(self, day: date, pool_days: Sequence[PoolDay], *, report: bool, covariance_up_to: int) -> Issue | None:
        """Finish the step: learn how the pools' errors move together and, if asked, issue the forecast.

        Unless the model is dense, it carries the covariance only for up to `covariance_up_to` entities.
        """
        shares = [share for share in pool_days if share.entities]
        if not shares:
            return None
        entities = tuple(name for share in shares for name in share.entities)
        groups, incomplete = self._groups(entities, day)
        origin = clock.step_number(self._settings.origin(day))
        recent = np.concatenate([share.recent for share in shares])
        forecasts = {name: _stacked([share.forecasts[name] for share in shares]) for name in self.joints}
        for name, joint in self.joints.items():
            joint.learn(origin, entities, recent, forecasts[name])
        if not report:
            return None

        leads, levels, main = (
            self._settings.published_leads(day),
            np.array(self._settings.quantiles),
            self._settings.model,
        )
        whole = {
            name: _stacked([forecast, self.joints[name].sums(forecast, groups, levels)], leads)
            for name, forecast in forecasts.items()
        }
        flags = _with_groups(np.concatenate([share.flags for share in shares]), groups, np.bitwise_or)
        flags[[len(entities) + row for row, name in enumerate(groups) if name in incomplete]] |= Flag.INCOMPLETE.value
        weather = _with_groups(np.concatenate([share.weather for share in shares]), groups, np.maximum)
        parts = None
        if any(share.parts is not None for share in shares):
            blocks = [np.full((*s.flags.shape, len(PARTS)), np.nan) if s.parts is None else s.parts for s in shares]
            parts = _with_groups(np.concatenate(blocks), groups, np.add)[:, leads]
        dense, between = forecasts[main].covariance is not None, None
        if dense or len(entities) <= covariance_up_to:
            between = self.joints[main].covariance(forecasts[main])[leads]
        return Issue(day, entities, groups, whole, flags[:, leads], weather[:, leads], parts, dense, between)

    def _groups(self, entities: tuple[str, ...], day: date) -> tuple[Groups, set[str]]:
        """Members' rows by group, and the groups that lack an active member."""
        if self._grouped[0] != entities:
            self._grouped = entities, group_rows(self._settings, entities), set(self._settings.entities) - set(entities)
        _, groups, absent = self._grouped
        incomplete: set[str] = set()
        for entity in map(self._settings.entities.__getitem__, absent):
            if entity.is_active(day):
                incomplete.update(entity.groups, _total_names(self._settings, entity))
        return groups, incomplete


def _total_names(settings: Settings, entity: Entity | None) -> tuple[str, str]:
    """The name of the entity's total where all share a unit, and where they don't."""
    unit = (entity and entity.unit) or settings.unit or "no unit"
    return settings.total_name, f"{settings.total_name} ({unit})"


def group_rows(settings: Settings, entities: Sequence[str]) -> Groups:
    """The rows of the total and of each named group. Units are never added: several give a total for each."""
    own = [settings.entities.get(name) for name in entities]
    names = [_total_names(settings, entity) for entity in own]
    mixed = len(set(names)) > 1
    totals: dict[str, list[int]] = {}
    named: dict[str, list[int]] = {}
    for row, (entity, (plain, with_unit)) in enumerate(zip(own, names, strict=True)):
        totals.setdefault(with_unit if mixed else plain, []).append(row)
        for group in set(entity.groups if entity else ()):
            named.setdefault(group, []).append(row)
    return {name: np.array(rows) for name, rows in (*sorted(totals.items()), *sorted(named.items()))}


def refuse_if_too_dense(settings: Settings, entity_count: int) -> None:
    if settings.model in PUBLISHED_MODELS and entity_count > POOL_SIZE:
        raise InputError(
            f"The loads have {entity_count} entities, but {settings.model} is dense and takes at most {POOL_SIZE}. "
            "Use the adaptive model, or split the entities between workspaces."
        )


def stretch_days(settings: Settings, entity_count: int) -> int:
    """How many origins to fold at a time, so that their forecasts fit in memory."""
    cells = max(entity_count, 1) * max(settings.lead_count, clock.STEPS_PER_DAY)
    if set(settings.models) & set(PUBLISHED_MODELS):
        cells *= 1 + min(entity_count, POOL_SIZE) // 16  # their covariances, against a cell's dozen or so numbers
    return int(np.clip(_STRETCH_CELLS // cells, 1, _LONGEST_STRETCH))


def _stacked(forecasts: Sequence[Forecast], leads: slice = slice(None)) -> Forecast:
    if len(forecasts) == 1:
        return forecasts[0]
    return Forecast(
        np.concatenate([forecast.mean[:, leads] for forecast in forecasts]),
        np.concatenate([forecast.std[:, leads] for forecast in forecasts]),
        np.concatenate([forecast.quantiles[:, leads] for forecast in forecasts]),
    )


def _with_groups(values: NDArray, groups: Groups, operation: np.ufunc) -> NDArray:
    return np.concatenate([values, *(operation.reduce(values[rows], keepdims=True) for rows in groups.values())])
