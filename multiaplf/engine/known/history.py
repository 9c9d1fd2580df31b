"""Inputs as they were known at each of a rising series of origins, hour by hour."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from multiaplf import clock
from multiaplf.domain import ALWAYS, Cycle
from multiaplf.domain.adjustment import Ledger
from multiaplf.domain.variable import MARK
from multiaplf.engine.issuing.adjusting import givers, less_events
from multiaplf.engine.known.inputs import Inputs, unmarked
from multiaplf.engine.known.timeline import Timeline
from multiaplf.engine.known.variables import Variables
from multiaplf.engine.known.vendors import KnownWeather, Weather
from multiaplf.models.base import INPUT_PREFIX, PAST, Floats, Indices, Mask
from multiaplf.quality.variables import faulty_inputs, faulty_weather
from multiaplf.schemas import TEMPERATURE_RANGE
from multiaplf.settings import Settings


def hours_read(cycle: Cycle, days: Sequence[date]) -> range:
    """The hours whose inputs those days' origins can see."""
    return range(cycle.hour(days[0]) - PAST, cycle.hour(days[-1]) + cycle.hours_ahead)


@dataclass(frozen=True)
class Loads:
    """Less the known events."""

    hourly: Floats  # (K, PAST): the mean of each hour's known steps
    partial: Mask  # (K, PAST): too little of the hour is known for that mean to be trusted
    steps: Floats  # (K, PAST + 1, N), up to the end of the origin's hour; NaN where only a longer mean is known
    metered: Floats | None = None  # the steps as they were read, if there are events
    is_set: Mask | None = None  # (K, PAST), likewise: the hour has a reading, which an event has made meaningless

    @property
    def present(self) -> Mask:
        """(K, PAST): the hour has a reading."""
        has_load = ~np.isnan(self.hourly)
        return has_load if self.is_set is None else has_load | self.is_set

    def take(self, rows: Indices) -> "Loads":
        return Loads(**{name: array[rows] for name, array in vars(self).items() if array is not None})


class History:
    """What was known about some entities. Call `advance` with each day in turn."""

    def __init__(
        self,
        inputs: Inputs,
        settings: Settings,
        cycle: Cycle,
        entities: Sequence[str],
        hours: range,
        events: Ledger = (),
    ) -> None:
        self._cycle = cycle
        self._hours = hours
        self._origin = PAST  # the column of its hour
        self._moment = ALWAYS  # of the origin
        others = givers(events, entities)
        self._events = events
        self._row_of = {name: row for row, name in enumerate([*entities, *others])}
        grid = cycle.grid
        hourly = cycle.grid.hourly
        self._givers = Timeline(inputs.loads if others else inputs.loads[:0], grid, hours, others)

        self._loads = Timeline(inputs.loads, grid, hours, entities)
        self._is_partial = self._loads.is_variable("partial")
        self._is_coarse = self._loads.is_variable("coarse")
        self._any_partial = self._is_partial.any()
        self._any_coarse = self._is_coarse.any()
        self._load_known = np.append(self._loads.by_rank("known"), ALWAYS)  # EMPTY reads the last value
        delays = np.array([settings.delay(name) for name in entities])
        self._not_due = np.arange(PAST) >= PAST - delays[:, None]
        self._rulings = Timeline(inputs.rulings, hourly, hours, entities)

        self._outside_names = [forecast.name for forecast in settings.outside_forecasts]
        given = sorted(set(inputs.outside["variable"].unique()).difference(self._outside_names))
        self._quantile_names = [name for name in given if name.rpartition(MARK)[0] in self._outside_names]
        self._outside = Timeline(inputs.outside, grid, hours, entities, self._outside_names + self._quantile_names)

        stations = [settings.entity(name).stations(name) for name in entities]
        screen = faulty_weather if settings.screen else None
        self._weather = Weather(_possible(inputs.weather), cycle, hours, stations, screen)
        self._scheduled = Variables(inputs.scheduled, hourly, hours, [{name: 1} for name in entities], faulty_inputs)

    def advance(self, day: date) -> None:
        self._origin = self._cycle.hour(day) - self._hours.start
        self._moment = clock.moment(self._cycle.origin(day))
        for rows in (self._loads, self._givers, self._rulings, self._outside, self._weather, self._scheduled):
            rows.advance(self._moment)

    @property
    def _past(self) -> slice:
        return slice(self._origin - PAST, self._origin)

    @property
    def _ahead(self) -> slice:
        return slice(self._origin, self._origin + self._cycle.hours_ahead)

    def _by_hour(self, steps: NDArray) -> NDArray:
        """(..., steps) as (..., hours, N)."""
        return steps.reshape(*steps.shape[:-1], -1, self._cycle.grid.per_hour)

    def loads(self) -> Loads:
        """Of all the entities. An hour counts once its last step is due, and is trusted if most of it came."""
        span = slice(self._past.start, self._origin + 1)
        steps = self._by_hour(self._loads.values[0])[:, span]
        ranks = self._by_hour(self._loads.rank[0])[:, span]
        metered = is_set = None
        if self._events:
            metered = steps
            steps, is_set = self._less_events(metered)
        hourly, count = _hourly_means(steps[:, :-1])
        hourly[self._not_due & np.isnan(steps[:, :-1, -1])] = np.nan  # unless its last step came early
        partial = 2 * count <= steps.shape[-1]
        if self._any_partial:
            partial |= self._is_partial[ranks[:, :-1]].any(axis=-1)
        if self._any_coarse:
            steps = np.where(self._is_coarse[ranks], np.nan, steps)
        return Loads(hourly, partial & ~np.isnan(hourly), steps, metered, is_set)

    def _less_events(self, metered: Floats) -> tuple[Floats, Mask]:
        """The steps (K, PAST + 1, N), and the past hours whose readings are set aside."""
        grid = self._cycle.grid
        flat = metered.reshape(len(metered), -1)
        starts = grid.start((self._hours.start + self._past.start) * grid.per_hour + np.arange(flat.shape[1]))
        first = self._past.start * grid.per_hour
        flat = np.concatenate([flat, self._givers.values[0][:, first : first + len(starts)]])
        undone = less_events(flat, starts, self._row_of, self._events, self._moment)
        steps, is_set = (self._by_hour(each[: len(metered)]) for each in undone)
        set_aside = (is_set & ~np.isnan(metered)).any(axis=-1)
        steps[set_aside] = np.nan
        return steps, set_aside[:, :-1] & ~self._not_due

    def known_after(self, rows: Indices, moment: pd.Timestamp) -> Mask:
        """(K, PAST): some of the hour's load came later than that."""
        ranks = self._by_hour(self._loads.rank[0])[rows, self._past]
        return (self._load_known[ranks] > clock.moment(moment)).any(axis=-1)

    def rulings(self, rows: Indices) -> NDArray[np.int8]:
        if not self._rulings.arrived:
            return np.zeros((len(rows), PAST), np.int8)
        return np.nan_to_num(self._rulings.values[0, rows, self._past]).astype(np.int8)

    def outside(self, rows: Indices) -> tuple[dict[str, Floats], dict[str, Floats]]:
        """Each outside forecast as hourly means (K, H), and as steps (K, H, N)."""
        layers = self._by_hour(self._outside.values)
        steps = {name: layers[layer, rows, self._ahead] for layer, name in enumerate(self._outside_names)}
        return {name: _hourly_means(values)[0] for name, values in steps.items()}, steps

    def own_quantiles(self, rows: Indices) -> dict[str, dict[float, Floats]]:
        """Of the outside forecasts that have any, by level: (K, steps ahead) each."""
        if not self._quantile_names:
            return {}
        found: dict[str, dict[float, Floats]] = {}
        issued = np.append(self._outside.by_rank("issued"), ALWAYS)
        values = self._by_hour(self._outside.values)[:, :, self._ahead]
        ranks = self._by_hour(self._outside.rank)[:, :, self._ahead]
        for layer, marked in enumerate(self._quantile_names, len(self._outside_names)):
            name, _, level = marked.rpartition(f"{MARK}q")
            # Those of an earlier issue don't belong to a later mean.
            is_current = issued[ranks[layer, rows]] == issued[ranks[self._outside_names.index(name), rows]]
            own = np.where(is_current, values[layer, rows], np.nan)
            found.setdefault(name, {})[round(float(level) / 100, 6)] = own.reshape(len(rows), -1)
        return found

    def events_in_outside(self, rows: Indices) -> dict[str, Floats]:
        """How much of each outside forecast (K, H) is due to the known events, supposing that it includes them."""
        if not self._events:
            return {}
        grid = self._cycle.grid
        shares = {}
        starts = grid.start((self._hours.start + self._origin) * grid.per_hour + np.arange(self._cycle.steps_ahead))
        for name, layer in zip(self._outside_names, self._by_hour(self._outside.values), strict=False):
            given = layer[:, self._ahead].reshape(len(layer), -1)
            given = np.pad(given, [(0, len(self._row_of) - len(given)), (0, 0)])
            without, _ = less_events(given, starts, self._row_of, self._events, self._moment)
            shares[name] = _hourly_means(self._by_hour(given - without))[0][rows]
        return shares

    def weather(self, rows: Indices) -> KnownWeather:
        return self._weather.known(rows, slice(self._past.start, self._ahead.stop))

    def scheduled(self, rows: Indices) -> dict[str, Floats]:
        """The user's inputs, (K, PAST + H) each."""
        if not self._scheduled:
            return {}
        known = self._scheduled.known(rows, slice(self._past.start, self._ahead.stop))
        return {INPUT_PREFIX + name: values for name, values in known.variables.items()}


def _possible(weather: pd.DataFrame) -> pd.DataFrame:
    """Without the temperatures that can't be real."""
    return weather[(unmarked(weather)["variable"] != "temperature") | weather["value"].between(*TEMPERATURE_RANGE)]


def _hourly_means(steps: Floats) -> tuple[Floats, NDArray[np.int8]]:
    """The mean and the number of the known steps along the last axis."""
    if steps.shape[-1] == 1:
        return steps[..., 0].copy(), np.isfinite(steps[..., 0]).view(np.int8)
    # NumPy adds a few long arrays far faster than it sums along a short axis.
    by_step = np.moveaxis(steps, -1, 0)
    known = ~np.isnan(by_step)
    count = np.add.reduce(np.ascontiguousarray(known), dtype=np.int8)
    total = np.add.reduce(np.ascontiguousarray(np.where(known, by_step, 0)))
    return total / np.where(count > 0, count, np.nan), count
