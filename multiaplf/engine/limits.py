"""The chance of passing each limit: in every step, and at any time of each local day."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.special import ndtr

from multiaplf.domain.finding import Finding, Kind
from multiaplf.engine.local_days import local_days, published_stamps
from multiaplf.engine.stages import PortfolioOrigin
from multiaplf.models.base import Floats, Forecast
from multiaplf.models.bounds import Bounds
from multiaplf.models.limits import limit_scores
from multiaplf.settings.entities import Limits

CHANCE_COLUMNS = ("chance_above", "chance_below", "day_chance_above", "day_chance_below")


def chances(
    limits: Mapping[str, Limits],
    names: Sequence[str],
    forecast: Forecast,
    levels: Floats,
    bounds: Bounds,
    error_paths: Floats,
    origin: PortfolioOrigin,
) -> tuple[dict[str, Floats], list[Finding]]:
    """The CHANCE_COLUMNS, NaN where there is no such limit; and the days whose chance reaches `warn_at`, worst first.

    The forecast has a row for each of the `names`. `error_paths` (N, H) tie a day's steps together.
    """
    days, stamps = local_days(origin.cycle, origin.day), published_stamps(origin.cycle, origin.day)
    columns, risks = {name: np.full(forecast.mean.shape, np.nan) for name in CHANCE_COLUMNS}, []
    for row, name in enumerate(names):
        if not (own := limits.get(name)):
            continue
        quantiles = forecast.quantiles[row]
        for side, limit in {"above": own.upper, "below": own.lower}.items():
            if limit is None:
                continue
            if side == "above":
                scores = np.where(bounds.upper[row] <= limit, np.inf, limit_scores(quantiles, levels, limit))
            else:
                mirrored = limit_scores(-quantiles[:, ::-1], 1 - levels[::-1], -limit)
                scores = np.where(bounds.lower[row] >= limit, np.inf, mirrored)
            by_step = columns[f"chance_{side}"][row] = ndtr(-scores)
            for day in days:
                sampled = (error_paths[:, day.steps] > scores[day.steps]).any(axis=1).mean()
                chance = float(np.clip(sampled, by_step[day.steps].max(), by_step[day.steps].sum()))
                columns[f"day_chance_{side}"][row, day.steps] = chance
                if chance >= own.warn_at:
                    of_day = by_step[day.steps]
                    likely = stamps[day.steps][of_day >= min(own.warn_at, of_day.max() / 2)]
                    text = f"There is a {chance:.0%} chance of going {side} the limit of {limit:g} on {day.date}."
                    evidence: dict[str, float | str] = {"chance": chance, "side": side, "limit": limit}
                    risks.append(Finding(Kind.LIMIT, text, (name,), (likely[0], likely[-1]), evidence))
    return columns, sorted(risks, key=lambda risk: risk.evidence["chance"], reverse=True)
