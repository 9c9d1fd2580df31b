"""Several vendors' forecasts of one weather variable as one, going by how each has done against what was observed.

Shapes: V vendors, K entities, P past hours and H hours ahead.
"""

import warnings
from dataclasses import dataclass

import numpy as np

from multiaplf.clock import HOURS_PER_DAY as DAY
from multiaplf.models.base import PAST, Floats, Mask

_FEWEST_HOURS = 2 * DAY  # that make a record
_RECENCY = 0.5 ** (np.arange(PAST)[::-1] / (7 * DAY))
_LARGEST_ERROR = 5  # times the vendor's mean |error|; a larger one counts for no more
_MOST_CORRELATION = 0.95  # so that two that are nearly alike share the weight
_SWEEPS = 40
_WRONG = 3  # times the usual gap between two vendors
_TINY = 1e-12


@dataclass(frozen=True)
class Blend:
    values: Floats  # (K, P + H)
    doubt: Floats  # (K, H): the variance that unusual disagreement adds to the blend's error
    is_wrong: Mask  # (V, K)


def blend(forecasts: Floats, scored: Floats, observed: Floats, is_late: Mask) -> Blend:
    """`forecasts` (V, K, P + H) are the newest, and `scored` (V, K, P) those that were in time for an origin.

    A vendor without a record serves only the hours that those with one lack; after it come the late and the wrong.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # a mean of no hours is NaN, which no test passes
        errors = _bounded(scored - observed[:, :PAST])
        has_record = np.isfinite(errors).sum(axis=-1) >= _FEWEST_HOURS
        moments = _moments(np.where(has_record[..., None], errors, np.nan))
        variance = np.where(has_record, np.einsum("kvv->vk", moments), np.nan)
        ahead = np.where(is_late[..., None], np.nan, forecasts[..., PAST:])
        is_wrong = _is_wrong(ahead, observed, variance)
        doubt = _doubt(ahead, errors, variance)
    rank = np.select([is_wrong, is_late, ~has_record], [3, 2, 1], 0)
    rank_by_hour = np.where(np.isnan(forecasts), np.inf, rank[..., None])
    serving = np.isfinite(forecasts) & (rank_by_hour == rank_by_hour.min(axis=0))
    return Blend(_mixed(forecasts, serving, moments), doubt, is_wrong)


def _bounded(errors: Floats) -> Floats:
    """Twice, since a wild day inflates the first mean."""
    for _ in range(2):
        limit = _LARGEST_ERROR * np.nanmean(np.abs(errors), axis=-1, keepdims=True)
        errors = errors.clip(-limit, limit)
    return errors


def _moments(errors: Floats) -> Floats:
    """E[eᵢ eⱼ] as (K, V, V). A vendor without errors counts as independent, with a variance of 1."""
    known = np.isfinite(errors).astype(float)
    filled = np.nan_to_num(errors)

    def summed(left: Floats, right: Floats) -> Floats:
        return (left * _RECENCY).transpose(1, 0, 2) @ right.transpose(1, 2, 0)

    squares = summed(filled**2, known)  # of the row's errors, in the hours that the column has too
    correlation = summed(filled, filled) / np.sqrt(squares * squares.swapaxes(1, 2) + _TINY)
    correlation = np.maximum(_MOST_CORRELATION * correlation, np.eye(len(errors)))
    variance = np.einsum("kvv->kv", squares) / (known @ _RECENCY).T
    std = np.sqrt(np.nan_to_num(variance, nan=1) + _TINY)
    return correlation * std[:, :, None] * std[:, None, :]


def weights(moments: Floats, serving: Mask) -> Floats:
    """Bates and Granger's (K, V): those of least mean squared error that add up to 1, none of them negative.

    They are in proportion to the x ≥ 0 that minimises ½ xᵀ M x − Σ x, which coordinate descent finds.
    Independent errors count inversely to their variance, and a vendor that only adds noise to another gets nothing:

    >>> weights(np.array([[[1.0, 0], [0, 4]], [[1, 1], [1, 4]]]), serving=np.array([True, True]))
    array([[0.8, 0.2],
           [1. , 0. ]])
    """
    shares = np.zeros(moments.shape[:2])
    sweeps = _SWEEPS if serving.sum() > 1 else 1
    for vendor in np.tile(np.flatnonzero(serving), sweeps):
        shares[:, vendor] = 0
        slope = 1 - (moments[:, vendor] * shares).sum(axis=1)
        shares[:, vendor] = np.maximum(slope, 0) / moments[:, vendor, vendor]
    return shares / shares.sum(axis=1, keepdims=True)


def _mixed(forecasts: Floats, serving: Mask, moments: Floats) -> Floats:
    bits = 1 << np.arange(len(forecasts))
    teams = np.tensordot(bits, serving, 1)  # for each entity and hour, a bit for each vendor that serves it
    values = np.full(forecasts.shape[1:], np.nan)
    for team in np.unique(teams[teams > 0]):
        mixed = np.einsum("kv,vkh->kh", weights(moments, team & bits > 0), np.where(serving, forecasts, 0))
        values[teams == team] = mixed[teams == team]
    return values


def _is_wrong(ahead: Floats, observed: Floats, variance: Floats) -> Mask:
    """Far from the others, and on the far side of them from the weather of the last three days."""
    lately = np.nanmean(observed[:, PAST - 3 * DAY : PAST].reshape(-1, 3, DAY), axis=1)
    usual = lately[:, np.arange(ahead.shape[-1]) % DAY]
    distance = np.nanmean((ahead - np.nanmedian([*ahead, usual], axis=0)) ** 2, axis=-1)
    nearest = np.nan_to_num(distance, nan=np.inf).argmin(axis=0), np.arange(len(observed))
    return (distance > _WRONG**2 * (variance + variance[nearest])) & (distance > 2 * distance[nearest])


def _doubt(ahead: Floats, errors: Floats, variance: Floats) -> Floats:
    """The vendors' spread beyond twice the usual. One that looks wrong counts too, since it may yet be right."""
    precision = np.nan_to_num(1 / variance)[..., None]

    def spread(values: Floats) -> Floats:
        shares = precision * np.isfinite(values)
        shares /= shares.sum(axis=0)
        return np.nansum(shares * (values - np.nansum(shares * values, axis=0)) ** 2, axis=0)

    unusual = spread(ahead) - 2 * spread(errors).mean(axis=-1, keepdims=True)
    return np.nan_to_num(unusual.clip(0, _WRONG**2 * np.nanmin(variance, axis=0)[:, None]))


def load_variance(loads: Floats, weather: Floats, doubt: Floats) -> Floats:
    """What that doubt means for the load (K, H), by the slope of the last weeks' changes from a week before."""
    week = 7 * DAY
    later, earlier = slice(2 * week, PAST), slice(week, PAST - week)
    load_change = loads[:, later] - loads[:, earlier]
    change = weather[:, later] - weather[:, earlier]
    squares = np.nansum(change**2 * np.isfinite(load_change), axis=1)
    slope = np.nansum(load_change * change, axis=1) / np.maximum(squares, _TINY)
    return slope[:, None] ** 2 * doubt
