"""The paper's two theorems, against calculations that share no code with them."""

import numpy as np
import pytest

from multiaplf.models.published import features, prediction
from multiaplf.models.published.regression import RegressionBank, Rule

CELL = np.array([0]), np.array([0])


def sample(count, targets=3, inputs=4):
    random = np.random.default_rng(0)
    u = np.column_stack([np.ones(count), random.normal(size=(count, inputs - 1))])
    return u, u @ random.normal(size=(inputs, targets)) + 0.3 * random.normal(size=(count, targets))


def taught(rule, u, s):
    bank = RegressionBank(rule, 1, 1, s.shape[1], u.shape[1])
    for step in range(len(u)):
        bank.update(CELL, u[None, step], s[None, step])
    return bank


def batch_fit(u, s, forgetting):
    """Weighted least squares, with the prior P = I as rows of data that fade like the rest."""
    roots = np.sqrt(forgetting ** np.arange(len(u))[::-1, None])
    prior = np.sqrt(forgetting ** len(u)) * np.eye(u.shape[1])
    design = np.vstack([roots * u, prior])
    return np.linalg.lstsq(design, np.vstack([roots * s, np.zeros((len(prior), s.shape[1]))]))[0].T


def random_covariance(random, size):
    root = random.normal(size=(size, size))
    return root @ root.T + 0.1 * np.eye(size)


def conditional(mean, covariance, given, values):
    gain = covariance[:, given] @ np.linalg.inv(covariance[np.ix_(given, given)])
    return mean + gain @ (values - mean[given]), covariance - gain @ covariance[given]


@pytest.mark.parametrize("forgetting", [0.2, 0.5, 0.7, 0.9, 0.99, 1.0])
def test_learning_equals_batch_least_squares_at_every_step(forgetting):
    u, s = sample(50)
    bank, residuals = RegressionBank(Rule(forgetting, np.inf), 1, 1, 3, 4), []
    for count in range(1, len(u) + 1):
        bank.update(CELL, u[None, count - 1], s[None, count - 1])
        fit = batch_fit(u[:count], s[:count], forgetting)
        np.testing.assert_allclose(bank.coefficients[0, 0], fit, atol=1e-8)
        # Σ is the weighted mean square of each hour's residual just after that hour was fitted.
        residuals.append(s[count - 1] - fit @ u[count - 1])
        squares = [np.outer(residual, residual) for residual in residuals]
        expected = np.average(squares, axis=0, weights=forgetting ** np.arange(count)[::-1])
        np.testing.assert_allclose(bank.covariance[0, 0], expected, atol=1e-8)


def test_published_order_follows_algorithm_1():
    u, s = sample(40)
    m, sigma, p, gamma = np.zeros((3, 4)), np.zeros((3, 3)), np.eye(4), 0
    for x, y in zip(u, s, strict=True):
        p = (p - np.outer(p @ x, x @ p) / (0.9 + x @ p @ x)) / 0.9
        gamma, e, k = 0.9 * gamma + 1, y - m @ x, 0.9 + x @ p @ x
        sigma = sigma - (sigma - 0.9**2 * np.outer(e, e) / k**2) / gamma
        m = m + np.outer(e, x @ p) / k
    bank = taught(Rule(0.9, np.inf, gram_first=True), u, s)
    np.testing.assert_allclose(bank.coefficients[0, 0], m, atol=1e-10)
    np.testing.assert_allclose(bank.covariance[0, 0], sigma, atol=1e-10)
    assert np.abs(m - batch_fit(u, s, 0.9)).max() > 1e-3


def test_one_intercept_with_a_wider_prior_equals_a_repeated_one():
    u, s = sample(20)
    bank = RegressionBank(Rule(0.9, np.inf), 1, 1, 3, 4)
    bank.intercept_prior = 3
    for step in range(len(u)):
        bank.update(CELL, u[None, step], s[None, step])
    repeated = np.column_stack([u[:, :1], u[:, :1], u])
    np.testing.assert_allclose(u @ bank.coefficients[0, 0].T, repeated @ batch_fit(repeated, s, 0.9).T, atol=1e-10)


def test_a_missing_target_keeps_its_row_and_the_rest_learn_as_ever():
    u, s = sample(30)
    holed = s.copy()
    holed[20:, 1] = np.nan
    rule = Rule(0.9, np.inf)
    bank, before, whole = taught(rule, u, holed), taught(rule, u[:20], s[:20]), taught(rule, u, s)
    np.testing.assert_array_equal(bank.coefficients[0, 0, 1], before.coefficients[0, 0, 1])
    np.testing.assert_allclose(bank.coefficients[0, 0, ::2], whole.coefficients[0, 0, ::2])
    assert bank.covariance[0, 0, 1, 1] == before.covariance[0, 0, 1, 1]
    assert np.linalg.eigvalsh(bank.covariance[0, 0]).min() > 0


def test_dropping_an_input_gives_the_fit_without_it():
    u, s = sample(200)
    u[:, 2] += u[:, 1] + 3
    bank = taught(Rule(0.9, np.inf), u, s)
    bank.realign_members(np.arange(3), np.array([0, 3, 1]))
    np.testing.assert_allclose(bank.coefficients[0, 0], batch_fit(u[:, [0, 3, 1]], s, 0.9), atol=1e-6)


def test_an_input_that_is_always_zero_never_overflows():
    u, s = sample(1200)
    u[:, 3] = 0
    bank = taught(Rule(0.5, 1e4), u, s)  # 2 ** 1200 is beyond a float
    assert np.trace(bank.inverse_gram[0, 0]) <= 2e4


@pytest.mark.parametrize("size", [1, 2, 5])
def test_prediction_equals_conditioning_of_the_joint_gaussian(size):
    """Each hour's M_r u_r is a reading of that hour's loads, with noise Σ_r."""
    random, hours = np.random.default_rng(size), 6
    mean, covariance = random.normal(size=size), np.zeros((size, size))
    # Loads and readings are linear in independent shocks: one for each hour's transition and one for its reading.
    shocks = np.zeros((2 * hours * size, 2 * hours * size))
    prior, loading = mean, np.zeros((size, len(shocks)))
    priors, loadings, readings = [], [], []
    for hour in range(hours):
        m_s, reading = random.normal(size=(size, size + 1)) / 2, random.normal(size=size)
        sigma_s, sigma_r = random_covariance(random, size), random_covariance(random, size)
        mean, covariance = prediction.fuse(*prediction.advance(mean, covariance, m_s, sigma_s), reading, sigma_r)

        step, noise = (slice(place * size, (place + 1) * size) for place in (2 * hour, 2 * hour + 1))
        shocks[step, step], shocks[noise, noise] = sigma_s, sigma_r
        prior, loading = m_s @ np.r_[1, prior], m_s[:, 1:] @ loading + np.eye(len(shocks))[step]
        priors.append(prior)
        loadings.append(loading + np.eye(len(shocks))[noise])
        readings.append(reading)
        joint = np.vstack([loading, *loadings])
        expected_mean, expected_covariance = conditional(
            np.concatenate([prior, *priors]), joint @ shocks @ joint.T, np.arange(size, len(joint)), np.hstack(readings)
        )
        np.testing.assert_allclose(mean, expected_mean[:size], atol=1e-6)
        np.testing.assert_allclose(covariance, expected_covariance[:size, :size], atol=1e-6)


def test_known_loads_condition_the_late_ones():
    random = np.random.default_rng(0)
    mean, covariance, loads = random.normal(size=4), random_covariance(random, 4), np.array([1, np.nan, -2, np.nan])
    found = prediction.condition(mean, covariance, loads)
    for ours, expected in zip(found, conditional(mean, covariance, [0, 2], loads[::2]), strict=True):
        np.testing.assert_allclose(ours, expected, atol=1e-7)


def test_weak_correlations_of_either_sign_move_to_the_variances():
    covariance = np.array([[1, -0.1, 0.5], [-0.1, 4, 0.15], [0.5, 0.15, 1]])  # correlations −0.05, 0.5 and 0.075
    result = prediction.drop_weak_correlations(covariance, 0.1)
    np.testing.assert_allclose(result, [[1.1, 0, 0.5], [0, 4.25, 0], [0.5, 0, 1.15]])
    assert np.linalg.eigvalsh(result - covariance).min() > -1e-12


@pytest.mark.parametrize(
    ("temperature", "usual", "alarms"),
    [
        (10, 35, [1, 0]),
        (90, 65, [0, 1]),
        (90, 75, [0, 0]),
        (75, 40, [0, 0]),
        (np.nan, 60, [0, 0]),
        (90, np.nan, [0, 0]),
    ],
)
def test_an_alarm_needs_an_hour_both_extreme_and_unusual(temperature, usual, alarms):
    assert features.weather_inputs(np.array([temperature]), np.array([usual])).tolist() == [1, *alarms]
