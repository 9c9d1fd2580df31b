"""Three ways to look at the days ahead. Each gives a base forecast, and features for a regression on what remains.

Series are (K, days, 24), in units of the entity's size; the first DAYS days are the past.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from multiaplf.clock import STEPS_PER_DAY as DAY
from multiaplf.models.adaptive.drivers import DAY_KINDS, RAW, SEASON, SLOW, SMOOTH
from multiaplf.models.adaptive.grid import DAYS
from multiaplf.models.base import Floats

GAIN = 5
"""Puts differences of load on a par with the other features, which one penalty serves."""

_WEEK = slice(DAYS - 7, DAYS)
_AHEAD = slice(DAYS, None)
_LAST = slice(DAYS - 1, DAYS)


@dataclass(frozen=True)
class Scene:
    """What the views look at."""

    loads: Floats  # the past, without gaps
    effects: Floats  # (3, K, days, 24): the response to the calendar, temperature and further weather
    drivers: Floats  # (F, K, days, 24)
    day_off: NDArray[np.bool_]

    @property
    def days_ahead(self) -> int:
        return self.day_off.shape[1] - DAYS

    def weeks_ago(self, weeks: int) -> slice:
        return slice(DAYS - 7 * weeks, DAYS - 7 * weeks + self.days_ahead)


@dataclass(frozen=True)
class View:
    base: Floats  # (K, H)
    features: Floats  # (K, H, F)


def _view(scene: Scene, base: Floats, *groups: Floats) -> View:
    """Each group of features is (n, K, days ahead or 1, 24 or 1)."""
    count = len(base)
    features = np.empty((sum(map(len, groups)), count, scene.days_ahead, DAY), np.float32)
    first = 0
    for group in groups:
        features[first : first + len(group)] = group
        first += len(group)
    whole = np.empty(features.shape[1:], np.float32)
    whole[:] = base
    return View(whole.reshape(count, -1), features.reshape(first, count, -1).transpose(1, 2, 0))


def week_mean(series: Floats) -> Floats:
    """The mean at each hour over the last 7 days, keeping the days' axis."""
    return _SEVENTHS @ series[..., _WEEK, :]


_SEVENTHS = np.full((1, 7), 1 / 7, np.float32)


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


def corrected(scene: Scene) -> View:
    """The response, corrected by its recent residuals."""
    response = scene.effects.sum(axis=0)
    residual = scene.loads - response[:, :DAYS]
    level, usual = week_mean(residual), week_mean(scene.loads)
    anomaly = GAIN * (residual - level)
    base = response[:, _AHEAD] + level
    latest = _latest(anomaly[:, -1])
    strongest = np.empty((3, *level.shape), np.float32)
    strongest[0], strongest[1], strongest[2] = latest[0], latest[2], anomaly[:, _LAST]
    effects = GAIN * (scene.effects - week_mean(scene.effects))
    before = anomaly[:, DAYS - 14 : DAYS - 7].mean(axis=1, keepdims=True)
    changes = scene.day_off[:, _AHEAD] != scene.day_off[:, _LAST]
    season = scene.drivers[SEASON, :, _AHEAD]
    return _view(
        scene,
        base,
        *_lags(scene, anomaly),
        latest,
        _latest(anomaly[:, -2], 3),
        before[None],
        before.mean(axis=2, keepdims=True)[None],
        effects[:, :, _AHEAD],
        effects[:, :, _LAST],
        effects[:, :, _LAST, -1:],
        GAIN * (scene.loads[None, :, scene.weeks_ago(1)] - usual),
        np.tanh(strongest * 2).mean(axis=1, keepdims=True) / 2,
        np.tanh(strongest * 4) / 4,
        strongest * season[0],
        strongest * season[1],
        strongest * changes,
    )


def direct(scene: Scene) -> View:
    """The load's departure from its weekly mean, straight from like departures of earlier loads and the drivers."""
    usual = week_mean(scene.loads)
    anomaly = GAIN * (scene.loads - usual)
    drivers = scene.drivers[: SLOW.stop, :, DAYS - 7 :] - week_mean(scene.drivers[: SLOW.stop])
    now, last, week_ago = drivers[:, :, 7:], drivers[:, :, 6:7], drivers[:, :, : scene.days_ahead]
    effects = GAIN * (scene.effects - week_mean(scene.effects))
    latest = _latest(anomaly[:, -1], 7)
    return _view(
        scene,
        usual,
        *_lags(scene, anomaly),
        latest,
        np.tanh(latest[:3] * 2).mean(axis=1, keepdims=True) / 2,
        now[DAY_KINDS],
        last[:5],
        week_ago[:1],
        scene.drivers[SEASON, :, _AHEAD][:2] / 2,
        now[RAW.start :],
        last[SMOOTH],
        last[SMOOTH, ..., -1:],
        week_ago[SMOOTH][2:4],
        effects[:, :, _AHEAD],
        effects[2:, :, _LAST],
        effects[:, :, _LAST, -1:],
    )


def _like_days(scene: Scene) -> tuple[Floats, Floats, Floats]:
    """For the last day and each day ahead: the last earlier day of its kind, and the medians of the last 3 and 6."""
    count = len(scene.loads)
    unlike = scene.day_off[:, DAYS - 1 :, :, None] != scene.day_off[:, DAYS - 1 :: -1].swapaxes(1, 2)[:, None]
    rank = unlike * np.int32(DAYS) + np.arange(DAYS, dtype=np.int32)
    rank[:, 0, :, 0] = 2 * DAYS  # the last day is not its own like day
    rank.sort(axis=-1)
    days = DAYS - 1 - rank[..., :6].transpose(3, 0, 1, 2) % DAYS
    like = scene.loads.take((np.arange(count)[:, None, None] * DAYS + days) * DAY + np.arange(DAY))
    low, high = np.minimum(like[0], like[1]), np.maximum(like[0], like[1])
    ordered = np.sort(like, axis=0)
    return like[0], np.maximum(low, np.minimum(high, like[2])), (ordered[2] + ordered[3]) / 2


def like_days(scene: Scene) -> View:
    """Medians over recent days of the same kind, which suit loads that switch between regimes. No weather."""
    last, median, long_median = _like_days(scene)
    base, loads = median[:, 1:], scene.loads
    surprise = GAIN * (loads[:, -1] - median[:, 0])
    others = np.empty((5, *base.shape), np.float32)
    others[0], others[1], others[2] = last[:, 1:], long_median[:, 1:], loads[:, scene.weeks_ago(1)]
    others[3], others[4] = loads[:, _LAST], loads[:, _LAST, -1:]
    others = GAIN * (others - base)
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


FEATURE_COUNTS = {corrected: 43, direct: 66, like_days: 31}
