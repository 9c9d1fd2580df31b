"""Forecasts with normal errors."""

from statistics import NormalDist

import numpy as np

from multiaplf.models.base import Floats, Forecast

_NORMAL = NormalDist()


def gaussian_forecast(mean: Floats, std: Floats, levels: Floats, covariance: Floats | None = None) -> Forecast:
    std = np.where(np.isnan(mean), np.nan, std)
    scores = np.array([_NORMAL.inv_cdf(level) for level in np.asarray(levels).tolist()])
    return Forecast(mean, std, mean[..., None] + std[..., None] * scores, covariance)
