"""The adaptive model's day: read the window, learn from the loads that arrived, forecast."""

import math
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from multiaplf.clock import HOURS_PER_DAY as DAY
from multiaplf.models.adaptive.changes import Changes
from multiaplf.models.adaptive.conditions import conditions
from multiaplf.models.adaptive.day_matrix import DAYS, DayMatrix, by_day
from multiaplf.models.adaptive.drivers import Climate, Drivers
from multiaplf.models.adaptive.ensemble import RECORD_SIZE, Ensemble, Prediction, at_todays_size
from multiaplf.models.adaptive.gaps import fill
from multiaplf.models.adaptive.inflation import WeatherSwing, staleness
from multiaplf.models.adaptive.occasions import Occasions, Recollection
from multiaplf.models.adaptive.response import Response
from multiaplf.models.adaptive.scaled_queue import ScaledQueue
from multiaplf.models.adaptive.scaling import Scaled, Scaler
from multiaplf.models.adaptive.views import Context, week_mean
from multiaplf.models.base import CHANGE_PART, Change, Floats, Forecast, Parts, State, Window
from multiaplf.models.learning.learned import Learner
from multiaplf.models.learning.outliers import median
from multiaplf.models.learning.revisions import Revisions

_FLAT_SCALE = 1e-6
_MOST_DAYS_BETWEEN_REFITS = 8


class Adaptive(Learner):
    """Pooled online regressions on calendar, weather and recent loads, blended, with intervals from their record.

    At each origin it scales the window (`scaling`), fits each entity's response to the calendar and the weather
    (`drivers`, `response`), learns from the earlier forecasts whose loads have come, and forecasts (`views`, `prior`,
    `ensemble`, `spread`, `occasions`). Its rows are sorted by name, so that their order can't affect even the rounding.
    """

    shared = (*Learner.shared, "days_since_refit")

    def __init__(self, lead_count: int) -> None:
        super().__init__()
        self._lead_count = lead_count
        hours_ahead = DAY * math.ceil(lead_count / DAY)
        self._latest: tuple[Window, Scaled, Prediction, Recollection] | None = None
        self.days_since_refit = np.zeros(1, np.int64)
        self.scaler = Scaler(hours_ahead)
        self.climate = Climate()
        self.response = Response()
        self.changes = Changes()
        self.revisions = Revisions(hours_ahead)
        self.weather_swing = WeatherSwing()
        self.ensemble = Ensemble(hours_ahead)
        self.occasions = Occasions(lead_count, hours_ahead)
        self.pending = ScaledQueue(hours_ahead, RECORD_SIZE)

    def learn(self, window: Window) -> None:
        self.align(sorted(window.entities))
        matrix = self.scaler.lay_out(window)
        self.climate.learn(matrix)
        self.response.widen(self.climate.feature_count)
        drivers = self.climate.drivers(matrix)
        scaled = self._scaled(window, matrix, drivers, learning=True)
        self.advance(window.origin)
        self._learn_from_loads(scaled, drivers, window.origin)
        self._refit(scaled)

        effects = self.response.predict(drivers.features, matrix.origin_hour)
        self.weather_swing.learn(effects[1:], drivers.known)
        context = self._context(scaled, drivers, effects)
        prediction = self._predict(scaled, drivers, context)
        self.pending.put_scaled(prediction.records, scaled.size, scaled.tempered.trust, ~scaled.flat)
        recollection = self._recall(scaled, context, prediction)
        self.occasions.queue(recollection, ~scaled.flat)
        self.scaler.remember(scaled, context.usual[:, 0])
        self._latest = window, scaled, prediction, recollection

    def forecast(self, window: Window, levels: Floats) -> Forecast:
        model = self.aligned(sorted(window.entities))
        scaled, prediction, recollection = model._outlook(window)
        mean = scaled.for_window(prediction.mean + recollection.shift) + scaled.shift_for_window()
        errors = prediction.scales * recollection.widening
        if scaled.effect:
            errors = np.hypot(errors, model.revisions.doubt(scaled.effect.shift) / scaled.size[:, None])
        below, above = map(scaled.for_window, errors)
        std, quantiles = (shape[scaled.rows, None] for shape in model.ensemble.spread.shape(levels))
        scales = np.where(quantiles < 0, below[..., None], above[..., None])
        return Forecast(mean, std * np.sqrt((below**2 + above**2) / 2), mean[..., None] + scales * quantiles)

    def explain(self, window: Window) -> Parts:
        """Start from the level, and add the calendar, each scheduled column, the weather and the loads' surprises.

        Until its turn comes, a column repeats its last week.
        """
        model = self.aligned(sorted(window.entities))
        scaled, prediction, recollection = model._outlook(window)
        drivers, context = model._survey(scaled)
        matrix = scaled.matrix
        occasions = recollection.shift

        def features_with(real: Collection[str]) -> Floats:
            weather = _last_week_repeated(matrix.weather, real)
            scheduled = _last_week_repeated(matrix.scheduled, real)
            return model.climate.drivers(replace(matrix, weather=weather, scheduled=scheduled)).features

        def unsurprising(features: Floats) -> Floats:
            effects = model.response.predict(features, context.origin_hour)
            response = effects.sum(axis=0)[:, :DAYS]
            loads = response + week_mean(context.loads - response)
            calm = replace(context, loads=loads, effects=_grouped(effects), drivers=features)
            return model._predict(scaled, drivers, calm).mean + occasions

        names = sorted(matrix.scheduled)
        whole = prediction.mean + occasions
        stages = {
            "level": np.tile(context.usual[:, 0], context.days_ahead),
            "calendar": unsurprising(features_with(())),
        }
        stages |= {name: unsurprising(features_with(names[: place + 1])) for place, name in enumerate(names)}
        stages |= {"weather": unsurprising(drivers.features), "surprise": whole}
        totals = [scaled.for_window(np.where(scaled.flat[:, None], whole, stage)) for stage in stages.values()]
        parts = dict(zip(stages, np.diff(totals, axis=0, prepend=0), strict=True))
        shift = scaled.shift_for_window()
        if np.any(shift):
            parts[CHANGE_PART] = np.asarray(shift)
        return parts

    def open_changes(self) -> list[Change]:
        changes = []
        for row in np.flatnonzero(self.changes.open_for).tolist():
            since = int(self.origin[0] - self.changes.open_for[row])
            likeness, direction = self.changes.looks(row, self.climate.names)
            changes.append(Change(str(self.entities[row]), since, likeness, direction))
        return changes

    def restore(self, state: State) -> None:
        """Also older states: they lack some parts and the columns' curves, and the first had one scale in a record."""
        blank = Adaptive(self._lead_count)
        lacking = blank.state().keys() - state.keys()
        stand_ins = blank.aligned(state["entities"].tolist()).state() if lacking else {}
        super().restore(stand_ins | state | {"pending/records": at_todays_size(state["pending/records"])})
        if "climate/mean" not in state:
            self.response.make_room_for_curves()
        self._latest = None

    def _scaled(self, window: Window, matrix: DayMatrix, drivers: Drivers, *, learning: bool = False) -> Scaled:
        response = self.response.past(drivers.features, matrix.origin_hour)
        hours = window.origin - int(self.origin[0])
        elapsed = self.scaler.local_hours(matrix, hours)
        if learning and hours:
            self.changes.learn(matrix, drivers, response * self.scaler.size[:, None, None], elapsed)
            elapsed = np.zeros_like(elapsed)
        return self.scaler.scale(matrix, hours, response, self.changes.effect(matrix, drivers, elapsed))

    def _learn_from_loads(self, scaled: Scaled, drivers: Drivers, origin: int) -> None:
        loads = scaled.matrix.loads
        trust = scaled.tempered.trust
        moving = np.where(scaled.flat[:, None] | scaled.asleep, np.nan, scaled.loads)
        self.response.learn(drivers.features, moving, trust, scaled.matrix.origin_hour, scaled.elapsed)
        for records, actual, ready in self.pending.batches(loads, scaled.size, scaled.elapsed):
            self.ensemble.learn(records, actual, ready * trust[:, None])
        self.occasions.learn(loads, scaled.elapsed, origin)
        if scaled.effect:
            self.revisions.learn(scaled.effect.shift, scaled.elapsed)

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

    def _outlook(self, window: Window) -> tuple[Scaled, Prediction, Recollection]:
        """That which `learn` worked out, if it was for this window."""
        if self._latest and self._latest[0] is window:
            return self._latest[1:]
        matrix = self.scaler.lay_out(window)
        scaled = self._scaled(window, matrix, self.climate.drivers(matrix))
        drivers, context = self._survey(scaled)
        prediction = self._predict(scaled, drivers, context)
        return scaled, prediction, self._recall(scaled, context, prediction)

    def _survey(self, scaled: Scaled) -> tuple[Drivers, Context]:
        drivers = self.climate.drivers(scaled.matrix)
        effects = self.response.predict(drivers.features, scaled.matrix.origin_hour)
        return drivers, self._context(scaled, drivers, effects)

    @staticmethod
    def _context(scaled: Scaled, drivers: Drivers, effects: Floats) -> Context:
        loads = by_day(scaled.loads)
        if not np.isfinite(loads).all():
            # No load bears out what a further column did in those hours, and it may have been a spike.
            further = effects[2:, :, :DAYS]
            further[:] = np.where(np.isnan(loads), median(further.swapaxes(2, 3))[:, :, None], further)
            response = effects.sum(axis=0)[:, :DAYS]
            expected = response - week_mean(response) + scaled.profile[:, None]
            loads = expected + by_day(fill((loads - expected).reshape(len(loads), -1)))
        return Context(loads, _grouped(effects), drivers.features, scaled.matrix.day_off, scaled.matrix.origin_hour)

    def _predict(self, scaled: Scaled, drivers: Drivers, context: Context) -> Prediction:
        inflation = self.weather_swing.inflation(drivers.known)
        if scaled.silence.any():
            inflation += staleness(scaled.silence, self.ensemble.spread.usual()[0])
        prediction = self.ensemble.predict(context, inflation, conditions(drivers))
        if scaled.flat.any():
            prediction.mean[scaled.flat] = np.nan_to_num(np.fmax.reduce(scaled.loads[scaled.flat], axis=1))[:, None]
            prediction.scales[:, scaled.flat] = _FLAT_SCALE
        return prediction

    def _recall(self, scaled: Scaled, context: Context, prediction: Prediction) -> Recollection:
        error = prediction.scales.sum(axis=0) / 2
        recollection = self.occasions.recall(scaled.matrix, context.loads, scaled.size, prediction.mean, error)
        recollection.shift[scaled.flat] = 0
        return recollection


def _grouped(effects: Floats) -> Floats:
    """The calendar's, temperature's, and all further columns' together."""
    return np.array([effects[0], effects[1], effects[2:].sum(axis=0)])


def _last_week_repeated(columns: dict[str, Floats], real: Collection[str]) -> dict[str, Floats]:
    """In all but the `real` columns, each day is the last week's mean day."""
    repeated = dict(columns)
    for name, values in columns.items():
        if name not in real:
            usual = np.tile(week_mean(by_day(fill(values)))[:, 0], values.shape[1] // DAY)
            repeated[name] = np.where(np.isfinite(values).any(axis=1, keepdims=True), usual, np.nan)
    return repeated
