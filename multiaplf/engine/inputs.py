"""The rows that the step reads, each with the moment at which it became known."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Self

import numpy as np
import pandas as pd

from multiaplf import clock
from multiaplf.models import states
from multiaplf.models.base import State
from multiaplf.schemas import ALWAYS, SHARED
from multiaplf.settings import Settings

_COLUMNS = {
    "entity": "category",
    "variable": "category",
    "step": "int64",
    "value": "float64",
    "issued": "int64",
    "known": "int64",
}


def _no_rows() -> pd.DataFrame:
    return pd.DataFrame({name: pd.Series(dtype=dtype) for name, dtype in _COLUMNS.items()})


@dataclass(frozen=True)
class Inputs:
    """Four frames of entity, variable, step, value, issued and known (the last two in microseconds).

    Of the rows known for one entity, variable and step, the latest issued wins, and then the last in the frame.
    """

    loads: pd.DataFrame = field(default_factory=_no_rows)  # variable: "load", or "partial" for an incomplete hour
    weather: pd.DataFrame = field(default_factory=_no_rows)
    outside: pd.DataFrame = field(default_factory=_no_rows)  # variable: the forecaster's name
    rulings: pd.DataFrame = field(default_factory=_no_rows)  # value: 1 accepted, -1 rejected

    @classmethod
    def from_tables(
        cls,
        settings: Settings,
        loads: pd.DataFrame | None,
        weather: pd.DataFrame | None,
        outside: Mapping[str, pd.DataFrame],
    ) -> Self:
        """From validated tables, with each load known after its entity's usual delay."""
        return cls(
            _no_rows() if loads is None else _dated_loads(loads, settings),
            _no_rows() if weather is None else _dated_variables(weather),
            _joined([_dated_variables(table).assign(variable=name) for name, table in outside.items()]),
        )

    def frames(self) -> Iterator[tuple[str, pd.DataFrame]]:
        return ((column.name, getattr(self, column.name)) for column in fields(self))

    def __add__(self, newer: Self) -> Self:
        return type(self)(*(_joined([rows, getattr(newer, name)]) for name, rows in self.frames()))

    def between(self, first_step: int, end_step: int) -> Self:
        return type(self)(*(rows[rows["step"].between(first_step, end_step - 1)] for _, rows in self.frames()))

    def state(self) -> State:
        arrays: State = {}
        for table, rows in self.frames():
            for name, column in rows.items():
                is_text = _COLUMNS[name] == "category"
                arrays[f"{table}/{name}"] = column.to_numpy(str if is_text else None)
        return arrays

    @classmethod
    def from_state(cls, state: State) -> Self:
        return cls(*(pd.DataFrame(states.part(state, table.name)).astype(_COLUMNS) for table in fields(cls)))

    def first_known(self) -> Mapping[str, int]:
        """When each entity's first reading became known."""
        return self.loads.dropna(subset="value").groupby("entity", observed=True)["known"].min().to_dict()


def _joined(frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(frames, ignore_index=True).astype(_COLUMNS) if frames else _no_rows()


def _dated_loads(loads: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    entity = pd.Categorical(loads["entity"])
    start = clock.microseconds(loads["timestamp"])
    wait = np.array([1 + settings.delay(name) for name in entity.categories], dtype=np.int64)
    return pd.DataFrame(
        {
            "entity": entity,
            "variable": pd.Categorical.from_codes(loads["partial"].to_numpy(np.int8), ["load", "partial"]),
            "step": start // clock.STEP_MICROSECONDS,
            "value": loads["load"].to_numpy(),
            "issued": ALWAYS,
            "known": start + wait[entity.codes] * clock.STEP_MICROSECONDS,
        }
    ).dropna(subset="value")


def _dated_variables(table: pd.DataFrame) -> pd.DataFrame:
    issued = clock.microseconds(table["issued_at"])  # NaT is ALWAYS
    keys = pd.DataFrame(
        {
            "entity": pd.Categorical(table["entity"]),
            "step": clock.microseconds(table["timestamp"]) // clock.STEP_MICROSECONDS,
            "issued": issued,
            "known": issued,
        }
    )
    variables = table.columns.difference(["timestamp", "entity", "issued_at"])
    return _joined([keys.assign(variable=name, value=table[name].to_numpy()).dropna() for name in variables])


def weather_sites(settings: Settings, entities: Sequence[str]) -> list[str]:
    """The name of each entity's weather, then that of the weather which all share."""
    return [*(settings.entity(name).weather or name for name in entities), SHARED]
