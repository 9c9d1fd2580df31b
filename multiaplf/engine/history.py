"""Inputs replayed in the order in which they became known, so that no window can look ahead."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from multiaplf import clock
from multiaplf.engine.inputs import Inputs, weather_sites
from multiaplf.models.base import PAST, Floats
from multiaplf.schemas import ALWAYS, TEMPERATURE_RANGE
from multiaplf.settings import Settings

Rows = NDArray[np.intp]


def _positions(column: pd.Series, names: Sequence[str]) -> Rows:
    labels = pd.Categorical(column)
    return pd.Index(names, dtype=object).get_indexer(labels.categories.astype(object))[labels.codes]


class _Grid:
    """A (variable, entity, step) array that fills as its rows become known."""

    def __init__(self, rows: pd.DataFrame, entities: Sequence[str], steps: range, variables: Sequence[str]) -> None:
        """With no `variables`, all rows share one layer."""
        row = _positions(rows["entity"], entities)
        layer = _positions(rows["variable"], variables) if variables else np.zeros_like(row)
        column = rows["step"].to_numpy() - steps.start
        kept = np.flatnonzero((row >= 0) & (layer >= 0) & (column >= 0) & (column < len(steps)))
        self._ranked = kept[np.argsort(rows["issued"].to_numpy()[kept], kind="stable")]
        self._rows = rows
        self._values = self.by_rank("value")
        self.values = np.full((max(len(variables), 1), len(entities), len(steps)), np.nan)
        self.rank = np.full(self.values.shape, -1)  # of the row that fills each cell
        known = self.by_rank("known")
        self._arrivals = np.argsort(known, kind="stable")
        self._known = known[self._arrivals]
        self._cells = ((layer * len(entities) + row) * len(steps) + column)[self._ranked[self._arrivals]]
        self.arrived = 0

    def by_rank(self, column: str) -> NDArray:
        return self._rows[column].to_numpy()[self._ranked]

    def advance(self, moment: int) -> None:
        new = slice(self.arrived, int(self._known.searchsorted(moment, side="right")))
        if new.stop > new.start:
            cells, rank = self._cells[new], self.rank.reshape(-1)
            np.maximum.at(rank, cells, self._arrivals[new])
            self.values.reshape(-1)[cells] = self._values[rank[cells]]
            self.arrived = new.stop


@dataclass(frozen=True)
class Weather:
    variables: dict[str, Floats]  # (K, PAST + H) each
    covered: NDArray[np.bool_]  # (K, H): the lead has weather
    issued: NDArray[np.int64]  # (K, H): of its oldest value; ALWAYS where observations stand in


class History:
    """What was known about some entities at each of a rising series of origins."""

    def __init__(self, inputs: Inputs, settings: Settings, entities: Sequence[str], steps: range) -> None:
        self._steps, self._lead_count = steps, settings.lead_count
        self._origin = PAST
        self._loads = _Grid(inputs.loads, entities, steps, ())
        # Rank -1, an empty cell, reads the appended value.
        self._partial = np.append(self._loads.by_rank("variable") == "partial", False)
        self._load_known = np.append(self._loads.by_rank("known"), ALWAYS)
        self._rulings = _Grid(inputs.rulings, entities, steps, ())
        self._outside_names = [forecast.name for forecast in settings.outside_forecasts]
        self._outside = _Grid(inputs.outside, entities, steps, self._outside_names)

        site_of, sites = pd.factorize(np.array(weather_sites(settings, entities), dtype=object))
        self._site_of, self._shared = site_of[:-1], site_of[-1]
        rows = inputs.weather
        rows = rows[(rows["variable"] != "temperature") | rows["value"].between(*TEMPERATURE_RANGE)]
        self._any_shared = bool((rows["entity"] == sites[self._shared]).any())
        self._variables = sorted(rows["variable"].unique())
        self._observed = _Grid(rows[rows["issued"] == ALWAYS], list(sites), steps, self._variables)
        self._vintages = _Grid(rows[rows["issued"] != ALWAYS], list(sites), steps, self._variables)
        self._issued = np.append(self._vintages.by_rank("issued"), np.iinfo(np.int64).max)

    def advance(self, origin: pd.Timestamp) -> None:
        self._origin = clock.step_number(origin) - self._steps.start
        moment = clock.moment(origin)
        for grid in (self._loads, self._rulings, self._outside, self._observed, self._vintages):
            grid.advance(moment)

    @property
    def _past(self) -> slice:
        return slice(self._origin - PAST, self._origin)

    @property
    def _ahead(self) -> slice:
        return slice(self._origin, self._origin + self._lead_count)

    def loads(self) -> Floats:
        return self._loads.values[0, :, self._past]

    def partial(self, rows: Rows) -> NDArray[np.bool_]:
        return self._partial[self._loads.rank[0, rows, self._past]]

    def known_after(self, rows: Rows, moment: pd.Timestamp) -> NDArray[np.bool_]:
        return self._load_known[self._loads.rank[0, rows, self._past]] > clock.moment(moment)

    def rulings(self, rows: Rows) -> NDArray[np.int8]:
        if not self._rulings.arrived:
            return np.zeros((len(rows), PAST), np.int8)
        return np.nan_to_num(self._rulings.values[0, rows, self._past]).astype(np.int8)

    def outside(self, rows: Rows) -> dict[str, Floats]:
        return {name: self._outside.values[layer, rows, self._ahead] for layer, name in enumerate(self._outside_names)}

    def weather(self, rows: Rows) -> Weather:
        """Past hours prefer observations; these stand in for the horizon only where an entity has no vintage of it."""
        span = slice(self._past.start, self._ahead.stop)
        values = self._own_else_shared(self._observed, self._observed.values, rows, span)
        issued = np.full((len(rows), self._lead_count), ALWAYS)
        if self._vintages.arrived:
            forecast = self._own_else_shared(self._vintages, self._vintages.values, rows, span)
            has_vintage = ~np.isnan(forecast[:, :, PAST:]).all(axis=(0, 2))
            values[:, has_vintage, PAST:] = np.nan
            values = np.where(np.isnan(values), forecast, values)
            ranks = self._own_else_shared(self._vintages, self._vintages.rank, rows, self._ahead)
            issued[has_vintage] = self._issued[ranks].min(axis=0)[has_vintage]
        present = ~np.isnan(values)
        variables = {name: values[layer] for layer, name in enumerate(self._variables) if present[layer].any()}
        leading = [self._variables.index("temperature")] if "temperature" in variables else slice(None)
        return Weather(variables, present[leading, :, PAST:].any(axis=0), issued)

    def _own_else_shared(self, grid: _Grid, cells: NDArray, rows: Rows, span: slice) -> NDArray:
        own = cells[:, self._site_of[rows], span]
        if not self._any_shared:
            return own
        return np.where(grid.rank[:, self._site_of[rows], span] >= 0, own, cells[:, self._shared, None, span])
