"""Joint forecasts for any model: sums over groups, covariance and scenarios, learned from the errors it really made."""

from collections.abc import Container, Mapping, Sequence
from copy import copy
from functools import cache

import numpy as np

from multiaplf.models.base import Floats, Forecast, Indices, State
from multiaplf.models.sums.joint_factors import Factors, Tally, fit_factors, lead_correlation, lead_moments, tally
from multiaplf.models.sums.joint_record import ErrorRecord
from multiaplf.models.sums.joint_sums import Evidence, Subtotal, forecast_of, gaussian
from multiaplf.models.sums.scenarios import copula_paths, gaussian_paths, matrix_root

ALL = slice(None)

VERSION = 1

_ERROR_PATHS = 2000
_VAST_STD = 1e15  # single precision holds its square, even after thousands of pools are added up


class JointErrors:
    """How a model's errors move together, across entities and leads, and what follows from that.

    Rows are kept sorted by name, so the order in which entities come changes nothing. The forecasts given to `sums`,
    `covariance` and `scenarios` are for the entities of the last `learn`, in its order; `leads` says which leads they
    hold. A forecast that has its own covariance is taken at its word, as a Gaussian.

    Each pool has its own. Sums over several take two passes: every pool's `tally`, and then its `subtotals`.
    """

    def __init__(self, lead_count: int, leads_per_hour: int = 1) -> None:
        self._record = ErrorRecord(lead_count, leads_per_hour)
        self.days_alike = 1.0
        self._name(())

    @classmethod
    def joined(cls, pools: Sequence["JointErrors"]) -> "JointErrors":
        """All that the pools' last forecasts need to be looked at jointly. It can't go on learning."""
        if len(pools) == 1:
            return pools[0]
        whole = cls(pools[0]._record.errors.shape[1], pools[0]._record.leads_per_hour)
        whole._name(tuple(name for pool in pools for name in pool.entities))
        record = whole._record
        whole.days_alike = pools[0].days_alike
        record.align(sorted(whole.entities))
        record.errors[whole._rows] = np.concatenate([pool._record.errors[pool._rows] for pool in pools])
        record.stds[whole._rows] = np.concatenate([pool._record.stds[pool._rows] for pool in pools])
        latest = np.concatenate([np.dstack(pool.latest()) for pool in pools])
        record.pending.put(latest[whole._order])
        return whole

    def only(self, wanted: Container[str]) -> "JointErrors":
        """Of those entities alone."""
        part = copy(self)
        part._name(tuple(name for name in self.entities if name in wanted))
        part._record = self._record.aligned(sorted(part.entities))
        return part

    def state(self) -> State:
        return self._record.state() | {"order": np.array(self.entities, dtype=str)}

    def restore(self, state: State) -> None:
        self._name(tuple(state["order"].tolist()))
        self._record.restore(state)

    def learn(self, origin: int, entities: tuple[str, ...], recent: Floats, forecast: Forecast) -> None:
        """Settle earlier forecasts against `recent`, the loads (K, any) just before that hour, and queue this one."""
        if entities != self.entities:
            self._record.align(sorted(entities))
            self._name(entities)
        self._record.learn(origin, recent[self._order], forecast.mean[self._order], forecast.std[self._order])

    def tally(self) -> Tally:
        return tally(self._record)

    def lead_moments(self) -> Floats:
        return lead_moments(self._record)

    def subtotals(
        self, forecast: Forecast, groups: Mapping[str, Indices], levels: Floats, everyone: Tally | None
    ) -> dict[str, Subtotal]:
        """Of each group's members here, given as row numbers. Without a tally of `everyone`, there are no others."""
        subtotals = {}
        factors = None
        for name, members in groups.items():
            rows = np.sort(self._rows[members])
            members = self._order[rows]
            mean = forecast.mean[members].sum(axis=0)
            evidence = given = None
            if len(members) == 1:
                given = forecast.std[members[0]], forecast.quantiles[members[0]]
            elif forecast.covariance is not None and not everyone:
                variance = forecast.covariance[:, members[:, None], members].sum(axis=(1, 2))
                given = gaussian(mean, variance, levels)
            if everyone or not given:
                factors = factors or fit_factors(self._record, everyone)
                theirs = ALL if len(rows) == len(self._rows) else rows  # a slice spares the total a copy
                evidence = self._evidence(factors, theirs, ALL, forecast.std[members])
            subtotals[name] = Subtotal(mean, evidence, given)
        return subtotals

    def sums(self, forecast: Forecast, groups: Mapping[str, Indices], levels: Floats) -> Forecast:
        """The distribution of each group's sum, as (G, H), where all their members are here."""
        return forecast_of(list(self.subtotals(forecast, groups, levels, None).values()), levels, self.days_alike)

    def covariance(self, forecast: Forecast, leads: slice = ALL) -> Floats:
        """(H, K, K) between entities at each lead."""
        if forecast.covariance is not None:
            return forecast.covariance
        factors = fit_factors(self._record).take(self._rows, leads)
        stds = forecast.std.T
        covariance = np.empty((len(stds), len(self._rows), len(self._rows)))
        for lead, std in enumerate(stds):
            loadings = factors.loadings(lead)
            loadings /= np.maximum(np.linalg.norm(loadings, axis=1, keepdims=True), 1)  # rounding can pass 1
            correlation = loadings @ loadings.T
            np.fill_diagonal(correlation, 1)
            covariance[lead] = correlation * np.outer(std, std)
        return covariance

    def scenarios(self, forecast: Forecast, levels: Floats, count: int, seed: int, leads: slice = ALL) -> Floats:
        """(count, K, H) equally likely paths, coherent across hours and entities; NaN where the forecast is."""
        order = self._order
        random = np.random.default_rng(seed)
        mean = forecast.mean[order]
        across_leads = self._lead_correlation()[leads, leads]
        if forecast.covariance is not None:
            covariance = forecast.covariance[:, order[:, None], order]
            return gaussian_paths(mean, covariance, across_leads, count, random)[:, self._rows]
        factors = fit_factors(self._record)
        quantiles = forecast.quantiles[order]
        if len(order) == 1:
            total = quantiles[0]
        else:
            known = np.isfinite(quantiles).all(axis=-1)
            evidence = self._evidence(factors, ALL, leads, np.where(known, forecast.std[order], 0))
            _, total = evidence.spread(mean.sum(axis=0, where=known), levels, self.days_alike)
        paths = copula_paths(quantiles, total, levels, factors.take(ALL, leads), across_leads, count, random)
        return paths[:, self._rows]

    def error_paths(self, leads: slice) -> Floats:
        return error_paths(self._lead_correlation()[leads, leads])

    def wait_longer(self, days: int) -> None:
        self._record.wait_longer(days)
        self.days_alike += days / 2  # forecasts from so far back miss alike for days, so each says less

    def latest(self) -> tuple[Floats, Floats]:
        """The mean and std (K, steps ahead) of the last forecast learned, unpublished steps included."""
        queue = self._record.pending
        cells = self._rows, queue.newest[0]
        records = np.where(queue.open[cells][..., None], queue.records[cells], np.nan)
        return records[..., 0], records[..., 1]

    def _name(self, entities: tuple[str, ...]) -> None:
        self.entities = entities
        self._order = np.array(sorted(range(len(entities)), key=entities.__getitem__), np.intp)  # ours → the caller's
        self._rows = np.argsort(self._order)  # the caller's → ours

    def _lead_correlation(self) -> Floats:
        return lead_correlation(self.lead_moments(), self._record.leads_per_hour)

    def _evidence(self, factors: Factors, rows: Indices | slice, leads: slice, stds: Floats) -> Evidence:
        past = self._record.stds[rows, leads]
        past_stds = past.sum(axis=0)
        if past_stds.max() > _VAST_STD:
            past = past.astype(float)
            past_stds = past.sum(axis=0)
        return Evidence(
            *factors.take(rows, leads).of_sum(stds),
            stds=stds.sum(axis=0),
            variances=np.square(stds).sum(axis=0),
            past_stds=past_stds,
            past_variances=np.einsum("khd,khd->hd", past, past),
            past_errors=self._record.errors[rows, leads].sum(axis=0),
        )


def error_paths(across_leads: Floats) -> Floats:
    """(paths, H) normal scores with that correlation, for one load at a time; far cheaper than joint scenarios."""
    return _independent_scores(len(across_leads)) @ matrix_root(across_leads)


@cache
def _independent_scores(lead_count: int) -> Floats:
    """In mirrored pairs, and always the same, so that a forecast can be repeated."""
    half = np.random.default_rng(0).standard_normal((_ERROR_PATHS // 2, lead_count))
    return np.concatenate([half, -half])
