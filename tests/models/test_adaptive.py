"""What the adaptive model promises beyond the contract that all models share."""

from datetime import date, timedelta

import numpy as np
import pytest
from windows import LEVELS, World

from multiaplf.models.adaptive import Adaptive
from multiaplf.models.base import PAST, Day

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def taught(world, days, rows=None):
    return world.teach(Adaptive(world.lead_count), range(days), rows)


def reloaded(model, world):
    fresh = Adaptive(world.lead_count)
    fresh.restore(model.state())
    return fresh


def record(model, world, days):
    """The mean error and the 90% interval's coverage, by entity."""
    errors, inside = [], []
    for day in days:
        forecast, actual = world.step(model, day), world.actual(day)
        errors.append(world.error(forecast, day))
        inside.append((forecast.quantiles[..., 0] <= actual) & (actual <= forecast.quantiles[..., -1]))
    return np.mean(errors, axis=0), np.mean(inside, axis=(0, 2))


def width(forecast):
    return (forecast.quantiles[..., -1] - forecast.quantiles[..., 0]).mean(axis=1)


def wandering(world, seed):
    """A weather column of unit variance that yesterday says little about."""
    shocks = np.random.default_rng(seed).normal(size=(len(world.loads), world.loads.shape[1] + 8))
    return np.array([np.convolve(row, np.ones(9) / 3, "valid") for row in shocks])


def test_intervals_hold_their_share_with_and_without_delay():
    world = World(4, 200)
    world.delays[:] = 0, 0, 30, 72
    errors, coverage = record(taught(world, 40), world, range(40, 200))
    assert errors.max() < 0.02  # the noise alone makes 0.008, or 0.014 when none of its drift is known
    np.testing.assert_allclose(coverage, 0.9, atol=0.035)


def test_a_weather_column_that_appears_later_is_learned_and_may_vanish():
    world = World(3, 110)
    sun = wandering(world, 1)
    world.loads *= 1 - 0.05 * sun
    model = taught(world, 30)
    without, _ = record(model, world, range(30, 45))
    world.weather["sun"] = 300 + 200 * sun
    world.weather["sun"][2] = np.nan
    model = reloaded(world.teach(model, range(45, 80)), world)
    errors, _ = record(model, world, range(80, 95))
    assert (errors[:2] < 0.5 * without[:2]).all()
    assert errors[2] < 1.4 * without[2]
    del world.weather["sun"]
    assert (record(model, world, range(95, 110))[0] < 1.4 * without).all()


@pytest.mark.parametrize("column", ["temperature", "sun"])
def test_missing_weather_ahead_widens_the_intervals_to_match(column):
    world = World(3, 100)
    swings = wandering(world, 1)
    world.loads *= 1 + 0.05 * swings
    world.weather[column] = world.weather.get(column, 0) + 5 * swings
    model, inside, ratios = taught(world, 60), [], []
    for day in range(60, 100):
        informed, window = world.step(model, day), world.window(day)
        window.weather[column] = np.where(np.arange(PAST + 24) < PAST, window.weather[column], np.nan)
        blind = model.forecast(window, LEVELS)
        ratios.append(width(blind) / width(informed))
        inside.append((blind.quantiles[..., 0] < world.actual(day)) & (world.actual(day) < blind.quantiles[..., -1]))
    assert np.min(ratios) > 1.05
    assert np.median(ratios) > 1.5
    assert 0.8 < np.mean(inside) < 0.98


def test_a_long_silence_keeps_the_daily_shape_and_widens_the_intervals():
    world = World(2, 100)
    model, truth = taught(world, 50), world.loads.copy()
    world.loads[0, world.column(50) :] = np.nan
    forecasts = {day: world.step(model, day) for day in range(50, 100)}
    assert width(forecasts[99])[0] > width(forecasts[53])[0] > width(forecasts[50])[0]
    world.loads = truth
    assert world.error(forecasts[99], 99).max() < 0.05


def test_each_late_hour_is_learned_once():
    world = World(4)
    world.loads[:] = world.loads[0]
    world.delays[:] = 0, 5, 40, 72
    world.loads[:, world.column(10) :] = np.nan
    model = taught(world, 16)
    # Origin 0 had no load, and each later one's forecast is scored if that entity had a load by then.
    np.testing.assert_allclose(model.ensemble.spread.days, [9, 9, 8, 6])


@pytest.mark.parametrize("factor", [0.3, 0.8, 3, 1000])
def test_a_lasting_step_is_followed_within_days(factor):
    world = World(3, 80)
    world.loads[0, world.column(60) :] *= factor
    errors, _ = record(taught(world, 63), world, range(63, 73))
    assert errors[0] < 0.045
    assert errors[1:].max() < 0.025


def test_special_days_are_learned():
    special = [date(2021, 5, 3) + timedelta(days=day) for day in range(5, 100, 9)]
    world = World(2, 100, special_days=special)
    world.loads *= np.where(world.calendar.flags & Day.SPECIAL.value, 1.25, 1)
    assert record(taught(world, 95), world, [95])[0].max() < 0.04


def test_the_forecast_follows_the_clock_through_its_changes():
    for first_day, change in ((date(2021, 2, 1), 40), (date(2021, 9, 27), 40)):
        world = World(2, first_day=first_day, lead_count=48, entities={"e001": {"timezone": "Asia/Tokyo"}})
        world.loads *= np.where(world.calendar.hour == 7, 2, 1)
        model = taught(world, change - 1)
        for day in range(change - 1, change + 3):
            assert np.abs(world.step(model, day).mean / world.actual(day) - 1).max() < 0.15


def test_a_newcomer_borrows_the_pools_response():
    world = World(4, 80)
    world.loads[3, : world.column(60)] = np.nan
    together, alone = taught(world, 61, [0, 1, 2]), Adaptive(24)
    borrowed = np.mean([world.error(world.step(together, day), day)[3] for day in range(61, 68)])
    unaided = np.mean([world.error(world.step(alone, day, [3]), day, [3]) for day in range(61, 68)])
    assert borrowed < 0.9 * unaided


def test_one_load_is_enough_and_none_gives_no_forecast():
    world = World(2)
    world.loads[:, : world.column(3) - 1] = np.nan
    world.loads[1] = np.nan
    forecast = world.step(Adaptive(24), 3)
    assert np.isfinite(forecast.quantiles[0]).all()
    assert np.isnan(forecast.mean[1]).all()


def test_constant_loads_are_forecast_exactly_and_may_wake():
    world = World(3, 70)
    world.loads[:2, : world.column(40)] = [[7], [0]]
    model = taught(world, 39)
    forecast = world.step(model, 39)
    np.testing.assert_array_equal(forecast.mean[:2], world.actual(39)[:2])
    assert ((forecast.std[:2] > 0) & (forecast.std[:2] < 1e-4)).all()
    errors, coverage = record(world.teach(model, range(40, 55)), world, range(55, 70))
    assert errors.max() < 0.06
    assert coverage.min() > 0.75


def test_a_reloaded_model_forecasts_the_same_without_learning_again():
    world = World(lead_count=37)
    world.delays[:] = 0, 5, 40
    model = taught(world, 30)
    levels = np.linspace(0.001, 0.999, 200)
    issued = world.step(model, 30, levels=levels).quantiles
    np.testing.assert_array_equal(reloaded(model, world).forecast(world.window(30), levels).quantiles, issued)
    assert (np.diff(issued) > 0).all()


def test_the_explanation_adds_up_and_blames_the_right_cause():
    world = World(3, 70)
    model, now = taught(world, 61), world.column(61)  # a Saturday

    def parts():
        window = world.window(61)
        split = model.explain(window)
        np.testing.assert_allclose(sum(split.values()), model.forecast(window, LEVELS).mean, rtol=1e-12)
        return {name: part[0].mean() / np.nanmean(world.loads[0]) for name, part in split.items()}

    plain = parts()
    assert plain["calendar"] == pytest.approx(-0.1 * 5 / 7, abs=0.02)
    world.weather["temperature"][:, now:] += 4
    warm = parts()
    assert warm["weather"] - plain["weather"] == pytest.approx(0.04, abs=0.015)
    assert warm["calendar"] == pytest.approx(plain["calendar"], abs=1e-3)
    world.loads[:, now - 24 : now] *= 1.05
    assert parts()["surprise"] - warm["surprise"] > 0.01
    world.weather = {}
    assert parts()["weather"] == 0


def test_the_state_is_small():
    world = World(1)
    assert sum(array.nbytes for array in taught(world, 3).state().values()) < 560_000
    world = World(20)
    world.weather |= {f"column {seed}": wandering(world, seed) for seed in range(4)}
    assert sum(array.nbytes for array in taught(world, 3).state().values()) < 20 * 560_000


@pytest.mark.parametrize("seed", range(2))
def test_any_mix_of_troubles_gives_a_sound_and_reproducible_forecast(seed):
    random = np.random.default_rng(seed)
    lead_count = int(random.choice([1, 24, 38, 60]))
    world = World(5, 70, first_day=date(2021, 2, 15), lead_count=lead_count, seed=seed)
    world.weather |= {"rain": np.maximum(wandering(world, 1) - 2, 0), "pressure": 1e5 + wandering(world, 2)}
    for series in (world.loads, *world.weather.values()):
        for _ in range(12):
            start, length = random.integers(PAST + 24, series.shape[1]), random.choice([1, 30, 200, 900])
            series[random.integers(5), start : start + length] *= random.choice([np.nan, np.nan, 0, -1, 1e6, 1e-6])
    world.delays[:] = random.integers(0, 73, 5)
    model, rows, seen = Adaptive(lead_count), np.arange(5), np.zeros(5, bool)
    for day in np.sort(random.choice(70, 55, replace=False)).tolist():
        if random.random() < 0.1:
            rows = random.permutation(5)[: random.integers(1, 6)]
            seen &= np.isin(np.arange(5), rows)
        issued, window = world.step(model, day, rows), world.window(day, rows)
        seen[rows] |= np.isfinite(window.loads[:, -20 * 24 :]).any(axis=1)
        assert np.isfinite(issued.quantiles[seen[rows]]).all()
        assert (issued.std[seen[rows]] > 0).all()
        model = reloaded(model, world)
        np.testing.assert_array_equal(model.forecast(window, LEVELS).quantiles, issued.quantiles)
