"""What a user can say about a file where the file itself can't settle it."""

from collections.abc import Mapping
from typing import Any, Literal

from pydantic import Field, field_validator

from multiaplf.settings.base import Names, Section, Timezone

WEATHER_OPTIONS = "weather_options"


class ReadOptions(Section):
    """Each key is inferred from the file when left out. `multiaplf.cli.reading_flags` has a flag for each."""

    timezone: Timezone | None = Field(None, description="Zone of stamps without an offset; default: the workspace's.")
    clock: Literal["local", "standard"] | None = Field(None, description="Whether stamps follow daylight saving.")
    stamps: Literal["start", "end"] | None = Field(None, description="Which end of its interval a stamp marks.")
    date_order: Literal["day-first", "month-first", "year-first"] | None = None
    decimal: Literal["point", "comma"] | None = None
    quantity: Literal["power", "energy", "count"] | None = Field(
        None, description="Power is averaged and energy summed; of a running count, each rise is energy."
    )
    temperature_unit: Literal["C", "F", "K", "C/10", "F/10"] | None = None
    time_column: str | None = None
    entity_column: str | None = None
    load_columns: Names = Field((), description="The column of loads, or one column for each entity.")
    temperature_column: str | None = None
    entity_name: str | None = Field(None, min_length=1, description="Name for the one series of a file.")
    keep_totals: bool = Field(False, description="Keep a series that is the sum of the others.")
    series: Literal["separate", "sum"] | None = Field(None, description="Whether a table's series are one meter's.")
    only: Names = Field((), description="COLUMN=VALUE: the rows to read.")
    sheet: str | None = None
    encoding: str | None = None

    @field_validator("only")
    @classmethod
    def _name_a_column(cls, conditions: tuple[str, ...]) -> tuple[str, ...]:
        for condition in conditions:
            if "=" not in condition:
                raise ValueError(f"'{condition}' names no column. Write COLUMN=VALUE, such as Type=Electricity.")
        return conditions

    def reading_options(self) -> dict[str, Any]:
        """Those that are given, without a source's other keys."""
        return self.model_dump(include=set(ReadOptions.model_fields), exclude_defaults=True)

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            "text".encode(name or "utf-8")
        except (LookupError, ValueError):
            raise ValueError(f"unknown encoding '{name}'. Use a name such as utf-8, cp1252 or shift_jis.") from None
        return name


def options_by_table(given: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """Options for loads and weather: those about temperature go to the weather, as do its own `weather_options`."""
    for_weather = {key: value for key, value in given.items() if key.startswith("temperature_")}
    for_loads = {key: value for key, value in given.items() if key not in (*for_weather, WEATHER_OPTIONS)}
    return {"loads": for_loads, "weather": for_weather | dict(given.get(WEATHER_OPTIONS, {}))}
