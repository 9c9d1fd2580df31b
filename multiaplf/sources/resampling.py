"""From readings of any length to one value for each step of a grid."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from multiaplf.domain import Grid
from multiaplf.errors import Spelling
from multiaplf.settings.spellings import as_settings

WHOLE = 0.999  # of a step; loggers' stamps stray by a second or so
_FINER_STEPS = (15, 30)  # minutes


def step_means(
    rows: pd.DataFrame, grid: Grid, keys: Sequence[str], values: Sequence[str], whole: float = WHOLE
) -> pd.DataFrame:
    """Time-weighted means of readings that start `at` a moment and last `length` microseconds.

    A reading counts in each step that it overlaps. `partial` marks the steps that the first of the `values` covers
    less than the `whole` of. Here two readings of 10 minutes make one quarter-hour and a third of the next:

    >>> from datetime import timedelta
    >>> rows = pd.DataFrame({"at": [0, 600_000_000], "length": 600_000_000, "load": [3.0, 6.0]})
    >>> step_means(rows, Grid(timedelta(minutes=15), "UTC"), [], ["load"])
              at  load  partial
    0          0   4.0    False
    1  900000000   6.0     True
    """
    rows = _cut_at_steps(rows, grid)
    length = rows["length"].to_numpy()
    by = [pd.Series(grid.floor(rows["at"].to_numpy()), rows.index, name="at"), *(rows[key] for key in keys)]
    weights = rows[values].notna().mul(length / length.min(), axis=0)
    covered = weights.groupby(by).sum()
    means = (rows[values] * weights).groupby(by).sum() / covered.where(covered > 0)
    share = covered[values[0]] * length.min() / grid.microseconds
    return means.assign(partial=(share > 0) & (share < whole)).reset_index()


def _cut_at_steps(rows: pd.DataFrame, grid: Grid) -> pd.DataFrame:
    start = rows["at"].to_numpy()
    end = start + rows["length"].to_numpy()
    first = grid.number(start)
    counts = grid.number(end - 1) - first + 1
    if (counts == 1).all():
        return rows
    source = np.repeat(np.arange(len(rows)), counts)
    step = first[source] + np.arange(len(source)) - np.repeat(counts.cumsum() - counts, counts)
    at = np.maximum(start[source], grid.start(step))
    until = np.minimum(end[source], grid.start(step + 1))
    return rows.iloc[source].reset_index(drop=True).assign(at=at, length=until - at)


def resolution_remedy(minutes: float, spelling: Spelling = as_settings) -> str:
    """How to choose the finest resolution that readings of that length can fill."""
    fitting = (f"{step}min" for step in _FINER_STEPS if minutes <= step)
    return spelling({"resolution": next(fitting, "1h")})


def too_coarse(minutes: float, grid: Grid, spelling: Spelling = as_settings) -> str:
    """Cause and remedy."""
    return (
        f"its readings last {minutes:g} minutes, so they can't give a load for each {grid.noun}. "
        f"Supply finer ones, or {resolution_remedy(minutes, spelling)}."
    )


def finer_resolution(minutes: float, grid: Grid, spelling: Spelling = as_settings) -> str | None:
    """How to keep more of readings that last so long, if a finer resolution would."""
    fitting = next((step for step in _FINER_STEPS if minutes <= step < grid.minutes), None)
    if fitting is None:
        return None
    return f"To forecast each {fitting} minutes, {resolution_remedy(fitting, spelling)}."
