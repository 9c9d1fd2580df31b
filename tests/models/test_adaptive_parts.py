"""The adaptive model's building blocks against independent oracles."""

import numpy as np
import pandas as pd
import pytest
from windows import World

from multiaplf.models.adaptive import Adaptive, views
from multiaplf.models.adaptive.day_matrix import NOW
from multiaplf.models.adaptive.drivers import smooth
from multiaplf.models.adaptive.gaps import bridge, fill
from multiaplf.models.adaptive.ridge import Tier, Tiered


def batch_ridge(features, target, weight, penalty):
    root, size = np.sqrt(weight), features.shape[1]
    rows = np.vstack([features * root[:, None], np.sqrt(penalty) * np.eye(size)])
    return np.linalg.lstsq(rows, np.append(target * root, np.zeros(size)))[0]


def test_the_recursion_equals_batch_weighted_least_squares():
    random = np.random.default_rng(0)
    days, count, leads, size = 12, 2, 24, 3
    features = random.normal(size=(days, count, leads, size)).astype(np.float32)
    target, pooled = random.normal(size=(2, days, count, leads)).astype(np.float32)
    weight = random.uniform(size=target.shape).astype(np.float32)
    regression = Tiered(leads, size, Tier(1, 0.9, 2, 0.5), Tier(4, 0.8, 3)).for_entities(np.array([-1, -1]))
    for day in range(days):
        regression.add(features[day], target[day], pooled[day], weight[day])
        regression.refit_pool()
        regression.refit_entities(days=1)

    age = np.arange(days)[::-1, None, None]
    shares = weight * 0.9**age * 0.5 ** np.abs(np.arange(leads) - 5)
    expected = batch_ridge(features.reshape(-1, size), target.ravel(), shares.ravel(), 2)
    np.testing.assert_allclose(regression.pool_weights[5], expected, atol=1e-3)
    block = np.s_[:, 1, 8:12]
    missed, shares = (target - pooled)[block], (weight * 0.8**age)[block]
    expected = batch_ridge(features[block].reshape(-1, size), missed.ravel(), shares.ravel(), 3)
    np.testing.assert_allclose(regression.own_weights[1, 2], expected, atol=1e-3)


def test_smoothing_is_an_exponential_moving_average():
    series = np.random.default_rng(0).normal(size=(2, 240)).astype(np.float32)
    for half_life in (3, 24):
        expected = pd.DataFrame(series.T).ewm(halflife=half_life, adjust=False).mean().T
        np.testing.assert_allclose(smooth(series, half_life), expected, atol=1e-4)


def test_a_gap_starts_from_the_last_departure_and_returns_to_the_daily_shape():
    shape = np.resize(np.arange(24.0), (2, NOW))
    series = shape.copy()
    series[0, 99] += 10
    series[0, 100:] = series[1] = np.nan
    filled = fill(series)
    assert filled[0, 100] - shape[0, 100] > 5
    np.testing.assert_allclose(filled[0, -12:], shape[0, -12:], atol=0.01)
    np.testing.assert_array_equal(filled[1], 0)


def test_only_short_gaps_between_two_values_are_bridged():
    nan = np.nan
    series = np.array([[nan, 0, nan, nan, 3, *[nan] * 6, 1, nan]])
    np.testing.assert_array_equal(bridge(series), [[nan, 0, 1, 2, 3, *[nan] * 6, 1, nan]])


def test_the_prior_refuses_inputs_that_it_was_not_fitted_on(monkeypatch):
    def swapped(context, anomaly, lags=views._lags):
        return dict(reversed(lags(context, anomaly).items()))

    monkeypatch.setattr(views, "_lags", swapped)
    with pytest.raises(ValueError, match=r"fitted on .*anomaly on the last day.*two weeks before"):
        World().step(Adaptive(24), 3)
