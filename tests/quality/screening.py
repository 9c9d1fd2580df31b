"""Generated loads, and a replay of them through the screen one origin at a time."""

import numpy as np

from multiaplf.models.base import PAST
from multiaplf.quality import Screen

DAY = 24
EPOCH = 400_000  # the step number of the first load


def zone(days, size=2000.0, seed=0):
    """A daily cycle with weather that drifts and a little noise."""
    random = np.random.default_rng(seed)
    hours = np.arange(days * DAY)
    weather = np.interp(hours, hours[:: 3 * DAY], random.normal(0, 0.05, len(hours[:: 3 * DAY])))
    return size * (1 + 0.25 * np.sin(2 * np.pi * (hours - 9) / DAY) + weather + random.normal(0, 0.01, len(hours)))


def office(days, base=2.0, busy=12.0, seed=0):
    """Rounded to whole units, so that it sits on one value all night and all weekend."""
    hours = np.arange(days * DAY)
    working = (hours // DAY % 7 < 5) & (hours % DAY >= 8) & (hours % DAY < 18)
    return np.round(np.where(working, busy * np.random.default_rng(seed).uniform(0.8, 1.2, len(hours)), base))


def window(values, end, blank=np.nan):
    """The PAST hours before `end`, read-only."""
    values = np.atleast_2d(values)[:, max(end - PAST, 0) : end]
    padded = np.hstack([np.full((len(values), PAST - values.shape[1]), blank, values.dtype), values])
    padded.flags.writeable = False
    return padded


def judge(screen, loads, end, *, partial=None, rulings=None, entities=None):
    """The verdicts at the origin `end`, placed by hour as `loads` are."""
    shape = np.atleast_2d(loads).shape
    verdicts = screen.judge(
        EPOCH + end,
        entities or tuple(f"meter {row}" for row in range(shape[0])),
        window(loads, end),
        window(np.zeros(shape, bool) if partial is None else partial, end, False),
        window(np.zeros(shape, np.int8) if rulings is None else rulings, end, 0),
    )
    placed = np.zeros(shape, np.uint8)
    placed[:, max(end - PAST, 0) : end] = verdicts[:, -end:]
    return placed.reshape(np.shape(loads))


def replay(loads, *, screen=None, first=DAY, last=None, **options):
    """Each hour's verdict when it was first seen, and the last that it was given."""
    screen = screen or Screen()
    at_first, at_last = np.zeros((2, *np.shape(loads)), np.uint8)
    for end in range(first, (last or np.shape(loads)[-1]) + 1, DAY):
        verdicts = judge(screen, loads, end, **options)
        at_first[..., max(end - DAY, 0) : end] = verdicts[..., max(end - DAY, 0) : end]
        at_last[..., max(end - PAST, 0) : end] = verdicts[..., max(end - PAST, 0) : end]
    return at_first, at_last


def flagged(verdicts):
    return np.flatnonzero(verdicts).tolist()
