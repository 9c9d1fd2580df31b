"""The adaptive model's day: read the window, learn from the loads that arrived, forecast."""

from dataclasses import replace
from typing import Self

import numpy as np

from multiaplf.clock import STEPS_PER_DAY as DAY
from multiaplf.models.adaptive.drivers import Climate, Drivers
from multiaplf.models.adaptive.ensemble import RECORD_SIZE, Ensemble, Outlook
from multiaplf.models.adaptive.gaps import fill
from multiaplf.models.adaptive.grid import DAYS, by_day
from multiaplf.models.adaptive.handicap import WeatherSwing, staleness
from multiaplf.models.adaptive.learned import Learned
from multiaplf.models.adaptive.reading import Reader, Reading
from multiaplf.models.adaptive.response import Response
from multiaplf.models.adaptive.views import Scene, week_mean
from multiaplf.models.adaptive.waiting import Waiting
from multiaplf.models.base import Floats, Forecast, State, Window
from multiaplf.models.roster import former_rows

_FLAT_SCALE = 1e-6
_MOST_DAYS_BETWEEN_REFITS = 8


class Adaptive(Learned):
    """Pooled online regressions on calendar, weather and recent loads, blended, with intervals from their record."""

    shared = ("entities", "days_since_refit")

    def __init__(self, lead_count: int) -> None:
        hours_ahead = DAY * -(-lead_count // DAY)
        self._latest: tuple[Window, Reading, Outlook] | None = None
        self.entities = np.array([], dtype=str)
        self.days_since_refit = np.zeros(1, np.int64)
        self.reader = Reader(hours_ahead)
        self.climate = Climate()
        self.response = Response()
        self.weather_swing = WeatherSwing()
        self.ensemble = Ensemble(hours_ahead)
        self.waiting = Waiting(hours_ahead, RECORD_SIZE)

    def learn(self, window: Window) -> None:
        vars(self).update(vars(self._for_window(window)))
        reading = self.reader.read(window)
        grid = reading.grid
        self.climate.learn(grid)
        self.response.widen(self.climate.feature_count)
        drivers = self.climate.drivers(grid)
        moving = np.where(reading.flat[:, None], np.nan, reading.loads)
        self.response.learn(drivers.features, moving, grid.origin_hour, reading.elapsed)
        for records, actual, ready in self.waiting.take(grid.loads, reading.size, reading.elapsed):
            self.ensemble.learn(records, actual, ready)
        self._refit(reading)

        effects = self.response.predict(drivers.features, grid.origin_hour)
        self.weather_swing.learn(effects[1:], drivers.known)
        scene = self._scene(reading, drivers, effects)
        outlook = self._outlook(reading, drivers, scene)
        self.waiting.put(outlook.records, reading.size, ~reading.flat)
        self.reader.remember(window, reading, scene.usual[:, 0])
        self._latest = window, reading, outlook

    def forecast(self, window: Window, levels: Floats) -> Forecast:
        model = self._for_window(window)
        if self._latest and self._latest[0] is window:
            _, reading, outlook = self._latest
        else:
            reading, drivers, scene = model._survey(window)
            outlook = model._outlook(reading, drivers, scene)
        mean, scale = reading.for_window(outlook.mean), reading.for_window(outlook.scale)
        std, quantiles = (shape[reading.rows, None] for shape in model.ensemble.spread.shape(levels))
        return Forecast(mean, scale * std, mean[..., None] + scale[..., None] * quantiles)

    def explain(self, window: Window) -> Floats:
        """Take away the loads' recent surprises, then the weather's departure from its last week, then the calendar."""
        model = self._for_window(window)
        reading, drivers, scene = model._survey(window)

        def unsurprising(features: Floats) -> Floats:
            effects = model.response.predict(features, scene.origin_hour)
            response = effects.sum(axis=0)[:, :DAYS]
            loads = response + week_mean(scene.loads - response)
            calm = replace(scene, loads=loads, effects=_grouped(effects), drivers=features)
            return model._outlook(reading, drivers, calm).mean

        usual_weather = {name: _last_week_repeated(values) for name, values in reading.grid.weather.items()}
        usual_drivers = model.climate.drivers(replace(reading.grid, weather=usual_weather))
        level, whole = np.tile(scene.usual[:, 0], scene.days_ahead), model._outlook(reading, drivers, scene).mean
        stages = [level, unsurprising(usual_drivers.features), unsurprising(drivers.features), whole]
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
        model = self.for_entities(former_rows(present, names))
        model.entities = np.array(names)
        return model

    def _refit(self, reading: Reading) -> None:
        """Solve for the pool daily, and for the entities less and less often as the youngest one's sums settle."""
        self.response.refit_pool()
        self.ensemble.refit_pool()
        self.days_since_refit = self.days_since_refit + 1
        days = int(self.days_since_refit[0])
        youngest = self.ensemble.spread.days[~reading.flat].min(initial=np.inf)
        if days >= min(youngest / 10, _MOST_DAYS_BETWEEN_REFITS):
            self.response.refit_entities(days)
            self.ensemble.refit_entities(days)
            self.days_since_refit = np.zeros(1, np.int64)

    def _survey(self, window: Window) -> tuple[Reading, Drivers, Scene]:
        reading = self.reader.read(window)
        drivers = self.climate.drivers(reading.grid)
        effects = self.response.predict(drivers.features, reading.grid.origin_hour)
        return reading, drivers, self._scene(reading, drivers, effects)

    @staticmethod
    def _scene(reading: Reading, drivers: Drivers, effects: Floats) -> Scene:
        loads = by_day(reading.loads)
        if not np.isfinite(loads).all():
            response = effects.sum(axis=0)[:, :DAYS]
            expected = response - week_mean(response) + reading.profile[:, None]
            loads = expected + by_day(fill((loads - expected).reshape(len(loads), -1)))
        return Scene(loads, _grouped(effects), drivers.features, reading.grid.day_off, reading.grid.origin_hour)

    def _outlook(self, reading: Reading, drivers: Drivers, scene: Scene) -> Outlook:
        handicap = self.weather_swing.handicap(drivers.known)
        if reading.silence.any():
            handicap += staleness(reading.silence, self.ensemble.spread.usual()[0])
        outlook = self.ensemble.predict(scene, handicap)
        if reading.flat.any():
            outlook.mean[reading.flat] = np.nan_to_num(np.fmax.reduce(reading.loads[reading.flat], axis=1))[:, None]
            outlook.scale[reading.flat] = _FLAT_SCALE
        return outlook


def _grouped(effects: Floats) -> Floats:
    """The calendar's, temperature's, and all further columns' together."""
    return np.array([effects[0], effects[1], effects[2:].sum(axis=0)])


def _last_week_repeated(weather: Floats) -> Floats:
    usual = np.tile(week_mean(by_day(fill(weather)))[:, 0], weather.shape[1] // DAY)
    return np.where(np.isfinite(weather).any(axis=1, keepdims=True), usual, np.nan)
