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
        grid = settings.grid
        forecasts = [_dated_variables(as_variables(table, name), Role.OUTSIDE, grid) for name, table in outside.items()]
        return cls(
            loads=_no_rows() if loads is None else _dated_loads(loads, settings),
            weather=_no_rows() if weather is None else _dated_variables(weather, Role.WEATHER, grid),
            outside=_joined(forecasts),
            scheduled=_joined([_dated_variables(table, Role.INPUT, grid) for table in scheduled]),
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
        return replace(
            self,
            weather=_overruled(self.weather, given.weather, origin, by_vendor=True),
            outside=_overruled(self.outside, given.outside, origin),
            scheduled=_overruled(self.scheduled, given.scheduled, origin),
        )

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


def _overruled(held: pd.DataFrame, given: pd.DataFrame, origin: int, *, by_vendor: bool = False) -> pd.DataFrame:
    """The given rows about the horizon are added again, as issued no earlier than any forecast that is held."""
    if given.empty:
        return held
    ahead = given[(given["start"] >= origin - clock.HOUR_MICROSECONDS) & (given["known"] <= origin)]
    is_vintage = ahead["issued"] != ALWAYS
    if is_vintage.any():
        ahead = ahead[is_vintage]  # observations never stand in for a forecast that is given
    ahead = _for_each_site(ahead, held)
    if by_vendor:
        ahead = _for_each_vendor(ahead, held)
    forecasts = held[(held["known"] <= origin) & (held["start"] >= origin)]
    newest = forecasts.groupby(forecasts["entity"].astype("str"))["issued"].max()
    held_issues = newest.reindex(ahead["entity"].astype("str"), fill_value=ALWAYS).to_numpy()
    issued = np.maximum(ahead["issued"], np.maximum(held_issues, newest.get(SHARED, ALWAYS)))
    return _joined([held, given, ahead.assign(issued=issued, known=np.where(issued == ALWAYS, ALWAYS, origin))])


def _for_each_site(given: pd.DataFrame, held: pd.DataFrame) -> pd.DataFrame:
    """Rows that all share lose to a site's own, so each such site gets a copy."""
    shared = given[given["entity"] == SHARED]
    copies = [shared.assign(entity=site) for site in sorted(set(held["entity"].unique()) - {SHARED})]
    return _joined([*copies, given]).sort_values("issued", kind="stable")


def _for_each_vendor(given: pd.DataFrame, held: pd.DataFrame) -> pd.DataFrame:
    """What is given without a vendor speaks for them all."""
    plain = given[~given["variable"].astype("str").str.contains(MARK)]
    copies = [plain.assign(variable=plain["variable"].astype("str") + MARK + vendor) for vendor in vendors_in(held)]
    return _joined([given, *copies])


def vendors_in(weather: pd.DataFrame) -> list[str]:
    """Those with whom some variable is marked."""
    return sorted({name.partition(MARK)[2] for name in weather["variable"].unique()} - {""})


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
    start = clock.microseconds(table["timestamp"])
    issued = clock.microseconds(table["issued_at"])
    keys = pd.DataFrame({"entity": pd.Categorical(table["entity"]), "start": start, "issued": issued})
    frames = []
    for name in table.columns.difference(["timestamp", "entity", "issued_at"]):
        known = Variable(name, role).known_at(grid, start, issued=issued)
        frames.append(keys.assign(known=known, variable=name, value=table[name].to_numpy()).dropna())
    return _joined(frames)


def weather_sites(settings: Settings, entities: Sequence[str]) -> list[str]:
    """The names of those entities' weather, and of the weather which all share."""
    return [*(station for name in entities for station in settings.entity(name).stations(name)), SHARED]
