"""The operators' own loads and forecasts."""

import json
from dataclasses import replace

import pandas as pd
import pytest
from services.replies import DAY, HOUR, Answer, operators_forecast, true_load, utc, zipped

from multiaplf.errors import InputError, SourceError
from multiaplf.sources.connectors import pjm

ENTSOE = {"kind": "entsoe", "zones": {"DK1": "10YDK-1--------W"}}
ENTITIES = {"nyiso": 11, "isone": 8, "pjm": 20, "ercot": 8, "nemweb": 5, "entsoe": 1, "elexon": 1}
FEEDS = ("isone", "pjm", "ercot", "nemweb", "elexon")
MINUTE = pd.Timedelta(minutes=1)
ZONES = {"ercot": "America/Chicago", "nemweb": "Australia/Brisbane", "entsoe": "Europe/Copenhagen"}
ZONES |= {"elexon": "Europe/London"}


def hours(start, end):
    return list(pd.date_range(utc(start), utc(end), freq="h", inclusive="left"))


def assert_true_loads(batch, kind, start, end):
    assert batch.problems == []
    assert batch.rows.groupby("timestamp").size().to_dict() == dict.fromkeys(hours(start, end), ENTITIES[kind])
    assert list(batch.rows["load"]) == pytest.approx(list(batch.rows["timestamp"].map(true_load)))
    assert not batch.rows["partial"].any()


@pytest.fixture
def forecasts(pull, server):
    """As a run at 11:00 on that day pulls them, so long after its origin; or a backfill, if that is a day or more."""

    def forecasts(kind, day, late=2 * MINUTE, keys=(), **settings):
        zone = ZONES.get(kind, "America/New_York")
        origin = pd.Timestamp(f"{day} 11:00", tz=zone).tz_convert("UTC")
        server.now, source = origin + late, (ENTSOE if kind == "entsoe" else {"kind": kind}) | dict(keys)
        span = (edge.tz_localize(None) for edge in (origin - DAY, origin + DAY))
        how = {"settings": {"timezone": zone, **settings}, "origin": origin if late < DAY else None}
        batch = pull(source, *span, table="forecasts", **how)
        known = batch.rows[
            (batch.rows["issued_at"] <= origin) & batch.rows["timestamp"].between(origin, origin + 23 * HOUR)
        ]
        newest = known.sort_values("issued_at").groupby(["timestamp", "entity"]).last().reset_index()
        return batch, newest.assign(age=origin - newest["issued_at"])

    return forecasts


@pytest.mark.parametrize("kind", FEEDS)
@pytest.mark.parametrize(
    ("day", "days_later"), [("2025-11-02", 1), ("2025-11-02", 9), ("2026-03-08", 1), ("2026-03-08", 9)]
)
def test_loads_cross_a_clock_change(pull, server, kind, day, days_later):
    server.now = utc(f"{day}T16:02") + days_later * DAY
    assert_true_loads(pull({"kind": kind}, f"{day}T02", f"{day}T12"), kind, f"{day}T02", f"{day}T12")


@pytest.mark.parametrize(("kind", "end"), [("isone", 15), ("pjm", 15), ("ercot", 14), ("nemweb", 15), ("elexon", 15)])
def test_the_newest_hour_comes_as_soon_as_it_is_out(pull, kind, end):
    assert_true_loads(pull({"kind": kind}, "2026-07-14T20", "2026-07-16"), kind, "2026-07-14T20", f"2026-07-15T{end}")


@pytest.mark.parametrize("month", ["2026-01", "2024-10"], ids=["bundles", "monthly archive"])
def test_nemweb_finds_older_days_across_the_turn_of_a_month(pull, month):
    start, end = f"{month}-30T10", f"{month}-31T23"
    assert_true_loads(pull({"kind": "nemweb"}, start, end), "nemweb", start, end)


def test_pjm_is_read_page_by_page_and_not_asked_for_what_it_no_longer_keeps(pull, server, monkeypatch):
    assert pull({"kind": "pjm"}, "2026-01-01", "2026-06-01").rows.empty and not server.calls
    monkeypatch.setattr(pjm, "PAGE_ROWS", 500)
    assert_true_loads(pull({"kind": "pjm"}, "2026-07-01", "2026-07-01T03"), "pjm", "2026-07-01", "2026-07-01T03")
    assert [call.query["startRow"] for call in server.calls] == ["1", "501", "1001"]


@pytest.mark.parametrize(
    ("endings", "first"),
    [
        ("1 3 4", "2026-03-08T06"),
        ("1 2 4", "2026-03-08T06"),
        ("1 2 2 3", "2025-11-02T05"),
        (range(1, 26), "2025-11-02T05"),
    ],
)
def test_each_way_in_which_ercot_numbers_a_day_that_changes_the_clocks(pull, server, endings, first):
    endings, server.now = endings.split() if isinstance(endings, str) else endings, utc(first) + 5 * DAY
    lines = [f"{utc(first):%m/%d/%Y},{ending}:00" + f",{n}" * 8 for n, ending in enumerate(endings)]
    head = "OperDay,HourEnding,COAST,EAST,FAR_WEST,NORTH,NORTH_C,SOUTHERN,SOUTH_C,WEST"
    server.faults = [None, Answer(zipped({"a.csv": "\n".join([head, *lines])}))]
    rows = pull({"kind": "ercot"}, first, (utc(first) + len(endings) * HOUR).tz_localize(None)).rows
    assert list(rows["load"]) == list((rows["timestamp"] - utc(first)) / HOUR)
    assert len(rows) == 8 * len(endings)


@pytest.mark.parametrize(
    ("kind", "minutes"),
    [("nyiso", 195), ("isone", 90), ("pjm", 15), ("ercot", 30), ("nemweb", 29), ("entsoe", 0), ("elexon", 15)],
)
def test_a_run_gets_the_newest_forecast_that_was_out_by_its_origin(forecasts, kind, minutes):
    batch, newest = forecasts(kind, "2025-11-01")  # the horizon holds America's repeated hour
    assert (len(newest), batch.problems, batch.warnings) == (24 * ENTITIES[kind], [], [])
    assert list(newest["mean"]) == list(newest["timestamp"].map(operators_forecast))
    assert newest["age"].min() == minutes * MINUTE


@pytest.mark.parametrize(
    ("kind", "days_later", "minutes", "entities"),
    [
        ("nyiso", 20, 195, 11),
        ("isone", 20, 90, 8),
        ("pjm", 20, 75, 9),
        ("ercot", 3, 30, 8),
        ("nemweb", 20, 29, 5),
        ("elexon", 20, 15, 1),
    ],
)
def test_a_backfill_gets_each_forecast_with_the_time_at_which_it_was_out(
    forecasts, kind, days_later, minutes, entities
):
    _, newest = forecasts(kind, "2025-11-01", days_later * DAY)
    assert (len(newest), newest["age"].min()) == (24 * entities, minutes * MINUTE)
    assert list(newest["mean"]) == list(newest["timestamp"].map(operators_forecast))


@pytest.mark.parametrize("late", [2 * HOUR, 20 * DAY])
def test_entsoe_says_that_it_cannot_know_when_a_past_forecast_was_out(forecasts, late):
    batch, newest = forecasts("entsoe", "2025-11-01", late)
    assert sorted(set(newest["age"])) == [HOUR, 25 * HOUR]
    assert "can't be known" in batch.warnings[0]


def test_a_zone_that_publishes_late_is_told_of_and_can_be_dated_so(forecasts, server):
    server.entsoes_hour = 13
    batch, newest = forecasts("entsoe", "2025-11-01")
    assert len(newest) == 13 and "DK1: tomorrow's forecast was due at 10:00 and is not out" in batch.warnings[0]
    due = {"due": {"DK1": "13:00"}}
    assert forecasts("entsoe", "2025-11-01", keys=due)[0].warnings == []
    _, backfilled = forecasts("entsoe", "2025-11-01", 20 * DAY, keys=due)
    assert list(backfilled["timestamp"]) == list(newest["timestamp"])


@pytest.mark.parametrize("late", [2 * MINUTE, 20 * DAY], ids=["run", "backfill"])
@pytest.mark.parametrize(("subregions", "entity"), [(False, "CISO"), (True, "grid")])
def test_eias_forecast_is_of_the_whole_authority_and_only_of_today(forecasts, late, subregions, entity):
    keys = {"authority": "CISO", "subregions": subregions}
    _, newest = forecasts("eia", "2025-11-01", late, keys, total_name="grid")
    assert list(newest["timestamp"]) == hours("2025-11-01T15", "2025-11-02T04")
    assert list(newest["mean"]) == list(4 * newest["timestamp"].map(operators_forecast))
    assert set(newest["entity"]) == {entity}


def test_a_revised_load_of_elexons_holds(pull, server):
    def revised(answer):
        rows = json.loads(answer.body)["data"]
        earlier = [row | {"publishTime": row["startTime"], "initialDemandOutturn": 1} for row in rows]
        return Answer(json.dumps({"data": rows + earlier}))

    server.faults = [revised]
    assert_true_loads(pull({"kind": "elexon"}, "2026-03-28", "2026-04-05"), "elexon", "2026-03-28", "2026-04-05")


def test_no_cache_can_give_ercots_listing_of_an_hour_ago(forecasts, server):
    for late in (2 * MINUTE, HOUR):
        forecasts("ercot", "2025-11-01", late)
    first, second = (call.query for call in server.calls if "reportTypeId" in call.query)
    assert first != second


def test_a_late_run_does_not_pass_off_pjms_newer_forecast_as_its_origins(forecasts):
    batch, newest = forecasts("pjm", "2025-11-01", 2 * HOUR)
    assert (batch.rows["entity"].nunique(), newest["entity"].nunique(), newest["age"].min()) == (20, 9, 75 * MINUTE)


def test_an_hourly_forecast_stands_for_each_of_its_quarters(forecasts):
    _, newest = forecasts("isone", "2025-11-01", resolution="15min")
    assert newest["timestamp"].diff().max() == 15 * MINUTE
    assert list(newest["mean"]) == list(newest["timestamp"].map(operators_forecast))


def test_aemos_forecast_beside_loads_of_another_measure_is_warned_of(forecasts):
    batch, _ = forecasts("nemweb", "2025-11-01", loads={"kind": "aemo"})
    assert "TOTALDEMAND" in batch.warnings[0]


@pytest.mark.parametrize("kind", FEEDS)
def test_a_reply_that_is_not_as_documented_is_asked_for_again(pull, server, kind):
    server.faults = [
        Answer(""),
        Answer("<html><body>Down for maintenance</body></html>"),
        lambda a: replace(a, cut=True),
    ]
    assert_true_loads(pull({"kind": kind}, "2026-07-10T06", "2026-07-10T09"), kind, "2026-07-10T06", "2026-07-10T09")


@pytest.mark.parametrize("kind", FEEDS)
def test_a_reply_without_loads_is_a_hole_and_no_failure(pull, server, kind):
    server.gap = utc("2026-07-01"), server.now
    batch = pull({"kind": kind}, "2026-07-10T06", "2026-07-10T09")
    assert (len(batch.rows), batch.problems) == (0, [])
    assert (utc("2026-07-10T06"), utc("2026-07-10T09")) in batch.lacking


def test_a_time_without_its_offset_is_not_taken_for_utc(pull, server):
    server.faults = [lambda answer: Answer(answer.body.replace("-04:00", ""))] * 4
    with pytest.raises(SourceError, match="without its offset"):
        pull({"kind": "isone"}, "2026-07-10T06", "2026-07-10T09")


def test_pjms_errors_are_told(pull, server):
    server.faults = [Answer(json.dumps({"errors": [{"message": "No such field"}]}))]
    with pytest.raises(SourceError, match="No such field"):
        pull({"kind": "pjm"}, "2026-07-10T06", "2026-07-10T09")


@pytest.mark.parametrize(("kind", "variable"), [("isone", "ISONE_PASSWORD"), ("pjm", "PJM_API_KEY")])
def test_a_wrong_key_is_named_and_not_repeated(pull, monkeypatch, kind, variable):
    monkeypatch.setenv(variable, "wr0ng-wr0ng")
    with pytest.raises(SourceError, match=f"HTTP 401.*{variable}") as caught:
        pull({"kind": kind}, "2026-07-10T06", "2026-07-10T09")
    assert "wr0ng" not in str(caught.value) and "ZGVzaz" not in str(caught.value)
    monkeypatch.delenv(variable)
    with pytest.raises(InputError, match=rf"{variable} is not set.*\.com"):
        pull({"kind": kind}, "2026-07-10T06", "2026-07-10T09")
