import json

import pandas as pd
import pytest
from services.fakes import acknowledgement, load_document
from services.replies import HOUR, Answer, true_load, utc

from multiaplf.errors import InputError, SourceError
from multiaplf.sources.connectors import eia

NYISO = {"kind": "nyiso"}
AEMO = {"kind": "aemo", "regions": ["NSW1"]}
EIA = {"kind": "eia", "authority": "PJM"}
ENTSOE = {"kind": "entsoe", "zones": {"DK1": "10YDK-1--------W"}}
NOON = utc("2024-05-01T12:00")


def assert_every_hour_once(batch, start, end, entities=1):
    hours = pd.date_range(utc(start), utc(end), freq="h", inclusive="left").repeat(entities)
    assert batch.problems == []
    assert list(batch.rows["timestamp"]) == list(hours)
    assert batch.rows["entity"].nunique() == entities
    assert list(batch.rows["load"]) == pytest.approx([true_load(hour) for hour in hours])
    assert "partial" not in batch.rows or not batch.rows["partial"].any()


def eia_page(*rows, total=None):
    data = [{"period": at, "respondent": "PJM", "value": value, "value-units": "megawatthours"} for at, value in rows]
    return Answer(json.dumps({"response": {"total": total or len(rows), "data": data}}))


@pytest.mark.parametrize("day", ["2025-03-09", "2025-11-02"])
def test_nyiso_crosses_a_clock_change(pull, day):
    assert_every_hour_once(pull(NYISO, f"{day}T00", f"{day}T20"), f"{day}T00", f"{day}T20", entities=11)


def test_nyiso_reads_the_last_week_by_day_and_the_rest_by_month(pull, server):
    assert_every_hour_once(pull(NYISO, "2026-06-29", "2026-07-17"), "2026-06-29", "2026-07-15T15", entities=11)
    assert [call.path[-3:] for call in server.calls] == ["zip"] * 2 + ["csv"] * 7


def test_nyiso_keeps_a_blank_load_and_leaves_out_a_stamp_between_hours(pull, server):
    rows = [("00:00", "5"), ("00:17", "99"), ("01:00", ""), ("02:00", "7")]
    lines = [f'"07/14/2026 {at}:00","EDT","WEST",61752,{load}' for at, load in rows]
    server.faults = [Answer("\n".join(['"Time Stamp","Time Zone","Name","PTID","Integrated Load"', *lines]))]
    batch = pull(NYISO, "2026-07-14T04", "2026-07-15T04")
    assert list(batch.rows["load"].fillna(-1)) == [5, -1, 7]
    assert "between hours: 1" in batch.notes[0]


def test_aemo_averages_both_steps_across_the_month_that_changed_them(pull):
    batch = pull(AEMO | {"regions": ["NSW1", "SA1"]}, "2021-09-29", "2021-10-04")
    assert_every_hour_once(batch, "2021-09-29", "2021-10-04", entities=2)


def test_aemo_follows_a_redirect(pull, server):
    moved = f"{server.url}/aemo/moved/PRICE_AND_DEMAND_202001_NSW1.csv"
    server.faults = [Answer(status=301, headers={"Location": moved})]
    assert_every_hour_once(pull(AEMO, "2020-01-05", "2020-01-06"), "2020-01-05", "2020-01-06")


def test_aemo_fills_adelaides_hours_across_two_files(pull):
    batch = pull(AEMO, "2020-01-31T10:30", "2020-01-31T18:30", settings={"timezone": "Australia/Adelaide"})
    hours = pd.date_range(utc("2020-01-31T10:30"), periods=8, freq="h")
    assert list(batch.rows["timestamp"]) == list(hours)
    assert list(batch.rows["load"]) == [(true_load(hour) + true_load(hour + HOUR)) / 2 for hour in hours]


def test_aemo_marks_an_hour_with_one_reading_partial(pull, server):
    server.faults = [Answer("REGION,SETTLEMENTDATE,TOTALDEMAND,RRP,PERIODTYPE\nSA1,2026/07/01 00:05,-12,1,TRADE\n")]
    rows = pull(AEMO | {"regions": ["SA1"]}, "2026-06-30T14", "2026-07-01").rows
    assert rows[["timestamp", "load", "partial"]].to_numpy().tolist() == [[utc("2026-06-30T14"), -12, True]]


def test_eia_period_marks_the_end_of_the_hour(pull, server):
    server.faults = [eia_page(("2024-01-01T01", "90"))]
    rows = pull(EIA, "2024-01-01", "2024-01-02").rows
    assert rows[["timestamp", "entity", "load"]].to_numpy().tolist() == [[utc("2024-01-01T00"), "PJM", 90]]


def test_eia_values_are_text_numbers_or_null(pull, server):
    server.faults = [eia_page(("2024-01-01T01", "90"), ("2024-01-01T02", None), ("2024-01-01T03", -5))]
    assert list(pull(EIA, "2024-01-01", "2024-01-02").rows["load"].fillna(0)) == [90, 0, -5]


def test_eia_pages_through_5004_rows_that_shuffle_unless_fully_sorted(pull, server, monkeypatch):
    monkeypatch.setattr(eia, "SPAN_DAYS", 100)
    end = (utc("2024-01-01") + 834 * HOUR).tz_localize(None)
    batch = pull({"kind": "eia", "authority": "miso", "subregions": True}, "2024-01-01", end)
    assert_every_hour_once(batch, "2024-01-01", end, entities=6)
    assert set(batch.rows["entity"]) == {"0001", "0004", "0006", "0027", "0035", "8910"}
    assert [call.query["offset"] for call in server.calls] == ["0", "5000"]


def test_eia_refuses_pages_that_fall_short_of_their_total(pull, server):
    server.faults = [eia_page(("2024-01-01T01", "90"), total=2)] * 4
    with pytest.raises(SourceError, match="1 distinct rows of a stated 2"):
        pull(EIA, "2024-01-01", "2024-01-02")


def test_eia_asks_again_for_an_empty_page(pull, server):
    server.faults = [eia_page(total=24)]
    assert_every_hour_once(pull(EIA, "2024-01-01", "2024-01-02"), "2024-01-01", "2024-01-02")


def test_eia_has_no_gap_between_spans(pull):
    batch = pull(EIA | {"names": {"pjm": "Mid-Atlantic"}}, "2024-01-01", "2024-03-10")
    assert_every_hour_once(batch, "2024-01-01", "2024-03-10")
    assert batch.rows["entity"][0] == "Mid-Atlantic"


def test_entsoe_backfills_90_days_from_a_server_that_refuses_more_than_28(pull, server):
    assert_every_hour_once(pull(ENTSOE, "2024-01-01", "2024-03-31"), "2024-01-01", "2024-03-31")
    assert len(server.calls) == 4


def test_entsoe_fills_a03_to_the_end_of_its_period_and_never_past_it(pull, server):
    periods = (NOON, NOON + 4 * HOUR, "PT60M", {1: 10, 3: 30}), (NOON + 6 * HOUR, NOON + 7 * HOUR, "PT60M", {1: 50})
    server.faults = [Answer(load_document(*periods, curve="A03"))]
    rows = pull(ENTSOE, "2024-05-01", "2024-05-02").rows
    assert dict(zip(rows["timestamp"].dt.hour, rows["load"], strict=True)) == {12: 10, 13: 10, 14: 30, 15: 30, 18: 50}


def test_entsoe_averages_each_resolution_and_marks_a_partial_hour(pull, server):
    given = [("PT60M", [1]), ("PT30M", [1, 2]), ("PT15M", [1, 2, 3, 4]), ("PT15M", [2])]
    periods = [
        (NOON + index * HOUR, NOON + (index + 1) * HOUR, resolution, dict.fromkeys(positions, 100))
        for index, (resolution, positions) in enumerate(given)
    ]
    server.faults = [Answer(load_document(*periods))]
    rows = pull(ENTSOE, "2024-05-01", "2024-05-02").rows
    assert list(rows["load"]) == [100] * 4
    assert list(rows["partial"]) == [False, False, False, True]


def test_entsoe_names_the_resolution_of_a_zone_that_is_finer_or_coarser_than_the_workspace(pull, server):
    [note] = pull(ENTSOE, "2024-05-01", "2024-05-02").notes
    assert 'resolution = "15min"' in note
    server.faults = [Answer(load_document((NOON, NOON + HOUR, "PT60M", {1: 99})))]
    batch = pull(ENTSOE, "2024-05-01", "2024-05-02", settings={"resolution": "15min"})
    assert (list(batch.rows["load"]), batch.problems) == ([99] * 4, [])
    assert 'resolution = "1h"' in batch.warnings[0]


def test_entsoe_reads_an_hour_given_twice_at_the_finer_resolution(pull, server):
    periods = (NOON, NOON + HOUR, "PT30M", {1: 10, 2: 20}), (NOON, NOON + HOUR, "PT60M", {1: 99})
    server.faults = [Answer(load_document(*periods))]
    assert list(pull(ENTSOE, "2024-05-01", "2024-05-02").rows["load"]) == [15]


@pytest.mark.parametrize("status", [200, 400])
def test_entsoe_tells_no_data_from_an_error_by_the_text(pull, server, status):
    server.faults = [Answer(acknowledgement(text), status) for text in ("No matching data found for X", "Bad domain")]
    assert pull(ENTSOE, "2024-05-01", "2024-05-02").rows.empty
    with pytest.raises(SourceError, match="Bad domain"):
        pull(ENTSOE, "2024-05-01", "2024-05-02")


@pytest.mark.parametrize("source", [NYISO, AEMO, EIA, ENTSOE], ids=lambda source: source["kind"])
def test_a_span_in_the_future_is_an_empty_batch(pull, source):
    batch = pull(source, "2026-08-01", "2026-08-05")
    assert (list(batch.rows), len(batch.rows), batch.problems) == (["timestamp", "entity", "load"], 0, [])


@pytest.mark.parametrize("source", [NYISO, AEMO], ids=lambda source: source["kind"])
def test_a_file_not_published_is_noted_and_no_failure(pull, server, source):
    server.faults = [Answer("<html>gone</html>", 404)]
    batch = pull(source, "2024-05-10", "2024-05-11")
    assert (len(batch.rows), batch.problems, len(batch.notes)) == (0, [], 1)


def test_a_repeat_changes_nothing_and_a_conflict_is_set_aside_or_refused(pull, server):
    rows = [("00:30", 100), ("01:00", 100), ("01:00", 100), ("01:30", 101), ("02:00", 101), ("02:00", 7)]
    lines = [f"NSW1,2020/01/05 {at}:00,{load},1,TRADE" for at, load in rows]
    server.faults = [Answer("\n".join(["REGION,SETTLEMENTDATE,TOTALDEMAND,RRP,PERIODTYPE", *lines]))] * 2
    batch = pull(AEMO, "2020-01-04", "2020-01-05")
    assert batch.rows[["load", "partial"]].to_numpy().tolist() == [[100, False], [101, True]]
    assert "2 readings conflict, first for NSW1 at 2020-01-04 15:30 UTC" in batch.problems[0]
    with pytest.raises(InputError, match="2 readings conflict"):
        pull(AEMO, "2020-01-04", "2020-01-05", strict=True)


def test_hourly_readings_are_shared_between_hours_that_start_at_half_past(pull):
    rows = pull(EIA, "2024-01-01T00:30", "2024-01-01T06:30", settings={"timezone": "America/St_Johns"}).rows
    hours = pd.date_range(utc("2024-01-01T00:30"), periods=6, freq="h")
    assert list(rows["load"]) == [(true_load(hour) + true_load(hour + HOUR)) / 2 for hour in hours]


def test_entsoe_numbers_may_have_a_comma_between_thousands(pull, server):
    server.faults = [Answer(load_document((NOON, NOON + 1000 * HOUR, "PT60M", {"1,000": "2,500.5"})))]
    rows = pull(ENTSOE, "2024-06-10", "2024-06-20").rows
    assert rows[["timestamp", "load"]].to_numpy().tolist() == [[NOON + 999 * HOUR, 2500.5]]


@pytest.mark.parametrize(("end", "now"), [(12, 40), (4, 4)], ids=["level for too long", "not out yet"])
def test_entsoe_invents_no_loads_in_a_period_that_outruns_its_values(pull, server, end, now):
    server.now = NOON + now * HOUR
    server.faults = [Answer(load_document((NOON, NOON + end * HOUR, "PT60M", {1: 10, 3: 30}), curve="A03"))]
    assert list(pull(ENTSOE, "2024-05-01", "2024-05-03").rows["load"]) == [10, 10, 30]


def test_eia_may_repeat_a_row(pull, server):
    server.faults = [eia_page(("2024-01-01T01", "90"), ("2024-01-01T01", "90"), ("2024-01-01T02", "91"))]
    assert list(pull(EIA, "2024-01-01", "2024-01-02").rows["load"]) == [90, 91]
