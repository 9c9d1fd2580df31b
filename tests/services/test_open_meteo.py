import json
from datetime import date

import pandas as pd
import pytest
from services.fakes import true_weather
from services.replies import HOUR, KEY, Answer, utc

from multiaplf import clock
from multiaplf.errors import InputError
from multiaplf.settings import Settings
from multiaplf.settings.sources import WEATHER_VARIABLES, OpenMeteoSource
from multiaplf.sources.connectors.open_meteo_api import Api

SOURCE = {"kind": "open-meteo"}
ORIGIN = utc("2026-07-15T15")  # 11:00 in New York, two minutes before the server's now
MINUTE = pd.Timedelta(minutes=1)


def place(latitude=40, **more):
    return {"latitude": latitude, "longitude": -100, **more}


def one_entity(timezone="America/New_York", **more):
    return {"timezone": timezone, "entities": {"A": {"locations": [place()]}}, **more}


def truth(stamps, latitude=40):
    return [true_weather(stamp.timestamp(), latitude) for stamp in stamps]


def observed(batch):
    return batch.rows[batch.rows["issued_at"].isna()]


def vintages(batch):
    return batch.rows.dropna(subset="issued_at")


def daily(pull, start="2026-07-12", source=SOURCE):
    return pull(source, start, "2026-07-16T15", settings=one_entity(), origin=ORIGIN)


def nulls(answer):
    reply = json.loads(answer.body)
    hourly = (reply[0] if isinstance(reply, list) else reply)["hourly"]
    hourly |= {name: [None] * len(values) for name, values in hourly.items() if name != "time"}
    return Answer(json.dumps(reply))


def test_denver_in_march_is_the_same_fetched_in_july_and_in_january(pull, server):
    july = pull(SOURCE, "2026-03-01", "2026-03-12", settings=one_entity("America/Denver"))
    server.now = utc("2027-01-15")
    january = pull(SOURCE, "2026-03-01", "2026-03-12", settings=one_entity("America/Denver"))
    pd.testing.assert_frame_equal(july.rows, january.rows)
    assert {call.query["timezone"] for call in server.calls} == {"GMT"}
    assert list(observed(july)["temperature"]) == truth(pd.date_range(utc("2026-03-01"), periods=11 * 24, freq="h"))


def test_irradiance_is_moved_from_the_end_of_its_hour_to_the_start(pull):
    rows = pull(SOURCE | {"variables": WEATHER_VARIABLES}, "2020-01-01", "2020-01-02", settings=one_entity()).rows
    assert list(rows) == ["timestamp", "entity", "issued_at", *WEATHER_VARIABLES]
    assert list(rows["irradiance"]) == truth(rows["timestamp"] + HOUR)
    assert list(rows["wind_speed"]) == truth(rows["timestamp"])


def test_kolkatas_hours_lie_between_two_of_the_services(pull):
    rows = observed(pull(SOURCE, "2026-06-10T00:30", "2026-06-20T00:30", settings=one_entity("Asia/Kolkata")))
    hours = pd.date_range(utc("2026-06-10T00:30"), periods=240, freq="h")
    around = zip(truth(hours - HOUR / 2), truth(hours + HOUR / 2), strict=True)
    assert list(rows["timestamp"]) == list(hours)
    assert list(rows["temperature"]) == pytest.approx([sum(pair) / 2 for pair in around])


def test_points_are_weighted_and_one_without_values_is_left_out(pull, server):
    settings = {"entities": {"A": {"locations": [place(20, weight=3), place(60)]}, "B": {"weather": "A"}}}
    rows = pull(SOURCE, "2020-01-01", "2020-01-02", settings=settings).rows
    assert set(rows["entity"]) == {"A"}
    assert list(rows["temperature"]) == pytest.approx(truth(rows["timestamp"], latitude=30), abs=0.06)
    server.faults = [nulls]
    rows = pull(SOURCE, "2020-01-01", "2020-01-02", settings=settings).rows
    assert list(rows["temperature"]) == truth(rows["timestamp"], latitude=60)


def test_gaps_are_told_by_variable(pull, server):
    def calm(answer):
        reply = json.loads(answer.body)
        reply["hourly"]["wind_speed_10m"][24:30] = [None] * 6
        return Answer(json.dumps(reply))

    assert pull(SOURCE, "2025-01-01", "2025-01-03", settings=one_entity()).warnings == []
    server.faults, server.archived_since = [calm], utc("2025-01-01T12")
    *of_forecasts, of_observations = pull(SOURCE, "2025-01-01", "2025-01-03", settings=one_entity()).warnings
    assert "wind_speed is missing in 6 of 48 hours of observations, between 2025-01-02 and" in of_observations
    assert len(of_forecasts) == 4 and "temperature is missing in 12 of 48 hours of forecasts" in of_forecasts[0]


def test_many_entities_are_split_over_requests_and_matched_by_position(pull, server):
    settings = {"entities": {str(latitude): {"locations": [place(latitude)]} for latitude in range(26)}}
    rows = pull(SOURCE, "2020-01-01T00", "2020-01-01T01", settings=settings).rows.set_index("entity")
    assert dict(rows["temperature"]) == {
        str(latitude): truth([utc("2020-01-01")], latitude)[0] for latitude in range(26)
    }
    assert len(server.calls) == 2


def test_a_daily_run_stores_a_vintage_at_its_origin_and_only_past_hours_as_observations(pull):
    batch = daily(pull, start="2026-04-15")
    live = batch.rows[batch.rows["issued_at"] == ORIGIN]
    assert batch.problems == []
    assert list(live["timestamp"]) == list(pd.date_range(ORIGIN, periods=24 + 72, freq="h"))
    assert list(live["temperature"]) == truth(live["timestamp"])
    assert list(observed(batch)["timestamp"]) == list(pd.date_range(utc("2026-04-15"), ORIGIN - HOUR, freq="h"))


def test_a_missed_day_gets_an_archived_vintage_older_than_any_stored_live(pull):
    issued = set(vintages(daily(pull))["issued_at"])
    assert issued == {ORIGIN, *(ORIGIN - days * 24 * HOUR - MINUTE for days in range(1, 5))}


def test_a_late_run_uses_what_was_published_at_its_origin(pull, server):
    server.now = ORIGIN + HOUR
    batch = daily(pull)
    known = batch.rows[batch.rows["issued_at"] <= ORIGIN]
    newest = known[known["issued_at"] == known["issued_at"].max()]
    assert batch.rows["issued_at"].max() == server.now  # for the origins to come
    assert (len(newest), newest["issued_at"].iloc[0]) == (24, ORIGIN - MINUTE)
    assert (newest["temperature"] > truth(newest["timestamp"])).all()
    assert observed(batch)["timestamp"].max() == server.now - HOUR


@pytest.mark.parametrize(("horizon", "covered"), [(24, 24), ("next-day", 38), (168, 161)])
@pytest.mark.parametrize("timezone", ["America/New_York", "Asia/Kolkata"])
def test_each_archived_value_is_from_the_newest_run_published_before_its_origin(
    pull, server, timezone, horizon, covered
):
    server.age_error = 100
    start = utc("2025-10-28") + clock.hour_offset(timezone)
    span = (start.tz_localize(None), (start + 14 * 24 * HOUR).tz_localize(None))
    rows = vintages(pull(SOURCE, *span, settings=one_entity(timezone, horizon=horizon)))
    run_started = (rows["timestamp"] + HOUR).dt.ceil("h") - pd.to_timedelta(rows["irradiance"] // 100, unit="D")
    spare = rows["issued_at"] - (run_started + 6 * HOUR)
    assert spare.between(0 * HOUR, 24 * HOUR).all()
    origin = Settings(timezone=timezone).main.origin(date(2025, 11, 2))
    hours = rows[rows["issued_at"] == origin - MINUTE]["timestamp"]
    assert list(hours) == list(pd.date_range(origin, periods=len(hours), freq="h"))
    assert len(hours) == covered


def test_slices_of_a_backfill_add_up_to_the_whole(pull):
    settings = one_entity(horizon=60)
    spans = ("2025-01-01", "2025-01-20"), ("2025-01-01", "2025-01-09T07"), ("2025-01-09T07", "2025-01-20")
    whole, *slices = (pull(SOURCE, *span, settings=settings).rows for span in spans)
    pd.testing.assert_frame_equal(whole, pd.concat(slices, ignore_index=True))


def test_before_the_archive_begins_there_are_only_observations(pull):
    batch = pull(SOURCE, "2023-12-25", "2024-01-05", settings=one_entity())
    assert (len(observed(batch)), batch.problems) == (11 * 24, [])
    assert vintages(batch).dropna(subset="temperature")["timestamp"].min() == utc("2024-01-01")


def test_a_forecast_of_nulls_is_a_problem(pull, server):
    server.faults = [nulls]
    batch = daily(pull)
    assert "only nulls" in batch.problems[0]
    assert ORIGIN not in set(batch.rows["issued_at"])


def test_a_plan_without_archived_forecasts_does_not_degrade_a_daily_run(pull, server, monkeypatch):
    monkeypatch.setenv("METEO", KEY)
    server.faults = [None, None, Answer('{"error":true,"reason":"Professional plan needed"}', 403)]
    batch = daily(pull, source=SOURCE | {"key_env": "METEO"})
    assert (set(vintages(batch)["issued_at"]), batch.problems) == ({ORIGIN}, [])
    assert "Professional" in batch.notes[0]
    assert server.calls[0].headers["X-Api-Key"] == KEY


def test_values_in_another_unit_are_refused(pull, server):
    server.faults = [lambda answer: Answer(answer.body.replace("b0C", "b0F"))] * 4
    assert "temperature_2m in °F" in daily(pull).problems[0]


def test_a_key_selects_the_customer_hosts():
    assert Api(None, OpenMeteoSource()).url("api") == "https://api.open-meteo.com/v1/forecast"
    paid = Api(None, OpenMeteoSource(key_env="METEO"))
    assert paid.url("archive-api") == "https://customer-archive-api.open-meteo.com/v1/archive"


@pytest.mark.parametrize(
    ("entities", "message"),
    [
        ({}, "no entity has locations"),
        ({"A": {"locations": [place(1)]}, "B": {"weather": "A", "locations": [place(2)]}}, "share the weather 'A'"),
    ],
)
def test_locations_that_cannot_be_used(pull, entities, message):
    with pytest.raises(InputError, match=message):
        pull(SOURCE, "2020-01-01", "2020-01-02", settings={"entities": entities})


def test_a_chosen_model_goes_to_all_three_hosts(pull, server):
    daily(pull, start="2026-06-01", source=SOURCE | {"models": "ecmwf_ifs025"})
    asked = {(call.path.split("/")[2], call.query["models"]) for call in server.calls}
    assert asked == {(host, "ecmwf_ifs025") for host in ("api", "archive-api", "previous-runs-api")}
