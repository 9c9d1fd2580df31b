"""Settings that change, and commands that come in an awkward order."""

import pandas as pd
import pytest
import workspaces as ws
from workspaces import ZONE, assert_same_forecasts, day, origin

import multiaplf
from multiaplf.cli.backtest import study_settings
from multiaplf.jobs import daily

HOUR = pd.Timedelta(hours=1)
NAIVE = "seasonal-naive"


@pytest.fixture
def loads():
    return ws.data(("A", "B"), days=16)[0]


def scenarios(workspace, number):
    return pd.concat(ws.joint_forecast(workspace, day(number)).scenarios(5, seed=0))


def published(workspace, number):
    ws.run(workspace, day(number))
    return daily.run(workspace, workspace.settings.main.origin(day(number))).file


@pytest.mark.slow
def test_a_backfill_under_earlier_settings_replaces_the_one_in_between(tmp_path, loads):
    workspace = ws.make(tmp_path, loads, model=NAIVE)
    for horizon in (24, 12, 24):
        workspace = ws.reconfigure(workspace, horizon=horizon)
        ws.backfill(workspace, day(8), day(9))
    assert ws.exported(workspace)["lead"].max() == 24
    assert ws.backfill(workspace, day(8), day(9)) == []


@pytest.mark.slow
def test_a_backfill_from_before_a_relearn_does_not_undo_it(tmp_path, loads):
    wrong = loads.copy()
    wrong.loc[wrong.timestamp.between(origin(6), origin(8)), "load"] *= 1.2
    workspace = ws.make(tmp_path, wrong)
    ws.run(workspace, day(10))
    ws.supply(workspace, loads)
    ws.relearn(workspace, day(6))
    ws.backfill(workspace, day(9), day(12))
    right = multiaplf.backtest(loads, timezone=ZONE, country="US", start=day(13), end=day(13))
    assert_same_forecasts(ws.run(workspace, day(13)), right.forecasts)


@pytest.mark.slow
def test_scenarios_outlive_a_relearn(tmp_path, loads):
    workspace = ws.make(tmp_path, loads[loads.timestamp < origin(7)])
    ws.run(workspace, day(9))
    ws.supply(workspace, loads)
    ws.run(workspace, day(10))
    before = scenarios(workspace, 10)
    ws.relearn(workspace, day(6))
    pd.testing.assert_frame_equal(scenarios(workspace, 10), before)


@pytest.mark.slow
def test_scenarios_outlive_a_change_of_settings(tmp_path, loads):
    workspace = ws.make(tmp_path, loads, model=NAIVE, horizon="next-day")
    ws.backfill(workspace, day(8), day(9))
    before = {number: scenarios(workspace, number) for number in (8, 9)}  # stepped to again, and from its snapshot
    for changes in ({"horizon": 38, "total_name": "all"}, {"origin_hour": 13, "model": "adaptive"}):
        workspace = ws.reconfigure(workspace, **changes)
        for number, paths in before.items():
            pd.testing.assert_frame_equal(scenarios(workspace, number), paths)


@pytest.mark.slow
@pytest.mark.parametrize("hour", [9, 13])
def test_a_second_origin_in_one_day_is_published_beside_the_first(tmp_path, loads, hour):
    workspace = ws.make(tmp_path, loads, model=NAIVE)
    first = published(workspace, 9)
    record = first.read_bytes()
    second = published(ws.reconfigure(workspace, origin_hour=hour), 9)
    assert first.read_bytes() == record
    assert second.name == f"forecast-{day(9)}-v2.csv"
    assert pd.Timestamp(pd.read_csv(second).origin[0]) == origin(9) + (hour - 11) * HOUR
    assert (workspace.exports_folder / "latest.csv").read_bytes() == second.read_bytes()


@pytest.mark.slow
def test_a_later_origin_hour_catches_up_no_day_that_was_issued(tmp_path, loads):
    workspace = ws.make(tmp_path, loads, model=NAIVE)
    ws.run(workspace, day(9))
    ws.run(ws.reconfigure(workspace, origin_hour=13), day(10))
    assert ws.exported(workspace).origin.unique().tolist() == [origin(9), origin(10) + 2 * HOUR]


def test_a_station_s_weather_may_be_taught_before_the_loads():
    loads, weather = ws.data(("A", "B"), days=16)
    station = weather[weather.entity == "A"].assign(entity="KBOS")
    apart = multiaplf.Forecaster(timezone=ZONE).learn(weather=station).learn(loads)
    together = multiaplf.Forecaster(timezone=ZONE).learn(loads, station)
    assert_same_forecasts(apart.forecast(), together.forecast())


def test_a_reading_flag_keeps_the_other_options_of_the_settings_file(tmp_path):
    file = tmp_path / "multiaplf.toml"
    file.write_text(f'timezone = "{ZONE}"\n[[loads]]\npath = "loads.csv"\nstamps = "end"\ndecimal = "point"\n')
    [source] = study_settings(file, {}, {"decimal": "comma"}).loads
    assert (source.stamps, source.decimal) == ("end", "comma")


@pytest.mark.slow
def test_hours_that_no_run_has_looked_at_are_not_late(tmp_path):
    loads, _ = ws.data(("A",), days=60)
    workspace = ws.make(tmp_path, loads[~loads.timestamp.between(origin(3), origin(20))], model=NAIVE)
    for number in (58, 3):
        ws.run(workspace, day(number))
    ws.supply(workspace, loads)
    ws.backfill(workspace, day(15), day(15))
    right = multiaplf.backtest(loads, timezone=ZONE, country="US", model=NAIVE, start=day(15), end=day(15))
    assert_same_forecasts(ws.exported(workspace, day(15), day(15)), right.forecasts)


def test_a_forecaster_says_when_a_newcomer_s_history_comes_too_late(loads, caplog):
    forecaster = multiaplf.Forecaster(timezone=ZONE, model=NAIVE).learn(loads[loads.entity == "A"])
    forecaster.learn(loads[loads.entity == "A"])
    assert "learned past" not in caplog.text
    forecaster.learn(loads)
    assert "already learned past the first loads of B" in caplog.text


@pytest.mark.slow
def test_a_backfill_at_another_hour_or_zone_replaces_the_days_and_their_scores(tmp_path, loads):
    workspace = ws.make(tmp_path, loads, model=NAIVE)
    for zone, shift in ((ZONE, 0), ("Europe/Paris", -6), (ZONE, 0)):
        workspace = ws.reconfigure(workspace, timezone=zone)
        ws.backfill(workspace, day(8), day(9))
        origins = [origin(number) + shift * HOUR for number in (8, 9)]
        assert ws.exported(workspace).origin.unique().tolist() == origins
        assert set(ws.query(workspace, "FROM latest_forecast").origin) == {origins[-1]}
        assert origins[0] in set(ws.query(workspace, "FROM daily_metrics").origin) <= set(origins)


@pytest.mark.slow
def test_a_backfill_says_so_when_no_entity_is_active(tmp_path, loads, caplog):
    workspace = ws.make(tmp_path, loads, model=NAIVE, entities={name: {"active_until": day(8)} for name in "AB"})
    ws.backfill(workspace, day(8), day(10))
    assert f"2 day(s) from {day(9)} have no forecast" in caplog.text
