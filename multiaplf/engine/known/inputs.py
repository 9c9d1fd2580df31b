"""The rows that the engine reads, each with the moment at which it became known."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Self

import numpy as np
import pandas as pd

from multiaplf import clock
from multiaplf.domain import ALWAYS, LOAD, Grid, Role, Variable
from multiaplf.domain.variable import MARK
from multiaplf.models.base import State
from multiaplf.models.learning import states
from multiaplf.schemas import SHARED, as_variables
from multiaplf.settings import Settings
from multiaplf.sources import precedence

LOAD_KINDS = ("load", "partial", "coarse")
"""A step's own reading; one that covers only some of the step; or its share of a reading of a longer span."""

_COLUMNS = {
    "entity": "category",
    "variable": "category",
    "start": "int64",
    "value": "float64",
    "issued": "int64",
    "known": "int64",
}


def _no_rows() -> pd.DataFrame:
    return pd.DataFrame({name: pd.Series(dtype=dtype) for name, dtype in _COLUMNS.items()})


@dataclass(frozen=True)
class Inputs:
    """Frames of entity, variable, start, value, issued and known. The times are moments.

    Of the rows known for one entity, variable and start, the latest issued wins, and then the last in the frame.
    """

    loads: pd.DataFrame = field(default_factory=_no_rows)  # variable: one of LOAD_KINDS
    weather: pd.DataFrame = field(default_factory=_no_rows)
    outside: pd.DataFrame = field(default_factory=_no_rows)  # variable: the forecaster's name
    rulings: pd.DataFrame = field(default_factory=_no_rows)  # value: 1 accepted, -1 rejected
    scheduled: pd.DataFrame = field(default_factory=_no_rows)  # the user's inputs

    @classmethod
    def from_tables(
        cls,
        settings: Settings,
        loads: pd.DataFrame | None,
        weather: pd.DataFrame | None,
        outside: Mapping[str, pd.DataFrame],
        scheduled: Sequence[pd.DataFrame] = (),
    ) -> Self:
        """From validated tables, with each load known after its entity's usual delay."""
        return cls(
            _no_rows() if loads is None else _dated_loads(loads, settings),
            _no_rows() if weather is None else _dated_variables(weather, Role.WEATHER, settings.grid),
            _joined(
                [
                    _dated_variables(as_variables(table, name), Role.OUTSIDE, settings.grid)
                    for name, table in outside.items()
                ]
            ),
            scheduled=_joined([_dated_variables(table, Role.INPUT, settings.grid) for table in scheduled]),
        )

    def frames(self) -> Iterator[tuple[str, pd.DataFrame]]:
        return ((column.name, getattr(self, column.name)) for column in fields(self))

    def __add__(self, newer: Self) -> Self:
        both = type(self)(*(_joined([rows, getattr(newer, name)]) for name, rows in self.frames()))
        is_partial = both.loads["variable"] == "partial"
        if newer.loads.empty or not is_partial.any():
            return both
        loads = precedence.winners(both.loads.assign(partial=is_partial), ["entity", "start"])
        return replace(both, loads=loads.drop(columns="partial"))

    def between(self, since: int, until: int) -> Self:
        """The rows that start from one moment until just before another."""
        return type(self)(*(rows[rows["start"].between(since, until - 1)] for _, rows in self.frames()))

    def overruled_by(self, given: Self, origin: int) -> Self:
        """With the `given` rows, which from that origin on win over whatever is held for their hours."""
        tables = ("weather", "outside", "scheduled")
        overruled = {
            name: _overruled(getattr(self, name), getattr(given, name), origin, is_weather=name == "weather")
            for name in tables
        }
        return replace(self, **overruled)

    def state(self) -> State:
        arrays: State = {}
        for table, rows in self.frames():
            for name, column in rows.items():
                is_text = _COLUMNS[name] == "category"
                arrays[f"{table}/{name}"] = column.to_numpy(str if is_text else None)
        return arrays

    @classmethod
    def from_state(cls, state: State) -> Self:
        stored = {table.name: states.part(state, table.name) for table in fields(cls)}
        return cls(**{name: pd.DataFrame(columns).astype(_COLUMNS) for name, columns in stored.items() if columns})

    def temperatures(self, sites: list[str], since: pd.Timestamp, until: pd.Timestamp) -> pd.DataFrame:
        """As `ingest.Temperatures`. So few are held that the span need not narrow them."""
        rows = unmarked(self.weather)
        rows = rows[(rows["variable"] == "temperature") & rows["entity"].isin(sites)]
        return pd.DataFrame(
            {
                "timestamp": pd.to_datetime(rows["start"], unit="us", utc=True),
                "entity": rows["entity"],
                "issued_at": pd.to_datetime(rows["issued"], unit="us", utc=True),
                "temperature": rows["value"],
            }
        )

    def first_known(self) -> Mapping[str, int]:
        """When each entity's first reading became known."""
        return self.loads.dropna(subset="value").groupby("entity", observed=True)["known"].min().to_dict()


def unmarked(rows: pd.DataFrame) -> pd.DataFrame:
    """With each variable under its own name, whoever gave it."""
    given = rows["variable"].astype("category").cat
    names = pd.Categorical([name.partition(MARK)[0] for name in given.categories])
    return rows.assign(variable=pd.Categorical.from_codes(names.codes[given.codes], dtype=names.dtype))


def _joined(frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(frames, ignore_index=True).astype(_COLUMNS) if frames else _no_rows()


def _overruled(held: pd.DataFrame, given: pd.DataFrame, origin: int, *, is_weather: bool) -> pd.DataFrame:
    if given.empty:
        return held
    ahead = given[(given["start"] >= origin - clock.HOUR_MICROSECONDS) & (given["known"] <= origin)]
    if (ahead["issued"] != ALWAYS).any():
        ahead = ahead[ahead["issued"] != ALWAYS]  # observations never stand in for a forecast that is given
    # Rows that all share lose to a site's own, so each such site gets a copy.
    sites = sorted(set(held["entity"].unique()) - {SHARED})
    shared = ahead[ahead["entity"] == SHARED]
    ahead = _joined([*(shared.assign(entity=site) for site in sites), ahead]).sort_values("issued", kind="stable")
    # And what is given without a vendor speaks for them all.
    marks = sorted({"".join(name.partition(MARK)[1:]) for name in held["variable"].unique()} - {""})
    plain = ahead[~ahead["variable"].astype("str").str.contains(MARK)] if marks and is_weather else ahead[:0]
    ahead = _joined([ahead, *(plain.assign(variable=plain["variable"].astype("str") + mark) for mark in marks)])
    forecasts = held[(held["known"] <= origin) & (held["start"] >= origin)]
    newest = forecasts.groupby(forecasts["entity"].astype("str"))["issued"].max()
    held_issues = newest.reindex(ahead["entity"].astype("str"), fill_value=ALWAYS).to_numpy()
    issued = np.maximum(ahead["issued"], np.maximum(held_issues, newest.get(SHARED, ALWAYS)))
    return _joined([held, given, ahead.assign(issued=issued, known=np.where(issued == ALWAYS, ALWAYS, origin))])


def _dated_loads(loads: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    entity = pd.Categorical(loads["entity"])
    start = clock.microseconds(loads["timestamp"])
    delays = np.array([settings.delay(name) for name in entity.categories], dtype=np.int64)
    return pd.DataFrame(
        {
            "entity": entity,
            "variable": pd.Categorical.from_codes(loads["partial"].to_numpy(np.int8), LOAD_KINDS),
            "start": start,
            "value": loads["load"].to_numpy(),
            "issued": ALWAYS,
            "known": LOAD.known_at(settings.grid, start, delays=delays[entity.codes]),
        }
    ).dropna(subset="value")


def _dated_variables(table: pd.DataFrame, role: Role, grid: Grid) -> pd.DataFrame:
    start, issued = clock.microseconds(table["timestamp"]), clock.microseconds(table["issued_at"])
    keys = pd.DataFrame({"entity": pd.Categorical(table["entity"]), "start": start, "issued": issued})
    frames = []
    for name in table.columns.difference(["timestamp", "entity", "issued_at"]):
        known = Variable(name, role).known_at(grid, start, issued=issued)
        frames.append(keys.assign(known=known, variable=name, value=table[name].to_numpy()).dropna())
    return _joined(frames)


def weather_sites(settings: Settings, entities: Sequence[str]) -> list[str]:
    """The names of those entities' weather, and of the weather which all share."""
    return [*(station for name in entities for station in settings.entity(name).stations(name)), SHARED]
