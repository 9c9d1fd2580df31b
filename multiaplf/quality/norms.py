"""What is usual for an entity, measured from the trusted hours of its window."""

from typing import Any, NamedTuple

import numpy as np

from multiaplf.clock import HOURS_PER_DAY
from multiaplf.models.base import Floats
from multiaplf.models.learning.rolling import hours_since_known

ODD_DAYS = 2
"""Days ignored at each extreme, so that a fault which slipped through doesn't become the norm."""

JUMP_STEPS = 3.5  # a jump is this many times the steepest usual change in an hour,
JUMP_SHARE = 0.2  # and at least this share of the peak
BLIP_TURNS = 5  # a blip is this many times the sharpest usual turn, and at least half a jump
SHORTEST_STUCK = 5
FADING = 0.002  # of the way from a record to the present, at each renewal: about a tenth in a year
IDLE_FADING = 1.013  # likewise, but as a factor, so that a plant which has stood still may always do so again


class Norm(NamedTuple):
    """One entity's habits, in its own unit. Fields are numbers for one entity, or arrays for several."""

    low: Any
    high: Any
    peak: Any  # the larger of |low| and |high|
    clearance: Any  # how far the load keeps from zero; 0 if it comes near or crosses it
    quiet: Any  # a collapse lasts while |load| stays under this
    level: Any  # mean |load| of a typical day
    jump: Any  # a change in one hour beyond this is abrupt
    blip: Any  # a lone hour this far above or below both its neighbours is a spike
    digit: Any  # the smallest change seen, which shows how coarsely the meter rounds
    stuck: Any  # hours on one value from which the meter counts as stuck
    # Records outlast the window, so that a plant or a heating load can return to last season's level.
    record_peak: Any
    record_idle: Any  # mean |load| of the quietest half-days

    def admits(self, loads: Any) -> Any:
        """Whether loads lie within, or only a little beyond, the usual range."""
        return (loads >= self.low - self.jump / 2) & (loads <= self.high + self.jump / 2)


def unmeasured(count: int) -> Floats:
    return np.full((count, len(Norm._fields)), np.nan)


def measure(trusted: Floats, earlier: Floats) -> Floats:
    """The Norm of each row of (K, PAST) loads, as (K, fields). Every row needs a week of known hours."""
    changes = np.abs(np.diff(trusted, prepend=np.nan))
    means = _mean_sizes(trusted, HOURS_PER_DAY)
    low = -_usual_daily_top(-trusted)
    high = _usual_daily_top(trusted)
    peak = np.maximum(np.abs(low), np.abs(high))
    nearest = np.maximum(low, -high)  # to zero
    steepest = _usual_daily_top(changes)
    jump = np.maximum(JUMP_STEPS * np.where(np.isfinite(steepest), steepest, high - low), JUMP_SHARE * peak)
    sharpest = _usual_daily_top(turns(trusted))
    # A day of rest, whenever it starts, covers one whole half-day.
    idle = -_usual_top(-_mean_sizes(trusted, HOURS_PER_DAY // 2))
    records = Norm(*earlier.T)
    return np.column_stack(
        Norm(
            low=low,
            high=high,
            peak=peak,
            clearance=np.where(nearest > 0.05 * peak, nearest, 0),
            quiet=np.maximum(peak / 7, 0.6 * nearest),
            level=np.sort(means)[np.arange(len(means)), (means >= 0).sum(axis=1) // 2],
            jump=jump,
            blip=np.maximum(BLIP_TURNS * sharpest, jump / 2),
            digit=changes.min(axis=1, where=changes > 0, initial=np.inf),
            stuck=_stuck_limit(changes),
            record_peak=np.fmax(peak, records.record_peak + FADING * (peak - records.record_peak)),
            record_idle=np.fmin(idle, records.record_idle * IDLE_FADING),
        )
    )


def turns(loads: Floats) -> Floats:
    """How far each load stands out from both its neighbours along the last axis; 0 on a slope or beside a gap."""
    before, here, after = loads[..., :-2], loads[..., 1:-1], loads[..., 2:]
    heights = np.zeros(loads.shape)
    above = here - np.maximum(before, after)
    below = np.minimum(before, after) - here
    heights[..., 1:-1] = np.fmax(np.maximum(above, below), 0)
    return heights


def _mean_sizes(trusted: Floats, steps: int) -> Floats:
    blocks = np.abs(trusted).reshape(len(trusted), -1, steps)
    with np.errstate(invalid="ignore"):
        return np.fmax(blocks, 0).sum(axis=2) / (blocks >= 0).sum(axis=2)


def _usual_daily_top(hourly: Floats) -> Floats:
    return _usual_top(np.fmax.reduce(hourly.reshape(len(hourly), -1, HOURS_PER_DAY), axis=2))


def _usual_top(daily: Floats) -> Floats:
    return -np.sort(np.where(np.isnan(daily), np.inf, -daily))[:, ODD_DAYS]


def _stuck_limit(changes: Floats) -> Floats:
    """A coarse meter repeats itself often, so it is given longer; one that hardly ever moves is never stuck."""
    repeats = changes == 0
    repeated = hours_since_known(~repeats)
    # Only finished runs count, or a meter that is sticking now would keep raising its own limit.
    longest = 1 + np.where(changes[:, 1:] > 0, repeated[:, :-1], 0).max(axis=1)
    share = repeats.sum(axis=1) / np.maximum((changes >= 0).sum(axis=1), 1)
    limit = np.maximum(SHORTEST_STUCK, 3 * longest) + 20 * HOURS_PER_DAY * share**2
    return np.where(share > 0.95, np.inf, limit)
