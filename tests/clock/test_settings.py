"""The market's clock as users write it, and the origins and leads that follow."""

from datetime import date

import pandas as pd
import pytest

from multiaplf import InputError
from multiaplf.deployments.schedule import daily_schedule
from multiaplf.settings import load_settings

BERLIN = "Europe/Berlin"


def settings(**values):
    return load_settings(timezone=BERLIN, **values)


@pytest.mark.parametrize(
    ("values", "eve", "count"),
    [
        ({"resolution": "15min", "horizon": "next-day"}, date(2023, 3, 25), 92),
        ({"resolution": "15min", "horizon": "next-day"}, date(2023, 6, 1), 96),
        ({"resolution": "15min", "horizon": "next-day", "origin": "23:45"}, date(2023, 10, 28), 100),
        ({"resolution": "30 MIN", "horizon": "Next-7-Days", "origin": "0:30"}, date(2023, 10, 25), 7 * 48 + 2),
        ({"horizon": "next-14-days"}, date(2023, 3, 20), 14 * 24 - 1),
        ({"resolution": "15min", "horizon": 24, "origin": "09:30"}, date(2023, 3, 25), 96),
    ],
)
def test_a_horizon_has_so_many_steps_and_the_models_reach_them(values, eve, count):
    cycle = settings(**values).main
    assert len(cycle.leads(eve)) == count == len(range(cycle.steps_ahead)[cycle.published(eve)])


@pytest.mark.parametrize("horizon", [24, 36, "next-day", "next-3-days"])
@pytest.mark.parametrize("at", ["06:00", "18:15"])
def test_an_update_runs_from_its_own_time_to_the_end_of_the_main_horizon(horizon, at):
    main, update = settings(resolution="15min", horizon=horizon, updates=[at]).cycles
    eve = date(2023, 10, 28)
    main_end, update_end = (cycle.origin(eve) + cycle.leads(eve)[-1] * cycle.grid.step for cycle in (main, update))
    assert (update.leads(eve)[0], update_end) == (1, main_end)


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"resolution": "5min"}, "Give 15min, 30min or 1h"),
        ({"origin": "09:30"}, "origin: 09:30 is not the start of a step"),
        ({"origin": "9pm"}, "Write it as 09:30"),
        ({"origin": "09:00", "origin_hour": 8}, "Keep one of them"),
        ({"horizon": "next-15-days"}, "up to next-14-days"),
        ({"horizon": "next-days"}, "is no horizon"),
        ({"resolution": "30min", "updates": ["15:15"]}, "updates: 15:15 is not the start"),
        ({"updates": ["11:00"]}, "main forecast's own origin"),
        ({"horizon": 4, "updates": ["15:00"]}, "the horizon is over by 15:00"),
    ],
)
def test_a_wrong_clock_is_refused_with_a_remedy(values, words):
    with pytest.raises(InputError, match=words):
        settings(**values)


def test_either_way_to_give_the_origin_overrides_the_other(tmp_path):
    file = tmp_path / "multiaplf.toml"
    file.write_text(f'timezone = "{BERLIN}"\norigin_hour = 8')
    assert load_settings(file, origin="9:00").main.at.hour == 9
    file.write_text(f'timezone = "{BERLIN}"\norigin_hour = 11\norigin = 09:00:00\nupdates = "15:00"')
    assert [cycle.at.hour for cycle in load_settings(file).cycles] == [9, 15]
    assert load_settings(file, origin_hour=7).main.at.hour == 7


def test_the_newest_cycle_that_is_due_comes_last():
    chosen = settings(updates=["18:00", "06:00"])
    due = chosen.due(pd.Timestamp("2023-06-02 10:59", tz=BERLIN))
    assert [(cycle.name, day.day) for cycle, day in due] == [("main", 1), ("18:00", 1), ("06:00", 2)]


def test_every_cycle_is_scheduled(tmp_path):
    chosen = settings(resolution="15min", origin="09:30", updates=["18:00", "15:45"])
    assert daily_schedule(tmp_path, chosen).crons == ["30 9 * * *", "45 15 * * *", "0 18 * * *"]
