"""What a pool knows about a forecast's bands that the model doesn't."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from multiaplf.engine.stages import Draft
from multiaplf.models.base import Floats, Forecast
from multiaplf.models.chances.quantiles import quantiles_at

OwnQuantiles = Mapping[float, Floats]
"""An outside forecast's, by level: (K, steps ahead) each, NaN where it gives none."""


def widened(draft: Draft, variance: Floats) -> Draft:
    """By that further variance in each hour."""
    own = draft.forecast
    by_step = variance.repeat(own.std.shape[1] // variance.shape[1], axis=1)
    scale = np.sqrt(1 + by_step / np.where(own.std > 0, own.std**2, np.inf))
    return replace(draft, forecast=draft.bounds.hold(own.moved(own.mean, scale)))


def as_given(forecast: Forecast, given: OwnQuantiles, levels: Floats) -> Forecast:
    """With its own quantiles in each step that has two or more. Its mean stands for a median that it lacks."""
    own_levels = np.array(sorted(given))
    values = np.stack([given[level] for level in own_levels], axis=-1)
    std = forecast.std.copy()
    quantiles = forecast.quantiles.copy()
    is_given = np.isfinite(values)
    for has_level in np.unique(is_given.reshape(-1, len(own_levels)), axis=0):
        if has_level.sum() < 2:
            continue
        steps = (is_given == has_level).all(axis=-1) & np.isfinite(forecast.mean)
        knots = own_levels[has_level]
        # Some publishers' P90 is the load that is passed nine times in ten.
        known = np.sort(values[steps][:, has_level])
        width = known[:, -1] - known[:, 0]
        std[steps] = width / (ndtri(knots[-1]) - ndtri(knots[0]))
        if knots[0] < 0.5 < knots[-1] and 0.5 not in knots:
            place = knots.searchsorted(0.5)
            median = forecast.mean[steps].clip(known[:, place - 1], known[:, place])
            knots = np.insert(knots, place, 0.5)
            known = np.insert(known, place, median, axis=1)
        quantiles[steps] = quantiles_at(known, knots, levels[None])
    return replace(forecast, std=std, quantiles=quantiles)
