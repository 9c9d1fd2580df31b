"""Keeping new temperatures in the unit of the stored ones."""

from dataclasses import replace
from datetime import timedelta

import pandas as pd

from multiaplf.sources import unit_changes
from multiaplf.sources.base import Batch
from multiaplf.sources.layouts import ADOPT
from multiaplf.store import Connection, ingest

_COMPARED = timedelta(days=20)  # the latest of a batch
_SITES_AT_ONCE = 2000  # so that weeks of their weather fit in memory


def in_stored_unit(batch: Batch, source: str, connection: Connection) -> Batch:
    """The weather without each series whose latest temperatures leap from the stored ones."""
    rows = batch.rows
    is_recent = rows["timestamp"] > rows["timestamp"].max() - _COMPARED
    recent = rows.loc[is_recent, ["timestamp", "entity", "issued_at", "temperature"]]
    astray = rows.index[:0]
    problems: list[str] = []
    for _, of_sites in recent.groupby(pd.factorize(recent["entity"])[0] // _SITES_AT_ONCE):
        more_astray, more_problems = _astray(of_sites.astype({"entity": "str"}), connection)
        astray, problems = astray.append(more_astray), problems + more_problems
    if not problems:
        return batch
    series = rows.groupby(["entity", "issued_at"], observed=True, dropna=False).ngroup()
    problem = f"{source}: {problems[0]} If these are the right ones, {ADOPT}."
    return replace(batch, rows=rows[~series.isin(series[astray])], problems=[*batch.problems, problem], fingerprints=[])


def _astray(recent: pd.DataFrame, connection: Connection) -> tuple[pd.Index, list[str]]:
    since = recent["timestamp"].min() - unit_changes.NEIGHBOURS
    until = recent["timestamp"].max() + unit_changes.NEIGHBOURS
    stored = ingest.temperatures(connection, recent["entity"].unique().tolist(), since, until).astype(recent.dtypes)
    of_those_hours = stored[stored["timestamp"].isin(recent["timestamp"].unique())]
    news = recent[~pd.MultiIndex.from_frame(recent).isin(pd.MultiIndex.from_frame(of_those_hours))]
    return unit_changes.apart_from(news, stored.drop_duplicates(["timestamp", "entity"], keep="last"), "stored")
