from datetime import date

import numpy as np
import pytest
from windows import World

from multiaplf.models.base import PAST
from multiaplf.models.naive import SeasonalNaive


def test_it_repeats_last_week():
    world = World(lead_count=168)
    np.testing.assert_array_equal(world.step(SeasonalNaive(168), 20).mean, world.actual(13))


@pytest.mark.parametrize("first_day", [date(2021, 2, 10), date(2021, 10, 6)], ids=["spring", "autumn"])
def test_it_keeps_to_the_local_hour_across_a_clock_change(first_day):
    world = World(1, 45, first_day=first_day, lead_count=168)
    world.loads = world.calendar.hour + 100.0 * world.calendar.weekday
    for day in range(20, 45):
        wrong = world.step(SeasonalNaive(168), day).mean != world.actual(day)
        assert wrong.sum() <= 1  # the hour that spring skips has no load to repeat


def test_it_falls_back_on_earlier_weeks_then_other_days_then_any_load():
    world = World(1)
    lead_1 = world.column(40)
    for days_back in (7, 14, 21, 28, 35, 1, 2):
        assert world.step(SeasonalNaive(24), 40).mean[0, 0] == world.loads[0, lead_1 - 24 * days_back]
        world.loads[0, lead_1 - 24 * days_back] = np.nan
    world.loads[0, lead_1 % 24 :: 24] = np.nan
    assert world.step(SeasonalNaive(24), 40).mean[0, 0] == world.loads[0, lead_1 - 1]


def test_it_remembers_a_load_that_has_left_the_window():
    world = World(2, 50)
    world.loads[0, PAST + 5 :] = np.nan
    world.loads[1] = np.nan
    forecast = world.step(world.teach(SeasonalNaive(24), range(50)), 50)
    assert (forecast.mean[0] == world.loads[0, PAST + 4]).all()
    assert (forecast.std[0] > 0).all()
    assert np.isnan(forecast.quantiles[1]).all()


def test_its_intervals_hold_the_load_as_often_as_they_say():
    world, model = World(8, 200), SeasonalNaive(24)
    held = []
    for day in range(1, 200):
        low, _, high = np.moveaxis(world.step(model, day).quantiles, -1, 0)
        held.append((low <= world.actual(day)) & (world.actual(day) <= high))
    assert np.mean(held) == pytest.approx(0.9, abs=0.03)
    assert np.mean(held[:10]) > 0.7


def test_an_entity_is_forecast_the_same_among_many():
    world = World(150, 20)
    among_many, alone = world.step(SeasonalNaive(24), 20), world.step(SeasonalNaive(24), 20, [140])
    np.testing.assert_allclose(among_many.quantiles[140], alone.quantiles[0])
