"""How a source's tables are read, worked out once and then kept.

A later file may be too short to show what the first one did, and a guess made anew could differ from the last.
"""

import json
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace
from typing import Any, Literal, NamedTuple, Self

from multiaplf.clock import HOUR_MICROSECONDS
from multiaplf.errors import Answer, Options
from multiaplf.settings.read_options import ReadOptions

ADOPT = "run `multiaplf adopt`"
VERSION = 2

CASES = {
    "date_order": {
        "day-first": "dates have the day first",
        "month-first": "dates have the month first",
        "year-first": "dates have the year first",
    },
    "decimal": {"point": "the decimal mark is a point", "comma": "the decimal mark is a comma"},
    "clock": {"local": "stamps follow daylight saving", "standard": "stamps keep standard time all year"},
    "stamps": {"start": "stamps mark the start of each interval", "end": "stamps mark the end of each interval"},
    "quantity": {
        "power": "the values are power, to be averaged",
        "energy": "the values are energy, to be summed",
        "count": "the values are running counts",
    },
    "temperature_unit": {
        "C": "temperatures are in °C",
        "F": "temperatures are in °F",
        "K": "temperatures are in kelvin",
        "C/10": "temperatures are in tenths of °C",
        "F/10": "temperatures are in tenths of °F",
    },
    "series": {"separate": "each series is an entity", "sum": "the series are one meter's registers, to be added up"},
}
"""What each value means, of the options that are also a layout's fields. The first two are the usual ones."""


def answers(key: str, *values: str) -> list[Answer]:
    return [Answer(CASES[key][value], {key: value}) for value in values]


@dataclass(frozen=True)
class Layout:
    """How tables with these columns are read. A field is None until some table has needed it."""

    columns: tuple[str, ...]

    encoding: str | None = None
    separator: str | None = None
    ends_last_line: bool | None = None  # with a line break, so a file without one is cut off
    decimal: Literal["point", "comma"] | None = None

    measure_column: str | None = None  # says what each row measures; "" if none does
    section: int | None = None  # which of a file's tables for the same times is read; 0 for all

    time_columns: tuple[str, ...] | None = None  # a stamp, a date, or year, month and day; then what tells the hour
    end_column: str = ""  # of stamps that end the intervals which those begin
    date_order: Literal["day-first", "month-first", "year-first"] | None = None
    time_zone: Literal["stated", "not stated"] | None = None
    clock: Literal["local", "standard"] | None = None
    stamps: Literal["start", "end"] | None = None
    step: int | None = None  # microseconds that the shortest readings last

    entity_column: str | None = None  # "" if each column of values is an entity
    value_columns: tuple[str, ...] | None = None
    unused_columns: tuple[str, ...] = ()  # of numbers
    unit: str | None = None
    kind_of_value: Literal["loads", "running counts"] | None = None
    quantity: Literal["power", "energy", "count"] | None = None  # where no unit says it
    temperature_unit: Literal["C", "F", "K", "C/10", "F/10"] | None = None
    series: Literal["separate", "sum"] | None = None
    total: str | None = None  # the series that is the sum of the others, and left out; "" if none is

    assumed: tuple[str, ...] = ()  # the fields that no table has shown yet

    def knowing(self, **fields: Any) -> Self:
        return replace(self, **fields, assumed=tuple(key for key in self.assumed if key not in fields))

    def assuming(self, **fields: Any) -> Self:
        return replace(self, **fields, assumed=(*self.assumed, *fields))

    def under(self, options: ReadOptions) -> Self:
        """What the user says overrides what was inferred."""
        return self.knowing(**{key: getattr(options, key) for key in CASES if getattr(options, key)})

    def assumptions(self) -> list[list[Answer]]:
        """For each, what is assumed and then what else may be so."""
        found = []
        for key in self.assumed:
            if key in CASES:
                usual = list(CASES[key])[:2]
                found.append(answers(key, *dict.fromkeys([getattr(self, key), *usual])))
        return found

    def as_options(self, table: str) -> Options:
        """Those that make a file be read by this layout."""
        options: dict[str, Any] = {key: getattr(self, key) for key in ("encoding", "entity_column", *CASES)}
        if self.kind_of_value == "running counts":
            options["quantity"] = "count"
        if self.time_columns and len(self.time_columns) < 4:  # no option names a year, a month and a day
            options["time_column"] = self.time_columns[0]
        values = [name for name in self.value_columns or () if name in self.columns]
        if table != "weather":
            options["load_columns"] = values
        elif len(values) == 1:
            options["temperature_column"] = values[0]
        return {key: value for key, value in options.items() if value}


class Kept(NamedTuple):
    """A source's layouts, as the warehouse has them."""

    json: str
    is_outdated: bool = False  # they were made under other options


class Layouts:
    """One source's layouts: most have one, but a folder's files may differ.

    A source that has none yet infers them. So does one that is `adopting`, for each table that fits none.
    """

    def __init__(self, kept: Kept | None = None, *, adopting: bool = False) -> None:
        stored = [_loaded(entry) for entry in json.loads(kept.json)] if kept else []
        self._outdated: list[Layout] = []
        self._by_columns: dict[frozenset[str], list[Layout]] = defaultdict(list)
        if kept and kept.is_outdated:
            self._outdated = stored
        else:
            for layout in stored:
                self.with_columns(layout.columns).append(layout)
        self._used: set[Layout] = set()
        self.may_infer = adopting or not self.all
        self.has_inferred = False
        self.is_revised = False  # so the tables that came before must be read again

    @property
    def all(self) -> list[Layout]:
        return [layout for alike in self._by_columns.values() for layout in alike]

    def with_columns(self, columns: Iterable[str]) -> list[Layout]:
        return self._by_columns[frozenset(columns)]

    def nearest(self, columns: Iterable[str]) -> Layout:
        return max(self.all, key=lambda layout: len(set(columns).intersection(layout.columns)))

    def draft(self, columns: tuple[str, ...], options: ReadOptions) -> Layout:
        """For a table that has no layout. It starts from what was known before the source's options changed."""
        earlier = [layout for layout in self._outdated if set(layout.columns) == set(columns)]
        if len(earlier) != 1:
            return Layout(columns)
        [layout] = earlier
        keys = ["date_order", "decimal"]
        if options.time_column in (None, *(layout.time_columns or ())):
            keys += ["clock", "stamps"]
        if options.temperature_column in (None, *(layout.value_columns or ())):
            keys += ["temperature_unit"]
        assumed = tuple(key for key in layout.assumed if key in keys)
        return Layout(columns, **{key: getattr(layout, key) for key in keys}, assumed=assumed)

    def outdated(self) -> Self:
        """A copy, for reading under other options."""
        other = type(self)()
        other._outdated = self.all or self._outdated
        return other

    def keep(self, layout: Layout, instead_of: Layout | None) -> None:
        """A table has been read by it."""
        self._used.add(layout)
        alike = self.with_columns(layout.columns)
        if layout not in alike:
            self.is_revised |= bool(alike)
            alike[:] = [*(other for other in alike if other != instead_of), layout]

    def shared_options(self, table: str) -> Options:
        """Those on which all the layouts agree."""
        each = [layout.as_options(table) for layout in self.all]
        shared = dict(each[0]) if each else {}
        for options in each:
            shared = {key: value for key, value in shared.items() if options.get(key) == value}
        return shared

    def forget_unused(self) -> None:
        for alike in self._by_columns.values():
            alike[:] = [layout for layout in alike if layout in self._used]

    def to_json(self) -> str | None:
        entries = sorted(json.dumps({"version": VERSION, **asdict(layout)}) for layout in self.all)
        return f"[{', '.join(entries)}]" if entries else None


def _loaded(entry: dict[str, Any]) -> Layout:
    fields = entry if entry.pop("version", 1) == VERSION else _from_first_version(entry)
    fields |= {key: tuple(value) for key, value in fields.items() if isinstance(value, list)}
    return Layout(**fields)


def _from_first_version(entry: dict[str, Any]) -> dict[str, Any]:
    """It had a dictionary of what was shown, and one of what was assumed."""
    shown, assumed = entry["shown"], entry["assumed"]
    old = assumed | shown
    renamed = {
        "ends its last line": "ends_last_line",
        "column of measures": "measure_column",
        "time": "time_columns",
        "values": "value_columns",
        "inputs": "value_columns",
        "unused": "unused_columns",
        "kind of value": "kind_of_value",
        "sum of the others": "total",
    }
    same = (*CASES, "separator", "time_zone", "step", "entity_column", "unit")
    fields = {renamed.get(key, key): value for key, value in old.items() if key in same or key in renamed}
    fields |= {"columns": entry["columns"], "encoding": shown.get("encoding")}
    fields.setdefault("step", HOUR_MICROSECONDS)
    if assumed.get("date_order", "year-first") == "year-first" and "date_order" not in shown:
        fields["date_order"] = shown.get("issued date_order")
    if {"timestamp", "load"} <= {name.casefold() for name in entry["columns"]} and old.get("time") == ["timestamp"]:
        fields["stamps"] = None  # the tidy form was taken for ends if it began one step after midnight
    return fields | {"assumed": [key for key in assumed if key in CASES and fields.get(key)]}
