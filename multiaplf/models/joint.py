"""Joint forecasts for any model: sums over groups, covariance and scenarios, learned from the errors it really made."""

from collections.abc import Mapping
from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri, stdtrit

from multiaplf.models.base import Floats, Forecast, State
from multiaplf.models.joint_factors import PRIOR_DAYS, Factors, fit_factors, lead_correlation
from multiaplf.models.joint_record import RECENCY, ErrorRecord
from multiaplf.models.scenarios import copula_paths, gaussian_paths, matrix_root

Rows = NDArray[np.intp]
ALL = slice(None)

VERSION = 1

WIDENING = 1.5
"""Quantiles taken from n days of errors cover too little on new days; about 1 + WIDENING / n makes up for it."""

IDLE = 0.02
"""A lead with less than this share of the largest std (solar at night) says nothing of the other leads' errors."""

_ERROR_PATHS = 2000


class JointErrors:
    """How a model's errors move together, across entities and leads, and what follows from that.

    Rows are kept sorted by name, so the order in which entities come changes nothing. The forecasts given to `sums`,
    `covariance` and `scenarios` are for the entities of the last `learn`, in its order; `leads` says which leads they
    hold. A forecast that has its own covariance is taken at its word, as a Gaussian.
    """

    def __init__(self, lead_count: int, leads_per_hour: int = 1) -> None:
        self._record = ErrorRecord(lead_count, leads_per_hour)
        self._days_alike = 1.0
        self._name(())

    def state(self) -> State:
        return self._record.state() | {"order": np.array(self._entities, dtype=str)}

    def restore(self, state: State) -> None:
        self._name(tuple(state["order"].tolist()))
        self._record.restore(state)

    def learn(self, origin: int, entities: tuple[str, ...], recent: Floats, forecast: Forecast) -> None:
        """Settle earlier forecasts against `recent`, the loads (K, any) just before that hour, and queue this one."""
        if entities != self._entities:
            self._record.align(sorted(entities))
            self._name(entities)
        self._record.learn(origin, recent[self._order], forecast.mean[self._order], forecast.std[self._order])

    def sums(self, forecast: Forecast, groups: Mapping[str, Rows], levels: Floats) -> Forecast:
        """The distribution of each group's sum, as (G, H); `groups` gives each one's members as row numbers."""
        mean = np.empty((len(groups), forecast.mean.shape[1]))
        std, quantiles = np.empty_like(mean), np.empty((*mean.shape, len(levels)))
        factors = None
        for group, members in enumerate(groups.values()):
            rows = np.sort(self._rows[members])
            members = self._order[rows]
            mean[group] = forecast.mean[members].sum(axis=0)
            if len(members) == 1:
                std[group], quantiles[group] = forecast.std[members[0]], forecast.quantiles[members[0]]
                continue
            if forecast.covariance is None:
                factors = factors or fit_factors(self._record)
                theirs = ALL if len(rows) == len(self._rows) else rows  # a slice spares the total a copy
                std[group], shape = self._spread(factors, theirs, ALL, forecast.std[members], levels)
            else:
                variance = forecast.covariance[:, members[:, None], members].sum(axis=(1, 2))
                std[group], shape = np.sqrt(np.maximum(variance, 0)), ndtri(levels)
            quantiles[group] = mean[group, :, None] + std[group, :, None] * shape
        std[np.isnan(mean)] = np.nan
        return Forecast(mean, std, quantiles)

    def covariance(self, forecast: Forecast, rows: Rows | None = None, leads: slice = ALL) -> Floats:
        """(H, K, K) between entities at each lead, or between those in `rows`."""
        rows = np.arange(len(self._rows)) if rows is None else np.asarray(rows)
        if forecast.covariance is not None:
            return forecast.covariance[:, rows[:, None], rows]
        factors, stds = fit_factors(self._record).take(self._rows[rows], leads), forecast.std[rows].T
        covariance = np.empty((len(stds), len(rows), len(rows)))
        for lead, std in enumerate(stds):
            loadings = factors.loadings(lead)
            loadings /= np.maximum(np.linalg.norm(loadings, axis=1, keepdims=True), 1)  # rounding can pass 1
            correlation = loadings @ loadings.T
            np.fill_diagonal(correlation, 1)
            covariance[lead] = correlation * np.outer(std, std)
        return covariance

    def scenarios(self, forecast: Forecast, levels: Floats, count: int, seed: int, leads: slice = ALL) -> Floats:
        """(count, K, H) equally likely paths, coherent across hours and entities; NaN where the forecast is."""
        order, random = self._order, np.random.default_rng(seed)
        mean, across_leads = forecast.mean[order], lead_correlation(self._record)[leads, leads]
        if forecast.covariance is not None:
            covariance = forecast.covariance[:, order[:, None], order]
            return gaussian_paths(mean, covariance, across_leads, count, random)[:, self._rows]
        factors, quantiles = fit_factors(self._record), forecast.quantiles[order]
        if len(order) == 1:
            total = quantiles[0]
        else:
            known = np.isfinite(quantiles).all(axis=-1)
            std, shape = self._spread(factors, ALL, leads, np.where(known, forecast.std[order], 0), levels)
            total = mean.sum(axis=0, where=known)[:, None] + std[:, None] * shape
        paths = copula_paths(quantiles, total, levels, factors.take(ALL, leads), across_leads, count, random)
        return paths[:, self._rows]

    def error_paths(self, leads: slice) -> Floats:
        """(paths, H) normal scores along the horizon, for one load at a time; far cheaper than joint scenarios."""
        across_leads = lead_correlation(self._record)[leads, leads]
        return _independent_scores(len(across_leads)) @ matrix_root(across_leads)

    def wait_longer(self, days: int) -> None:
        self._record.wait_longer(days)
        self._days_alike += days / 2  # forecasts from so far back miss alike for days, so each says less

    def latest(self) -> tuple[Floats, Floats]:
        """The mean and std (K, steps ahead) of the last forecast learned, unpublished steps included."""
        queue, cells = self._record.pending, (self._rows, self._record.pending.newest[0])
        records = np.where(queue.open[cells][..., None], queue.records[cells], np.nan)
        return records[..., 0], records[..., 1]

    def _name(self, entities: tuple[str, ...]) -> None:
        self._entities = entities
        self._order = np.array(sorted(range(len(entities)), key=entities.__getitem__), np.intp)  # ours → the caller's
        self._rows = np.argsort(self._order)  # the caller's → ours

    def _spread(
        self, factors: Factors, rows: Rows | slice, leads: slice, stds: Floats, levels: Floats
    ) -> tuple[Floats, Floats]:
        """The std (H,) of the sum of some entities, and its quantiles (Q,) in units of that std."""
        std = factors.take(rows, leads).std_of_sum(stds)
        past = _past_stds(std, stds, self._record.stds[rows, leads])
        past[~(std > IDLE * np.fmax.reduce(std))] = 0
        return std, _error_quantiles(self._record.errors[rows, leads].sum(axis=0), past, levels, self._days_alike)


@cache
def _independent_scores(lead_count: int) -> Floats:
    """In mirrored pairs, and always the same, so that a forecast can be repeated."""
    half = np.random.default_rng(0).standard_normal((_ERROR_PATHS // 2, lead_count))
    return np.concatenate([half, -half])


@cache
def _student_quantiles(*levels: float) -> Floats:
    """With 5 degrees of freedom, and a std of 1."""
    return stdtrit(5, levels) * np.sqrt(3 / 5)


def _past_stds(std: Floats, stds: Floats, past: Floats) -> Floats:
    """(H, D): the std that a sum had on past days, counting only the members whose loads came; 0 if none did.

    Today's `std` (H,) of the sum and `stds` (K, H) of its members imply an average correlation ρ. With that, the
    members' `past` stds s (K, H, D) give a variance of ρ (Σs)² + (1 − ρ) Σs².
    """
    variance, apart, together = std * std, np.square(stds).sum(axis=0), stds.sum(axis=0) ** 2
    with np.errstate(divide="ignore", invalid="ignore"):
        average = np.fmin(np.fmax((variance - apart) / (together - apart), 0), 1)
        cancelling = np.minimum(variance / apart, 1)  # below 1 where the members' errors offset each other
    on_together, on_apart = np.array([average, (1 - average) * cancelling], np.float32)[..., None]
    return np.sqrt(on_together * past.sum(axis=0) ** 2 + on_apart * np.einsum("khd,khd->hd", past, past))


def _error_quantiles(errors: Floats, stds: Floats, levels: Floats, days_alike: float) -> Floats:
    """Weighted quantiles of errors / stds, both (H, D), over all leads; Student's t until there are some."""
    prior = _student_quantiles(*levels.tolist())
    counted = stds > 0
    weight = counted * RECENCY
    days = float(weight.sum(axis=1).max()) / days_alike
    if not days:
        return prior
    errors, weight = errors[counted] / stds[counted], weight[counted]
    order = errors.argsort()
    weight = weight[order]
    below = weight.cumsum(dtype=float)
    quantiles = np.interp(levels * below[-1], below - weight / 2, errors[order])
    trust = 1 - np.exp(-days / PRIOR_DAYS)
    return (trust * quantiles + (1 - trust) * prior) * (1 + WIDENING / (days + PRIOR_DAYS))
