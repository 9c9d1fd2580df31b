"""Which clock a file keeps, going by its daily shape on both sides of a clock change.

People get up by the local clock. On that clock the morning's rise stays where it was, and in standard time it comes
an hour earlier in summer. With temperature, which follows the sun, it is the other way round.
"""

import numpy as np
import pandas as pd

from multiaplf.sources.files.merging import main_values
from multiaplf.sources.files.reading import Floats, Integers
from multiaplf.sources.files.stamps.dates import DAY, HOUR

_DAYS = 14  # on each side
_FEWEST_DAYS = 3
_MORNING = np.arange(3, 12)  # evenings follow the dusk as much as the clock
_MOST_SERIES = 30
_ALIKE = 0.2  # the better match must be as close as this
_CLEARLY = 3  # and so many times closer than the other
_AGREEMENT = 0.8


def clock_by_shape(rows: pd.DataFrame, springs: Integers, autumns: Integers, *, follows_sun: bool) -> str | None:
    """'local' or 'standard', if the series agree. `springs` and `autumns` are wall times at the changes."""
    if "entity" in rows:
        rows = rows[rows["entity"].cat.codes < _MOST_SERIES]
    shift = 1 if follows_sun else -1
    verdicts = []
    for day in np.unique(springs // DAY):
        verdicts += [_moves(winter, summer, shift) for winter, summer in _weekdays_around(rows, day)]
    for day in np.unique(autumns // DAY):
        verdicts += [_moves(winter, summer, shift) for summer, winter in _weekdays_around(rows, day)]
    votes = [verdict for verdict in verdicts if verdict is not None]
    for has_moved in set(votes):
        if votes.count(has_moved) >= _AGREEMENT * len(votes):
            return "local" if has_moved == follows_sun else "standard"
    return None


def _weekdays_around(rows: pd.DataFrame, change: int) -> list[tuple[Floats, Floats]]:
    """For each series, the hour-to-hour rises (days, 23) before the day of the change, and after it."""
    days = rows["wall"] // DAY
    is_weekday = np.is_busday(days.to_numpy().astype("datetime64[D]"))
    near = rows[is_weekday & (days - change).abs().between(1, _DAYS)]
    wall = near["wall"]
    series = near["entity"].cat.codes if "entity" in near else wall * 0
    keys = [series.rename("series"), (wall // DAY).rename("day"), (wall % DAY // HOUR).rename("hour")]
    table = main_values(near).groupby(keys).mean().unstack().reindex(columns=range(24)).dropna()
    found = []
    for _, own in table.groupby(level="series"):
        rises = np.diff(own.to_numpy())
        is_before = own.index.get_level_values("day") < change
        found.append((rises[is_before], rises[~is_before]))
    return found


def _moves(winter: Floats, summer: Floats, hours: int) -> bool | None:
    """Whether summer's mornings are winter's moved by so many hours; None if that isn't clear."""
    if min(len(winter), len(summer)) < _FEWEST_DAYS or winter[:, _MORNING].mean() <= 0:
        return None  # a load that falls in the morning, such as lighting or net of solar, follows the sun
    unmoved, moved = (_distance(winter[:, _MORNING], summer[:, _MORNING + shift]) for shift in (0, hours))
    nearer, further = sorted((unmoved, moved))
    return moved < unmoved if nearer < _ALIKE and further > _CLEARLY * max(nearer, 1e-3) else None


def _distance(these: Floats, those: Floats) -> float:
    """One less the median correlation between a day of these and a day of those."""

    def standardised(days: Floats) -> Floats:
        centred = days - days.mean(axis=1, keepdims=True)
        return centred / np.maximum(np.linalg.norm(centred, axis=1, keepdims=True), 1e-12)

    return 1 - float(np.median(standardised(these) @ standardised(those).T))
