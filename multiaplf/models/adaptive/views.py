"""Three ways to look at the days ahead. Each gives a base forecast, and features for a regression on what remains.

Series are (K, days, 24), in units of the entity's size; the first DAYS days are the past, and each day starts at the
origin's hour. So "the last day" is the 24 hours before the origin, and "the last hour" the one just before it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from multiaplf.clock import HOURS_PER_DAY as DAY
from multiaplf.models.adaptive.day_matrix import DAYS, one_if_alike
from multiaplf.models.adaptive.drivers import DAY_KINDS, FURTHER, RAW, SEASON, SLOW, SMOOTH, day_kinds
from multiaplf.models.adaptive.features import Features, Groups
from multiaplf.models.base import Floats, Indices, Mask

GAIN = 5
"""Puts differences of load on a par with the other features, which one penalty serves."""

_LEVEL_AND_HEAT = slice(0, 4, 3)  # of temperature's features: itself, and its hinge above 18 °C
_WEATHER, _FURTHER_WEATHER = slice(1, 3), slice(2, 3)  # of the effects
_AHEAD = slice(DAYS, None)
_LAST = slice(DAYS - 1, DAYS)
# NumPy multiplies by these several times faster than it averages along a short axis.
_OVER_WEEK, _OVER_DAY = np.full((1, 7), 1 / 7, np.float32), np.full(DAY, 1 / DAY, np.float32)


@dataclass(frozen=True)
class Context:
    """What the views look at."""

    loads: Floats  # the past, without gaps
    effects: Floats  # (3, K, days, 24): the response to the calendar, temperature and further weather
    drivers: Floats  # (F, K, days, 24)
    day_off: Mask
    origin_hour: Indices  # (K,)

    @cached_property
    def days_ahead(self) -> int:
        return self.day_off.shape[1] - DAYS

    @cached_property
    def usual(self) -> Floats:
        return week_mean(self.loads)

    @cached_property
    def unusual_effects(self) -> Floats:
        """The effects on the last day and the days ahead, less their weekly means."""
        return GAIN * (self.effects[:, :, DAYS - 1 :] - week_mean(self.effects))

    @cached_property
    def like_days(self) -> Floats:
        """(6, K, 1 + days ahead, 24): for the last day and each day ahead, the latest days of its kind."""
        return self.loads.take(_like_day_cells(self.day_off))

    def weeks_ago(self, weeks: int) -> slice | Indices:
        """For each day ahead, the past day with its weekday: the latest one, or that many weeks back."""
        first = DAYS - 7 * weeks
        if self.days_ahead <= 7:
            return slice(first, first + self.days_ahead)  # spares a copy
        return first + np.arange(self.days_ahead) % 7

    def stack(self, groups: Groups) -> Features:
        return Features.stack(groups, len(self.loads), self.days_ahead)


def _like_day_cells(day_off: Mask) -> Indices:
    calendars = one_if_alike(day_off)
    wanted = calendars[:, DAYS - 1 :, :, None]  # (K, 1 + days ahead, 24, 1)
    past = calendars[:, DAYS - 1 :: -1].swapaxes(1, 2)[:, None]  # (K, 1, 24, DAYS), the latest first
    # Days of the other kind rank after all those of the same kind.
    rank = (wanted != past) * np.int32(DAYS) + np.arange(DAYS, dtype=np.int32)
    rank[:, 0, :, 0] = 2 * DAYS  # the last day is not its own like day
    rank.sort(axis=-1)
    days = DAYS - 1 - rank[..., :6].transpose(3, 0, 1, 2) % DAYS
    return (days * DAY + np.arange(DAY)) + DAYS * DAY * np.arange(len(day_off))[:, None, None]


@dataclass(frozen=True)
class View:
    base: Floats  # (K, H)
    features: Features


def _view(context: Context, base: Floats, groups: Groups) -> View:
    features = context.stack(groups)
    features.values.clip(-20, 20, out=features.values)
    return View(base.reshape(len(base), -1), features)


def week_mean(series: Floats, end: int = DAYS) -> Floats:
    """The mean at each hour over the 7 days before `end`. Like the next two, it keeps the axis it averages."""
    return _OVER_WEEK @ series[..., end - 7 : end, :]


def day_mean(series: Floats) -> Floats:
    return (series.reshape(-1, DAY) @ _OVER_DAY).reshape(*series.shape[:-1], 1)


def pool_mean(group: Floats) -> Floats:
    """The mean over entities, which evens out the noise of one meter or weather station."""
    return np.add.reduce(group, axis=1, keepdims=True) / group.shape[1]


# Spans of the last day, as (furthest, nearest) hours before the origin. The most telling come first.
_SPANS = (1, 1), (2, 2), (24, 1), (4, 3), (7, 5), (11, 8), (15, 12), (19, 16), (24, 23)
_HOURS_BEFORE = np.arange(DAY, 0, -1)
_SPAN_MEANS = np.array(
    [((near <= _HOURS_BEFORE) & (far >= _HOURS_BEFORE)) / (far - near + 1) for far, near in _SPANS], np.float32
)


def _span_means(day: Floats, count: int = len(_SPANS)) -> Floats:
    """The means of one day (K, 24) over the first so many _SPANS, as features."""
    return (_SPAN_MEANS[:count] @ day.T)[..., None, None]


def _lags(context: Context, anomaly: Floats) -> Groups:
    return {
        "anomaly on the last day": anomaly[None, :, _LAST],
        "anomaly on the day before": anomaly[None, :, DAYS - 2 : DAYS - 1],
        "anomaly a week before": anomaly[None, :, context.weeks_ago(1)],
        "anomaly two weeks before": anomaly[None, :, context.weeks_ago(2)],
    }


def shifted(group: Floats, hours: int) -> Floats:
    """So many hours later, as far as the day goes."""
    return group.take(np.arange(hours, DAY + hours), axis=-1, mode="clip")


def last_and_ahead(group: Floats) -> tuple[Floats, Floats]:
    """A group that starts on the last day, split at the origin."""
    return group[:, :, :1], group[:, :, 1:]


def _last_hour(group: Floats) -> Floats:
    return group[..., -1:]


def corrected(context: Context) -> View:
    """The response, corrected by its recent residuals."""
    response = context.effects.sum(axis=0)
    residual = context.loads - response[:, :DAYS]
    level = week_mean(residual)
    anomaly = GAIN * (residual - level)
    spans = _span_means(anomaly[:, -1])
    last_hour, _, whole_day, *_ = spans
    surprises = np.empty((3, len(anomaly), 1, DAY), np.float32)
    surprises[0] = last_hour
    surprises[1] = whole_day
    surprises[2] = anomaly[:, _LAST]
    week_before = week_mean(anomaly[:, :-7], DAYS - 7)
    effects_last, effects_ahead = last_and_ahead(context.unusual_effects)
    weather_ahead = effects_ahead[_WEATHER]
    pool_last, pool_ahead = last_and_ahead(pool_mean(np.tanh(context.unusual_effects[_WEATHER])))
    changes_kind = context.day_off[:, _AHEAD] != context.day_off[:, _LAST]
    season_cosine, season_sine, *_ = context.drivers[SEASON, :, _AHEAD]
    groups = {
        **_lags(context, anomaly),
        "spans of the last day": spans,
        "spans of the day before": _span_means(anomaly[:, -2], 3),
        "anomaly of the week before": week_before[None],
        "mean anomaly of the week before": day_mean(week_before)[None],
        "effects": effects_ahead,
        "effects on the last day": effects_last,
        "effects in the last hour": _last_hour(effects_last),
        "weather effects an hour later": shifted(weather_ahead, 1),
        "weather effects two hours earlier": shifted(weather_ahead, -2),
        "weather effects over the day": day_mean(weather_ahead),
        "pool's weather effects": pool_ahead,
        "pool's weather effects on the last day": pool_last,
        "pool's weather effects in the last hour": _last_hour(pool_last),
        "pool's surprises": pool_mean(np.tanh(2 * surprises)) / 2,
        "capped surprises": np.tanh(4 * surprises) / 4,
        "surprises when the kind of day changes": surprises * changes_kind,
        "surprises by season": np.concatenate([surprises * season_cosine, surprises * season_sine]),
    }
    return _view(context, response[:, _AHEAD] + level, groups)


def direct(context: Context) -> View:
    """The load's departure from its weekly mean, straight from like departures of earlier loads and the drivers."""
    anomaly = GAIN * (context.loads - context.usual)
    spans = _span_means(anomaly[:, -1], 7)
    drivers = context.drivers[: SLOW.stop]
    unusual = drivers[:, :, DAYS - 1 :] - week_mean(drivers)
    last, ahead = last_and_ahead(unusual)
    day_off = drivers[day_kinds("day off")]
    effects_last, effects_ahead = last_and_ahead(context.unusual_effects)
    weather = np.concatenate([unusual[SMOOTH][_LEVEL_AND_HEAT], context.unusual_effects[_FURTHER_WEATHER]])
    pool_last, pool_ahead = last_and_ahead(pool_mean(weather))
    groups = {
        **_lags(context, anomaly),
        "spans of the last day": spans,
        "pool's spans of the last day": pool_mean(np.tanh(2 * spans[:3])) / 2,
        "kind of day": ahead[DAY_KINDS],
        "kind of the last day": last[day_kinds("day off", "Monday", "Friday", "Saturday", "Sunday")],
        "day off a week before": day_off[:, :, context.weeks_ago(1)] - week_mean(day_off),
        "season": context.drivers[SEASON, :, _AHEAD][:2] / 2,
        "temperature": ahead[RAW.start :],
        "temperature two hours later": shifted(ahead[RAW][:1], 2),
        "temperature over the day": day_mean(ahead[RAW][_LEVEL_AND_HEAT]),
        "temperature on the last day": last[RAW][_LEVEL_AND_HEAT],
        "smoothed temperature on the last day": last[SMOOTH],
        "smoothed temperature in the last hour": _last_hour(last[SMOOTH][:4]),
        "effects": effects_ahead,
        "further weather's effect on the last day": effects_last[_FURTHER_WEATHER],
        "effects in the last hour": _last_hour(effects_last),
        "pool's weather": pool_ahead,
        "pool's weather on the last day": pool_last,
    }
    return _view(context, context.usual.repeat(context.days_ahead, axis=1), groups)


def _like_days(context: Context) -> tuple[Floats, Floats, Floats]:
    """For the last day and each day ahead: the last day of its kind, the median of 3, and the trimmed mean of 6."""
    like = context.like_days
    low, high = np.minimum(like[0], like[1]), np.maximum(like[0], like[1])
    median = np.maximum(low, np.minimum(high, like[2]))
    trimmed = (like.sum(axis=0) - like.min(axis=0) - like.max(axis=0)) / 4
    return like[0], median, trimmed


def like_days(context: Context) -> View:
    """Medians over recent days of the same kind, which suit loads that switch between regimes. No weather."""
    last_like, median, trimmed = _like_days(context)
    base = median[:, 1:]
    loads = context.loads
    surprise = GAIN * (loads[:, -1] - median[:, 0])
    spans = _span_means(surprise, 6)
    floor = GAIN * (loads[:, -1].min(axis=1) - median[:, 0].min(axis=1))

    def over_base(other: Floats) -> Floats:
        return GAIN * (other - base)[None]

    rivals = {
        "last like day": over_base(last_like[:, 1:]),
        "trimmed mean of like days": over_base(trimmed[:, 1:]),
        "a week before": over_base(loads[:, context.weeks_ago(1)]),
    }
    groups = {
        **rivals,
        "last day": over_base(loads[:, _LAST]),
        "last hour": over_base(_last_hour(loads[:, _LAST])),
        "spans of the last day": spans,
        "capped rivals": np.tanh(2 * np.concatenate(list(rivals.values()))) / 2,
        "capped spans of the last day": np.tanh(2 * spans[:3]) / 2,
        "surprise on the last day": surprise[None, :, None],
        "surprise in the last day's floor": floor[None, :, None, None],
        "kind of day": context.drivers[DAY_KINDS, :, _AHEAD],
    }
    return _view(context, base, groups)


@cache
def feature_count(view: Callable[[Context], View]) -> int:
    """Found by showing the view a blank entity."""
    shape = 1, DAYS + 1, DAY
    blank = Context(
        loads=np.zeros((1, DAYS, DAY), np.float32),
        effects=np.zeros((3, *shape), np.float32),
        drivers=np.zeros((FURTHER.start, *shape), np.float32),
        day_off=np.zeros(shape, bool),
        origin_hour=np.zeros(1, np.intp),
    )
    return len(view(blank).features.values)
