"""One forecast from several. Shapes: K entities, M components, H hours ahead. The first component is our own model."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from multiaplf.clock import HOURS_PER_DAY as DAY
from multiaplf.models.adaptive.ridge import Tier, Tiered, neighbours
from multiaplf.models.base import FESTIVE, PAST, Floats, Forecast, Mask, State, Window
from multiaplf.models.combining.combined_spread import FIRST_WEIGHTS, CombinedSpread
from multiaplf.models.combining.track_record import Misses, TrackRecord
from multiaplf.models.learning.learned import Learner
from multiaplf.models.learning.pending import Pending

INTERVAL = 0.05, 0.95
"""The levels that it calibrates. They are always among those published, so the state doesn't depend on the others."""

_WIDTH_PER_ERROR = 4.24  # of the 90% interval, over the mean |error|; it varies little with the tails
_WILD_SHARE, _WILD_STDS = 0.4, 4  # of the entity's size, and of our own forecast
_POOL = Tier(block=6, memory=0.999, penalty=80, neighbour=0.6)
_OWN = Tier(block=12, memory=0.999, penalty=200, neighbour=0.6)
_OWN_FEATURES, _FEATURES_OF_EACH_OTHER = 7, 17
_LARGEST_FEATURE, _LARGEST_MISS = 8, 10  # in usual errors
_DAYS_FOR_SIZE = 21
_STARTLING_HOURS = 3  # of the latest day; more than so many wild loads may have misled a component
_TINY = 1e-30


@dataclass(frozen=True)
class Combination:
    forecast: Forecast
    weights: Floats  # (K, M, H), adding up to 1
    dropped: Mask  # (K, M, H): the component is wild, or lacks a forecast that it usually has


@dataclass(frozen=True)
class _Draft:
    """A combination before it is given quantiles."""

    record: np.ndarray  # (K, H), with named fields
    weights: Floats
    sound: Floats  # (K, M, H): the components' means, without the wild ones
    is_startled: Mask  # (K,): the latest day had wild loads, which may have misled a component

    @property
    def is_combined(self) -> Mask:
        return np.isfinite(self.sound[:, 1:]).any(axis=1) & np.isfinite(self.record["mean"] + self.record["error"])


class Combiner(Learner):
    """Takes each other component's bias off, drops the wild ones, and then:

        w[m] ∝ 1 / (component m's usual |error| at that lead)²
        mix  = Σ w[m] component[m]
        mean = mix + βᵀ (how the components differ, how each has lately missed)

    β is a ridge regression for the pool plus one for each entity, and starts at 0. Members whose usual errors are 1
    and 2 thus start at 80% and 20%. Where no other component is left, the forecast is the first one's own.
    """

    def __init__(self, hours_ahead: int, component_count: int) -> None:
        super().__init__()
        feature_count = _OWN_FEATURES + _FEATURES_OF_EACH_OTHER * (component_count - 1)
        self._padding = -hours_ahead % DAY  # the regressions take whole days
        self._latest: tuple[Window, _Draft] | None = None
        # What is kept of each forecast until its load comes.
        self._record = np.dtype(
            [
                ("components", float, component_count),
                ("features", float, feature_count),
                ("signs", float, len(FIRST_WEIGHTS)),
            ]
            + [(name, float) for name in ("mix", "pooled", "unit", "mean", "expected", "error", "low", "high")]
        )
        self.track_record = TrackRecord(hours_ahead, component_count)
        self.correction = Tiered(hours_ahead + self._padding, feature_count, _POOL, _OWN)
        self.spread = CombinedSpread(hours_ahead)
        self.pending = Pending(hours_ahead, self._record.itemsize // np.dtype(float).itemsize)

    def learn(self, window: Window, components: Sequence[Forecast], levels: Floats) -> Combination:
        """Learn from the loads that have come; queue and return this origin's combination. `levels` hold INTERVAL."""
        self.align(window.entities)
        elapsed = window.origin - int(self.origin[0])
        found = self.pending.settle(window.loads, elapsed)
        for slot in found.among(self.pending.oldest_first):
            arrived = found.arrived[:, slot]
            # The rest get no weight, but must be finite.
            record = np.where(arrived[..., None], self.pending.records[:, slot], 1).view(self._record)[..., 0]
            self._learn(record, np.where(arrived, found.loads[:, slot], 1), arrived)
        if found.arrived.any():
            self.correction.refit_pool()
            self.correction.refit_entities(days=1)
        draft = self._draft(window, components, levels)
        self._latest = window, draft
        self.track_record.note(draft.sound, np.isfinite(_means(components)), elapsed)
        combination = self._finished(draft, components, levels)
        interval = combination.forecast.quantiles[..., np.searchsorted(levels, INTERVAL)]
        draft.record["low"], draft.record["high"] = interval.transpose(2, 0, 1)
        self.pending.put(draft.record[..., None].view(float), draft.is_combined & ~draft.is_startled[:, None])
        self.advance(window.origin)
        return combination

    def restore(self, state: State) -> None:
        super().restore(state)
        self._latest = None

    def combine(self, window: Window, components: Sequence[Forecast], levels: Floats) -> Combination:
        """At any levels, leaving the state alone."""
        combiner = self.aligned(window.entities)
        if self._latest and self._latest[0] is window:
            _, draft = self._latest
        else:
            draft = combiner._draft(window, components, levels)
        return combiner._finished(draft, components, levels)

    def _finished(self, draft: _Draft, components: Sequence[Forecast], levels: Floats) -> Combination:
        own = components[0]
        record = draft.record
        is_combined = draft.is_combined
        stated = _stated_errors(components, levels)
        quantiles = record["mean"][..., None] + record["error"][..., None] * _shape(components, stated, draft.weights)
        forecast = Forecast(
            np.where(is_combined, record["mean"], own.mean),
            np.where(is_combined, record["error"] / stated[:, 0], 1) * own.std,
            np.where(is_combined[..., None], quantiles, own.quantiles),
        )
        is_expected = self.track_record.is_expected() | np.isfinite(_means(components))
        return Combination(forecast, draft.weights, is_expected & np.isnan(draft.sound))

    def _draft(self, window: Window, components: Sequence[Forecast], levels: Floats) -> _Draft:
        own = components[0]
        means = _means(components)
        size = _mean_known(np.abs(window.loads[:, -_DAYS_FOR_SIZE * DAY :]))
        misses = self.track_record.misses(window.loads, window.origin - int(self.origin[0]), largest=size / 2)
        bias_by_hour = misses.bias()
        bias = bias_by_hour[..., np.arange(own.mean.shape[1]) % DAY]
        corrected = means + bias
        furthest = _WILD_SHARE * size[:, None] + _WILD_STDS * own.std
        is_sound = np.abs(corrected - own.mean[:, None]) <= furthest[:, None]
        corrected = np.where(is_sound, corrected, np.nan)

        stated = _stated_errors(components, levels)
        errors = self.track_record.usual_errors(first_guess=stated[:, 0]) + _TINY
        weights = is_sound * (errors[:, :1] / errors) ** 2
        weights /= np.maximum(weights.sum(axis=1, keepdims=True), _TINY)
        mix = (weights * np.nan_to_num(corrected)).sum(axis=1)
        unit = (weights * errors).sum(axis=1) + _TINY

        features = _features(window, corrected, weights, mix, unit, misses.less(bias_by_hour), bias)
        disagreement = (weights * np.abs(np.nan_to_num(corrected - mix[:, None]))).sum(axis=1) / unit
        signs = self.spread.signs(
            _smoothed(disagreement, hours=1),
            is_festive=window.calendar.flags[:, PAST:] & FESTIVE > 0,
            own_spread=stated[:, 0] / errors[:, 0],
            components_spread=(weights * _without_bias(stated, errors, bias)).sum(axis=1) / unit,
        )
        return _Draft(
            self._regressed(corrected, mix, unit, features, signs),
            weights,
            sound=np.where(is_sound, means, np.nan),
            is_startled=misses.is_wild[:, -1].sum(axis=1) > _STARTLING_HOURS,
        )

    def _regressed(self, components: Floats, mix: Floats, unit: Floats, features: Floats, signs: Floats) -> np.ndarray:
        """A record of these, with the mean and the error that the two regressions make of them."""
        pooled, correction = (values[:, : mix.shape[1]] for values in self.correction.predict(self._padded(features)))
        record = np.zeros(mix.shape, self._record)
        record["components"] = components.swapaxes(1, 2)
        record["features"] = features
        record["signs"] = signs
        record["mix"] = mix
        record["pooled"] = pooled
        record["unit"] = unit
        record["mean"] = mix + correction * unit
        record["expected"] = self.spread.expected(signs)
        record["error"] = record["expected"] * unit * np.exp(self.spread.log_widening)[:, None]
        return record

    def _learn(self, record: np.ndarray, actual: Floats, arrived: Mask) -> None:
        unit = record["unit"]
        errors = np.abs(actual[..., None] - record["components"])
        # A load that every component missed by far says nothing of which to trust.
        arrived = arrived & (errors < _LARGEST_MISS * unit[..., None]).any(axis=-1)
        errors = np.minimum(errors, _LARGEST_MISS * unit[..., None])
        self.track_record.learn(np.where(arrived[..., None], errors, np.nan).swapaxes(1, 2))
        error = np.abs(actual - record["mean"]) / unit
        target = ((actual - record["mix"]) / unit).clip(-2 * _LARGEST_MISS, 2 * _LARGEST_MISS)
        weight = arrived / np.maximum(error, 1)
        self.correction.add(*map(self._padded, (record["features"], target, record["pooled"], weight)))
        is_outside = (actual < record["low"]) | (actual > record["high"])
        self.spread.learn(record["signs"], record["expected"], error, is_outside, arrived)

    def _padded(self, values: Floats) -> Floats:
        padded = np.zeros((len(values), values.shape[1] + self._padding, *values.shape[2:]), np.float32)
        padded[:, : values.shape[1]] = values
        return padded


def less_included(events: Floats, component: Forecast, own: Forecast) -> Forecast:
    """Another's forecast without the `events` (K, H), for each entity where that brings it closer to our own.

    Ours is of the load less events. Theirs may or may not include them, and they must be counted once.
    """
    events = np.nan_to_num(events)
    gap = np.nan_to_num(component.mean - own.mean)
    includes = np.abs(gap - events).sum(axis=1) < np.abs(gap).sum(axis=1)
    return component.moved(component.mean - events * includes[:, None], np.ones(gap.shape))


def _features(
    window: Window, components: Floats, weights: Floats, mix: Floats, unit: Floats, misses: Misses, bias: Floats
) -> Floats:
    """(K, H, F), in usual errors. `components` and `misses` are without the `bias` (K, M, H)."""
    leads = np.arange(mix.shape[1])
    hours = leads % DAY
    calendar = window.calendar
    last_day = misses.values[:, :, -1]
    latest = [
        last_day[..., hours],
        misses.values[:, :, -2, hours],
        last_day[..., -1:],
        last_day[..., -3:].mean(axis=-1, keepdims=True),
        last_day.mean(axis=-1, keepdims=True),
    ]
    last_week = np.where(misses.is_wild, np.nan, window.loads.reshape(misses.is_wild.shape))[:, -7:]
    unusual = mix - _mean_known(last_week)[:, hours]
    features = [*(miss[:, 0] for miss in latest), unusual / 5, _smoothed(unusual, hours=1) - unusual]

    difference = np.nan_to_num(components - components[:, :1])
    of_each = [
        difference,
        _smoothed(difference, hours=1),
        _smoothed(difference, hours=8),
        difference * (calendar.flags[:, None, PAST:] & FESTIVE > 0),
        difference * calendar.day_off[:, None, PAST:],
        difference * (weights - 0.5),
        2 * unit[:, None] * np.tanh(difference / unit[:, None] / 2),
        *latest,
        misses.values[:, :, leads // DAY % 7 - 7, hours],  # on the same weekday
        misses.on_like_days(window),
        misses.mean(half_life=3)[..., hours],
        bias,
        _smoothed(bias, hours=8),
    ]
    for component in range(1, components.shape[1]):
        features += [feature[:, component] * np.isfinite(components[:, component]) for feature in of_each]
    stacked = np.stack(np.broadcast_arrays(*features), axis=-1) / unit[..., None]
    return np.nan_to_num(stacked).clip(-_LARGEST_FEATURE, _LARGEST_FEATURE)


def _stated_errors(components: Sequence[Forecast], levels: Floats) -> Floats:
    """(K, M, H): the |error| that each component's own interval implies."""
    low, high = np.searchsorted(levels, INTERVAL)
    widths = np.stack(
        [component.quantiles[..., high] - component.quantiles[..., low] for component in components], axis=1
    )
    return np.nan_to_num(widths) / _WIDTH_PER_ERROR + _TINY


def _without_bias(stated: Floats, errors: Floats, bias: Floats) -> Floats:
    """A component's interval allows for its bias. The more of its miss that is, the more its record counts instead."""
    share = (bias / np.hypot(bias, errors)) ** 2
    return stated + share * (errors - stated)


def _shape(components: Sequence[Forecast], stated: Floats, weights: Floats) -> Floats:
    """(K, H, Q): a blend of their quantiles, each in its own `stated` errors from its own mean."""
    own, *others = (
        (component.quantiles - component.mean[..., None]) / stated[:, place, :, None]
        for place, component in enumerate(components)
    )
    pulls = (weights[:, place, :, None] * np.nan_to_num(other - own) for place, other in enumerate(others, 1))
    return own + sum(pulls)


def _means(components: Sequence[Forecast]) -> Floats:
    return np.stack([component.mean for component in components], axis=1, dtype=float)


def _mean_known(values: Floats) -> Floats:
    """Over the second axis; 0 where none is known."""
    return np.nansum(values, axis=1) / np.maximum(np.isfinite(values).sum(axis=1), 1)


def _smoothed(values: Floats, hours: float) -> Floats:
    """Along the leads, with weights that fall by e in so many hours."""
    shares = neighbours(values.shape[-1], np.exp(-1 / hours))
    return values @ (shares / shares.sum(axis=0))
