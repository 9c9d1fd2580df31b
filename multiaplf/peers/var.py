"""Vector autoregression of all entities' hourly loads, with calendar and weather as exogenous inputs."""

import numpy as np
from statsmodels.tsa.api import VAR

from multiaplf.clock import HOURS_PER_DAY as DAY
from multiaplf.models.base import Floats
from multiaplf.peers.series import Series

MOST_LAGS = 26
STEPS_PER_WEIGHT = 20
HISTORY = 365 * DAY
_FAINTEST = 0.03  # the root mean square below which a mix of exogenous inputs is too rare to estimate


class Method:
    def fit(self, series: Series) -> None:
        start = max(series.now - HISTORY, DAY)
        loads = _endogenous(series)[start:]
        inputs = _exogenous(series)[start : series.now]
        # statsmodels fits plain least squares, which needs independent columns: twin entities are not.
        loads = loads + np.random.default_rng(0).normal(0, 1e-4, loads.shape)
        variances, axes = np.linalg.eigh(inputs.T @ inputs / len(inputs))
        self._axes = axes[:, variances > _FAINTEST**2]
        lags = int(np.clip(len(loads) // (STEPS_PER_WEIGHT * loads.shape[1]), 1, MOST_LAGS))
        self._results = VAR(loads, inputs @ self._axes).fit(lags, trend="n")

    def predict(self, series: Series) -> Floats:
        ahead = _exogenous(series)[series.now :] @ self._axes
        return self._results.forecast(_endogenous(series)[-MOST_LAGS:], series.steps, ahead).T[: len(series.loads)]


def _endogenous(series: Series) -> Floats:
    """(T, K). statsmodels wants at least two series, so a lone one is given twice."""
    return np.tile(series.loads.T, 2 if len(series.loads) == 1 else 1)


def _exogenous(series: Series) -> Floats:
    """(T + S, F): hour by kind of day, and the entities' mean calendar and weather, now and a day earlier."""
    hours = np.eye(DAY)[series.hour[0]]
    drivers = np.concatenate([series.calendar, series.weather, series.hinges], axis=-1).mean(axis=0)
    day_off = series.day_off.mean(axis=0)[:, None]
    return np.hstack([hours, hours * day_off, hours * np.roll(day_off, DAY), drivers, np.roll(drivers, DAY, axis=0)])
