"""The adaptive model's day: read the window, learn from the loads that arrived, forecast."""

from dataclasses import replace

import numpy as np

from multiaplf.clock import HOURS_PER_DAY as DAY
from multiaplf.models.adaptive.drivers import Climate, Drivers
from multiaplf.models.adaptive.ensemble import RECORD_SIZE, Ensemble, Prediction
from multiaplf.models.adaptive.gaps import fill
from multiaplf.models.adaptive.inflation import WeatherSwing, staleness
from multiaplf.models.adaptive.layout import DAYS, by_day
from multiaplf.models.adaptive.response import Response
from multiaplf.models.adaptive.scaled_queue import ScaledQueue
from multiaplf.models.adaptive.scaling import Scaled, Scaler
from multiaplf.models.adaptive.views import Context, week_mean
from multiaplf.models.base import Floats, Forecast, State, Window
from multiaplf.models.learned import Learner

_FLAT_SCALE = 1e-6
_MOST_DAYS_BETWEEN_REFITS = 8


class Adaptive(Learner):
    """Pooled online regressions on calendar, weather and recent loads, blended, with intervals from their record.

    At each origin it scales the window (`scaling`), fits each entity's response to the calendar and the weather
    (`drivers`, `response`), learns from the earlier forecasts whose loads have come, and forecasts (`views`, `prior`,
    `ensemble`, `spread`). Its rows are sorted by name, so that the entities' order can't affect even the rounding.
    """

    shared = (*Learner.shared, "days_since_refit")

    def __init__(self, lead_count: int) -> None:
        super().__init__()
        hours_ahead = DAY * -(-lead_count // DAY)
        self._latest: tuple[Window, Scaled, Prediction] | None = None
        self.days_since_refit = np.zeros(1, np.int64)
        self.scaler = Scaler(hours_ahead)
        self.climate = Climate()
        self.response = Response()
        self.weather_swing = WeatherSwing()
        self.ensemble = Ensemble(hours_ahead)
        self.pending = ScaledQueue(hours_ahead, RECORD_SIZE)

    def learn(self, window: Window) -> None:
        self.align(sorted(window.entities))
        scaled = self.scaler.scale(window, self._hours_since(window))
        self.advance(window.origin)
        layout = scaled.layout
        self.climate.learn(layout)
        self.response.widen(self.climate.feature_count)
        drivers = self.climate.drivers(layout)
        moving = np.where(scaled.flat[:, None], np.nan, scaled.loads)
        self.response.learn(drivers.features, moving, layout.origin_hour, scaled.elapsed)
        for records, actual, ready in self.pending.batches(layout.loads, scaled.size, scaled.elapsed):
            self.ensemble.learn(records, actual, ready)
        self._refit(scaled)

        effects = self.response.predict(drivers.features, layout.origin_hour)
        self.weather_swing.learn(effects[1:], drivers.known)
        context = self._context(scaled, drivers, effects)
        prediction = self._predict(scaled, drivers, context)
        self.pending.put_scaled(prediction.records, scaled.size, ~scaled.flat)
        self.scaler.remember(scaled, context.usual[:, 0])
        self._latest = window, scaled, prediction

    def forecast(self, window: Window, levels: Floats) -> Forecast:
        model = self.aligned(sorted(window.entities))
        if self._latest and self._latest[0] is window:
            _, scaled, prediction = self._latest
        else:
            scaled, drivers, context = model._survey(window)
            prediction = model._predict(scaled, drivers, context)
        mean, scale = scaled.for_window(prediction.mean), scaled.for_window(prediction.scale)
        std, quantiles = (shape[scaled.rows, None] for shape in model.ensemble.spread.shape(levels))
        return Forecast(mean, scale * std, mean[..., None] + scale[..., None] * quantiles)

    def explain(self, window: Window) -> Floats:
        """Take away the loads' recent surprises, then the weather's departure from its last week, then the calendar."""
        model = self.aligned(sorted(window.entities))
        scaled, drivers, context = model._survey(window)

        def unsurprising(features: Floats) -> Floats:
            effects = model.response.predict(features, context.origin_hour)
            response = effects.sum(axis=0)[:, :DAYS]
            loads = response + week_mean(context.loads - response)
            calm = replace(context, loads=loads, effects=_grouped(effects), drivers=features)
            return model._predict(scaled, drivers, calm).mean

        usual_weather = {name: _last_week_repeated(values) for name, values in scaled.layout.weather.items()}
        usual_drivers = model.climate.drivers(replace(scaled.layout, weather=usual_weather))
        level, whole = np.tile(context.usual[:, 0], context.days_ahead), model._predict(scaled, drivers, context).mean
        stages = [level, unsurprising(usual_drivers.features), unsurprising(drivers.features), whole]
        stages = [scaled.for_window(np.where(scaled.flat[:, None], whole, stage)) for stage in stages]
        return np.diff(np.stack(stages, axis=-1), prepend=0)

    def restore(self, state: State) -> None:
        super().restore(state)
        self._latest = None

    def _hours_since(self, window: Window) -> int:
        return window.origin - int(self.origin[0])

    def _refit(self, scaled: Scaled) -> None:
        """Solve for the pool daily, and for the entities less and less often as the youngest one's sums settle."""
        self.response.refit_pool()
        self.ensemble.refit_pool()
        self.days_since_refit = self.days_since_refit + 1
        days = int(self.days_since_refit[0])
        youngest = self.ensemble.spread.days[~scaled.flat].min(initial=np.inf)
        if days >= min(youngest / 10, _MOST_DAYS_BETWEEN_REFITS):
            self.response.refit_entities(days)
            self.ensemble.refit_entities(days)
            self.days_since_refit = np.zeros(1, np.int64)

    def _survey(self, window: Window) -> tuple[Scaled, Drivers, Context]:
        scaled = self.scaler.scale(window, self._hours_since(window))
        drivers = self.climate.drivers(scaled.layout)
        effects = self.response.predict(drivers.features, scaled.layout.origin_hour)
        return scaled, drivers, self._context(scaled, drivers, effects)

    @staticmethod
    def _context(scaled: Scaled, drivers: Drivers, effects: Floats) -> Context:
        loads = by_day(scaled.loads)
        if not np.isfinite(loads).all():
            response = effects.sum(axis=0)[:, :DAYS]
            expected = response - week_mean(response) + scaled.profile[:, None]
            loads = expected + by_day(fill((loads - expected).reshape(len(loads), -1)))
        return Context(loads, _grouped(effects), drivers.features, scaled.layout.day_off, scaled.layout.origin_hour)

    def _predict(self, scaled: Scaled, drivers: Drivers, context: Context) -> Prediction:
        inflation = self.weather_swing.inflation(drivers.known)
        if scaled.silence.any():
            inflation += staleness(scaled.silence, self.ensemble.spread.usual()[0])
        prediction = self.ensemble.predict(context, inflation)
        if scaled.flat.any():
            prediction.mean[scaled.flat] = np.nan_to_num(np.fmax.reduce(scaled.loads[scaled.flat], axis=1))[:, None]
            prediction.scale[scaled.flat] = _FLAT_SCALE
        return prediction


def _grouped(effects: Floats) -> Floats:
    """The calendar's, temperature's, and all further columns' together."""
    return np.array([effects[0], effects[1], effects[2:].sum(axis=0)])


def _last_week_repeated(weather: Floats) -> Floats:
    usual = np.tile(week_mean(by_day(fill(weather)))[:, 0], weather.shape[1] // DAY)
    return np.where(np.isfinite(weather).any(axis=1, keepdims=True), usual, np.nan)
