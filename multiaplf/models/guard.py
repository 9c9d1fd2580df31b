"""Judges a forecast by the raw readings alone, so that nothing which misled the screen or a model can mislead it.

Shapes: K entities, H hours ahead, D days in the window.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from multiaplf.clock import HOURS_PER_DAY as DAY
from multiaplf.models.base import PAST, Calendar, Floats, Forecast, Indices, Mask, Window
from multiaplf.models.chances.gaussian import gaussian_forecast
from multiaplf.models.learning import rolling
from multiaplf.models.learning.learned import Learner
from multiaplf.models.learning.outliers import median, quantile

WELL_OUTSIDE = 1.5  # times the distance from the mean to the edge of the 90% band
_FAR_OUTSIDE, _LATEST_HOURS = 2.5, 4  # likewise, for so many hours running
_WIDENING = 1.25, 4  # the least and the most
_NOTICEABLE, _LARGE = 0.01, 0.1  # a miss, as a share of the load
_LOSING = 2  # times the reference's miss
_DAYS_LOST = 2
_BUSY = 0.8  # the quantile of the readings
_LIKE_DAYS = 5
_ODD_DAYS = 2  # at each extreme of the window, which don't count as its range
_ODD_HOURS = 3  # likewise, of the latest day
_DAYS_TO_KNOW_HOURS = 14
_TINY = 1e-30


@dataclass(frozen=True)
class Readings:
    """As they were metered, less known events. The *reference* is their median on the latest like days."""

    loads: Floats  # (K, PAST)
    calendar: Calendar

    def latest_day(self, days_back: int = 0) -> tuple[Indices, Indices]:
        """An index of the 24 hours that end with each entity's newest reading, or so many days before it."""
        columns = self._ends[:, None] + np.arange(-DAY, 0) - DAY * days_back
        return np.arange(len(self.loads))[:, None], np.maximum(columns, 0)

    @cached_property
    def _ends(self) -> Indices:
        return PAST - np.isnan(self.loads[:, ::-1]).argmin(axis=1)

    @cached_property
    def range(self) -> tuple[Floats, Floats]:
        """The lowest and the highest, (K, 1) each: of all but the oddest days, or held for hours of the latest day."""
        days = self.loads.reshape(len(self.loads), -1, DAY)
        latest = self.loads[self.latest_day()]
        return -_usual_top(-days, -latest), _usual_top(days, latest)

    def reference(self, rows: Indices, columns: Indices) -> tuple[Floats, Floats]:
        """For the columns (R, N) of those rows (R,), from the days before each; and those days' usual scatter."""
        rows = rows[:, None, None]
        columns = columns[..., None]
        sources = columns - DAY * np.arange(1, PAST // DAY + 1)
        is_past = (sources >= 0) & (sources < PAST)
        earlier = np.where(is_past, self.loads[rows, sources % PAST], np.nan)
        day_off = self.calendar.day_off
        is_alike = (day_off[rows, np.maximum(sources, 0)] == day_off[rows, columns]) & ~np.isnan(earlier)
        like = np.where(is_alike & (is_alike.cumsum(axis=-1) <= _LIKE_DAYS), earlier, np.nan)
        middle = median(like)
        return middle, median(np.abs(like - middle[..., None]))

    @cached_property
    def unseen(self) -> Mask:
        """(K, H): in weeks of readings, that hour has had none on that kind of day."""
        known = ~np.isnan(self.loads)
        slots = self.calendar.hour + DAY * self.calendar.day_off
        if known.all():
            return np.zeros(slots[:, PAST:].shape, bool)
        rows = np.arange(len(known))[:, None]
        seen = np.zeros((len(known), 2 * DAY + 1), bool)
        seen[rows, np.where(known, slots[:, :PAST], -1)] = True
        days = known.reshape(len(known), -1, DAY).any(axis=2).sum(axis=1, keepdims=True)
        return ~seen[rows, slots[:, PAST:]] & (days >= _DAYS_TO_KNOW_HOURS)


def _usual_top(days: Floats, latest_day: Floats) -> Floats:
    of_days = np.sort(-np.fmax.reduce(days, axis=2))[:, _ODD_DAYS]
    of_latest = np.sort(-latest_day)[:, _ODD_HOURS]
    return -np.fmin(of_days, of_latest)[:, None]


@dataclass(frozen=True)
class Judgement:
    forecast: Forecast  # to go on with
    miss: Floats  # (K,): the median on the latest day
    off_track: Mask  # (K,): most of that day's readings lay well outside the band, or the very latest far outside
    losing: Mask  # (K,): the reference has been far closer, and has taken its place
    absurd: Mask  # (K, H): it was far beyond the readings' range, and the reference has taken its place


class Guard(Learner):
    """Remembers one model's own latest forecast of each hour, before anything was done to it."""

    def __init__(self, hours_ahead: int) -> None:
        super().__init__()
        self.said = np.zeros((0, 3, PAST + hours_ahead), np.float32)  # the mean, and the band's reach below and above
        self.has_said = np.zeros(self.said.shape, bool)

    def judge(
        self, window: Window, readings: Readings, forecast: Forecast, levels: Floats, first_published: int
    ) -> Judgement:
        low, high = (forecast.quantiles[..., place] for place in levels.searchsorted([0.05, 0.95]))
        saying = np.stack([forecast.mean, forecast.mean - low, high - forecast.mean], axis=1)
        past = self._remember(window, saying, first_published)
        miss, off_track, is_suspect = _latest_miss(readings, past)

        lowest, highest = readings.range
        margin = np.maximum(highest, -lowest)
        absurd = (margin > 0) & ((forecast.mean < lowest - margin) | (forecast.mean > highest + margin))
        losing = _is_losing(readings, past[:, 0], is_suspect)
        forecast = _widened(forecast, (high - low) / 2 + _TINY, readings, miss, off_track)
        if losing.any() or absurd.any():
            stand_in = _stand_in(readings, forecast.mean.shape[1], levels)
            # A forecast that has come back to the reference has recovered.
            losing &= median(np.abs(forecast.mean - stand_in.mean)) > median(stand_in.std)
            absurd &= np.isfinite(stand_in.mean)
            replaced = (absurd | losing[:, None]) & np.isfinite(stand_in.mean)
            if replaced.any():
                forecast = forecast.replaced(replaced, stand_in)
        return Judgement(forecast, miss, off_track, losing, absurd)

    def _remember(self, window: Window, saying: Floats, first_published: int) -> Floats:
        """Keep what it is `saying` (K, 3, H), and return what it said of the window's past (K, 3, PAST)."""
        self.align(window.entities)
        elapsed = self.advance(window.origin)
        past = rolling.past(self.said, self.has_said, elapsed)
        if first_published:
            # The hours before the first that is published are judged by what was published of them earlier.
            earlier = rolling.past(self.said, self.has_said, elapsed + first_published)[..., -first_published:]
            np.copyto(saying[..., :first_published], earlier, where=~np.isnan(earlier))
        self.said, self.has_said = rolling.masked(np.concatenate([past, saying], axis=-1, dtype=np.float32))
        return past


def _latest_miss(readings: Readings, said: Floats) -> tuple[Floats, Mask, Mask]:
    """For each entity: the miss on its latest day, whether it is off track, and whether that day's median is large."""
    cells = readings.latest_day()
    loads = readings.loads[cells]
    means, below, above = (part[cells] for part in said.swapaxes(0, 1))
    size = median(np.abs(loads))
    reach = np.maximum(np.where(loads < means, below, above), _NOTICEABLE / WELL_OUTSIDE * size[:, None])
    misses = np.abs(loads - means)
    hours_judged = np.maximum(np.isfinite(misses).sum(axis=1), DAY / 2)
    mostly = (misses > WELL_OUTSIDE * reach).sum(axis=1) > hours_judged / 2
    lately = (misses > _FAR_OUTSIDE * reach)[:, -_LATEST_HOURS:].all(axis=1)
    median_miss = median(misses)
    miss = np.where(lately & ~mostly, misses[:, -_LATEST_HOURS:].min(axis=1), median_miss)
    return miss, mostly | lately, median_miss > _LARGE * size


def _is_losing(readings: Readings, means: Floats, is_suspect: Mask) -> Mask:
    """Of the suspects, those that the reference has beaten by far on each of the latest days."""
    is_losing = is_suspect.copy()
    for days_back in range(_DAYS_LOST):
        if not is_losing.any():
            break
        rows = np.flatnonzero(is_losing)
        columns = readings.latest_day(days_back)[1][rows]
        loads = readings.loads[rows[:, None], columns]
        own = np.abs(loads - means[rows[:, None], columns])
        rival = np.abs(loads - readings.reference(rows, columns)[0])
        # A load that is often idle is rightly forecast between its levels, and so is measured by its busy hours.
        large = _LARGE * np.fmax(median(np.abs(loads)), quantile(np.abs(readings.loads[rows]), _BUSY))
        mostly = median(own) > np.maximum(_LOSING * median(rival), large)
        is_both_known = np.isfinite(own + rival)
        in_total = own.sum(axis=1, where=is_both_known) > _LOSING * rival.sum(axis=1, where=is_both_known)
        is_losing[rows] = mostly & in_total & (large > 0)
    return is_losing


def _widened(forecast: Forecast, half_width: Floats, readings: Readings, miss: Floats, off_track: Mask) -> Forecast:
    """Off track, the band grows to hold the latest miss. In an hour never seen, it holds all from 0 to the highest."""
    if not (off_track.any() or readings.unseen.any()):
        return forecast
    scale = np.where(off_track, (miss / half_width.mean(axis=1)).clip(*_WIDENING), 1)[:, None]
    lowest, highest = readings.range
    reach = np.maximum(forecast.mean - np.minimum(lowest, 0), np.maximum(highest, 0) - forecast.mean)
    return forecast.moved(forecast.mean, np.where(readings.unseen, np.fmax(reach / half_width, scale), scale))


def _stand_in(readings: Readings, hours_ahead: int, levels: Floats) -> Forecast:
    rows = np.arange(len(readings.loads))
    mean, scatter = readings.reference(rows, np.tile(PAST + np.arange(hours_ahead), (len(rows), 1)))
    # The median of five days understates how far a sixth may lie.
    least_std = np.fmax(3 * median(scatter), _LARGE / 2 * median(np.abs(mean)))
    return gaussian_forecast(mean, np.fmax(2 * scatter, least_std[:, None]), levels)
