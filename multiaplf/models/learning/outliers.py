"""Hours that lie far from what is so now: a fault that is over, or a level that has ended.

Arrays are (..., days, 24), and NaN where nothing is known.
"""

import numpy as np

from multiaplf.models.base import Floats, Indices, Mask

_LATEST_DAYS = 3
_FAR = 10  # median distances from the present


def from_the_present(days: Floats) -> Floats:
    """Each value less its hour's present one.

    That is the hour's median, unless its latest three days all lie to one side: then it is the nearest of them.

    >>> from_the_present(np.array([[1.0, 9, 9, 1, 1, 1, 1], [1, 1, 1, 1, 9, 8, 9]]).T).T
    array([[ 0.,  8.,  8.,  0.,  0.,  0.,  0.],
           [-7., -7., -7., -7.,  1.,  0.,  1.]])
    """
    usual = median(days.swapaxes(-1, -2))[..., None, :]
    latest = days[..., -_LATEST_DAYS:, :]
    if np.isnan(latest).any():
        latest = np.where(count_since(~np.isnan(days)) <= _LATEST_DAYS, days, np.nan)
    lowest = np.fmin.reduce(latest, axis=-2, keepdims=True)
    highest = np.fmax.reduce(latest, axis=-2, keepdims=True)
    return days - usual.clip(lowest, highest)


def is_far(days: Floats, near: Floats) -> Mask:
    """From the present, by the window's own scatter. No distance within `near` (...) is."""
    distance = np.abs(from_the_present(days))
    usual = median(distance.reshape(*distance.shape[:-2], -1))
    return distance > np.maximum(_FAR * usual, near)[..., None, None]


def count_since(marked: Mask) -> Indices:
    """On how many days that hour is marked, from each day to the latest."""
    return marked[..., ::-1, :].cumsum(axis=-2)[..., ::-1, :]


def median(values: Floats) -> Floats:
    return quantile(values, 1 / 2)


def quantile(values: Floats, level: float) -> Floats:
    """Of the known values along the last axis, the lower of two where it falls between them; NaN without any."""
    ordered = np.sort(values)
    if not np.isnan(ordered[..., -1]).any():
        return ordered[..., int(level * (values.shape[-1] - 1))]
    last = np.maximum((~np.isnan(values)).sum(axis=-1) - 1, 0)
    firsts = values.shape[-1] * np.arange(last.size).reshape(last.shape)
    return ordered.take(firsts + (level * last).astype(np.intp))
