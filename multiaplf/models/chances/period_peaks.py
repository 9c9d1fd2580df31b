"""Each day's peak to the end of a month or year, as paths. Shapes: N paths, D days from the first of the history."""

import numpy as np
from numpy.typing import NDArray
from scipy.signal import lfilter

from multiaplf.models.base import Floats, Mask

YEAR = 365.25
FEWEST_DAYS = 14

_HARMONICS = 3
_NEARBY_DAYS = 21
_RECENT_DAYS = 120
_LEVEL_HALF_LIFE, _SEASONLESS_HALF_LIFE = 90, 14  # days
_LEVEL_PRIOR_DAYS = 3
_MOST_PERSISTENCE = 0.9  # of one day's surprise, on the next
_OVERFIT = 0.35  # the variance that a season fitted to one year hides from that year and adds to the next
_UNDERSTATED, _SCALE_DOUBT = 1.15, 0.15  # the few years seen are not all that can happen
_SPELL_DOUBT, _SPELL_HALF_LIFE = 0.6, 45  # of the latest peak's departure; and days


def knows_seasons(peaks: Floats) -> bool:
    return np.isfinite(peaks).sum() >= 0.9 * YEAR


def peak_paths(peaks: Floats, least: Floats, is_whole: Mask, random: np.random.Generator) -> Floats:
    """The peaks (N, T) of the last T of the days.

    `peaks` (D,) are those of the whole days seen so far, and NaN for the rest. `least` (N, T) is the highest load that
    was seen or is forecast for each day, which is its peak where `is_whole` (T,). Any other day's is drawn:

        peak = season and weekday + today's level + what followed a like day of an earlier year

    "What followed" is that year's departure from its own level of the time, so it holds heat waves, and drift too.
    Its start is bent towards the day before. With under a year of history there is no season, and like days are recent.
    """
    days = np.arange(len(peaks))
    is_known = np.isfinite(peaks)
    today = np.flatnonzero(is_known)[-1] + 1
    seasonal = knows_seasons(peaks)
    usual = _usual(peaks, seasonal)
    anomaly = np.nan_to_num(peaks - usual)
    level = _level(anomaly, is_known, _LEVEL_HALF_LIFE if seasonal else _SEASONLESS_HALF_LIFE)
    anomaly = np.where(is_known, anomaly, level)
    present_level = level[today - 1]

    lags = random.choice(_lags(today, seasonal), (len(least), 1))
    wanted = days[-least.shape[1] :]
    followed = anomaly[_reflected(wanted - lags, today)] - level[_reflected(today - 1 - lags, today)]
    overfit = _OVERFIT * YEAR / today if seasonal else 0
    scales = _UNDERSTATED * np.sqrt(1 + overfit) * random.lognormal(0, _SCALE_DOUBT, lags.shape)
    paths = usual[wanted] + present_level + followed * scales
    if is_whole.any():
        # An unusual day may start a spell or end one, so what follows it is the less sure.
        latest = np.flatnonzero(is_whole)[-1]
        unusual = least[:, [latest]] - usual[wanted[latest]] - present_level
        fading = 0.5 ** (np.arange(len(wanted) - latest - 1) / _SPELL_HALF_LIFE)
        paths[:, latest + 1 :] += _SPELL_DOUBT * unusual * random.normal(size=lags.shape) * fading
    before = wanted[0] - 1
    surprise = anomaly[before] - present_level - followed[:, 0] if before >= 0 else np.zeros(len(paths))
    return _bent(paths, least, is_whole, surprise, departure=(anomaly - level)[:today])


def _bent(paths: Floats, least: Floats, is_whole: Mask, surprise: Floats, departure: Floats) -> Floats:
    """The paths, changed in place: each day reaches its `least`, and keeps some of the day before's `surprise` (N,).

    How much it keeps goes by how the history's `departure` from its level persisted.
    """
    persistence = np.clip(departure[1:] @ departure[:-1] / (departure @ departure + 1e-30), 0, _MOST_PERSISTENCE)
    for day, peak in enumerate(least.T):
        if not is_whole[day]:
            peak = np.maximum(peak, paths[:, day] + persistence * surprise)
        surprise = peak - paths[:, day]
        paths[:, day] = peak
    return paths


def top_chances(paths: Floats, top: int) -> Floats:
    """The chance (T,) that each day is among the `top` highest of paths (N, T). Ties share.

    >>> top_chances(np.array([[5.0, 9, 7], [5, 9, 4]]), top=2)
    array([0.5, 1. , 0.5])
    """
    top = min(top, paths.shape[1])
    bar = np.sort(paths, axis=1)[:, [-top]]
    above = paths > bar
    tied = paths == bar
    places = top - above.sum(axis=1, keepdims=True)
    return (above + tied * places / tied.sum(axis=1, keepdims=True)).mean(axis=0)


def _usual(peaks: Floats, seasonal: bool) -> Floats:
    days = np.arange(len(peaks))[:, None]
    is_known = np.isfinite(peaks)
    harmonics = _HARMONICS if seasonal else 0
    angles = 2 * np.pi / YEAR * days * np.arange(1, 1 + harmonics)
    features = np.hstack([days % 7 == np.arange(7), np.sin(angles), np.cos(angles)])
    mean = peaks[is_known].mean()
    return mean + features @ np.linalg.lstsq(features[is_known], peaks[is_known] - mean)[0]


def _level(anomaly: Floats, is_known: Mask, half_life: float) -> Floats:
    """The mean anomaly up to each day, with fading weights."""
    total, count = lfilter([1], [1, -(0.5 ** (1 / half_life))], np.array([anomaly, is_known]))
    return total / (count + _LEVEL_PRIOR_DAYS)


def _lags(today: int, seasonal: bool) -> NDArray[np.int64]:
    """How many days ago the like days were."""
    if not seasonal:
        return np.arange(1, min(today, _RECENT_DAYS) + 1)
    years = np.arange(1, max(today // YEAR, 1) + 1)[:, None]
    return ((YEAR * years).round().astype(np.int64) + np.arange(-_NEARBY_DAYS, _NEARBY_DAYS + 1)).ravel()


def _reflected(days: NDArray[np.int64], count: int) -> NDArray[np.int64]:
    """Days beyond either end of the history, folded back into it."""
    days = days % (2 * count)
    return np.minimum(days, 2 * count - 1 - days)
