"""The chance of passing each limit: in every step, and at any time of each local day."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
from scipy.special import ndtr

from multiaplf.engine.local_days import LocalDay
from multiaplf.models.base import Floats, Forecast
from multiaplf.models.bounds import Bounds
from multiaplf.models.limits import limit_scores
from multiaplf.settings.entities import Limits

CHANCE_COLUMNS = ("chance_above", "chance_below", "day_chance_above", "day_chance_below")
LIMIT_ALERT = "Limit at risk: "
"""How each alert about a limit starts."""

_MOST_NAMED = 5


@dataclass(frozen=True)
class Risk:
    chance: float
    entity: str
    side: str
    limit: float
    day: date


@dataclass(frozen=True)
class Chances:
    columns: dict[str, Floats]  # (rows, H) each; NaN where there is no such limit
    risks: list[Risk]  # the days whose chance reaches their limit's `warn_at`

    def alert(self) -> str | None:
        """The likeliest day of each limit that is at risk."""
        worst: dict[tuple[str, str], Risk] = {}
        for risk in sorted(self.risks, key=lambda risk: -risk.chance):
            worst.setdefault((risk.entity, risk.side), risk)
        told = [
            f"{risk.entity} has a {risk.chance:.0%} chance of going {risk.side} {risk.limit:g} on {risk.day}"
            for risk in list(worst.values())[:_MOST_NAMED]
        ]
        if len(worst) > _MOST_NAMED:
            told.append(f"and {len(worst) - _MOST_NAMED:,} more")
        return f"{LIMIT_ALERT}{'; '.join(told)}." if told else None


def chances(
    limits: Mapping[str, Limits],
    names: Sequence[str],
    forecast: Forecast,
    levels: Floats,
    bounds: Bounds,
    error_paths: Floats,
    days: Sequence[LocalDay],
) -> Chances:
    """Of a forecast with a row for each of the `names`. `error_paths` (N, H) tie a day's steps together."""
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
                    risks.append(Risk(chance, name, side, limit, day.date))
    return Chances(columns, risks)
