"""The `[entities.NAME]` tables: what sets one entity apart."""

from collections.abc import Mapping
from datetime import date
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from multiaplf import clock
from multiaplf.settings.base import Region, Section, Timezone
from multiaplf.settings.calendars import WorkingDay

Delay = Annotated[int, Field(ge=0, le=clock.MAX_DELAY)]
Days = Annotated[int, Field(ge=1)]
Stations = Annotated[dict[str, Annotated[float, Field(gt=0)]], Field(min_length=1)]


class Location(Section):
    latitude: float = Field(ge=-90, le=90)
    longitude: float = Field(ge=-180, le=180)
    weight: float = Field(1.0, gt=0)


def _days_of_year(given: str) -> str:
    try:
        first, last = (date.fromisoformat(f"2000-{part.strip()}") for part in given.split(".."))
    except ValueError:
        raise ValueError(f"'{given}' is no span of days. Write month and day, as 06-01..08-31.") from None
    return f"{first:%m-%d}..{last:%m-%d}"


class Season(Section):
    """Other limits for some days of every year."""

    days: Annotated[str, AfterValidator(_days_of_year)]
    upper: float | None = None
    lower: float | None = None

    def holds(self, day: date) -> bool:
        first, last = self.days.split("..")
        today = f"{day:%m-%d}"
        if first <= last:
            return first <= today <= last
        return not last < today < first  # it spans the new year


class Limits(Section):
    """Levels that matter, such as a rating or a contract's. Unlike bounds, the load can pass them."""

    upper: float | None = None
    lower: float | None = None
    warn_at: float = Field(0.1, gt=0, le=1, description="The chance, over a day, from which a run alerts.")
    seasons: tuple[Season, ...] = ()

    def on(self, day: date) -> Self:
        """Those in force. Where seasons overlap, the later in the list wins."""
        changes: dict[str, object] = {"seasons": ()}
        for season in self.seasons:
            if season.holds(day):
                changes |= season.model_dump(exclude={"days"}, exclude_none=True)
        return self.model_copy(update=changes)

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if any(each.upper is None and each.lower is None for each in self.seasons or [self]):
            raise ValueError("there is no limit. Give upper, lower or both.")
        first_days = (date.fromisoformat(f"2000-{season.days[:5]}") for season in self.seasons)
        for each in (self, *map(self.on, first_days)):
            if each.upper is not None and each.lower is not None and each.lower >= each.upper:
                raise ValueError("lower is not below upper. Swap them, or leave one out.")
        return self


class Generation(Section):
    """A plant behind the meter."""

    kind: Literal["solar", "wind"]
    capacity: float | None = Field(None, gt=0, description="In the loads' unit; learned if left out.")
    start: date | None = Field(None, alias="from", description="Its first day; by default it has always run.")
    column: str | None = Field(None, description="The weather's irradiance or wind speed, if its name is unusual.")


class Entity(Section):
    """What sets one entity apart. A key left out takes the workspace's value."""

    unit: str | None = None
    country: Region | None = None
    timezone: Timezone | None = None
    load_delay: Delay | None = None
    holidays: tuple[date, ...] = ()
    special_days: tuple[date, ...] = ()
    working_days: tuple[WorkingDay, ...] = ()
    calendars: tuple[str, ...] = ()
    locations: tuple[Location, ...] = ()
    weather: str | Stations | None = Field(None, description="Its name in the weather source, or several with weights.")
    groups: tuple[str, ...] = ()
    parent: str | None = Field(None, min_length=1, description="The node above it, with or without a meter.")
    aliases: tuple[str, ...] = Field((), description="Its earlier or other names in the sources.")
    active_from: date | None = None
    active_until: date | None = None
    retire_after_days: Days | None = None
    minimum: float | None = None
    maximum: float | None = None
    limits: Limits | None = None
    generation: tuple[Generation, ...] = ()

    @model_validator(mode="after")
    def _dates_in_order(self) -> Self:
        if self.active_from and self.active_until and self.active_from > self.active_until:
            raise ValueError("active_from is after active_until. Swap them.")
        return self

    @model_validator(mode="after")
    def _bounds_in_order(self) -> Self:
        if self.minimum is not None and self.maximum is not None and self.minimum > self.maximum:
            raise ValueError("minimum is above maximum. Swap them, or leave one out.")
        return self

    @model_validator(mode="after")
    def _weather_is_weighted_once(self) -> Self:
        if self.locations and isinstance(self.weather, dict):
            raise ValueError("weather weighs stations, and locations weighs points. Keep one of them.")
        return self

    def stations(self, name: str) -> Mapping[str, float]:
        """The names of its weather, with their weights. `name` is the entity's own."""
        return self.weather if isinstance(self.weather, dict) else {self.weather or name: 1}

    @property
    def has_only_limits(self) -> bool:
        """Such a table may be about a group or the total."""
        return self.model_dump(exclude_defaults=True).keys() == {"limits"}

    def is_active(self, day: date) -> bool:
        return (self.active_from or date.min) <= day <= (self.active_until or date.max)
