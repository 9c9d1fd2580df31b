"""The connectors on replies that others recorded from the live services."""

import json

import pytest
from services.replies import HOUR, Answer, utc

from multiaplf.errors import SourceError

ENTSOE = {"kind": "entsoe", "zones": {"zone": "10YDK-1--------W"}}
TEMPERATURE = {"kind": "open-meteo", "variables": ["temperature"]}
ONE_PLACE = {"entities": {"A": {"locations": [{"latitude": -12.46, "longitude": -130.84}]}}}


@pytest.fixture
def replay(server, shared):
    def replay(name, status=200):
        server.faults.append(Answer((shared / "replies" / name).read_bytes(), status))
        return server.faults[-1]

    return replay


@pytest.mark.parametrize(
    ("day", "first", "loads"),
    [
        ("20250309", "2025-03-09T05", [4849.0265, 4681.5604, 4582.644, 4538.7322]),
        ("20251102", "2025-11-02T04", [4353.5113, 4178.7691, 4045.3607, 3960.8786, 3914.4096, 3916.5619]),
    ],
)
def test_nyiso_clock_changes(pull, server, replay, day, first, loads):
    replay(f"nyiso/{day}palIntegrated_extract.csv")
    server.now = utc(f"{day}T20")
    city = pull({"kind": "nyiso"}, first, f"{day}T20").rows.query("entity == 'N.Y.C.'")
    assert list(city["timestamp"]) == [utc(first) + index * HOUR for index in range(len(loads))]
    assert list(city["load"]) == pytest.approx(loads)


def test_aemo_keeps_market_time_while_sydneys_clocks_change(pull, replay):
    replay("aemo/PRICE_AND_DEMAND_202010_NSW1_extract.csv")
    rows = pull({"kind": "aemo", "regions": ["NSW1"]}, "2020-10-02", "2020-10-05").rows
    assert list(rows["timestamp"]) == [utc("2020-10-03T13") + index * HOUR for index in range(7)]
    assert rows["load"][0] == pytest.approx((6766 + 6730.48) / 2)


def test_eia_rows_as_text(pull, server, replay):
    reply = replay("eia/region_data_rows_extract.json")
    reply.body = json.dumps({"response": {"total": "7", "data": json.loads(reply.body)}})
    server.now = utc("2026-10-02")
    rows = pull({"kind": "eia", "authority": "PJM"}, "2026-10-01", "2026-10-02").rows.set_index("entity")
    assert (rows["timestamp"]["PJM"], rows["load"]["PJM"]) == (utc("2026-10-01T15"), 97737)


def test_eia_envelope_whose_total_is_wrong_is_refused_until_corrected(pull, replay):
    for _ in range(4):
        replay("eia/region_data_bpat_edited.json")
    with pytest.raises(SourceError, match="2 distinct rows of a stated 3"):
        pull({"kind": "eia", "authority": "BPAT"}, "2023-05-01", "2023-05-02")
    reply = replay("eia/region_data_bpat_edited.json")
    reply.body = reply.body.replace(b'"total": 3', b'"total": 2')
    assert list(pull({"kind": "eia", "authority": "BPAT"}, "2023-05-01", "2023-05-02").rows["load"]) == [4792, 6215]


@pytest.mark.parametrize(
    ("name", "first", "hours"),
    [("actual_load_dk1_a01", "2023-12-28T15", 47), ("load_forecast_dk2_a01", "2023-12-27T23", 96)],
)
def test_entsoe_periods(pull, replay, name, first, hours):
    replay(f"entsoe/{name}.xml")
    rows = pull(ENTSOE, "2023-12-20", "2024-01-05").rows
    assert list(rows["timestamp"]) == [utc(first) + index * HOUR for index in range(hours)]
    assert rows["load"].between(1000, 4000).all()


def test_entsoe_a03_series_of_a_few_points_is_not_drawn_out_over_three_days(pull, replay):
    reply = replay("entsoe/generation_fi_a03_15min.xml")
    head, *series = reply.body.decode().removesuffix("\n").removesuffix("</GL_MarketDocument>").split("<TimeSeries>")
    reply.body = f"{head}<TimeSeries>{min(series, key=len)}</GL_MarketDocument>"
    rows = pull(ENTSOE, "2025-10-20", "2025-10-30").rows
    assert reply.body.count("<Point>") < 10
    assert (len(rows), rows["partial"].sum()) == (3, 3)


@pytest.mark.parametrize(
    ("name", "start", "end", "hours"),
    [("archive_hourly", "2022-12-29T09", "2022-12-31", 24), ("forecast_hourly", "2023-10-25T03", "2023-11-03", 168)],
)
def test_open_meteo_hours(pull, replay, name, start, end, hours):
    served = json.loads(replay(f"open-meteo/{name}.json").body)["hourly"]["temperature_2m"]
    rows = pull(TEMPERATURE, start, end, settings=ONE_PLACE).rows
    assert list(rows["timestamp"]) == [utc(start) + index * HOUR for index in range(hours)]
    assert list(rows["temperature"]) == served


def test_open_meteo_error_gives_its_reason(pull, replay):
    replay("open-meteo/error_400.json", 400)
    with pytest.raises(SourceError, match=r"HTTP 400.*Cannot initialize TemperatureUnit"):
        pull(TEMPERATURE, "2020-01-01", "2020-01-02", settings=ONE_PLACE)


def test_nyiso_forecast_without_its_time_is_dated_when_it_was_due(pull, server, replay):
    replay("nyiso/20250219isolf.csv")
    server.now = utc("2025-02-21")
    batch = pull({"kind": "nyiso"}, "2025-02-19T05", "2025-02-20T05", table="forecasts")
    assert batch.rows.iloc[0].to_dict() == {
        "timestamp": utc("2025-02-19T05"),
        "entity": "CAPITL",
        "issued_at": utc("2025-02-18T14"),
        "mean": 1492,
    }
    assert len(batch.rows) == 11 * 144 and "can't be known" in batch.warnings[0]


def test_entsoe_forecast(pull, replay):
    replay("entsoe/load_forecast_dk2_a01.xml")
    rows = pull(ENTSOE, "2023-12-27", "2024-01-01", table="forecasts").rows
    assert rows.loc[0, ["timestamp", "issued_at", "mean"]].tolist() == [
        utc("2023-12-27T23"),
        utc("2023-12-27T09"),
        1554,
    ]
    assert len(rows) == 96
