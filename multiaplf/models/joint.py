"""Joint forecasts for any model: sums over groups, covariance and scenarios, learned from the errors it really made."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri, stdtrit

from multiaplf.clock import STEPS_PER_DAY
from multiaplf.models.base import LATEST_ARRIVAL, Floats, Forecast, State
from multiaplf.models.joint_factors import MEMORY, PRIOR_DAYS, TINY, Factors, fit_factors, lead_correlation
from multiaplf.models.roster import former_rows, realign
from multiaplf.models.scenarios import copula_paths, gaussian_paths

Rows = NDArray[np.intp]

LARGEST_ERROR = 8.0
"""In standard deviations. Larger errors are clipped, so that one wild hour doesn't set the correlations for months."""

WIDENING = 1.5
"""Quantiles taken from n days of errors cover too little on new days; 1 + WIDENING / n makes up for it."""


class JointErrors:
    """Recent standardised errors, (load − mean) / std, of every entity and lead, and what follows from them.

    Rows are kept sorted by name, so the order in which entities come changes nothing. The forecasts given to `sums`,
    `covariance` and `scenarios` are for the entities of the last `learn`, in its order; `leads` says which leads they
    hold. A forecast that has its own covariance is taken at its word, as a Gaussian.
    """

    def __init__(self, lead_count: int) -> None:
        queue = (lead_count + LATEST_ARRIVAL) // (STEPS_PER_DAY - 1) + 1
        self._entities: tuple[str, ...] = ()
        self._order = np.empty(0, np.intp)  # for each of our rows, the caller's
        self._rows = np.empty(0, np.intp)  # for each of the caller's rows, ours
        # The last axis counts origins, newest first.
        self._errors = np.empty((0, lead_count, MEMORY), np.float32)
        self._means = np.empty((0, lead_count, queue))
        self._stds = np.empty((0, lead_count, queue))
        self._origins = np.zeros(queue, np.int64)

    def state(self) -> State:
        return {
            "entities": np.array(self._entities, dtype=str),
            "errors": self._errors.copy(),
            "means": self._means.copy(),
            "stds": self._stds.copy(),
            "origins": self._origins.copy(),
        }

    def restore(self, state: State) -> None:
        self._name(tuple(state["entities"].tolist()))
        self._errors, self._means, self._stds, self._origins = (
            np.array(state[name], order="C") for name in ("errors", "means", "stds", "origins")
        )

    def learn(
        self,
        origin: int,
        entities: tuple[str, ...],
        recent: Floats,
        forecast: Forecast,
        groups: Mapping[str, Rows] | None = None,
    ) -> None:
        """Settle earlier forecasts against `recent`, the loads (K, any) just before the origin, and queue this one."""
        if entities != self._entities:
            self._admit(entities)
        self._errors = _pushed(self._errors, np.nan)
        self._settle(origin, recent[self._order])
        std = forecast.std[self._order]
        self._means = _pushed(self._means, forecast.mean[self._order])
        self._stds = _pushed(self._stds, np.where(std > 0, std, np.nan))
        self._origins = _pushed(self._origins, origin)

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
                factors = factors or fit_factors(self._errors)
                theirs = factors if len(rows) == len(self._rows) else factors.take(rows)
                std[group], shape = _sum_of(theirs, forecast.std[members], levels)
            else:
                variance = forecast.covariance[:, members[:, None], members].sum(axis=(1, 2))
                std[group], shape = np.sqrt(np.maximum(variance, 0)), ndtri(levels)
            quantiles[group] = mean[group, :, None] + std[group, :, None] * shape
        std[np.isnan(mean)] = np.nan
        return Forecast(mean, std, quantiles)

    def covariance(self, forecast: Forecast, rows: Rows | None = None, leads: slice = slice(None)) -> Floats:
        """(H, K, K) between entities at each lead, or between those in `rows`."""
        rows = np.arange(len(self._rows)) if rows is None else np.asarray(rows)
        if forecast.covariance is not None:
            return forecast.covariance[:, rows[:, None], rows]
        factors, stds = fit_factors(self._errors).take(self._rows[rows], leads), forecast.std[rows].T
        covariance = np.empty((len(stds), len(rows), len(rows)))
        for lead, std in enumerate(stds):
            loadings = factors.loadings(lead)
            loadings /= np.maximum(np.linalg.norm(loadings, axis=1, keepdims=True), 1)  # rounding can pass 1
            correlation = loadings @ loadings.T
            np.fill_diagonal(correlation, 1)
            covariance[lead] = correlation * np.outer(std, std)
        return covariance

    def scenarios(
        self, forecast: Forecast, levels: Floats, count: int, seed: int, leads: slice = slice(None)
    ) -> Floats:
        """(count, K, H) equally likely paths, coherent across hours and entities; NaN where the forecast is."""
        order, random = self._order, np.random.default_rng(seed)
        mean, across_leads = forecast.mean[order], lead_correlation(self._errors[:, leads])
        if forecast.covariance is not None:
            covariance = forecast.covariance[:, order[:, None], order]
            return gaussian_paths(mean, covariance, across_leads, count, random)[:, self._rows]
        factors, quantiles = fit_factors(self._errors).take(slice(None), leads), forecast.quantiles[order]
        if len(order) == 1:
            total = quantiles[0]
        else:
            known = np.isfinite(quantiles).all(axis=-1)
            std, shape = _sum_of(factors, np.where(known, forecast.std[order], 0), levels)
            total = mean.sum(axis=0, where=known)[:, None] + std[:, None] * shape
        return copula_paths(quantiles, total, levels, factors, across_leads, count, random)[:, self._rows]

    def _name(self, entities: tuple[str, ...]) -> None:
        self._entities = entities
        self._order = np.array(sorted(range(len(entities)), key=entities.__getitem__), np.intp)
        self._rows = np.argsort(self._order)

    def _admit(self, entities: tuple[str, ...]) -> None:
        """Keep the rows of those who stay, and give newcomers blank ones."""
        rows = former_rows(sorted(self._entities), sorted(entities))
        self._errors, self._means, self._stds = (
            realign(array, rows, np.nan) for array in (self._errors, self._means, self._stds)
        )
        self._name(entities)

    def _settle(self, origin: int, recent: Floats) -> None:
        """Fill in the errors whose loads are now known. One already there stays, whatever a revision says."""
        _, lead_count, queue = self._means.shape
        columns = np.arange(lead_count)[:, None] + (self._origins - origin + recent.shape[1])
        errors = (recent.take(columns, axis=1, mode="clip") - self._means) / self._stds
        waiting = self._errors[..., :queue]
        due = np.isnan(waiting) & (columns >= 0) & (columns < recent.shape[1])
        np.copyto(waiting, errors.clip(-LARGEST_ERROR, LARGEST_ERROR), where=due, casting="same_kind")


def _pushed(history: NDArray, newest: Floats | float) -> NDArray:
    """`history` with `newest` at the front of its last axis, and the oldest dropped."""
    pushed = np.empty_like(history)
    pushed[..., 0], pushed[..., 1:] = newest, history[..., :-1]
    return pushed


def _sum_of(factors: Factors, stds: Floats, levels: Floats) -> tuple[Floats, Floats]:
    """The std (H,) of a sum of entities, and its quantiles (Q,) in units of that std.

    The quantiles are those of the errors that the sum would have had on past days, given today's stds.
    """
    stds = np.abs(stds)
    scale = stds.sum(axis=0)
    share = np.divide(stds, scale, out=np.zeros(stds.shape), where=scale > 0) * factors.unit
    mixes = np.array([share, share * factors.size], np.float32).transpose(2, 0, 1)
    rescaled, actual = (mixes @ factors.errors.transpose(1, 0, 2)).transpose(1, 0, 2)
    seen = np.vecdot(rescaled * rescaled, factors.weight)
    unseen = (share * factors.common).sum(axis=0) ** 2 + np.square(share * factors.own).sum(axis=0)
    std = scale * np.sqrt(seen + unseen)

    weight = factors.weight * (seen > TINY)[:, None]
    errors = actual * np.sqrt(weight.sum(axis=-1) / np.maximum(seen, TINY))[:, None]
    return std, _error_quantiles(errors, weight, levels)


def _error_quantiles(errors: Floats, weight: Floats, levels: Floats) -> Floats:
    """Weighted quantiles of errors (H, D) over all leads; Student's t with unit variance until there are some."""
    prior = stdtrit(5, levels) * np.sqrt(3 / 5)
    days = float(weight.sum(axis=-1).max())
    if not days:
        return prior
    counted = weight > 0
    errors, weight = errors[counted], weight[counted]
    order = errors.argsort()
    weight = weight[order]
    below = weight.cumsum(dtype=float)
    quantiles = np.interp(levels * below[-1], below - weight / 2, errors[order])
    trust = 1 - np.exp(-days / PRIOR_DAYS)
    return (trust * quantiles + (1 - trust) * prior) * (1 + WIDENING / (days + PRIOR_DAYS))
