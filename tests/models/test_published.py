from datetime import date

import numpy as np
import pandas as pd
import pytest
from windows import World

from multiaplf import clock
from multiaplf.models.base import PAST
from multiaplf.models.published import MultiAplf, features
from multiaplf.settings.schema import PUBLISHED_MODELS

every_variant = pytest.mark.parametrize("variant", PUBLISHED_MODELS)


def forecast_on(world, day, variant="multi-aplf", rows=None, **options):
    model = MultiAplf(world.lead_count, variant=variant, **options)
    return world.step(world.teach(model, range(day), rows), day, rows)


def hours_learned(model):
    return model.state()["observation/count"].sum(axis=1).ravel()


@pytest.mark.parametrize(("variant", "figure"), [("multi-aplf-published", 4.71), ("multi-aplf", 4.11)])
def test_new_england_2017_gives_the_known_mape(shared, variant, figure):
    world = World(8, 364, first_day=date(2017, 1, 1))
    steps = world.window(0).origin - PAST + np.arange(world.loads.shape[1])
    stamps = clock.hour_stamps(steps, "America/New_York")

    def read(name, column):
        table = pd.read_parquet(shared / "data" / "isone-2003-2019" / f"{name}.parquet")
        table = table[table.timestamp >= pd.Timestamp("2017-01-01", tz="America/New_York")]
        return table.pivot(index="timestamp", columns="entity", values=column).reindex(stamps).to_numpy(float).T

    world.loads, world.weather = read("loads", "load"), {"temperature": read("weather", "temperature")}
    model = world.teach(MultiAplf(24, variant=variant), range(30))
    errors = [np.abs(world.step(model, day).mean / world.actual(day) - 1) for day in range(30, 364)]
    assert 100 * np.nanmean(errors) == pytest.approx(figure, abs=0.1)


def test_aplf_learns_each_entity_as_if_alone():
    world = World(3, 40, entities={"e001": {"timezone": "Europe/Paris", "country": "FR"}})
    world.delays[:] = 0, 30, 5
    together = forecast_on(world, 40, "aplf")
    for row in range(3):
        alone = forecast_on(world, 40, "aplf", [row])
        np.testing.assert_allclose(together.quantiles[row], alone.quantiles[0], rtol=1e-9)
    np.testing.assert_allclose(together.covariance, together.std.T[:, :, None] ** 2 * np.eye(3))


def test_the_covariance_is_valid_and_carries_the_shared_error():
    forecast = forecast_on(World(5), 50)
    assert np.linalg.eigvalsh(forecast.covariance).min() > 0
    np.testing.assert_allclose(np.einsum("hii->ih", forecast.covariance), forecast.std**2)
    assert forecast.covariance[-1].sum() > 1.5 * np.trace(forecast.covariance[-1])


def test_each_setting_takes_effect():
    world = World()
    usual = forecast_on(world, 20).mean
    np.testing.assert_array_equal(usual, forecast_on(world, 20, transition_forgetting=0.9).mean)
    for option in ("transition_forgetting", "observation_forgetting", "correlation_threshold"):
        assert not np.allclose(usual, forecast_on(world, 20, **{option: 0.99}).mean, rtol=1e-4)


@every_variant
def test_late_loads_teach_what_prompt_ones_do(variant):
    world = World(3, 30)
    prompt = world.teach(MultiAplf(24, variant=variant), range(31))
    late = world.teach(MultiAplf(24, variant=variant), range(5))
    world.delays[:] = 0, 72, 13
    world.teach(late, range(5, 30))
    world.delays[:] = 0
    late.learn(world.window(30))
    assert hours_learned(late).tolist() == [30 * 24] * 3
    for name, array in prompt.state().items():
        np.testing.assert_array_equal(late.state()[name], array, name)


@every_variant
def test_catching_up_teaches_what_daily_windows_do(variant):
    world = World(2, 30)
    at_once, daily = (world.teach(MultiAplf(24, variant=variant), days) for days in ([*range(6), 30], range(31)))
    np.testing.assert_array_equal(world.step(at_once, 30).quantiles, world.step(daily, 30).quantiles)


def test_a_silent_entity_holds_up_learning_for_four_days_at_most():
    world = World(3, 40)
    world.loads[0, world.column(30) :] = np.nan
    model = world.teach(MultiAplf(24, variant="multi-aplf"), range(36))
    assert hours_learned(model).tolist() == [30 * 24, 35 * 24, 35 * 24]


def test_prompt_entities_inform_a_late_one():
    world = World(3, 40)
    world.delays[0] = 12
    model = world.teach(MultiAplf(24, variant="multi-aplf"), range(38))
    usual = world.step(model, 38).mean[0, 0]
    world.loads[1:, world.column(38) - 12 : world.column(38)] *= 1.1
    assert world.step(model, 38).mean[0, 0] > 1.03 * usual


def test_an_unusual_heat_is_learned_from_the_temperature():
    world = World(2, 80)
    for day in (30, 44, 51, 65, 79):  # working days
        afternoon = slice(world.column(day), world.column(day) + 8)
        world.weather["temperature"][:, afternoon] = 42
        world.loads[:, afternoon] *= 1.4
    warned = world.error(forecast_on(world, 79), 79)
    world.weather = {}
    assert (warned < world.error(forecast_on(world, 79), 79) / 2).all()


def test_the_joint_calendar_follows_most_entities():
    london = {"timezone": "Europe/London", "country": "GB"}
    world = World(3, first_day=date(2021, 7, 5), entities={"e000": london})  # a holiday in the US alone
    calendar = world.window(0).calendar
    assert features.own_types(calendar)[:, PAST].tolist() == [16, 35, 35]
    assert features.common_types(calendar)[:, PAST].tolist() == [35]


@every_variant
def test_a_wild_reading_is_passed_over(variant):
    world = World(3, 40)
    world.loads[0, world.column(37) - 1] = 1.5e9
    model = world.teach(MultiAplf(24, variant=variant), range(37))
    for day in (37, 38, 39):
        assert world.error(world.step(model, day), day).max() < 0.1


@every_variant
def test_a_lasting_change_of_unit_restarts_that_entity_alone(variant):
    world = World(3, 60)
    world.loads[0, world.column(30) :] *= 1e5
    model = world.teach(MultiAplf(24, variant=variant), range(30))
    errors = np.array([world.error(world.step(model, day), day) for day in range(30, 60)])
    assert errors[:, 1:].max() < 0.15
    assert errors[-10:, 0].mean() < 0.1


@pytest.mark.parametrize("forgetting", [0.01, 0.9, 1.0])
def test_many_entities_with_twins_and_constants_stay_sane(forgetting):
    world = World(30, 30)
    world.loads[1:10] = world.loads[0]
    world.loads[10], world.loads[11] = 7, 0
    options = {"transition_forgetting": forgetting, "observation_forgetting": forgetting, "correlation_threshold": 0}
    forecast = forecast_on(world, 30, **options)
    assert np.isfinite(forecast.quantiles).all()
    np.testing.assert_allclose(forecast.mean[10:12], world.actual(30)[10:12])
    np.testing.assert_allclose(forecast.mean[1], forecast.mean[0], rtol=1e-4)
    assert np.abs(forecast.mean[:10] / world.actual(30)[:10] - 1).mean() < 0.1


@pytest.mark.slow
def test_seventeen_years_end_as_well_as_they_began():
    days = 17 * 365
    world = World(2, days, first_day=date(2003, 1, 1))
    world.loads[1] = world.loads[0]
    model = world.teach(MultiAplf(24, variant="multi-aplf"), range(1, days - 30, 30))
    assert np.mean([world.error(world.step(model, day), day) for day in range(days - 30, days)]) < 0.04
