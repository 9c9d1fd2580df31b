import numpy as np
import pytest
from windows import World

from multiaplf.models.outside import OutsideForecaster


def with_vendor(lead_count=24, noise=(10, 50, 200)):
    world = World(3, 90, lead_count=lead_count)
    errors = np.random.default_rng(1).normal(size=world.loads.shape) * np.array(noise)[:, None]
    world.outside["vendor"] = world.loads + errors
    return world, OutsideForecaster(lead_count, "vendor")


def test_it_passes_on_the_forecast_and_is_silent_where_there_is_none():
    world, model = with_vendor()
    world.outside["vendor"][1, world.column(3) + 2] = np.nan
    forecast = world.step(model, 3)
    np.testing.assert_array_equal(forecast.mean, world.window(3).outside["vendor"])
    assert np.argwhere(np.isnan(forecast.quantiles).any(axis=2)).tolist() == [[1, 2]]
    assert np.isnan(world.step(OutsideForecaster(24, "another"), 3).quantiles).all()


@pytest.mark.parametrize(("lead_count", "delay"), [(1, 0), (24, 0), (168, 72)])
def test_intervals_match_the_past_errors(lead_count, delay):
    world, model = with_vendor(lead_count)
    world.delays[:] = delay
    forecast = world.step(world.teach(model, range(90)), 90)
    np.testing.assert_allclose(forecast.std.mean(axis=1), [10, 50, 200], rtol=0.25)


def test_each_error_counts_once_however_late_its_load():
    world, prompt = with_vendor(168)
    late = OutsideForecaster(168, "vendor")
    world.teach(prompt, range(30))
    world.delays[:] = 0, 30, 72
    world.teach(late, [*range(30), 29])
    world.delays[:] = 0
    np.testing.assert_allclose(world.step(late, 30).std, world.step(prompt, 30).std)


def test_its_record_follows_entities_through_a_reload_and_a_new_order():
    world, model = with_vendor()
    reloaded = OutsideForecaster(24, "vendor")
    reloaded.restore(world.teach(model, range(20)).state())
    np.testing.assert_array_equal(world.step(reloaded, 20, [2, 0]).quantiles, world.step(model, 20).quantiles[[2, 0]])
