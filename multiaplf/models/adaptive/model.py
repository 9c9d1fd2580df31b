"""The adaptive model's day: read the window, learn from the loads that arrived, forecast."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from multiaplf.clock import STEPS_PER_DAY as DAY
from multiaplf.models.adaptive.drivers import Climate, Drivers
from multiaplf.models.adaptive.ensemble import RECORD_SIZE, Ensemble, Outlook
from multiaplf.models.adaptive.gaps import fill
from multiaplf.models.adaptive.grid import DAYS, NOW, Grid, by_day, clock_shift, lay_out
from multiaplf.models.adaptive.learned import Learned
from multiaplf.models.adaptive.response import Response
from multiaplf.models.adaptive.tune import T
from multiaplf.models.adaptive.views import Scene, week_mean
from multiaplf.models.adaptive.waiting import Waiting
from multiaplf.models.base import Floats, Forecast, State, Window

_HOURS = np.arange(DAY)
_TINY = 1e-9


@dataclass(frozen=True)
class _Reading:
    """A window in the model's terms: entities sorted by name, local hours, loads in units of each entity's size."""

    grid: Grid
    rows: NDArray[np.intp]  # where each of the window's entities is
    size: Floats  # (K,); NaN for an entity that never had a load
    loads: Floats  # (K, NOW)
    flat: NDArray[np.bool_]  # (K,): the load never moves, or was never seen
    silence: NDArray[np.int64]  # (K,) hours from the last known load to the origin

    def for_window(self, values: Floats) -> Floats:
        """Values for each local hour ahead, put in the window's order, leads and units."""
        return (values * self.size[:, None])[self.rows[:, None], self.grid.lead_columns[self.rows]]


class Adaptive(Learned):
    """Pooled online regressions on calendar, weather and recent loads, blended, with intervals from their record."""

    shared = ("entities", "origin", "days_since_refit")

    def __init__(self, lead_count: int) -> None:
        self._hours_ahead = DAY * -(-lead_count // DAY)
        self._latest: tuple[Window, _Reading, Outlook] | None = None
        self.entities = np.array([], dtype=str)
        self.origin = np.zeros(1, np.int64)
        self.days_since_refit = np.zeros(1, np.int64)
        self.origin_hour = np.zeros(0, np.int64)
        self.days_seen = np.zeros(0, np.int64)
        # What outlasts a gap longer than the window.
        self.size = np.zeros(0)
        self.profile = np.zeros((0, DAY), np.float32)
        self.silence = np.zeros(0, np.int64)
        self.climate = Climate()
        self.response = Response()
        self.ensemble = Ensemble(self._hours_ahead)
        self.waiting = Waiting(self._hours_ahead, RECORD_SIZE)

    def learn(self, window: Window) -> None:
        if not window.entities:
            return
        vars(self).update(vars(self._for_window(window)))
        reading = self._read(window)
        grid, steps = reading.grid, window.origin - self.origin[0]
        elapsed = steps + clock_shift(grid.origin_hour - self.origin_hour, steps)
        self.climate.learn(grid)
        self.response.widen(self.climate.feature_count)
        drivers = self.climate.drivers(grid)
        moving = np.where(reading.flat[:, None], np.nan, reading.loads)
        self.response.learn(drivers.features, moving, grid.origin_hour, elapsed)
        for records, actual, ready in self.waiting.take(grid.loads, elapsed):
            self.ensemble.learn(records, actual, ready)
        seen = np.isfinite(reading.size)
        self.days_seen += seen
        self._refit_if_due()

        scene = self._scene(reading, drivers)
        outlook = self._outlook(reading, scene, drivers)
        self.waiting.put(outlook.records, reading.size, ~reading.flat)
        self.origin, self.origin_hour = np.array([window.origin]), grid.origin_hour
        self.size, self.silence = np.where(seen, reading.size, 0), reading.silence
        current = np.flatnonzero(reading.silence < NOW)
        self.profile[current[:, None], (grid.origin_hour[current, None] + _HOURS) % DAY] = week_mean(scene.loads)[
            current, 0
        ]
        self._latest = window, reading, outlook

    def forecast(self, window: Window, levels: Floats) -> Forecast:
        if self._latest and self._latest[0] is window:
            model, (_, reading, outlook) = self, self._latest
        else:
            model = self._for_window(window)
            reading = model._read(window)
            drivers = model.climate.drivers(reading.grid)
            outlook = model._outlook(reading, model._scene(reading, drivers), drivers)
        mean, scale = reading.for_window(outlook.mean), reading.for_window(outlook.scale)
        std, quantiles = model.ensemble.spread.shape(levels)
        return Forecast(
            mean, scale * std[reading.rows, None], mean[..., None] + scale[..., None] * quantiles[reading.rows, None]
        )

    def explain(self, window: Window) -> Floats:
        """Take away the loads' recent surprises, then the weather's departure from its last week, then the calendar."""
        model = self._for_window(window)
        reading = model._read(window)
        drivers = model.climate.drivers(reading.grid)
        scene = model._scene(reading, drivers)
        usual_weather = {
            name: np.tile(week_mean(by_day(fill(values)))[:, 0], DAYS + scene.days_ahead)
            + np.where(np.isfinite(values).any(axis=1, keepdims=True), np.float32(0), np.nan)
            for name, values in reading.grid.weather.items()
        }
        usual_drivers = model.climate.drivers(replace(reading.grid, weather=usual_weather))

        def unsurprising(drivers: Drivers) -> Floats:
            effects = model.response.predict(drivers.features, reading.grid.origin_hour)
            response = effects.sum(axis=0)[:, :DAYS]
            loads = response + week_mean(scene.loads - response)
            return model._outlook(reading, Scene(loads, effects, drivers.features, scene.day_off), drivers).mean

        level = np.tile(week_mean(scene.loads)[:, 0], scene.days_ahead)
        whole = model._outlook(reading, scene, drivers).mean
        stages = [level, unsurprising(usual_drivers), unsurprising(drivers), whole]
        stages = [reading.for_window(np.where(reading.flat[:, None], whole, stage)) for stage in stages]
        return np.diff(np.stack(stages, axis=-1), prepend=0)

    def restore(self, state: State) -> None:
        super().restore(state)
        self._latest = None

    def _for_window(self, window: Window) -> Self:
        """This model for the window's entities, sorted by name so that their order can't affect even the rounding."""
        names, present = sorted(window.entities), self.entities.tolist()
        if names == present:
            return self
        row_of = {name: row for row, name in enumerate(present)}
        model = self.for_entities(np.array([row_of.get(name, -1) for name in names], np.intp))
        model.entities = np.array(names)
        return model

    def _read(self, window: Window) -> _Reading:
        order = np.array(sorted(range(len(window.entities)), key=window.entities.__getitem__), np.intp)
        grid = lay_out(window, order, self._hours_ahead)
        loads = grid.loads
        known = np.isfinite(loads)
        count = known.sum(axis=1)
        magnitude = np.abs(np.where(known, loads, 0)).sum(axis=1) / np.maximum(count, 1)
        remembered = np.where(self.size > 0, self.size, np.nan)
        size = np.where(count > 0, np.maximum(magnitude, _TINY), remembered)
        flat = (np.fmax.reduce(loads, axis=1) == np.fmin.reduce(loads, axis=1)) & (count > DAY) | ~(size > _TINY)
        silence = np.where(count > 0, known[:, ::-1].argmax(axis=1), self.silence + window.origin - self.origin[0])
        return _Reading(grid, np.argsort(order), size, (loads / size[:, None]).astype(np.float32), flat, silence)

    def _scene(self, reading: _Reading, drivers: Drivers) -> Scene:
        hour = reading.grid.origin_hour
        effects = self.response.predict(drivers.features, hour)
        loads = by_day(reading.loads)
        if not np.isfinite(loads).all():
            response = effects.sum(axis=0)[:, :DAYS]
            profile = np.take_along_axis(self.profile, (hour[:, None] + _HOURS) % DAY, axis=1)
            residual = fill((loads - response).reshape(len(loads), -1), profile - response.mean(axis=1))
            loads = response + by_day(residual)
        return Scene(loads, effects, drivers.features, reading.grid.day_off)

    def _outlook(self, reading: _Reading, scene: Scene, drivers: Drivers) -> Outlook:
        outlook = self.ensemble.predict(scene, self._handicap(reading, scene, drivers))
        if reading.flat.any():
            outlook.mean[reading.flat] = np.nan_to_num(np.fmax.reduce(reading.loads[reading.flat], axis=1))[:, None]
            outlook.scale[reading.flat] = 1e-6
        return outlook

    def _handicap(self, reading: _Reading, scene: Scene, drivers: Drivers) -> Floats:
        """The square of the |error| to expect from stale loads and guessed weather, (K, H)."""
        handicap = np.zeros_like(drivers.guessed)
        if drivers.guessed.any():
            weather = scene.effects[1:, :, :DAYS].sum(axis=0)
            swing = np.abs(np.diff(weather, axis=1)).mean(axis=1)
            handicap += drivers.guessed * np.tile(T("hw", 0.6) * swing, scene.days_ahead) ** 2
        if reading.silence.any():
            silence = np.where(np.isfinite(reading.size), reading.silence, 0)[:, None]
            usual = self.ensemble.spread.usual()[0].mean(axis=1, keepdims=True)
            growth = np.log1p(silence / (12 + np.arange(self._hours_ahead)))
            handicap += T("hs", 0.8) * growth * usual**2
        return handicap

    def _refit_if_due(self) -> None:
        """Solve daily while any entity is new, and less often as the sums settle."""
        self.days_since_refit = self.days_since_refit + 1
        days = int(self.days_since_refit[0])
        youngest = self.days_seen[self.days_seen > 0].min(initial=10**6)
        if days >= min(youngest // T("young", 15), T("every", 7)):
            self.response.refit(days)
            self.ensemble.refit(days)
            self.days_since_refit = np.zeros(1, np.int64)
