"""What is asked for again after a fault, and when what arrives counts as known."""

import logging
from datetime import date, timedelta

import pandas as pd
import pytest
import workspaces as ws
from services.fakes import acknowledgement
from services.replies import DAY, HOUR, Answer, true_load, utc

from multiaplf import clock
from multiaplf.domain import Role
from multiaplf.engine.known.history import hours_read
from multiaplf.jobs import daily
from multiaplf.jobs.entering import rulings
from multiaplf.jobs.fetching import pulling, wanted
from multiaplf.jobs.folding.runner import Runner
from multiaplf.sources.connectors import open_meteo
from multiaplf.sources.presets import preset
from multiaplf.sources.services import timing
from multiaplf.store.inputs.as_of import AsOfReader, Cutoff

TODAY = date(2026, 7, 15)
ENTSOE = {"kind": "entsoe", "zones": {"DK1": "10YDK-1--------W"}}
EIA = {"kind": "eia", "authority": "ERCO", "subregions": True}
WITH_WEATHER = {
    "weather": [{"kind": "open-meteo"}],
    "entities": {"DK1": {"locations": [{"latitude": 56, "longitude": 10}]}},
}
OVERLOADED = Answer("The service is overloaded", 503)


@pytest.fixture
def short_history(monkeypatch):
    """For tests to which the age of a row is nothing."""
    monkeypatch.setattr(wanted, "FIRST_PULL", timedelta(days=8))


@pytest.fixture
def run(site):
    """The daily job's pulls, so many days after today. Returns their problems."""

    def run(workspace, days=0, late=HOUR / 60):
        day, main = TODAY + timedelta(days=days), workspace.settings.main
        site.at(main.origin(day) + late)
        return [problem for pull in daily._pull(workspace, main, day, Runner()) for problem in pull.batch.problems]

    return run


@pytest.fixture
def backfill(site, server):
    def backfill(workspace, first, last):
        site.at(server.now)
        pulls = pulling.pull_for_backfill(workspace, first, last)
        stored = [each for pull in pulls for each in pulling.validate_and_store(workspace, [pull], Runner())]
        return [problem for pull in stored for problem in pull.batch.problems]

    return backfill


def missing_hours(workspace):
    stamps = ws.query(workspace, "SELECT DISTINCT timestamp FROM latest_loads ORDER BY ALL")["timestamp"]
    return int((stamps.diff().dropna() / HOUR - 1).sum())


def newest_known(workspace, days=0):
    """The end of the newest load that the day's forecast is given, in hours before its origin."""
    day, main = TODAY + timedelta(days=days), workspace.settings.main
    with workspace.warehouse.reading() as connection:
        reader = AsOfReader(connection, workspace.settings, hours_read(main, [day]), Cutoff.now(connection, None))
        rows = reader.variables(Role.LOAD, ["COAS"])
    newest = rows.loc[rows["known"] <= clock.moment(main.origin(day)), "start"].max()
    return (main.origin(day) - clock.stamp(newest)) / HOUR - 1


@pytest.mark.parametrize("fault", [Answer("Refused", 400), Answer(acknowledgement("No matching data found"))])
def test_a_second_backfill_asks_for_the_one_piece_that_failed_or_was_empty(site, server, backfill, fault):
    workspace, days = site.make({"loads": [ENTSOE]}), (date(2025, 5, 1), date(2025, 5, 20))
    server.faults = [None, fault]
    assert len(backfill(workspace, *days)) == (fault.status != 200)
    assert missing_hours(workspace) == 28 * 24
    assert (backfill(workspace, *days), len(server.calls), missing_hours(workspace)) == ([], 1, 0)
    assert (backfill(workspace, *days), server.calls) == ([], [])


@pytest.mark.slow
def test_runs_ask_for_a_hole_that_is_older_than_their_revisions_until_it_fills(site, server, run, caplog):
    workspace = site.make({"loads": [ENTSOE]})
    server.gap = utc("2026-05-01"), utc("2026-05-08")
    assert run(workspace) == run(workspace, 1) == []
    assert "loads are missing from 2026-05-01 00:00 to 2026-05-08 00:00 UTC" in caplog.text
    assert missing_hours(workspace) == 7 * 24
    server.gap = server.gap[:1] * 2
    assert (run(workspace, 2), len(server.calls), missing_hours(workspace)) == ([], 2, 0)
    assert (run(workspace, 3), len(server.calls)) == ([], 1)


def test_a_file_that_a_bucket_denies_is_taken_as_not_there_yet(site, server, run):
    workspace = site.make({"loads": [{"kind": "url", "url": server.url + "/{day:%Y%m}.csv"}]})
    denied = Answer("<Error><Code>AccessDenied</Code></Error>", 403)
    server.faults = [denied] * 4
    assert "Check the URL and its permissions" in run(workspace)[0]
    for month in range(4, 8):
        hours = pd.date_range(f"2026-{month}-01", periods=48, freq="h", tz="UTC")
        server.files[f"/20260{month}.csv"] = Answer(pd.DataFrame({"timestamp": hours, "load": 5}).to_csv(index=False))
    server.files["/202608.csv"] = denied
    assert run(workspace) == run(workspace, 17) == []
    assert [call.path for call in server.calls] == ["/202608.csv", "/202607.csv"]


@pytest.mark.usefixtures("short_history")
def test_a_run_outlasts_two_minutes_of_errors(site, server, run, waits):
    workspace = site.make({"loads": [ENTSOE], **WITH_WEATHER})
    run(workspace)
    server.faults = [OVERLOADED] * 22
    assert run(workspace, 1) == []
    assert 100 < sum(waits) < 150


@pytest.mark.usefixtures("short_history")
def test_a_source_that_stays_down_uses_its_share_of_the_time_and_leaves_the_next_its_own(site, server, run, waits):
    outside = [ENTSOE | {"name": "operator"}]
    workspace = site.make({"loads": [ENTSOE], "outside_forecasts": outside, **WITH_WEATHER})
    server.down = {"open-meteo"}
    [problem] = run(workspace)
    assert "overloaded" in problem and 120 < sum(waits) <= 150
    assert len(ws.query(workspace, "FROM outside_forecasts")) > 24


@pytest.mark.slow
@pytest.mark.parametrize(("grace", "is_current"), [(30, False), (300, True)])
@pytest.mark.usefixtures("short_history")
def test_a_reissue_gets_the_current_weather_while_it_is_on_time_and_else_says_why_not(
    site, server, caplog, grace, is_current
):
    settings = {"model": "seasonal-naive", "operations": {"grace_minutes": grace}}
    workspace = site.make({"loads": [ENTSOE], **settings, **WITH_WEATHER})
    origin = workspace.settings.main.origin(TODAY)
    site.at(origin + HOUR / 60)
    server.down = {"open-meteo"}
    daily.run(workspace, origin)
    site.at(origin + 4 * HOUR)
    server.down = set()
    daily.run(workspace, origin, reissue=True)
    assert set(ws.exported(workspace)["weather"]) == {"forecast"}
    newest = ws.query(workspace, "SELECT max(issued_at) AS newest FROM weather WHERE known_at <= ?", origin)
    assert (newest["newest"].item() == origin) == is_current
    assert ("240 minutes after the origin" in caplog.text) != is_current


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "hourly_until", "steps"),
    [("fr", "2027-01-01", 96), ("fr", "2026-07-12", 96), ("se3", "2026-07-12", 24)],
    ids=["coarser", "no longer coarser", "now finer"],
)
@pytest.mark.usefixtures("short_history")
def test_a_preset_forecasts_a_zone_whose_resolution_is_not_its_own(site, server, name, hourly_until, steps):
    workspace = site.make(preset(name).settings | {"weather": []})
    server.hourly_until = utc(hourly_until)
    site.at(workspace.settings.main.origin(TODAY) + HOUR / 60)
    forecast = ws.run(workspace, TODAY)
    assert set(forecast["quality"]) == {"new"}  # and nothing worse
    assert list(forecast["mean"][-steps:]) == pytest.approx(list(forecast["timestamp"][-steps:].map(true_load)), 0.02)
    assert forecast["timestamp"].iloc[-steps] == utc("2026-07-15T22")


@pytest.mark.usefixtures("short_history")
def test_a_backfill_outlasts_entsoes_ban(site, server, backfill, waits):
    server.faults = [Answer("", 429)] * 3
    assert backfill(site.make({"loads": [ENTSOE]}), date(2025, 5, 1), date(2025, 5, 2)) == []
    assert sum(waits) > 600


@pytest.mark.slow
def test_open_meteos_standard_plan_serves_daily_runs(site, server, run):
    workspace = site.make({"loads": [ENTSOE], **WITH_WEATHER})
    server.has_past_weather = False
    assert run(workspace) == run(workspace, 1) == run(workspace, 2, late=2 * HOUR) == []
    assert len(ws.query(workspace, "FROM weather WHERE issued_at IS NULL AND variable = 'temperature'")) > 92 * 24
    assert not any("archive" in call.path for call in server.calls)


@pytest.mark.slow
def test_a_backfill_that_meets_the_hourly_limit_stops_at_once_and_goes_on_from_there(site, server, backfill, waits):
    workspace = site.make({"loads": [ENTSOE], **WITH_WEATHER})
    outcomes = []
    for _ in range(3):
        server.weather_calls_left = 6
        outcomes.append(bool(backfill(workspace, date(2025, 4, 1), date(2025, 7, 1))))
        assert waits == []
    assert outcomes == [True, True, False]


@pytest.mark.slow
def test_no_request_costs_more_than_a_minutes_calls(pull, server):
    entities = {str(n): {"locations": [{"latitude": n, "longitude": 0}]} for n in range(open_meteo.POINTS)}
    source = {"kind": "open-meteo", "variables": ["dew_point", "irradiance", "wind_speed", "humidity", "cloud_cover"]}
    server.faults = [None, lambda _: Answer("Daily API request limit exceeded", 429)]
    pull(source, "2025-01-01", "2025-06-01", settings={"entities": entities, "horizon": 168})
    assert 500 < server.calls[1].cost <= 550


def test_calls_are_paced_by_the_hour_and_end_with_the_days(site, waits):
    limit = timing.RateLimit(10, 60, timing.RateLimit(20, 3600, timing.RateLimit(30, 86_400)))
    for _ in range(3):
        limit.take(10, None)
    assert waits == [60, 3540]
    with pytest.raises(timing.ExhaustedError, match="tomorrow"):
        limit.take(1, None)


@pytest.mark.parametrize(("late", "hours"), [(HOUR / 60, 30), (5 * DAY, 48)])
@pytest.mark.usefixtures("short_history")
def test_a_run_on_time_uses_loads_that_came_before_their_usual_delay(site, run, late, hours):
    workspace = site.make({"loads": [EIA], "load_delay": 48})
    run(workspace, late=late)
    assert newest_known(workspace) == hours
    assert newest_known(workspace, -1) == 48  # nobody had seen them by then


@pytest.mark.usefixtures("short_history")
def test_two_feeds_that_agree_are_joined(site, server, run):
    workspace = site.make({"loads": [EIA, {"kind": "ercot"}], "load_delay": 1})
    server.scale = 1.02
    assert (run(workspace), missing_hours(workspace), newest_known(workspace)) == ([], 0, 1)


@pytest.mark.slow
@pytest.mark.usefixtures("short_history")
def test_a_feed_of_another_measure_is_held_back_until_that_is_allowed(site, server, run):
    workspace = site.make({"loads": [EIA, {"kind": "ercot"}], "load_delay": 1})
    server.scale = 1.1
    [problem] = run(workspace)
    assert "COAS often differs by 11" in problem and "eia ERCO" in problem
    assert newest_known(workspace) == 30
    workspace = site.make({"loads": [EIA, {"kind": "ercot", "tolerance": 0.15}], "load_delay": 1})
    assert (run(workspace, 1), newest_known(workspace, 1)) == ([], 1)


@pytest.mark.usefixtures("short_history")
@pytest.mark.parametrize(("sound_hours", "scale", "problems"), [(0, 1, 0), (12, 1, 0), (12, 1.1, 1), (24, 0, 1)])
def test_one_feeds_zeros_are_no_reason_to_hold_back_another(site, server, run, sound_hours, scale, problems):
    server.eias_load, server.scale = lambda start: true_load(start) * (start.hour < sound_hours), scale
    workspace = site.make({"loads": [EIA, {"kind": "ercot"}], "load_delay": 1})
    assert (len(run(workspace)), newest_known(workspace)) == (problems, 30 if problems else 1)


@pytest.mark.slow
@pytest.mark.usefixtures("short_history")
def test_nor_are_its_quarantined_loads(site, server, run):
    faulty = utc("2026-07-11"), utc("2026-07-16")
    server.eias_load = lambda start: true_load(start) * (1.3 if start >= faulty[0] else 1)
    workspace = site.make({"loads": [EIA, {"kind": "ercot"}], "load_delay": 1, "model": "seasonal-naive"})
    site.at(workspace.settings.main.origin(TODAY))
    assert "COAS often differs" in daily.run(workspace, server.now).version.problems[0]
    rulings.rule(workspace, "COAS", *faulty, accepted=False, author="desk")
    [problem] = run(workspace)
    assert "Set aside: EAST" in problem and newest_known(workspace) == 1


@pytest.mark.slow
@pytest.mark.usefixtures("short_history")
def test_feeds_without_common_hours_are_not_joined(site, server, run, backfill):
    workspace = site.make({"loads": [EIA, {"kind": "ercot"}], "load_delay": 1})
    assert backfill(workspace, date(2026, 6, 8), date(2026, 6, 9)) == []
    server.down = {"eia"}
    assert "can't be compared" in run(workspace)[-1]
    server.down = set()
    assert (run(workspace, 1), newest_known(workspace, 1)) == ([], 1)


@pytest.mark.usefixtures("short_history")
def test_a_backfill_says_what_it_cannot_know(site, backfill, caplog, tmp_path):
    caplog.set_level(logging.INFO)
    (tmp_path / "vendor.csv").write_text("timestamp,entity,mean\n2025-05-01T00:00Z,DK1,5\n")
    outside = [{"name": "vendor", "kind": "file", "path": "vendor.csv"}]
    settings = {"loads": [ENTSOE], "load_delay": 0, "outside_forecasts": outside, **WITH_WEATHER}
    backfill(site.make(settings), date(2025, 5, 1), date(2025, 5, 2))
    for words in ("Set load_delay = 2", "their latest revisions", "other weather models", "vendor: without issued_at"):
        assert words in caplog.text
