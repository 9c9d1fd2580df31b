"""Three ways to look at the days ahead. Each gives a base forecast, and features for a regression on what remains.

Series are (K, days, 24), in units of the entity's size; the first DAYS days are the past.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from multiaplf.clock import STEPS_PER_DAY as DAY
from multiaplf.models.adaptive.drivers import DAY_KINDS, RAW, SEASON, SLOW, SMOOTH
from multiaplf.models.adaptive.grid import DAYS
from multiaplf.models.base import Floats

GAIN = 5
"""Puts differences of load on a par with the other features, which one penalty serves."""

_LEVEL_AND_HEAT = slice(0, 4, 3)  # of temperature's features: itself, and its hinge above 18 °C
_AHEAD = slice(DAYS, None)
_LAST = slice(DAYS - 1, DAYS)


@dataclass(frozen=True)
class Scene:
    """What the views look at."""

    loads: Floats  # the past, without gaps
    effects: Floats  # (3, K, days, 24): the response to the calendar, temperature and further weather
    drivers: Floats  # (F, K, days, 24)
    day_off: NDArray[np.bool_]
    origin_hour: NDArray[np.intp]  # (K,)

    @property
    def days_ahead(self) -> int:
        return self.day_off.shape[1] - DAYS

    @cached_property
    def usual(self) -> Floats:
        return week_mean(self.loads)

    @cached_property
    def unusual_effects(self) -> Floats:
        """The effects on the last day and the days ahead, less their weekly means."""
        return GAIN * (self.effects[:, :, DAYS - 1 :] - week_mean(self.effects))

    def weeks_ago(self, weeks: int) -> slice:
        return slice(DAYS - 7 * weeks, DAYS - 7 * weeks + self.days_ahead)


@dataclass(frozen=True)
class View:
    base: Floats  # (K, H)
    features: Floats  # (F, K, H)


def stack(scene: Scene, *groups: Floats) -> Floats:
    """Features (F, K, H), from groups of them that broadcast to (n, K, days ahead, 24)."""
    features = np.empty((sum(map(len, groups)), len(scene.loads), scene.days_ahead, DAY), np.float32)
    first = 0
    for group in groups:
        features[first : first + len(group)] = group
        first += len(group)
    return features.reshape(first, len(scene.loads), -1)


def _view(scene: Scene, base: Floats, *groups: Floats) -> View:
    stacked = stack(scene, base[None], *groups)
    return View(stacked[0], stacked[1:].clip(-20, 20, out=stacked[1:]))


def week_mean(series: Floats, end: int = DAYS) -> Floats:
    """The mean at each hour over the 7 days before `end`. Like the next two, it keeps the axis it averages."""
    return np.add.reduce(series[..., end - 7 : end, :], axis=-2, keepdims=True) / 7


def day_mean(series: Floats) -> Floats:
    return np.add.reduce(series, axis=-1, keepdims=True) / DAY


def pool_mean(group: Floats) -> Floats:
    """The mean over entities, which evens out the noise of one meter or weather station."""
    return np.add.reduce(group, axis=1, keepdims=True) / group.shape[1]


def _summaries(*spans: tuple[int, int]) -> Floats:
    """Averages, as rows, over spans of the last day given as (furthest, nearest) hours before the origin."""
    rows = np.zeros((len(spans), DAY), np.float32)
    for row, (furthest, nearest) in zip(rows, spans, strict=True):
        row[DAY - furthest : DAY - nearest + 1] = 1 / (furthest - nearest + 1)
    return rows


_LATEST = _summaries((1, 1), (2, 2), (24, 1), (4, 3), (7, 5), (11, 8), (15, 12), (19, 16), (24, 23))


def _latest(day: Floats, count: int = len(_LATEST)) -> Floats:
    """Summaries of one day (K, 24), as features."""
    return (_LATEST[:count] @ day.T)[..., None, None]


def _lags(scene: Scene, anomaly: Floats) -> list[Floats]:
    """That hour on the last two days, and one and two weeks before the day ahead."""
    days = _LAST, slice(DAYS - 2, DAYS - 1), scene.weeks_ago(1), scene.weeks_ago(2)
    return [anomaly[None, :, day] for day in days]


def _shifted(group: Floats, hours: int) -> Floats:
    """So many hours later, as far as the day goes."""
    return group.take(np.arange(hours, DAY + hours), axis=-1, mode="clip")


def corrected(scene: Scene) -> View:
    """The response, corrected by its recent residuals."""
    response = scene.effects.sum(axis=0)
    residual = scene.loads - response[:, :DAYS]
    level = week_mean(residual)
    anomaly = GAIN * (residual - level)
    latest = _latest(anomaly[:, -1])
    strongest = np.empty((3, *level.shape), np.float32)
    strongest[0], strongest[1], strongest[2] = latest[0], latest[2], anomaly[:, _LAST]
    week_before = week_mean(anomaly[:, :-7], DAYS - 7)
    now, last = scene.unusual_effects[:, :, 1:], scene.unusual_effects[:, :, :1]
    around = pool_mean(np.tanh(scene.unusual_effects[1:]))
    season = scene.drivers[SEASON, :, _AHEAD]
    return _view(
        scene,
        response[:, _AHEAD] + level,
        *_lags(scene, anomaly),
        latest,
        _latest(anomaly[:, -2], 3),
        week_before[None],
        day_mean(week_before)[None],
        now,
        last,
        last[..., -1:],
        _shifted(now[1:], 1),
        _shifted(now[1:], -2),
        day_mean(now[1:]),
        around[:, :, 1:],
        around[:, :, :1],
        around[:, :, :1, -1:],
        pool_mean(np.tanh(2 * strongest)) / 2,
        np.tanh(4 * strongest) / 4,
        strongest * (scene.day_off[:, _AHEAD] != scene.day_off[:, _LAST]),
        strongest * season[0],
        strongest * season[1],
    )


def direct(scene: Scene) -> View:
    """The load's departure from its weekly mean, straight from like departures of earlier loads and the drivers."""
    anomaly = GAIN * (scene.loads - scene.usual)
    latest = _latest(anomaly[:, -1], 7)
    drivers = scene.drivers[: SLOW.stop]
    drivers = drivers[:, :, DAYS - 7 :] - week_mean(drivers)
    now, last, week_ago = drivers[:, :, 7:], drivers[:, :, 6:7], drivers[:, :, : scene.days_ahead]
    effects = scene.unusual_effects
    around = pool_mean(np.concatenate([drivers[SMOOTH][_LEVEL_AND_HEAT, :, 6:], effects[2:]]))
    return _view(
        scene,
        scene.usual,
        *_lags(scene, anomaly),
        latest,
        pool_mean(np.tanh(2 * latest[:3])) / 2,
        now[DAY_KINDS],
        last[:5],
        week_ago[:1],
        scene.drivers[SEASON, :, _AHEAD][:2] / 2,
        now[RAW.start :],
        _shifted(now[RAW][:1], 2),
        day_mean(now[RAW][_LEVEL_AND_HEAT]),
        last[RAW][_LEVEL_AND_HEAT],
        last[SMOOTH],
        last[SMOOTH][:4, ..., -1:],
        effects[:, :, 1:],
        effects[2:, :, :1],
        effects[:, :, :1, -1:],
        around[:, :, 1:],
        around[:, :, :1],
    )


def _like_days(scene: Scene) -> tuple[Floats, Floats, Floats]:
    """For the last day and each day ahead: the last day of its kind, the median of 3, and the trimmed mean of 6."""
    count = len(scene.loads)
    unlike = scene.day_off[:, DAYS - 1 :, :, None] != scene.day_off[:, DAYS - 1 :: -1].swapaxes(1, 2)[:, None]
    rank = unlike * np.int32(DAYS) + np.arange(DAYS, dtype=np.int32)
    rank[:, 0, :, 0] = 2 * DAYS  # the last day is not its own like day
    rank.sort(axis=-1)
    days = DAYS - 1 - rank[..., :6].transpose(3, 0, 1, 2) % DAYS
    like = scene.loads.take((np.arange(count)[:, None, None] * DAYS + days) * DAY + np.arange(DAY))
    low, high = np.minimum(like[0], like[1]), np.maximum(like[0], like[1])
    trimmed = (like.sum(axis=0) - like.min(axis=0) - like.max(axis=0)) / 4
    return like[0], np.maximum(low, np.minimum(high, like[2])), trimmed


def like_days(scene: Scene) -> View:
    """Medians over recent days of the same kind, which suit loads that switch between regimes. No weather."""
    last, median, trimmed = _like_days(scene)
    base, loads = median[:, 1:], scene.loads
    surprise = GAIN * (loads[:, -1] - median[:, 0])
    others = np.empty((5, *base.shape), np.float32)
    others[0], others[1], others[2] = last[:, 1:], trimmed[:, 1:], loads[:, scene.weeks_ago(1)]
    others[3], others[4] = loads[:, _LAST], loads[:, _LAST, -1:]
    others -= base
    others *= GAIN
    latest = _latest(surprise, 6)
    floor = GAIN * (loads[:, -1].min(axis=1) - median[:, 0].min(axis=1))
    return _view(
        scene,
        base,
        others,
        latest,
        np.tanh(2 * others[:3]) / 2,
        np.tanh(2 * latest[:3]) / 2,
        surprise[None, :, None],
        floor[None, :, None, None],
        scene.drivers[DAY_KINDS, :, _AHEAD],
    )


FEATURE_COUNTS = {corrected: 54, direct: 74, like_days: 31}
