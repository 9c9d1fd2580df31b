"""The chance of passing each limit: in every step, and at any time of each local day."""

from collections.abc import Mapping, Sequence
from datetime import date
from itertools import product

import numpy as np
import pandas as pd
from scipy.special import ndtr

from multiaplf.domain import Cycle
from multiaplf.domain.finding import Finding, Kind
from multiaplf.engine.issued.local_days import local_days, published_stamps
from multiaplf.models.base import Floats, Forecast
from multiaplf.models.bounds import Bounds
from multiaplf.models.chances.limits import limit_scores
from multiaplf.settings.entities import Limits

CHANCE_COLUMNS = ("chance_above", "chance_below", "day_chance_above", "day_chance_below")
LIMIT_COLUMNS = ("limit_above", "limit_below", "warn_at")
"""Those in force, which are stored so that warnings can be scored."""


def chances(
    limits: Mapping[str, Limits],
    names: Sequence[str],
    forecast: Forecast,
    levels: Floats,
    bounds: Bounds,
    error_paths: Floats,
    cycle: Cycle,
    origin_day: date,
) -> tuple[dict[str, Floats], list[Finding]]:
    """The columns, NaN where there is no such limit; and the days whose chance reaches `warn_at`.

    The forecast has a row for each of the `names`. `error_paths` (N, H) tie a day's steps together.
    """
    days = local_days(cycle, origin_day)
    stamps = published_stamps(cycle, origin_day)
    columns = {name: np.full(forecast.mean.shape, np.nan) for name in (*CHANCE_COLUMNS, *LIMIT_COLUMNS)}
    risks = []
    limited = [(row, name) for row, name in enumerate(names) if name in limits]
    for (row, name), day in product(limited, days):
        own = limits[name].on(day.date)
        cells = row, day.steps
        columns["warn_at"][cells] = own.warn_at
        for side, limit in {"above": own.upper, "below": own.lower}.items():
            if limit is None:
                continue
            bound = bounds.upper if side == "above" else bounds.lower
            scores = _normal_scores(side, limit, forecast.quantiles[cells], levels, bound[cells])
            by_step = ndtr(-scores)
            sampled = (error_paths[:, day.steps] > scores).any(axis=1).mean()
            chance = float(np.clip(sampled, by_step.max(), by_step.sum()))
            columns[f"chance_{side}"][cells] = by_step
            columns[f"day_chance_{side}"][cells] = chance
            columns[f"limit_{side}"][cells] = limit
            if chance >= own.warn_at:
                likely = stamps[day.steps][by_step >= min(own.warn_at, by_step.max() / 2)]
                risks.append(_risk(name, side, limit, chance, day.date, likely))
    return columns, risks


def _normal_scores(side: str, limit: float, quantiles: Floats, levels: Floats, bound: Floats) -> Floats:
    """How far each step's error must go to pass the limit; infinite where that side's bound rules it out."""
    if side == "above":
        return np.where(bound <= limit, np.inf, limit_scores(quantiles, levels, limit))
    mirrored = limit_scores(-quantiles[:, ::-1], 1 - levels[::-1], -limit)
    return np.where(bound >= limit, np.inf, mirrored)


def _risk(name: str, side: str, limit: float, chance: float, day: date, likely: pd.DatetimeIndex) -> Finding:
    text = f"There is a {chance:.0%} chance of going {side} the limit of {limit:g} on {day}."
    return Finding(Kind.LIMIT, text, (name,), (likely[0], likely[-1]), {"chance": chance, "side": side, "limit": limit})
