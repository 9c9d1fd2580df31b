"""Entities, loads, totals, forecasts and weather among a table's columns."""

import numpy as np
import pandas as pd
import pytest

from multiaplf.errors import InputError
from multiaplf.sources.files import read_frame

HOURS = pd.date_range("2024-01-31", periods=4, freq="h", name="time")
A, B, C = np.array([1.5, 2, 3, 4]), np.array([10, 30, 20, 40]), np.array([7, 5, 9, 6])


def wide(columns):
    return pd.DataFrame(columns, index=HOURS).to_csv()


def first_hour(batch, value="load"):
    rows = batch.rows[batch.rows["timestamp"] == batch.rows["timestamp"].min()]
    return dict(zip(rows["entity"], rows[value], strict=True))


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"North (MW)": A, "South (MW)": B, "Total": A + B}, {"North": 1.5, "South": 10}),
        ({"North": A, "South": B, "Total Load": A + B}, {"North": 1.5, "South": 10}),
        ({"A": A, "B": B, "C": C, "Grid": A + B + C}, {"A": 1.5, "B": 10, "C": 7}),
        ({"A": A, "B": 2 * A, "C": 3 * A}, {"A": 1.5, "B": 3, "C": 4.5}),
        ({"A": A, "A forecast": B, "B": C, "temperature": C, "holiday": 0}, {"A": 1.5, "B": 7}),
        ({"DE": A, "NO": B, "ND": C}, {"DE": 1.5, "NO": 10, "ND": 7}),
        ({"x": A, "y": B}, {"x": 1.5, "y": 10}),
        ({"001": A, "002": B}, {"001": 1.5, "002": 10}),
        ({"zone_1": B, "zone_2": C}, {"zone_1": 10, "zone_2": 7}),
        ({"City": B, "Campus": C}, {"City": 10, "Campus": 7}),
        ({"load_1": A, "load_2": B}, {"load_1": 1.5, "load_2": 10}),
        ({"Demand": A, "Wind": B, "Nuclear": C}, {"meter": 1.5}),
        ({"Total Load": A, "Hydro": B, "Nuclear": C}, {"meter": 1.5}),
    ],
)
def test_which_columns_are_entities(read, columns, expected):
    assert first_hour(read(wide(columns))) == expected


def test_rival_load_columns_are_asked_about(read):
    text = wide({"Demand": A, "Net load": B})
    with pytest.raises(InputError, match=r"(?s)--load-column Demand.*--load-column 'Net load'"):
        read(text)
    assert first_hour(read(text, load_columns="net load", entity_name="Site")) == {"Site": 10}


def test_entities_over_a_second_header_row(read):
    text = ",North,,South,\ntime,load,forecast,load,forecast\n2024-01-31 00:00,1,2,3,4\n"
    assert first_hour(read(text)) == {"North": 1, "South": 3}
    assert first_hour(read(text, table="forecasts"), "mean") == {"North": 2, "South": 4}


def test_a_column_that_says_what_each_row_measures(read):
    text = "period,respondent,type,value\n" + "".join(
        f"2024-01-31T0{hour},X,{kind},{value}\n"
        for hour in (0, 1)
        for kind, value in (("Demand", 1), ("Day-ahead demand forecast", 2), ("Net generation", 3))
    )
    assert first_hour(read(text)) == {"X": 1}
    assert first_hour(read(text, table="forecasts"), "mean") == {"X": 2}


def test_measures_in_code_are_not_taken_for_entities(read):
    text = "time,area,type,value\n" + "".join(f"{at},X,{k},{len(k)}\n" for at in HOURS for k in ("D", "NG"))
    with pytest.raises(InputError, match=r"(?s)conflicting duplicates.*--only type=D"):
        read(text)


def test_columns_in_code_are_not_taken_for_places(read):
    with pytest.raises(InputError, match="--temperature-column"):
        read(wide({"TT_TU": A, "RF_TU": 80}), table="weather")


def test_tidy_entities_and_values_are_untouched(read):
    loads = {"007": 0, "7": -5, "NA": 1.5e9, "nan": 5, "total": 1.5e9, "Total": 0}
    text = "timestamp,entity,load\n" + "".join(f"2024-01-31 00:00,{name},{load}\n" for name, load in loads.items())
    assert first_hour(read(text)) == loads


@pytest.mark.parametrize("slip", ["HALL", "Hall.", "Ｈａｌｌ"])
def test_a_name_that_is_mistyped_in_a_few_rows_makes_no_entity(read, slip):
    rows = pd.DataFrame({"timestamp": pd.date_range("2024-01-31", periods=48, freq="h"), "entity": "Hall", "load": 1})
    rows.loc[[0, 9], "entity"] = slip
    assert read(rows.to_csv(index=False)).rows["entity"].tolist() == ["Hall"] * 48


def test_ids_that_differ_only_in_case_are_two_entities_and_a_question(read):
    text = "timestamp,entity,load\n2024-01-31 00:00,aB3x,1\n2024-01-31 01:00,Ab3X,2\n2024-01-31 02:00, Ab3X ,3\n"
    batch = read(text)
    assert batch.rows["entity"].tolist() == ["aB3x", "Ab3X", "Ab3X"]
    assert ['[entities.Ab3X] aliases = ["aB3x"]' in finding.text for finding in batch.findings] == [True]
    assert read(text + "2024-01-31 02:00,aB3x,4\n").findings == []
    assert read(text, only="entity=aB3x").rows["load"].tolist() == [1]


@pytest.mark.parametrize(
    ("header", "reading", "options"),
    [("Temp (°F)", 50, {}), ("t2m", 283.15, {}), ("temperature", 10, {}), ("temp", 50, {"temperature_unit": "F"})],
)
def test_temperature_becomes_celsius(read, header, reading, options):
    rows = read(
        wide({header: reading, "dew_point": reading, "load": A, "Wind Speed": 3}), table="weather", **options
    ).rows
    assert rows.drop(columns="timestamp").iloc[0].to_dict() == pytest.approx(
        {"temperature": 10, "dew_point": 10, "wind_speed": 3}
    )


def test_a_doubtful_temperature_unit_is_asked_about(read):
    with pytest.raises(InputError, match="--temperature-unit"):
        read(wide({"temp": [30, 40, 50, 52]}), table="weather")


def test_weather_with_a_column_for_each_place(read):
    assert first_hour(read(wide({"North": A, "South": C}), table="weather"), "temperature") == {
        "North": 1.5,
        "South": 7,
    }


def test_vintages_and_an_observation_of_one_hour(read):
    issues = ["2024-01-29 06:00", "2024-01-30 06:00", ""]
    text = "issued_at,timestamp,temperature\n" + "".join(f"{at},2024-01-31 00:00,{n}\n" for n, at in enumerate(issues))
    rows = read(text, "Europe/Berlin", "weather").rows
    assert rows["issued_at"].tolist() == [pd.Timestamp("2024-01-29 05:00Z"), pd.Timestamp("2024-01-30 05:00Z"), pd.NaT]
    assert rows["temperature"].tolist() == [0, 1, 2]


def test_an_origin_dates_a_forecast(read):
    text = "origin,timestamp,lead,entity,mean,q05\n2024-01-30T11:00Z,2024-01-31T00:00Z,14,A,5,4\n"
    [row] = read(text, table="forecasts").rows.to_dict("records")
    assert (row["issued_at"], row["mean"]) == (pd.Timestamp("2024-01-30 11:00Z"), 5)


@pytest.mark.parametrize(
    "shape",
    [
        lambda frame: frame,
        lambda frame: frame.rename_axis(None).tz_convert("CET"),
        lambda frame: frame.convert_dtypes(dtype_backend="pyarrow").tz_convert("Asia/Tokyo").tz_localize(None),
        lambda frame: frame.stack().rename_axis(["timestamp", "entity"]).to_frame("load"),
        lambda frame: frame.reset_index().melt("time", var_name="meter_id", value_name="kw").astype(object),
    ],
)
def test_frames_of_any_shape_are_read_and_left_alone(shape):
    frame = shape(pd.DataFrame({1: A, 2: B}, index=HOURS.tz_localize("UTC")))
    before = frame.copy()
    batch = read_frame(frame, "the frame", "loads", timezone="Asia/Tokyo")
    assert first_hour(batch) == {"1": 1.5, "2": 10}
    assert batch.rows["timestamp"].min() == pd.Timestamp("2024-01-31 00:00Z")
    assert batch.rows["timestamp"].dtype == "datetime64[us, UTC]"
    batch.rows.loc[:, "load"] = 0
    pd.testing.assert_frame_equal(frame, before)
