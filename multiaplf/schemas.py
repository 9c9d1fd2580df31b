"""Pandera's check of each batch's structure. Values are judged later, by the screen."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import cache
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from multiaplf import clock
from multiaplf.domain import Grid
from multiaplf.domain.variable import MARK
from multiaplf.errors import InputError
from multiaplf.settings import Settings
from multiaplf.sources import precedence
from multiaplf.sources.base import OF_VARIABLES, ROLES, VALUE_NAMES, Batch, Table, sum_names

if TYPE_CHECKING:
    from pandera.pandas import DataFrameSchema

SHARED = ""
"""The entity of weather and inputs that all entities share."""

TEMPERATURE_RANGE = (-90.0, 65.0)
"""°C. Anything else is a sentinel or another unit: it is stored, but counts as missing."""

_LARGEST_VALUE = 1e30
_STAMP = "datetime64[us, UTC]"


@cache
def _schema(grid: Grid, reserved: frozenset[str]) -> "DataFrameSchema":
    import pandera.pandas as pa

    def starts_a_step(stamps: pd.Series) -> pd.Series:
        moments = clock.microseconds(stamps)
        return pd.Series(moments == grid.floor(moments), stamps.index)

    on_grid = pa.Check(
        starts_a_step, error=f"is not the start of any {grid.noun} in {grid.timezone}. Supply values on that clock"
    )
    not_reserved = pa.Check(
        lambda names: ~names.isin(reserved),
        error="is the name of a sum that multiaplf adds. Drop these rows, or set total_name or rename the group",
    )
    finite = pa.Check(
        lambda values: ~(values.abs() > _LARGEST_VALUE), error="is too large to be a reading. Correct or blank it"
    )
    return pa.DataFrameSchema(
        {
            "timestamp": pa.Column(checks=on_grid),
            "entity": pa.Column(checks=not_reserved),
            "^(?!(timestamp|entity|issued_at|partial)$)": pa.Column(float, finite, nullable=True, regex=True),
        }
    )


def _conformed(rows: pd.DataFrame, table: Table, source: str) -> pd.DataFrame:
    """The table's full set of columns, in their stored types."""
    required = ["timestamp"] if table in OF_VARIABLES else ["timestamp", "entity", VALUE_NAMES[table]]
    if absent := [name for name in required if name not in rows]:
        raise InputError(f"{source}: no column {', '.join(absent)}. Supply the columns {', '.join(required)}.")
    entity = rows["entity"] if "entity" in rows else pd.Series(SHARED, rows.index, "str")
    if not isinstance(entity.dtype, pd.CategoricalDtype):
        entity = entity.astype("str").astype("category")
    columns = {"entity": entity, "timestamp": _stamps(rows, "timestamp", source)}
    if table == "loads":
        columns["partial"] = rows["partial"].astype(bool) if "partial" in rows else pd.Series(False, rows.index)
    else:
        columns["issued_at"] = _stamps(rows, "issued_at", source)
    for name in _value_names(rows, table, source):
        try:
            columns[name] = rows[name].astype(float)
        except (TypeError, ValueError) as error:
            raise InputError(f"{source}: the column {name} is not numeric ({error}). Correct or drop it.") from None
    return pd.DataFrame(columns, copy=False).reset_index(drop=True)


def _stamps(rows: pd.DataFrame, name: str, source: str) -> pd.Series:
    if name not in rows or rows[name].isna().all():
        return pd.Series(pd.NaT, rows.index, _STAMP)
    if not isinstance(rows[name].dtype, pd.DatetimeTZDtype):
        raise InputError(f"{source}: the column {name} has no time zone. Give its stamps one.")
    return rows[name].astype(_STAMP)


def _value_names(rows: pd.DataFrame, table: Table, source: str) -> list[str]:
    if table == "loads":
        return ["load"]
    if table == "forecasts":
        return ["mean", *rows.filter(regex=r"^q[\d.]+$")]
    variables = rows.columns.difference(["timestamp", "entity", "issued_at", "partial"])
    if variables.empty:
        kind, example = ("weather", "temperature") if table == "weather" else ("input", "planned_output")
        raise InputError(f"{source}: no {kind} variable. Add a column such as {example}.")
    return list(variables)


def validate(batch: Batch, table: Table, source: str, settings: Settings, *, strict: bool) -> Batch:
    """The batch in its stored form. Faulty rows are refused if `strict`, and otherwise set aside as problems."""
    from pandera.errors import SchemaErrors

    rows = _conformed(batch.rows, table, source)
    problems = []
    sums = [settings.total_name, *settings.groups] if table == "loads" else []
    try:
        _schema(ROLES[table].grid(settings.grid), frozenset(sums)).validate(rows, lazy=True, inplace=True)
    except SchemaErrors as errors:
        for (column, check), cases in errors.failure_cases.groupby(["column", "check"], sort=False):
            row = rows.loc[cases["index"].iloc[0]]
            cause = "is empty. Fill it in" if check == "not_nullable" else check
            problems.append(
                f"{source}: {len(cases)} row(s), first '{row['entity']}' at {row['timestamp']}: "
                f"the {column} '{row[column]}' {cause}."
            )
        if strict:
            raise InputError(problems[0]) from None
        rows = rows.drop(errors.failure_cases["index"].unique())
    unused = _weather_notes(rows, source) if table == "weather" else []
    sites = settings.stations if table == "weather" else set()
    return replace(
        batch,
        rows=renamed(rows, {alias: name for alias, name in settings.aliases.items() if alias not in sites}),
        notes=batch.notes + unused,
        left_out=batch.left_out + unused,
        problems=batch.problems + problems,
        fingerprints=[] if problems else batch.fingerprints,
    )


def as_variables(forecasts: pd.DataFrame, name: str) -> pd.DataFrame:
    """A validated outside forecast, with its mean under that name and each quantile marked: vendor@q10."""
    quantiles = forecasts.columns.difference(["timestamp", "entity", "issued_at", "mean"])
    return forecasts.rename(columns={"mean": name} | {level: f"{name}{MARK}{level}" for level in quantiles})


def renamed(rows: pd.DataFrame, aliases: Mapping[str, str]) -> pd.DataFrame:
    """Validated rows under their entities' own names. Of two names' equal readings, the own name's wins."""
    given = rows["entity"].cat
    is_alias = given.categories.isin(aliases)
    if not is_alias.any():
        return rows
    names = pd.Categorical([aliases.get(name, name) for name in given.categories])
    rows = rows.assign(entity=pd.Categorical.from_codes(names.codes[given.codes], dtype=names.dtype))
    keys = [key for key in ("timestamp", "entity", "issued_at") if key in rows]
    own_last = rows.iloc[np.argsort(~is_alias[given.codes], kind="stable")]
    return precedence.winners(own_last, keys).sort_values(keys, ignore_index=True)


def _weather_notes(rows: pd.DataFrame, source: str) -> list[str]:
    """What is stored, but won't be used."""
    if "temperature" not in rows:
        return []
    wild = rows[rows["temperature"].notna() & ~rows["temperature"].between(*TEMPERATURE_RANGE)]
    if wild.empty:
        return []
    return [
        f"{source}: {len(wild)} temperature(s) cannot be °C and count as missing, first "
        f"{wild['temperature'].iloc[0]:g} at {wild['timestamp'].iloc[0]}. Check the column's unit."
    ]


def _respelled(rows: pd.DataFrame, wanted: Collection[str]) -> pd.DataFrame:
    """NYISO's forecasts say Capitl where its loads say CAPITL."""
    given = rows["entity"].cat.categories
    spelling = {name.casefold(): name for name in sorted(wanted) if name not in given}
    respelled = {name: spelling.pop(name.casefold(), name) for name in given if name not in wanted}
    return rows.assign(entity=rows["entity"].cat.rename_categories(respelled))


def match_entities(
    batch: Batch, table: Table, source: str, settings: Settings, entities: Collection[str], *, strict: bool
) -> Batch:
    """Tie validated weather, inputs or outside forecasts to the entities that have loads.

    A lone series under another name, such as a station's, is shared weather, or else a lone entity's.
    An outside forecast may also be of the total or a group.
    """
    wanted = {*entities, *settings.entities}
    if table == "weather":
        wanted |= settings.stations
    if table == "forecasts" and len(entities) > 1:
        wanted |= sum_names(settings, entities)
    batch = replace(batch, rows=_respelled(batch.rows, wanted))
    names = set(batch.rows["entity"].unique()) - {SHARED}
    if not names or not entities or names & wanted:
        return batch
    if len(names) == 1 and (table == "weather" or len(entities) == 1):
        owner = SHARED if table == "weather" else next(iter(entities))
        rows = batch.rows.assign(entity=pd.Categorical.from_codes(np.zeros(len(batch.rows), np.int8), [owner]))
        note = f"{source}: '{names.pop()}' is taken to be for {owner or 'all entities'}."
        return replace(batch, rows=rows, notes=[*batch.notes, note])
    remedy = (
        "Rename them"
        + {
            "weather": ', or set weather = "NAME" for each entity.',
            "forecasts": f". Call a forecast of their sum '{settings.total_name}'.",
            "inputs": ", or drop the column of entities so that all share the rows.",
        }[table]
    )
    problem = (
        f"{source}: none of its entities ({', '.join(sorted(names)[:3])}) is among those with loads "
        f"({', '.join(sorted(entities)[:3])}). {remedy}"
    )
    if strict:
        raise InputError(problem)
    return replace(batch, problems=[*batch.problems, problem], fingerprints=[])
