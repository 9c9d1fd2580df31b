"""What the page needs to open one day: its forecast and explanation, the temperature, and the quarantine."""

from itertools import chain

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from multiaplf.engine.issued.tables import PART_COLUMNS
from multiaplf.models.base import PARTS
from multiaplf.report.desk import mapped
from multiaplf.report.packing import Json, dense, pack
from multiaplf.schemas import SHARED
from multiaplf.settings import Settings
from multiaplf.store.results.report_data import ReportData

BAND = ("mean", "low", "high")
_TEMPERATURES = ("observed", "forecast")


def day_data(data: ReportData, settings: Settings, names: list[str], stamps: pd.DatetimeIndex) -> Json:
    places = {name: place for place, name in enumerate(names)}
    axes = {"entity": data.explained, "timestamp": stamps}
    return {
        "explained": [places[name] for name in data.explained],
        "past": pack(dense(data.past, [*BAND, "adjustment", *PART_COLUMNS], **axes), [*BAND, "adjustment", *PARTS]),
        "pastFurther": mapped(data.past, "further_parts", **axes),
        "temperature": pack(_temperatures(data, settings, set(names), stamps), _TEMPERATURES),
        "quarantined": {places[name]: runs for name, runs in _quarantined(data, stamps).items() if name in places},
    }


def _temperatures(
    data: ReportData, settings: Settings, shown: set[str], stamps: pd.DatetimeIndex
) -> NDArray[np.float64]:
    """(entity, step, 2). In a sum's, each member counts by its load in that step's forecast, as in a review."""
    found = np.full((len(data.explained), len(stamps), len(_TEMPERATURES)), np.nan)
    if data.temperatures.empty:
        return found
    counted = [_counted(data.members.get(name, [name]), shown) for name in data.explained]
    entities = pd.Index(list(set(chain(*counted))))
    own = _own_temperatures(data, settings, entities, stamps)
    # A step that nothing forecast takes the sizes of the next that was.
    origins = data.past.groupby("timestamp")["origin"].max().reindex(stamps).bfill().ffill()
    places, distinct = pd.factorize(origins)
    by_origin = np.nan_to_num(dense(data.sizes, ["size"], entity=entities, origin=distinct))
    sizes = by_origin[:, places] + 1e-30  # all may be 0
    for place, members in enumerate(counted):
        rows = entities.get_indexer(members)
        found[place] = _weighted_mean(own[rows], sizes[rows])
    return found


def _counted(members: list[str], shown: set[str]) -> list[str]:
    """Those that the page leaves out have only the weather that all share, so one of them can stand for all."""
    return [member for member in members if member in shown] or members[:1]


def _own_temperatures(
    data: ReportData, settings: Settings, entities: pd.Index, stamps: pd.DatetimeIndex
) -> NDArray[np.float64]:
    """The weighted mean of each one's stations, or else the weather that all share."""
    sites = pd.Index(data.temperatures["site"].unique())
    by_site = dense(data.temperatures, _TEMPERATURES, site=sites, timestamp=stamps)
    shared = by_site[sites.get_loc(SHARED)] if SHARED in sites else np.nan
    own = np.full((len(entities), *by_site.shape[1:]), np.nan)
    for place, name in enumerate(entities):
        stations = {site: share for site, share in settings.entity(name).stations(name).items() if site in sites}
        if stations:
            values = by_site[[sites.get_loc(site) for site in stations]]
            shares = np.array([*stations.values()], float)
            own[place] = _weighted_mean(values, shares[:, None, None])
    return np.where(np.isnan(own), shared, own)


def _weighted_mean(values: NDArray[np.float64], weights: NDArray[np.float64]) -> NDArray[np.float64]:
    """Along the first axis, of those that are known."""
    present = (np.isfinite(values) * weights).sum(axis=0)
    return np.asarray(np.nansum(values * weights, axis=0) / np.where(present > 0, present, np.nan))


def _quarantined(data: ReportData, stamps: pd.DatetimeIndex) -> dict[str, list[list[int]]]:
    """Runs of steps, each from its first to just past its last. A sum has those of all its members."""
    marked: dict[str, NDArray[np.bool_]] = {}
    for span in data.quarantine.itertuples():
        steps = marked.setdefault(span.entity, np.zeros(len(stamps), bool))
        steps[stamps.slice_indexer(span.first_hour, span.last_hour)] = True
    for name, members in data.members.items():
        if of_members := [marked[member] for member in members if member in marked]:
            marked[name] = np.any(of_members, axis=0)
    edges = {name: np.flatnonzero(np.diff(steps, prepend=False, append=False)) for name, steps in marked.items()}
    return {name: places.reshape(-1, 2).tolist() for name, places in edges.items()}
