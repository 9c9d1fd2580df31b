"""The one interface that every source meets."""

from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import pandas as pd

from multiaplf.domain import Role
from multiaplf.domain.finding import Finding
from multiaplf.settings import Settings
from multiaplf.sources.layouts import Layouts
from multiaplf.sources.spans import Span

Table = Literal["loads", "weather", "forecasts", "inputs"]
ROLES: dict[Table, Role] = {
    "loads": Role.LOAD,
    "weather": Role.WEATHER,
    "forecasts": Role.OUTSIDE,
    "inputs": Role.INPUT,
}
VALUE_NAMES: dict[Table, str] = {"loads": "load", "weather": "temperature", "forecasts": "mean", "inputs": "value"}
OF_VARIABLES: tuple[Table, ...] = ("weather", "inputs")
"""Tables with a column for each variable, whose rows all entities may share."""

ALL_TIME: Span = (pd.Timestamp("1800-01-01", tz="UTC"), pd.Timestamp("2250-01-01", tz="UTC"))


@dataclass(frozen=True)
class Request:
    """What a run or a backfill asks of a source. A source may return more hours than were asked for."""

    table: Table
    start: pd.Timestamp  # UTC; the first hour wanted
    end: pd.Timestamp  # UTC; hours that start before this are wanted
    settings: Settings
    folder: Path  # the workspace, against which relative paths resolve
    origin: pd.Timestamp | None = None  # of a daily run; None in a backfill
    deadline: float | None = None  # on time.monotonic(); by then, return what has arrived
    strict: bool = False  # raise InputError on bad rows, where a run sets them aside
    seen: frozenset[str] = frozenset()  # fingerprints from earlier batches: that content need not be read again
    layouts: Layouts = field(default_factory=Layouts)  # by which the reader reads this source's tables
    stored: tuple[Span, ...] = ()  # parts of the span that earlier pulls have answered for, and this one may skip


@dataclass
class Batch:
    """A row for each step, each key once, with `timestamp` and `issued_at` in UTC and `entity` as text.

    Steps are as long as the workspace's resolution; for weather and inputs they are hours.

    loads:      timestamp, entity, load (NaN for an empty reading), optionally partial (some of the step is missing)
    weather:    timestamp, numeric variables (temperature in °C), optionally entity (without it, all entities share
                the rows) and issued_at (NaT for an observation)
    forecasts:  timestamp, entity, mean, optionally issued_at, and quantiles such as q10 and q90
    inputs:     like weather, with any numeric variables
    """

    rows: pd.DataFrame
    notes: list[str] = field(default_factory=list)  # what was inferred
    problems: list[str] = field(default_factory=list)  # what was set aside, with place, cause and remedy
    # Of content that was read without a problem. "NAME DIGEST" replaces any earlier one with that name.
    fingerprints: list[str] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)  # those of the notes that name data which is not used
    answered: list[Span] = field(default_factory=list)  # the source has no other rows in these spans
    unsure: list[Span] = field(default_factory=list)  # here it may have others, so these rows revise nothing
    lacking: list[Span] = field(default_factory=list)  # to be asked for again; without any, a problem means all
    warnings: list[str] = field(default_factory=list)  # what the user should know, but degrades no forecast
    findings: list[Finding] = field(default_factory=list)  # troubles that concern only some entities or steps


def no_rows(table: Table) -> pd.DataFrame:
    types = {"timestamp": "datetime64[us, UTC]", "entity": "str", VALUE_NAMES[table]: "float64"}
    return pd.DataFrame({name: pd.Series(dtype=kind) for name, kind in types.items()})


def sum_names(settings: Settings, entities: Collection[str] = ()) -> set[str]:
    """What the totals and groups can be called."""
    return {settings.total_name, *settings.hierarchy.sums_over({*entities, *settings.entities})}


def known_names(settings: Settings, table: Table, entities: Collection[str] = ()) -> set[str]:
    """What a series of that table may be called, going by the settings and the `entities` that have loads."""
    names = {*entities, *settings.entities, *settings.aliases}
    if table == "weather":
        return names | settings.stations
    return names | sum_names(settings, entities) if table == "forecasts" else names
