"""The `[[deliveries]]` tables: where each forecast is sent, and in what layout."""

from datetime import date
from pathlib import PurePath
from string import Formatter
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from multiaplf.domain import MAIN
from multiaplf.settings.base import Names, OneOrMany, Section, known_zone, suggestion
from multiaplf.settings.market_clock import time_of_day
from multiaplf.settings.sources import SECRET_NAME, Address, by_kind, one_of, without_secret

FORMATS = (".csv", ".xlsx", ".parquet", ".json")
EVERY_CYCLE = "all"
_PLACEHOLDERS = ("day", "version", "cycle")


def _clock(given: str) -> str:
    if given.lower() in ("utc", "local"):
        return given.lower()
    if hint := suggestion(given, ("utc", "local")):
        raise ValueError(f"unknown clock '{given}'.{hint} Give utc, local or a time zone.")
    return known_zone(given)


def _cycle(given: Any) -> str:
    if given in (MAIN, EVERY_CYCLE):
        return str(given)
    try:
        return time_of_day(given)
    except ValueError:
        raise ValueError(f"'{given}' is no cycle. Give main, all, or an update's time such as 15:00.") from None


_Cycles = Annotated[tuple[Annotated[str, BeforeValidator(_cycle)], ...], OneOrMany]


class _Delivery(Section):
    layout: Annotated[str, AfterValidator(one_of("layout", ("long", "wide")))] = "long"
    value: Names = Field((), description="Forecast columns; by default all if long, and the mean if wide.")
    entities: Names = Field((), description="Entities and sums, in the receiver's order; by default all.")
    rename: dict[str, str] = Field(default_factory=dict, description="The receiver's names for columns and entities.")
    time: Annotated[str, AfterValidator(_clock)] = Field("utc", description="utc, local, or a time zone.")
    time_format: str | None = Field(None, min_length=1, description="For strftime; by default ISO 8601.")
    stamps: Literal["start", "end"] = Field("start", description="Which end of its step a timestamp marks.")
    decimals: int | None = Field(None, ge=0, le=15)
    cycles: _Cycles = Field((), description="main, updates, or all.")

    @model_validator(mode="after")
    def _wide_has_one_value(self) -> Self:
        if self.layout == "wide" and len(self.value) > 1:
            raise ValueError('a wide layout holds one value. Add a delivery for each, or set layout = "long".')
        return self

    def takes(self, cycle: str) -> bool:
        return not {cycle, EVERY_CYCLE}.isdisjoint(self.cycles or [MAIN])


class FileDelivery(_Delivery):
    kind: Literal["file"] = "file"
    path: Annotated[str, AfterValidator(without_secret)] = Field(description="A file, or an fsspec URL.")
    separator: Literal[",", ";", "\t", "|"] = ","
    decimal: Literal["point", "comma"] = "point"
    storage_options: dict[str, str | int | bool] = Field(default_factory=dict, description="For the URL's driver.")

    @field_validator("path")
    @classmethod
    def _can_be_filled_in(cls, path: str) -> str:
        remedy = "Braces can hold {day:%Y%m%d}, {version} and {cycle}."
        try:
            unknown = [name for name in _placeholders(path) if name not in _PLACEHOLDERS]
            example = "" if unknown else path.format(day=date.max, version=1, cycle=MAIN)
        except (LookupError, ValueError) as error:
            raise ValueError(f"{error}. {remedy}") from None
        if unknown:
            raise ValueError(f"unknown placeholder '{unknown[0]}'.{suggestion(unknown[0], _PLACEHOLDERS)} {remedy}")
        if (suffix := PurePath(example).suffix.lower()) not in FORMATS:
            hint = suggestion(suffix, FORMATS)
            raise ValueError(f"cannot tell the format from this name.{hint} End it in one of {', '.join(FORMATS)}.")
        return path

    @field_validator("storage_options")
    @classmethod
    def _hold_no_secret(cls, options: dict[str, str | int | bool]) -> dict[str, str | int | bool]:
        for name, value in options.items():
            if SECRET_NAME.search(name) or name == "connection_string":
                raise ValueError(f"'{name}' is a secret, and settings are stored. Give it in the environment.")
            without_secret(str(value))
        return options

    @model_validator(mode="after")
    def _cycles_have_their_own_files(self) -> Self:
        several = len(set(self.cycles)) > 1 or EVERY_CYCLE in self.cycles
        named = _placeholders(self.path)
        # An update's first day is today, so its file would replace that of yesterday's main forecast.
        if several and named and "cycle" not in named:
            raise ValueError("one cycle's file would replace another's. Put {cycle} in the path.")
        return self

    @model_validator(mode="after")
    def _marks_are_distinct(self) -> Self:
        if self.decimal == "comma" and self.separator == ",":
            raise ValueError('a decimal comma needs another separator. Set separator = ";".')
        return self

    @property
    def name(self) -> str:
        return self.path

    def destination(self, day: date, version: int, cycle: str) -> str:
        return self.path.format(day=day, version=version, cycle=cycle.replace(":", ""))

    def takes(self, cycle: str) -> bool:
        return super().takes(cycle) or (not self.cycles and "cycle" in _placeholders(self.path))


class SqlDelivery(_Delivery, Address):
    kind: Literal["sql"] = "sql"
    table: str = Field(min_length=1, description="TABLE or SCHEMA.TABLE. It is made if it is missing.")
    key: Names = Field((), description="What tells rows apart, besides the timestamp and the entity.")

    @property
    def name(self) -> str:
        return f"table {self.table} at {self.url or f'${self.url_env}'}"


def _placeholders(path: str) -> list[str]:
    return [name for _, name, _, _ in Formatter().parse(path) if name is not None]


_Kinds = FileDelivery | SqlDelivery
Delivery = Annotated[_Kinds, Field(discriminator="kind"), by_kind(_Kinds)]
