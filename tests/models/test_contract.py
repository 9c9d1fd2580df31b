"""What every model promises. Windows are read-only here, so a model that writes to one fails every test."""

from datetime import date

import numpy as np
import pytest
from windows import LEVELS, World

from multiaplf.models.base import PAST
from multiaplf.models.registry import build_model
from multiaplf.settings.schema import MODELS

pytestmark = [pytest.mark.parametrize("name", MODELS), pytest.mark.filterwarnings("error::RuntimeWarning")]


def taught(name, world, days, rows=None):
    return world.teach(build_model(name, world.settings, world.lead_count), range(days), rows)


def snapshot(model):
    return {key: array.copy() for key, array in model.state().items()}


def assert_same_state(one, other):
    assert one.keys() == other.keys()
    for key in one:
        np.testing.assert_array_equal(one[key], other[key], key)


def assert_sound(forecast):
    assert forecast.quantiles.shape[:2] == forecast.mean.shape == forecast.std.shape
    assert all(np.isfinite(array).all() for array in (forecast.mean, forecast.std, forecast.quantiles))
    assert (forecast.std >= 0).all()
    assert (np.diff(forecast.quantiles) >= 0).all()


def errors(model, world, days, rows=None):
    """Each entity's mean error over sound forecasts. The daily shape alone moves the load by 13% on average."""
    found = []
    for day in days:
        forecast = world.step(model, day, rows)
        assert_sound(forecast)
        found.append(world.error(forecast, day, slice(None) if rows is None else rows))
    return np.mean(found, axis=0)


@pytest.mark.parametrize("days", [0, 2, 30])
def test_saving_and_reloading_changes_nothing(name, days):
    world = World()
    world.delays[:] = 0, 5, 40
    model, reloaded = taught(name, world, days), build_model(name, world.settings, world.lead_count)
    assert all(array.dtype.kind in "biufU" for array in model.state().values())
    reloaded.restore(snapshot(model))
    for day in range(days, days + 4):
        np.testing.assert_array_equal(world.step(reloaded, day).quantiles, world.step(model, day).quantiles)
    assert_same_state(reloaded.state(), model.state())


def test_the_order_of_entities_is_irrelevant(name):
    world = World(4, entities={row: {"timezone": "America/Chicago", "country": "CA"} for row in ("e000", "e003")})
    world.delays[:] = 0, 5, 40, 0
    model, shuffled, random = taught(name, world, 0), taught(name, world, 0), np.random.default_rng(0)
    for day in range(30):
        rows = random.permutation(4)
        usual, other = world.step(model, day), world.step(shuffled, day, rows)
        np.testing.assert_allclose(other.quantiles, usual.quantiles[rows], rtol=1e-4)
    if usual.covariance is not None:
        np.testing.assert_allclose(other.covariance, usual.covariance[:, rows[:, None], rows], rtol=1e-4)


def test_forecasting_leaves_the_state_alone(name):
    world = World()
    model = taught(name, world, 21)
    before, window = snapshot(model), world.window(20)
    first = model.forecast(window, LEVELS).quantiles.copy()
    model.forecast(window, np.array([0.3]))
    np.testing.assert_array_equal(model.forecast(window, LEVELS).quantiles, first)
    assert_same_state(model.state(), before)


def test_the_state_keeps_no_view_of_the_window(name):
    world = World()
    model = taught(name, world, 20)
    before = snapshot(model)
    for array in (world.loads, *world.weather.values()):
        array[:] = -1
    assert_same_state(model.state(), before)


def test_quantiles_never_cross(name):
    world = World(4)
    world.loads[0] = 100 + 1e-9 * world.loads[0]
    world.loads[1], world.loads[2] = 5, 0
    model = taught(name, world, 1)
    for day in range(1, 40):
        forecast = world.step(model, day, levels=np.arange(1, 100) / 100)
        assert_sound(forecast)
    np.testing.assert_allclose(forecast.mean[:3], world.actual(39)[:3], rtol=0.01, atol=0.01)


def test_the_state_does_not_grow(name):
    world = World(2, 120)
    model = taught(name, world, 50)
    early = sum(array.nbytes for array in model.state().values())
    world.teach(model, range(50, 120))
    assert sum(array.nbytes for array in model.state().values()) <= early


@pytest.mark.parametrize("count", [1, 3])
def test_the_first_days_are_reasonable(name, count):
    world = World(count)
    model = taught(name, world, 2)
    assert max(errors(model, world, [day]).max() for day in range(2, 30)) < 0.2


def test_an_entity_without_any_load_does_not_stop_the_rest(name):
    world = World()
    world.loads[1] = np.nan
    model = taught(name, world, 40)
    ratios = np.array([world.step(model, day).quantiles[::2, :, 1] / world.actual(day)[::2] for day in range(40, 50)])
    assert np.abs(ratios - 1).mean() < 0.07


def test_entities_join_and_retire_without_resetting_the_rest(name):
    world = World(4, 80)
    world.loads[3, : world.column(44)] = np.nan
    undisturbed = errors(taught(name, world, 45, [0, 1, 2]), world, range(45, 80), [0, 1, 2])
    model = taught(name, world, 45, [0, 1, 2])
    world.loads[:, : world.column(36)] = np.nan  # so that a model can't relearn from the window
    first_week = errors(model, world, range(45, 52), [3, 2, 0])
    assert first_week.max() < 0.1
    later = errors(model, world, range(52, 80), [3, 2, 0])
    assert later[0] < 0.06
    assert ((first_week + 4 * later)[1:] / 5 < 1.3 * undisturbed[[2, 0]]).all()


def test_gaps_are_bridged(name):
    world = World(3, 70)
    random = np.random.default_rng(0)
    world.loads[random.random(world.loads.shape) < 0.1] = np.nan
    world.weather["temperature"][random.random(world.loads.shape) < 0.2] = np.nan
    world.loads[:, world.column(35) : world.column(45)] = np.nan
    model = taught(name, world, 35)
    for day in range(35, 45):
        assert_sound(world.step(model, day))
    assert errors(model, world, range(45, 70)).max() < 0.06


def test_missed_origins_do_no_harm(name):
    world = World(2, 100)
    assert errors(taught(name, world, 40), world, range(85, 100)).max() < 0.07


def test_late_loads_are_waited_for(name):
    world = World()
    world.delays[:] = 0, 17, 72
    assert errors(taught(name, world, 40), world, range(40, 55)).max() < 0.07


def test_no_weather_is_needed(name):
    world = World()
    world.weather = {}
    assert errors(taught(name, world, 40), world, range(40, 50)).max() < 0.07


def test_negative_loads_are_forecast(name):
    world = World()
    world.loads -= np.nanmean(world.loads, axis=1, keepdims=True)
    model = taught(name, world, 40)
    assert errors(model, world, range(40, 50)).max() < 0.5
    assert (world.step(model, 50).mean.min(axis=1) < 0).all()


def test_changing_a_unit_rescales_that_entity_alone(name):
    world, factors = World(), np.array([1e-6, 1, 3e6])[:, None]
    usual = world.step(taught(name, world, 30), 30)
    world.loads *= factors
    rescaled = world.step(taught(name, world, 30), 30)
    np.testing.assert_allclose(rescaled.quantiles, usual.quantiles * factors[..., None], rtol=1e-3)


@pytest.mark.parametrize("first_day", [date(2020, 1, 25), date(2020, 9, 25)], ids=["leap day and spring", "autumn"])
def test_odd_days_pass_unnoticed(name, first_day):
    world = World(2, first_day=first_day)
    model = taught(name, world, 33)
    assert max(errors(model, world, [day]).max() for day in range(33, 47)) < 0.15


@pytest.mark.parametrize("lead_count", [1, 168])
def test_the_shortest_and_longest_horizons(name, lead_count):
    world = World(2, lead_count=lead_count)
    model = taught(name, world, 40)
    assert errors(model, world, range(40, 45)).max() < 0.08
    assert world.step(model, 45).quantiles.shape == (2, lead_count, len(LEVELS))


@pytest.mark.slow
def test_a_feature_silent_for_300_days_comes_back_gently(name):
    world = World(2, 350)
    world.weather["temperature"][:, PAST + 24 * 40 : world.column(340)] = np.nan
    model = taught(name, world, 338)
    assert max(errors(model, world, [day]).max() for day in range(338, 350)) < 0.15
