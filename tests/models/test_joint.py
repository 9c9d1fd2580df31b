from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from multiaplf.models.base import LATEST_ARRIVAL, Forecast
from multiaplf.models.sums.joint import JointErrors
from multiaplf.models.sums.joint_sums import added, forecast_of

LEVELS = np.array([0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95])
FIRST_ORIGIN = 400


class Portfolio:
    """Loads whose errors have known correlations, `loadings @ loadings.T` off the diagonal, and a right forecast."""

    def __init__(self, loadings, *, days=150, sizes=1.0, lead_count=24, persistence=0.5, seed=0):
        random = np.random.default_rng(seed)
        self.loadings = np.reshape(loadings, (len(loadings), -1))
        count, factor_count = self.loadings.shape
        noise = random.standard_normal((FIRST_ORIGIN + 25 * days + lead_count, count + factor_count))
        for step in range(1, len(noise)):
            noise[step] = persistence * noise[step - 1] + np.sqrt(1 - persistence**2) * noise[step]
        own = np.sqrt(1 - (self.loadings**2).sum(axis=1))
        errors = noise[:, count:] @ self.loadings.T + noise[:, :count] * own
        std = np.ones((count, lead_count)) * np.reshape(sizes, (-1, 1))
        self.loads = (10 + errors.T) * std[:, :1]
        self.forecast = Forecast(10 * std, std, std[..., None] * (10 + stats.norm.ppf(LEVELS)))
        self.entities = tuple(f"e{row}" for row in range(count))
        self.everyone = {"total": np.arange(count)}
        self.origins = FIRST_ORIGIN + 24 * np.arange(days)
        self.lead_count = lead_count

    def teach(self, joint, origin, rows=None, *, delays=0):
        rows = np.arange(len(self.entities)) if rows is None else np.asarray(rows)
        width = self.lead_count + LATEST_ARRIVAL + 24
        known = np.arange(width) < width - np.reshape(delays, (-1, 1))
        recent = np.where(known, self.loads[rows, origin - width : origin], np.nan)
        forecast = Forecast(self.forecast.mean[rows], self.forecast.std[rows], self.forecast.quantiles[rows])
        joint.learn(origin, tuple(self.entities[row] for row in rows), recent, forecast)
        return forecast

    def taught(self, rows=None, **options):
        joint = JointErrors(self.lead_count)
        for origin in self.origins:
            self.teach(joint, origin, rows, **options)
        return joint


def mean_correlation(joint, forecast):
    return (joint.covariance(forecast) / forecast.std.T[:, None, :] / forecast.std.T[:, :, None]).mean(axis=0)


def assert_same_state(one, other):
    assert one.keys() == other.keys()
    for name in one:
        np.testing.assert_array_equal(one[name], other[name], strict=True)


@pytest.mark.parametrize(
    ("count", "loading", "missing", "true_scale"),
    [(5, 0.8, 0, 1), (5, 0.8, 0, 1.6), (150, 0.0, 0, 1), (150, 0.3, 0.2, 1)],
    ids=["zones", "overconfident members", "independent meters", "a fifth of the loads missing"],
)
def test_sums_are_calibrated_from_a_cold_start(count, loading, missing, true_scale):
    portfolio = Portfolio(np.full(count, loading), days=180, persistence=0.3)
    portfolio.loads = truth = 10 + true_scale * (portfolio.loads - 10)
    portfolio.loads = np.where(np.random.default_rng(1).random(truth.shape) < missing, np.nan, truth)
    groups = portfolio.everyone | {"some": np.arange(0, count, 2)}
    joint, below = JointErrors(24), []
    for day, origin in enumerate(portfolio.origins):
        forecast = portfolio.teach(joint, origin)
        if day >= 30:
            actual = np.array([truth[rows, origin : origin + 24].sum(axis=0) for rows in groups.values()])
            below.append(actual[..., None] < joint.sums(forecast, groups, LEVELS).quantiles)
    for shares in np.mean(below, axis=(0, 2)):
        assert 0.88 <= shares[-1] - shares[0] <= 0.92
        assert np.abs(shares - LEVELS).mean() <= 0.02


def test_spiky_loads_under_noisy_stds_do_not_shift_a_large_sum():
    # A spike raises its meter's std. Weighing past errors by today's stds would count every spike twice.
    random, count = np.random.default_rng(0), 300
    loads = random.lognormal(0, 0.8, (count, 24 * 110))
    joint, entities, below = JointErrors(24), tuple(map(str, range(count))), []
    for origin in range(24 * 10, 24 * 110, 24):
        recent = loads[:, origin - 240 : origin]
        std = recent.reshape(count, 10, 24).std(axis=1)
        forecast = Forecast(np.full_like(std, np.exp(0.32)), std, np.zeros((count, 24, len(LEVELS))))
        joint.learn(origin, entities, recent, forecast)
        quantiles = joint.sums(forecast, {"total": np.arange(count)}, LEVELS).quantiles[0]
        below.append(loads[:, origin : origin + 24].sum(axis=0)[:, None] < quantiles)
    assert np.abs(np.mean(below[30:], axis=(0, 1)) - LEVELS).mean() <= 0.02


@pytest.mark.parametrize("night_std", [0, 1e-4, np.nan])
def test_idle_or_missing_nights_leave_the_days_intervals_alone(night_std):
    portfolio = Portfolio([0.9] * 4, days=80)
    forecast, night = portfolio.forecast, np.arange(24) >= 12
    expected = portfolio.taught().sums(forecast, portfolio.everyone, LEVELS).quantiles[0, 0, [0, -1]]
    portfolio.loads[:, (np.arange(portfolio.loads.shape[1]) - FIRST_ORIGIN) % 24 >= 12] = 10
    forecast.std[:, night] = night_std
    quantiles = portfolio.taught().sums(forecast, portfolio.everyone, LEVELS).quantiles[0, 0, [0, -1]]
    assert np.ptp(quantiles) == pytest.approx(np.ptp(expected), rel=0.08)


def test_correlations_are_learned_whatever_the_sizes():
    portfolio = Portfolio([0.9, 0.9, -0.7, 0.0], sizes=[1e-3, 1e3, 1, 1e6])
    expected = portfolio.loadings @ portfolio.loadings.T
    np.fill_diagonal(expected, 1)
    np.testing.assert_allclose(mean_correlation(portfolio.taught(), portfolio.forecast), expected, atol=0.06)


@pytest.mark.parametrize("days", [1, 2, 5, 60])
def test_covariance_is_positive_and_agrees_with_the_stds(days):
    portfolio = Portfolio([0.9, 1.0, 1.0, -0.5, 0.1], days=days, sizes=[1, 2, 2, 30, 0.1])
    portfolio.loads[np.random.default_rng(1).random(portfolio.loads.shape) < 0.3] = np.nan
    joint, forecast, some = portfolio.taught(), portfolio.forecast, np.array([3, 0])
    covariance = joint.covariance(forecast)
    sums = joint.sums(forecast, portfolio.everyone | {"some": some}, LEVELS)
    assert np.linalg.eigvalsh(covariance).min() > -1e-9
    np.testing.assert_array_equal(np.einsum("hkk->kh", covariance), forecast.std**2)
    np.testing.assert_allclose(covariance.sum(axis=(1, 2)), sums.std[0] ** 2, rtol=1e-5)
    np.testing.assert_allclose(covariance[:, some[:, None], some].sum(axis=(1, 2)), sums.std[1] ** 2, rtol=1e-5)
    assert (np.diff(sums.quantiles) >= 0).all()


def test_means_add_up_and_a_group_of_one_is_its_member():
    portfolio = Portfolio([0.5, 0.5, 0.5], days=10, sizes=[1, 2, 4])
    sums = portfolio.taught().sums(portfolio.forecast, portfolio.everyone | {"one": np.array([1])}, LEVELS)
    np.testing.assert_array_equal(sums.mean, [[70] * 24, [20] * 24])
    np.testing.assert_array_equal(sums.std[1], portfolio.forecast.std[1])
    np.testing.assert_array_equal(sums.quantiles[1], portfolio.forecast.quantiles[1])


def test_a_hole_in_a_forecast_spoils_only_its_own_sums_and_paths():
    portfolio = Portfolio([0.5, 0.5, 0.5], days=10)
    forecast = portfolio.forecast
    forecast.mean[0, 3] = forecast.std[0, 3] = forecast.quantiles[0, 3] = np.nan
    joint = portfolio.taught()
    sums = joint.sums(forecast, portfolio.everyone | {"others": np.array([1, 2])}, LEVELS)
    for values in (sums.mean, sums.std, sums.quantiles[..., 0], joint.scenarios(forecast, LEVELS, 5, 0).sum(axis=0)):
        assert np.argwhere(np.isnan(values)).tolist() == [[0, 3]]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("size", [1e14, 1e19, 1e24, 1e28])
def test_the_band_of_a_sum_is_the_same_in_any_unit(size):
    plain, vast = (Portfolio([0.6, 0.6, 0.6], days=20, sizes=sizes) for sizes in (1, size))
    expected, found = (each.taught().sums(each.forecast, each.everyone, LEVELS) for each in (plain, vast))
    np.testing.assert_allclose(found.quantiles / size, expected.quantiles, rtol=1e-5)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("std", [0.0, 1e-300, 1e-9])
def test_constant_entities_add_no_spread(std):
    portfolio = Portfolio([0.0, 0.0, 0.0], days=40)
    forecast = portfolio.forecast
    portfolio.loads[1:], forecast.quantiles[1:], forecast.std[1:] = 10, 10, std
    joint = portfolio.taught()
    sums = joint.sums(forecast, portfolio.everyone | {"constant": np.array([1, 2])}, LEVELS)
    np.testing.assert_allclose(sums.std, [[1] * 24, [0] * 24], atol=1e-5)
    np.testing.assert_allclose(sums.quantiles[1], 20, atol=1e-5)
    np.testing.assert_array_equal(joint.scenarios(forecast, LEVELS, 5, 0)[:, 1:], 10)


@pytest.mark.parametrize("lead_count", [1, 24, 168])
def test_late_loads_are_settled_like_prompt_ones_across_clock_changes(lead_count):
    portfolio = Portfolio([0.5, 0.5, 0.5], days=30, lead_count=lead_count)
    portfolio.origins[10:] -= 1
    portfolio.origins[15:] += 1
    prompt, late = (portfolio.taught(delays=delays).state()["errors"] for delays in (0, [0, 30, 72]))
    settled = late != 0
    np.testing.assert_array_equal(late[settled], prompt[settled])
    assert settled[..., 10:29].all()
    assert not settled[2, :, :3].any()
    third_last = portfolio.origins[-3]
    assert prompt[1, 0, 1] == pytest.approx(portfolio.loads[1, third_last] - 10)


def test_a_revised_load_is_not_learned_twice():
    portfolio = Portfolio([0.5, 0.5], days=5)
    joint = portfolio.taught()
    before = joint.state()["errors"]
    portfolio.loads += 1
    portfolio.teach(joint, portfolio.origins[-1] + 24)
    np.testing.assert_array_equal(joint.state()["errors"][..., 1:], before[..., :-1])


def test_a_newcomer_borrows_the_average_correlation_and_the_rest_keep_theirs():
    portfolio = Portfolio([0.8] * 6)
    joint = portfolio.taught(rows=range(5))
    forecast = portfolio.teach(joint, portfolio.origins[-1] + 24, [5, 4, 3, 2, 1])
    correlation = mean_correlation(joint, forecast)
    np.testing.assert_allclose(correlation[np.triu_indices(5, 1)], 0.64, atol=0.05)


@pytest.mark.parametrize("days", [1, 3, 40])
def test_sums_over_pools_equal_those_over_one_though_a_whole_pool_is_new_and_loads_are_missing(days):
    portfolio = Portfolio([0.9, 0.2, -0.4, 0.6, 0.8, 0.7], days=days, sizes=[1, 3, 0.7, 9, 2, 5])
    portfolio.loads[np.random.default_rng(1).random(portfolio.loads.shape) < 0.2] = np.nan
    rows, whole, pools = [[0, 1, 2], [3], [4, 5]], JointErrors(24), [JointErrors(24) for _ in range(3)]
    for origin in portfolio.origins:
        count = 3 if origin >= portfolio.origins[-2:][0] else 2
        portfolio.teach(whole, origin, np.concatenate(rows[:count]))
        forecasts = [portfolio.teach(pool, origin, own) for pool, own in zip(pools, rows[:count], strict=False)]
    everyone = added(added(pools[0].tally(), pools[1].tally()), pools[2].tally())
    first, second, third = (
        pool.subtotals(forecast, {"all": np.arange(len(pool.entities)), "first": np.array([0])}, LEVELS, everyone)
        for pool, forecast in zip(pools, forecasts, strict=True)
    )

    found = forecast_of([first["all"] + second["all"] + third["all"], first["first"] + third["first"]], LEVELS)

    expected = whole.sums(portfolio.forecast, portfolio.everyone | {"two": np.array([0, 4])}, LEVELS)
    np.testing.assert_allclose(found.std, expected.std, rtol=1e-5)
    np.testing.assert_allclose(found.quantiles, expected.quantiles, rtol=1e-5)
    joined = JointErrors.joined(pools)
    np.testing.assert_array_equal(*(each.scenarios(portfolio.forecast, LEVELS, 9, 3) for each in (joined, whole)))
    np.testing.assert_array_equal(joined.latest(), whole.latest())
    np.testing.assert_array_equal(whole.only({"e4", "e5"}).state()["errors"], pools[2].state()["errors"])


def test_the_order_of_entities_changes_nothing():
    portfolio, random = Portfolio([0.9, 0.2, -0.4, 0.6], days=12, sizes=[1, 3, 0.7, 9]), np.random.default_rng(1)
    plain, shuffled = portfolio.taught(), JointErrors(24)
    for origin in portfolio.origins:
        rows = random.permutation(4)
        forecast = portfolio.teach(shuffled, origin, rows)
    np.testing.assert_array_equal(
        shuffled.sums(forecast, portfolio.everyone, LEVELS).quantiles,
        plain.sums(portfolio.forecast, portfolio.everyone, LEVELS).quantiles,
    )
    np.testing.assert_array_equal(
        shuffled.scenarios(forecast, LEVELS, 9, 3), plain.scenarios(portfolio.forecast, LEVELS, 9, 3)[:, rows]
    )


def test_state_is_bounded_restored_exactly_and_left_alone_by_forecasts():
    portfolio = Portfolio([0.9, 0.2, -0.4])
    interrupted = JointErrors(24)
    for origin in portfolio.origins:
        state, interrupted = interrupted.state(), JointErrors(24)
        interrupted.restore(state)
        forecast = portfolio.teach(interrupted, origin, [2, 0, 1])
    interrupted.sums(forecast, portfolio.everyone, LEVELS)
    interrupted.covariance(forecast)
    interrupted.scenarios(forecast, LEVELS, 5, 0)
    assert_same_state(interrupted.state(), portfolio.taught([2, 0, 1]).state())
    assert sum(array.nbytes for array in interrupted.state().values()) < 3 * 18_000


def test_a_models_own_covariance_is_taken_at_its_word():
    portfolio = Portfolio([0.0, 0.0], days=20, sizes=[1e-3, 2e3])
    covariance = np.tile([[1e-6, 1.0], [1.0, 4e6]], (24, 1, 1))
    joint, forecast = portfolio.taught(), replace(portfolio.forecast, covariance=covariance)
    expected = stats.norm.ppf(LEVELS, forecast.mean[:, 0].sum(), np.sqrt(covariance[0].sum()))
    np.testing.assert_allclose(joint.sums(forecast, portfolio.everyone, LEVELS).quantiles[0, 0], expected)
    np.testing.assert_array_equal(joint.covariance(forecast), covariance)
    paths = joint.scenarios(forecast, LEVELS, 8000, 0)
    np.testing.assert_allclose(np.cov(paths[..., 5].T), covariance[5], rtol=0.1)
    assert np.corrcoef(paths[:, 0, 5], paths[:, 0, 6])[0, 1] == pytest.approx(0.5, abs=0.1)


def test_scenarios_follow_the_marginals_and_the_dependence():
    portfolio = Portfolio([0.9, 0.9, 0.0], sizes=[1, 1e3, 1e-3], persistence=0.8)
    joint, forecast = portfolio.taught(), portfolio.forecast
    paths = joint.scenarios(forecast, LEVELS, 4000, 0)
    below = (paths[..., None] < forecast.quantiles).mean(axis=0)
    assert np.abs(below - LEVELS).max() < 0.04
    between_entities = np.mean([np.corrcoef(paths[..., lead].T)[0] for lead in range(24)], axis=0)
    np.testing.assert_allclose(between_entities, [1, 0.81, 0], atol=0.1)
    assert np.corrcoef(paths[:, 0].T).diagonal(1).mean() == pytest.approx(0.8, abs=0.05)


@pytest.mark.parametrize(("count", "loading"), [(4, 0.8), (200, 0.0)])
def test_scenarios_add_up_to_the_sums(count, loading):
    portfolio = Portfolio([loading] * count, days=100, lead_count=6)
    joint, forecast = portfolio.taught(), portfolio.forecast
    totals = joint.scenarios(forecast, LEVELS, 2000, 0).sum(axis=1)
    below = (totals[..., None] < joint.sums(forecast, portfolio.everyone, LEVELS).quantiles[0]).mean(axis=(0, 1))
    assert np.abs(below - LEVELS).max() < 0.05


def test_scenarios_depend_on_the_seed_and_take_some_leads():
    portfolio = Portfolio([0.9, 0.9], days=10)
    joint, whole, leads = portfolio.taught(), portfolio.forecast, slice(13, 20)
    part = Forecast(whole.mean[:, leads], whole.std[:, leads], whole.quantiles[:, leads])
    first, again, other = (joint.scenarios(part, LEVELS, 10, seed, leads) for seed in (1, 1, 2))
    assert first.shape == (10, 2, 7)
    np.testing.assert_array_equal(first, again)
    assert (first != other).all()
    np.testing.assert_allclose(joint.covariance(part, leads=leads), joint.covariance(whole)[leads])
