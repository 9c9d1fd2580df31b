"""The one way in for every table, in a workspace, a backtest or a forecaster."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from datetime import timedelta

import pandas as pd

from multiaplf import schemas
from multiaplf.errors import InputError
from multiaplf.settings import Settings
from multiaplf.sources import unit_changes
from multiaplf.sources.base import Batch, Table

_COMPARED = timedelta(days=20)  # the latest of a batch
_ROWS_AT_ONCE = 250_000

Temperatures = Callable[[list[str], pd.Timestamp, pd.Timestamp], pd.DataFrame]
"""Of those sites, in and next to that span: timestamp, entity, issued_at and temperature, in the order of arrival."""


@dataclass(frozen=True)
class Prior:
    """What has come in before."""

    entities: Collection[str] = ()  # that have loads
    temperatures: Temperatures | None = None  # whose unit new ones must have
    if_unit_is_right: str = ""  # how the user says that the new ones are


def admitted(batch: Batch, table: Table, source: str, settings: Settings, prior: Prior, *, strict: bool) -> Batch:
    """The batch in its stored form. Faulty rows are refused if `strict`, and otherwise set aside as problems."""
    batch = schemas.validate(batch, table, source, settings, strict=strict)
    if table == "loads":
        return batch
    batch = schemas.match_entities(batch, table, source, settings, prior.entities, strict=strict)
    if not (table == "weather" and "temperature" in batch.rows and prior.temperatures):
        return batch
    rows, cause = _in_former_unit(batch.rows, prior.temperatures)
    if not cause:
        return batch
    problem = f"{source}: {cause} If these are the right ones, {prior.if_unit_is_right}."
    if strict:
        raise InputError(problem)
    return replace(batch, rows=rows, problems=[*batch.problems, problem], fingerprints=[])


def _in_former_unit(rows: pd.DataFrame, former: Temperatures) -> tuple[pd.DataFrame, str | None]:
    """The weather without each series whose latest temperatures leap from the former ones; and the first cause."""
    is_recent = rows["timestamp"] > rows["timestamp"].max() - _COMPARED
    recent = rows.loc[is_recent, ["timestamp", "entity", "issued_at", "temperature"]]
    astray = rows.index[:0]
    first_cause = None
    site_numbers, sites = pd.factorize(recent["entity"])
    sites_at_once = max(_ROWS_AT_ONCE * len(sites) // max(len(recent), 1), 1)
    for _, of_sites in recent.groupby(site_numbers // sites_at_once):
        more_astray, cause = _astray(of_sites.astype({"entity": "str"}), former)
        astray = astray.append(more_astray)
        first_cause = first_cause or cause
    if not first_cause:
        return rows, None
    series = rows.groupby(["entity", "issued_at"], dropna=False).ngroup()
    return rows[~series.isin(series[astray])], first_cause


def _astray(recent: pd.DataFrame, former: Temperatures) -> tuple[pd.Index, str | None]:
    since, until = recent["timestamp"].min(), recent["timestamp"].max()
    stored = former(recent["entity"].unique().tolist(), since, until).astype(recent.dtypes)
    of_those_hours = stored[stored["timestamp"].isin(recent["timestamp"].unique())]
    news = recent[~pd.MultiIndex.from_frame(recent).isin(pd.MultiIndex.from_frame(of_those_hours))]
    return unit_changes.apart_from(news, stored.drop_duplicates(["timestamp", "entity"], keep="last"), "stored")
