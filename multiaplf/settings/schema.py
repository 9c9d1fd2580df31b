"""The keys of `multiaplf.toml`."""

from collections.abc import Mapping
from datetime import date, datetime
from typing import Annotated, Any, Self
from zoneinfo import ZoneInfo

import pandas as pd
from pydantic import AfterValidator, Field, field_validator, model_validator

from multiaplf import clock
from multiaplf.clock import DAY
from multiaplf.domain import MAIN, Cycle, Grid, Hierarchy, Node
from multiaplf.errors import InputError
from multiaplf.settings import market_clock
from multiaplf.settings.base import OneOrMany, Region, Section, Timezone, suggestion
from multiaplf.settings.calendars import MOST_CALENDARS, NamedCalendar, WorkingDay, check_holiday_name
from multiaplf.settings.costs import Costs
from multiaplf.settings.deliveries import Delivery
from multiaplf.settings.entities import Days, Delay, Entity, Limits
from multiaplf.settings.market_clock import USUAL_ORIGIN_HOUR, Horizon, Resolution, TimeOfDay
from multiaplf.settings.operations import Operations
from multiaplf.settings.sources import (
    Feed,
    InputSource,
    LoadSource,
    OpenMeteoSource,
    OutsideSource,
    RevisionDays,
    WeatherSource,
    vendor_names,
)

SETTINGS_FORMAT = 1
NAIVE = "seasonal-naive"
PUBLISHED_MODELS = ("multi-aplf", "multi-aplf-published", "aplf")
MODELS = ("adaptive", *PUBLISHED_MODELS, NAIVE)
BLEND = "adaptive+chronos-2"
COMBINED = "combined"
WORKSPACE_MODELS = (*MODELS, BLEND)
PEERS = ("chronos-2", "lightgbm", "mlr", "mtgp", "nhits", "var")


def _known_model(name: str) -> str:
    choices = f"The models are: {', '.join(WORKSPACE_MODELS)}."
    if name in PEERS:
        raise ValueError(f"'{name}' is a peer, which only `multiaplf compare` runs. {choices}")
    if name not in WORKSPACE_MODELS:
        raise ValueError(f"unknown model '{name}'.{suggestion(name, WORKSPACE_MODELS)} {choices}")
    return name


ModelName = Annotated[str, AfterValidator(_known_model)]
Forgetting = Annotated[float, Field(gt=0, le=1)]


class PaperSettings(Section):
    """Settings of the paper's models. A forgetting factor left out takes the value in that model's paper."""

    transition_forgetting: Forgetting | None = None
    observation_forgetting: Forgetting | None = None
    correlation_threshold: float = Field(0.1, ge=0, le=1)


class Settings(Section):
    format: int = SETTINGS_FORMAT
    timezone: Timezone
    country: Region | None = None
    unit: str | None = None
    model: ModelName = "adaptive"
    challengers: tuple[ModelName, ...] = ()
    chronos_weights: str = Field("amazon/chronos-2", min_length=1, description="A hub's NAME[@REVISION], or a folder.")
    resolution: Resolution = "1h"
    origin: TimeOfDay = f"{USUAL_ORIGIN_HOUR}:00"
    horizon: Horizon = 24
    updates: Annotated[tuple[TimeOfDay, ...], OneOrMany] = ()
    load_delay: Delay = 0
    quantiles: tuple[float, ...] = (0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95)
    holidays: tuple[date, ...] = ()
    special_days: tuple[date, ...] = ()
    working_days: tuple[WorkingDay, ...] = ()
    calendars: dict[str, NamedCalendar] = Field(default_factory=dict, max_length=MOST_CALENDARS)
    total_name: str = Field("total", min_length=1)
    screen: bool = True
    retire_after_days: Days = Field(35, description="Without a reading, beyond the load_delay.")
    loads: tuple[LoadSource, ...] = ()
    revision_days: RevisionDays | None = None
    weather: tuple[WeatherSource, ...] = ()
    outside_forecasts: tuple[OutsideSource, ...] = ()
    inputs: tuple[InputSource, ...] = ()
    combine: bool | tuple[str, ...] = False
    costs: Costs | None = None
    deliveries: tuple[Delivery, ...] = ()
    entities: dict[str, Entity] = Field(default_factory=dict)
    # Loading moves its rows into `entities`, so stored settings don't need the file.
    entities_file: str | None = Field(None, min_length=1, exclude=True)
    published: PaperSettings = Field(default_factory=PaperSettings.model_construct)
    operations: Operations = Field(default_factory=Operations.model_construct)

    @model_validator(mode="before")
    @classmethod
    def _hour_is_an_origin(cls, given: Any) -> Any:
        return market_clock.with_hour_as_origin(given) if isinstance(given, dict) else given

    @field_validator("timezone")
    @classmethod
    def _has_one_grid(cls, name: str) -> str:
        in_july = -ZoneInfo(name).utcoffset(datetime(2020, 7, 1)) % clock.HOUR  # type: ignore[operator]
        if in_july != clock.hour_offset(name):  # which is January's
            raise ValueError(f"{name} moves its clocks by part of an hour. Use a neighbouring zone.")
        return name

    @field_validator("combine", mode="before")
    @classmethod
    def _one_or_many_names(cls, given: Any) -> Any:
        return [given] if isinstance(given, str) else given

    @field_validator("weather")
    @classmethod
    def _vendors_are_few(cls, sources: tuple[WeatherSource, ...]) -> tuple[WeatherSource, ...]:
        vendor_names(sources)
        return sources

    @field_validator("updates")
    @classmethod
    def _in_order(cls, times: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(sorted(set(times)))

    @field_validator("quantiles")
    @classmethod
    def _levels(cls, levels: tuple[float, ...]) -> tuple[float, ...]:
        if not all(0.001 <= level <= 0.999 for level in levels):
            raise ValueError("levels run from 0.001 to 0.999. Write 0.95 for 95%.")
        # Coverage, reports and scenarios rest on the median and the 90% interval.
        return tuple(sorted({0.05, 0.5, 0.95, *(round(level, 4) for level in levels)}))

    @field_validator("loads", "weather", "outside_forecasts", "inputs", "deliveries", mode="before")
    @classmethod
    def _one_or_many(cls, given: Any) -> Any:
        tables = [given] if isinstance(given, str | dict) else given
        if not isinstance(tables, list | tuple):
            return given
        return [{"path": table} if isinstance(table, str) else table for table in tables]

    @model_validator(mode="after")
    def _delay_defaults_to_the_feeds(self) -> Self:
        if "load_delay" not in self.model_fields_set:
            object.__setattr__(self, "load_delay", self.feeds_lag)  # the model is frozen
        return self

    @model_validator(mode="after")
    def _plants_get_their_weather(self) -> Self:
        kinds = sorted({plant.kind for entity in self.entities.values() for plant in entity.generation})
        needed = [{"solar": "irradiance", "wind": "wind_speed"}[kind] for kind in kinds]
        for source in self.weather:
            if isinstance(source, OpenMeteoSource):
                object.__setattr__(source, "variables", tuple(dict.fromkeys([*source.variables, *needed])))
        return self

    @model_validator(mode="after")
    def _names_are_distinct(self) -> Self:
        outside = [forecast.name for forecast in self.outside_forecasts]
        for name in outside:
            if name in WORKSPACE_MODELS or outside.count(name) > 1 or (self.combine and name == COMBINED):
                raise ValueError(f"outside_forecasts: the name '{name}' is taken. Choose another.")
        for group, members in self.groups.items():
            if group == self.total_name or (group in self.entities and not self.entities[group].has_only_limits):
                raise ValueError(f"the group '{group}' has the name of an entity or of the total. Rename the group.")
            units = {str(self.entity(member).unit) for member in members}
            if len(units) > 1:
                raise ValueError(f"the group '{group}' mixes the units {', '.join(sorted(units))}. Split it by unit.")
        return self

    @model_validator(mode="after")
    def _parents_form_trees(self) -> Self:
        sums = {self.total_name, *self.groups}
        parent_of = {name: entity.parent for name, entity in self.entities.items() if entity.parent}
        spelling = {name.casefold(): name for name in (*parent_of.values(), *self.entities)}
        for name, parent in parent_of.items():
            where = f"entities.{name}: the parent '{parent}'"
            if parent in sums:
                raise ValueError(f"{where} has the name of a group or of the total. Rename one, or set total_name.")
            if parent not in self.entities and spelling[parent.casefold()] != parent:
                raise ValueError(f"{where} is spelled otherwise elsewhere.{suggestion(parent, spelling.values())}")
            unit, its_unit = (self.entities.get(each, _PLAIN_ENTITY).unit or self.unit for each in (name, parent))
            if unit != its_unit:
                raise ValueError(f"{where} is in {its_unit or 'no unit'}, not {unit}. Give both the same unit.")
            line = [name]
            while line[-1] in parent_of:
                line.append(parent_of[line[-1]])
                if line[-1] in line[:-1]:
                    raise ValueError(f"{where} leads round in a circle: {' > '.join(line)}. Correct one of them.")
        return self

    @model_validator(mode="after")
    def _components_exist(self) -> Self:
        if isinstance(self.combine, bool):
            return self
        known = [self.model, NAIVE, *self._other_models]
        for name in self.combine:
            if name not in known:
                hint = suggestion(name, known) or " Add it to challengers or to [[outside_forecasts]]."
                raise ValueError(f"combine: '{name}' is neither a challenger nor an outside forecast.{hint}")
        return self

    @model_validator(mode="after")
    def _calendars_exist(self) -> Self:
        for name, entity in self.entities.items():
            for calendar in set(entity.calendars) - set(self.calendars):
                hint = suggestion(calendar, self.calendars) or f" Add a table [calendars.{calendar}] with its days."
                raise ValueError(f"entities.{name}: there is no calendar '{calendar}'.{hint}")
        tables: list[Settings | Entity] = [self, *self.entities.values()]
        for table in tables:
            for day in table.working_days:
                if isinstance(day, str):
                    check_holiday_name(day, table.country or self.country)
        return self

    @model_validator(mode="after")
    def _aliases_are_distinct(self) -> Self:
        taken = {*self.entities, *self.groups, *self.hierarchy.parents, self.total_name}
        for name, entity in self.entities.items():
            for alias in set(entity.aliases):
                if alias in taken:
                    raise ValueError(
                        f"entities.{name}: the alias '{alias}' is also the name of a table of settings, a sum or "
                        "another alias. Keep it in one place."
                    )
                taken.add(alias)
        return self

    @model_validator(mode="after")
    def _clock_is_consistent(self) -> Self:
        market_clock.check(*self.cycles)
        return self

    def entity(self, name: str) -> Entity:
        """The entity's settings, with the workspace's filled in."""
        own = self.entities.get(name) or _PLAIN_ENTITY
        return own.model_copy(
            update={
                "unit": own.unit or self.unit,
                "country": own.country or self.country,
                "timezone": own.timezone or self.timezone,
                "load_delay": self.delay(name),
                "retire_after_days": own.retire_after_days or self.retire_after_days,
                "holidays": self.holidays + own.holidays,
                "special_days": self.special_days + own.special_days,
                "working_days": self.working_days + own.working_days,
                "weather": own.weather or name,
            }
        )

    def delay(self, name: str) -> int:
        """Hours after its end at which the entity's load is usually known."""
        own = self.entities.get(name, _PLAIN_ENTITY).load_delay
        return self.load_delay if own is None else own

    @property
    def longest_delay(self) -> int:
        return max([self.load_delay, *map(self.delay, self.entities)])

    @property
    def feeds_lag(self) -> int:
        """Hours by which the freshest source of loads is known to be late. Only public feeds' lags are known."""
        return min((source.lag if isinstance(source, Feed) else 0 for source in self.loads), default=0)

    @property
    def aliases(self) -> dict[str, str]:
        """Each other name's entity."""
        return {alias: name for name, entity in self.entities.items() for alias in entity.aliases}

    @property
    def groups(self) -> dict[str, list[str]]:
        members: dict[str, list[str]] = {}
        for name, entity in self.entities.items():
            for group in entity.groups:
                members.setdefault(group, []).append(name)
        return dict(sorted(members.items()))

    @property
    def _other_models(self) -> tuple[str, ...]:
        return *self.challengers, *(forecast.name for forecast in self.outside_forecasts)

    @property
    def components(self) -> tuple[str, ...]:
        """The models that are combined, our own first; none if there is nothing to combine."""
        others = self._other_models if self.combine is True else self.combine or ()
        components = tuple(dict.fromkeys((self.model, *others)))
        return components if len(components) > 1 else ()

    @property
    def published_model(self) -> str:
        return COMBINED if self.components else self.model

    @property
    def models(self) -> tuple[str, ...]:
        """Every model that runs, the published one first."""
        return tuple(dict.fromkeys((self.published_model, self.model, NAIVE, *self._other_models)))

    @property
    def vendors(self) -> list[str]:
        """Of each source of weather."""
        return vendor_names(self.weather)

    @property
    def stations(self) -> set[str]:
        """The names that entities' weather has, other than their own."""
        return {station for name, own in self.entities.items() if own.weather for station in own.stations(name)}

    @property
    def common_calendars(self) -> set[str]:
        """Those that no entity names, and so apply to all."""
        return set(self.calendars).difference(*(entity.calendars for entity in self.entities.values()))

    def for_pool(self, entities: Mapping[str, Entity]) -> Self:
        """With those entities' tables alone, so that a pool's job stays small."""
        if self.longest_delay > self.load_delay:  # every pool waits as long as the slowest entity needs
            slowest = max(self.entities, key=self.delay)
            entities = {slowest: Entity(load_delay=self.delay(slowest)), **entities}
        named = self.common_calendars.union(*(entity.calendars for entity in entities.values()))
        calendars = {name: calendar for name, calendar in self.calendars.items() if name in named}
        return self.model_copy(update={"entities": dict(entities), "calendars": calendars})

    @property
    def hierarchy(self) -> Hierarchy:
        nodes = {name: Node(own.unit or self.unit, own.groups, own.parent) for name, own in self.entities.items()}
        return Hierarchy(nodes, Node(self.unit), self.total_name)

    @property
    def limits(self) -> dict[str, Limits]:
        """By entity or sum."""
        return {name: entity.limits for name, entity in self.entities.items() if entity.limits}

    @property
    def cycles(self) -> tuple[Cycle, ...]:
        """The main one, and then the updates."""
        return market_clock.cycles(self.resolution, self.timezone, self.origin, self.horizon, self.updates)

    @property
    def main(self) -> Cycle:
        return self.cycles[0]

    @property
    def grid(self) -> Grid:
        return self.main.grid

    def cycle(self, name: str) -> Cycle:
        for cycle in self.cycles:
            if cycle.name == name:
                return cycle
        raise InputError(f"There is no cycle '{name}'. The cycles are: {', '.join((MAIN, *self.updates))}.")

    def due(self, moment: pd.Timestamp) -> list[tuple[Cycle, date]]:
        """Each cycle with the day of its latest origin at or before `moment`; the newest comes last."""
        latest = [(cycle, cycle.day_of(moment)) for cycle in self.cycles]
        return sorted(latest, key=lambda pair: (pair[0].origin(pair[1]), pair[0].at))

    def origin_after(self, moment: pd.Timestamp) -> pd.Timestamp:
        """The first of any cycle."""
        return min(cycle.origin(day + DAY) for cycle, day in self.due(moment))


_PLAIN_ENTITY = Entity.model_construct()
