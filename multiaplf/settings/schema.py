"""The keys of `multiaplf.toml`."""

from datetime import date, datetime, timedelta
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo

import pandas as pd
from pydantic import AfterValidator, Field, field_validator, model_validator

from multiaplf import clock
from multiaplf.settings.base import Region, Section, Timezone, suggestion
from multiaplf.settings.operations import Operations
from multiaplf.settings.reading import ReadOptions
from multiaplf.settings.sources import LoadSource, WeatherSource

SETTINGS_FORMAT = 1
NAIVE = "seasonal-naive"
PUBLISHED_MODELS = ("multi-aplf", "multi-aplf-published", "aplf")
MODELS = ("adaptive", *PUBLISHED_MODELS, NAIVE)
BLEND = "adaptive+chronos-2"
WORKSPACE_MODELS = (*MODELS, BLEND)
PEERS = ("chronos-2", "lightgbm", "mlr", "mtgp", "nhits", "var")
MAX_HORIZON = 168
MAX_DELAY = 72


def _known_model(name: str) -> str:
    choices = f"The models are: {', '.join(WORKSPACE_MODELS)}."
    if name in PEERS:
        raise ValueError(f"'{name}' is a peer, which only `multiaplf compare` runs. {choices}")
    if name not in WORKSPACE_MODELS:
        raise ValueError(f"unknown model '{name}'.{suggestion(name, WORKSPACE_MODELS)} {choices}")
    return name


ModelName = Annotated[str, AfterValidator(_known_model)]
Delay = Annotated[int, Field(ge=0, le=MAX_DELAY)]
Forgetting = Annotated[float, Field(gt=0, le=1)]


class Location(Section):
    latitude: float = Field(ge=-90, le=90)
    longitude: float = Field(ge=-180, le=180)
    weight: float = Field(1.0, gt=0)


class Entity(Section):
    """What sets one entity apart. A key left out takes the workspace's value."""

    unit: str | None = None
    country: Region | None = None
    timezone: Timezone | None = None
    load_delay: Delay | None = None
    holidays: tuple[date, ...] = ()
    special_days: tuple[date, ...] = ()
    locations: tuple[Location, ...] = ()
    weather: str | None = Field(None, description="The name that its weather has in the weather source.")
    groups: tuple[str, ...] = ()
    active_from: date | None = None
    active_until: date | None = None

    @model_validator(mode="after")
    def _dates_in_order(self) -> Self:
        if self.active_from and self.active_until and self.active_from > self.active_until:
            raise ValueError("active_from is after active_until. Swap them.")
        return self

    def is_active(self, day: date) -> bool:
        return (self.active_from or date.min) <= day <= (self.active_until or date.max)


class Published(Section):
    """Settings of the paper's models. A forgetting factor left out takes the value in that model's paper."""

    transition_forgetting: Forgetting | None = None
    observation_forgetting: Forgetting | None = None
    correlation_threshold: float = Field(0.1, ge=0, le=1)


class OutsideForecast(ReadOptions):
    """A vendor's or grid operator's forecasts, scored as a challenger."""

    name: str = Field(min_length=1)
    path: str


class Settings(Section):
    format: int = SETTINGS_FORMAT
    timezone: Timezone
    country: Region | None = None
    unit: str | None = None
    model: ModelName = "adaptive"
    challengers: tuple[ModelName, ...] = ()
    chronos_weights: str = Field("amazon/chronos-2", min_length=1, description="A hub name, or a folder's full path.")
    origin_hour: int = Field(11, ge=0, le=23)
    horizon: int | Literal["next-day"] = 24
    load_delay: Delay = 0
    quantiles: tuple[float, ...] = (0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95)
    holidays: tuple[date, ...] = ()
    special_days: tuple[date, ...] = ()
    total_name: str = Field("total", min_length=1)
    screen: bool = True
    loads: tuple[LoadSource, ...] = ()
    weather: tuple[WeatherSource, ...] = ()
    outside_forecasts: tuple[OutsideForecast, ...] = ()
    entities: dict[str, Entity] = Field(default_factory=dict)
    published: Published = Field(default_factory=Published.model_construct)
    operations: Operations = Field(default_factory=Operations.model_construct)

    @field_validator("timezone")
    @classmethod
    def _has_one_grid(cls, name: str) -> str:
        if ZoneInfo(name).utcoffset(datetime(2020, 7, 1)) % clock.STEP != -clock.grid_offset(name) % clock.STEP:  # type: ignore[operator]
            raise ValueError(f"{name} moves its clocks by part of an hour. Use a neighbouring zone.")
        return name

    @field_validator("horizon", mode="before")
    @classmethod
    def _hours_or_next_day(cls, given: Any) -> Any:
        if given == "next-day":
            return given
        if str(given).isdecimal() and 1 <= int(given) <= MAX_HORIZON:
            return int(given)
        raise ValueError(f"'{given}' is no horizon. Give 1 to {MAX_HORIZON} hours, or next-day.")

    @field_validator("quantiles")
    @classmethod
    def _levels(cls, levels: tuple[float, ...]) -> tuple[float, ...]:
        if not all(0.001 <= level <= 0.999 for level in levels):
            raise ValueError("levels run from 0.001 to 0.999. Write 0.95 for 95%.")
        # Coverage, reports and scenarios rest on the median and the 90% interval.
        return tuple(sorted({0.05, 0.5, 0.95, *(round(level, 4) for level in levels)}))

    @field_validator("loads", "weather", "outside_forecasts", mode="before")
    @classmethod
    def _one_or_many(cls, given: Any) -> Any:
        tables = [given] if isinstance(given, str | dict) else given
        if not isinstance(tables, list | tuple):
            return given
        return [{"path": table} if isinstance(table, str) else table for table in tables]

    @model_validator(mode="after")
    def _names_are_distinct(self) -> Self:
        outside = [forecast.name for forecast in self.outside_forecasts]
        for name in outside:
            if name in WORKSPACE_MODELS or outside.count(name) > 1:
                raise ValueError(f"outside_forecasts: the name '{name}' is taken. Choose another.")
        for group, members in self.groups.items():
            if group == self.total_name or group in self.entities:
                raise ValueError(f"the group '{group}' has the name of an entity or of the total. Rename the group.")
            if len(units := {str(self.entity(member).unit) for member in members}) > 1:
                raise ValueError(f"the group '{group}' mixes the units {', '.join(sorted(units))}. Split it by unit.")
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
                "holidays": self.holidays + own.holidays,
                "special_days": self.special_days + own.special_days,
                "weather": own.weather or name,
            }
        )

    def delay(self, name: str) -> int:
        """Hours after its end at which the entity's load is usually known."""
        own = self.entities.get(name, _PLAIN_ENTITY).load_delay
        return self.load_delay if own is None else own

    @property
    def groups(self) -> dict[str, list[str]]:
        members: dict[str, list[str]] = {}
        for name, entity in self.entities.items():
            for group in entity.groups:
                members.setdefault(group, []).append(name)
        return dict(sorted(members.items()))

    @property
    def models(self) -> tuple[str, ...]:
        """Every model that runs, the main one first."""
        outside = (forecast.name for forecast in self.outside_forecasts)
        return tuple(dict.fromkeys((self.model, NAIVE, *self.challengers, *outside)))

    @property
    def lead_count(self) -> int:
        """Leads that models forecast; for next-day, enough to reach the end of tomorrow across a clock change."""
        return 2 * clock.STEPS_PER_DAY + 1 - self.origin_hour if self.horizon == "next-day" else self.horizon

    def published_leads(self, day: date) -> slice:
        """Which of those leads the forecast of `day` publishes, counted from 0."""
        if self.horizon != "next-day":
            return slice(0, self.horizon)
        start, end = (clock.local_time(day + timedelta(days=ahead), 0, self.timezone) for ahead in (1, 2))
        return slice((start - self.origin(day)) // clock.STEP, (end - self.origin(day)) // clock.STEP)

    def origin(self, day: date) -> pd.Timestamp:
        return clock.local_time(day, self.origin_hour, self.timezone)

    def origin_day(self, moment: pd.Timestamp) -> date:
        """The day of the latest origin at or before `moment`."""
        day = clock.local_day(moment, self.timezone)
        return day if self.origin(day) <= moment else day - timedelta(days=1)

    def next_origin_day(self, moment: pd.Timestamp) -> date:
        """The day of the first origin at or after `moment`."""
        day = self.origin_day(moment)
        return day if self.origin(day) == moment else day + timedelta(days=1)


_PLAIN_ENTITY = Entity.model_construct()
