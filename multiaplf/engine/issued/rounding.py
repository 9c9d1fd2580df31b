"""Issued numbers lose the digits that mean nothing, so that the warehouse can store them compactly and exactly.

A mean is never rounded, so sums and adjustments still add up.
"""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from multiaplf.models.base import Forecast

_DIGITS = 6  # of a step's largest quantile; its others get as many decimals
_MOST_DIGITS = 15  # before the point, which a float holds exactly
_MOST_DECIMALS = 22  # beyond which a float can't hold the power of ten


def quantile_scale(mean: NDArray, quantiles: NDArray) -> NDArray[np.float64]:
    """For each row of (steps, levels), the power of ten that makes its quantiles whole once they are rounded."""
    largest = np.abs([mean, quantiles[:, 0], quantiles[:, -1]]).max(axis=0)
    with np.errstate(divide="ignore"):
        whole_digits = np.nan_to_num(np.floor(np.log10(largest)) + 1, posinf=0, neginf=0)
    decimals = np.minimum(np.clip(_DIGITS - whole_digits, 0, _MOST_DECIMALS), _MOST_DIGITS - whole_digits)
    distinct, which = np.unique(decimals.astype(np.int16), return_inverse=True)
    return np.array([float(f"1e{count}") for count in distinct])[which]


def rounded_quantiles(quantiles: NDArray, scale: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.rint(quantiles * scale[:, None]) / scale[:, None] + 0.0  # adding 0.0 turns -0.0 into 0.0


def as_issued(forecast: Forecast) -> Forecast:
    quantiles = forecast.quantiles.reshape(forecast.mean.size, -1).astype(float)
    rounded = rounded_quantiles(quantiles, quantile_scale(forecast.mean.ravel(), quantiles))
    return Forecast(
        forecast.mean.astype(float),
        single_precision(forecast.std),
        rounded.reshape(forecast.quantiles.shape),
        forecast.covariance,
    )


def single_precision(values: NDArray) -> NDArray[np.float64]:
    return values.astype(np.float32).astype(np.float64)


def rounded_parts(parts: Mapping[str, NDArray]) -> dict[str, NDArray]:
    """The level takes up what the others lose, so that all still add up to the mean."""
    if "level" not in parts:
        return dict(parts)
    others = {name: single_precision(part) for name, part in parts.items() if name != "level"}
    lost = sum(np.nan_to_num(parts[name] - part) for name, part in others.items())
    return {"level": parts["level"] + lost} | others
