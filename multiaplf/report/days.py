"""What the page needs to open one day: its forecast and explanation, the temperature, and the quarantine."""

from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from multiaplf.engine.inputs import weather_sites
from multiaplf.engine.tables import PART_COLUMNS
from multiaplf.models.base import PARTS
from multiaplf.report.desk import mapped
from multiaplf.report.packing import dense, pack
from multiaplf.settings import Settings
from multiaplf.store.report_data import ReportData

_BAND = ("mean", "low", "high")
_TEMPERATURES = ("observed", "forecast")


def day_data(data: ReportData, settings: Settings, names: list[str], stamps: pd.DatetimeIndex) -> dict[str, Any]:
    places = {name: place for place, name in enumerate(names)}
    axes = {"entity": data.explained, "timestamp": stamps}
    return {
        "explained": [places[name] for name in data.explained],
        "past": pack(dense(data.past, [*_BAND, *PART_COLUMNS], **axes), [*_BAND, *PARTS]),
        "pastFurther": mapped(data.past, "further_parts", **axes),
        "temperature": pack(_temperatures(data, settings, stamps), _TEMPERATURES),
        "quarantined": {places[name]: runs for name, runs in _quarantined(data, stamps).items() if name in places},
    }


def _temperatures(data: ReportData, settings: Settings, stamps: pd.DatetimeIndex) -> NDArray[np.float64]:
    """(entity, step, 2): the weighted mean of its own or its members' stations, or else the weather that all share."""
    found = np.full((len(data.explained), len(stamps), len(_TEMPERATURES)), np.nan)
    if data.temperatures.empty:
        return found
    sites = pd.Index(data.temperatures["site"].unique())
    by_site = dense(data.temperatures, _TEMPERATURES, site=sites, timestamp=stamps)
    for place, name in enumerate(data.explained):
        own: defaultdict[str, float] = defaultdict(float)
        for member in data.members.get(name, [name]):
            stations = settings.entity(member).stations(member)
            for station, weight in stations.items():
                own[station] += weight / sum(stations.values())
        for wanted in (dict.fromkeys(weather_sites(settings, []), 1.0), own):
            rows = sites.get_indexer(list(wanted))
            values, weights = by_site[rows[rows >= 0]], np.array([*wanted.values()])[rows >= 0, None, None]
            present = (np.isfinite(values) * weights).sum(axis=0)
            np.divide(np.nansum(values * weights, axis=0), present, out=found[place], where=present > 0)
    return found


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
