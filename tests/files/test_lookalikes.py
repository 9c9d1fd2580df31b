"""Columns, units and codes that look like something they are not, and our own output read back."""

import io

import pandas as pd
import pytest

from multiaplf.errors import InputError
from multiaplf.exports import write_csv

NOON = "2024-07-15 12:00"


def table(header, *rows):
    """Hourly rows from noon."""
    return f"time,{header}\n" + "".join(f"2024-07-15 {12 + n}:00,{row}\n" for n, row in enumerate(rows))


def noted(batch, text):
    return any(text in note for note in batch.notes)


@pytest.mark.parametrize(
    ("header", "row", "loads"),
    [
        ("Hall import,Mill import,Hall export", "9,3,1", [9, 3]),
        ("MTLF,Averaged Actual", "910,900", [900]),
        ("Real,Prevista,Programada", "900,910,920", [900]),
        ("本日実績(kW),予測値(kW),使用率(%),供給力(kW)", "900,910,75,1200", [900]),
        ("North (MW),South (MW),Utilisation (%)", "9,3,75", [9, 3]),
        ("Island Demand,North,South", "990,600,400", [600, 400]),
        ("Island Demand,North,South", "300,600,400", [300, 600, 400]),
    ],
)
def test_only_loads_become_entities(read, header, row, loads):
    assert read(table(header, row)).rows["load"].tolist() == loads


def test_an_empty_entity_is_left_out_with_a_note(read):
    assert noted(read(table("Hall,Mill,Shed", "1,,3")), "empty: 'Mill'")


def test_an_id_glued_to_capitals_names_the_entity(read, listing):
    assert listing(read(table("ABCid,kWh", "H7,2"))) == [(NOON, "H7", 2)]


@pytest.mark.parametrize(("unit", "load"), [("MWh/h", 8), ("kWh/hh", 16), ("MWh", 16)])
def test_energy_for_each_hour_is_power(read, unit, load):
    batch = read(f"time,Consumption ({unit})\n2024-07-15 12:00,8\n2024-07-15 12:30,8\n")
    assert batch.rows["load"].tolist() == [load]


@pytest.mark.parametrize(("header", "cell"), [("Eenheid", "kWh"), ("Read Type", "Active Import (kWh)")])
def test_a_unit_in_another_column_is_seen(read, header, cell):
    batch = read(f"time,value,{header}\n2024-07-15 12:00,8,{cell}\n2024-07-15 12:30,8,{cell}\n")
    assert batch.rows["load"].tolist() == [16]


@pytest.mark.parametrize("word", ["h", "시", "時"])
def test_hours_across_the_top_may_end_in_their_word(read, listing, word):
    hours = range(1, 25)
    text = f"date,{','.join(f'{hour}{word}' for hour in hours)}\n2024-07-15,{','.join(map(str, hours))}\n"
    assert listing(read(text))[12] == (NOON, "meter", 13)


def test_month_and_day_as_single_letters(read, listing):
    assert listing(read("Year,m,d,Time,load\n2024,7,15,12:00,1\n")) == [(NOON, "meter", 1)]


def test_a_zone_glued_to_a_name_is_seen(read, listing):
    text = "Interval,GMTIntervalEnd,load\n2024-07-15 08:00,2024-07-15 13:00,1\n"
    assert listing(read(text, "America/Chicago")) == [(NOON, "meter", 1)]


@pytest.mark.parametrize("head", ["Time (LST),temp", "Hours are local standard time\ntime,temp"])
def test_stated_standard_time_holds_in_summer(read, listing, head):
    text = f"{head}\n2024-07-15 07:00,20\n"
    assert listing(read(text, "America/Toronto", "weather"), "temperature") == [(NOON, None, 20)]
    assert read(text, "America/Toronto", "weather", clock="local").rows["timestamp"].dt.hour.tolist() == [11]


@pytest.mark.parametrize("header", ["Data;Godz.", "YYYYMMDD;HH"])
def test_packed_dates_under_other_names(read, listing, header):
    text = f"{header};load\n" + "".join(f"20240715;{hour};{hour}\n" for hour in range(1, 25))
    assert listing(read(text))[12] == (NOON, "meter", 13)


def test_codes_for_no_reading_are_not_averaged_in(read):
    text = "time,temp,pressure\n2024-07-15 12:00,20,999\n2024-07-15 12:20,-999,-9999\n2024-07-15 12:40,999.9,1001\n"
    batch = read(text, table="weather")
    assert batch.rows[["temperature", "pressure"]].to_numpy().tolist() == [[20, 1000]]
    assert noted(batch, "-999 in 'temp' is read as no reading")


def test_tenths_of_a_degree_are_not_taken_for_fahrenheit(read):
    with pytest.raises(InputError, match="tenths of °C"):
        read(table("temp", 20, 105, 210), table="weather")


def test_weather_columns_are_kept_or_listed(read):
    header = "tmpf,feel,cloud_index,Humidity (%),solar_power,Longitude (x),sky,line"
    batch = read(table(header, "50,32,2,80,7,-79,clear,4"), table="weather")
    kept = batch.rows.drop(columns="timestamp").iloc[0].to_dict()
    assert kept == {"temperature": 10, "feel": 0, "cloud_index": 2, "humidity_pct": 80}
    assert noted(batch, "not read as weather: 'solar_power', 'Longitude (x)', 'sky', 'line'.")


def test_weather_beside_a_temperature_for_each_place_is_listed(read):
    batch = read(table("temp_north,temp_south,wind_north", "5,6,3"), table="weather", series="separate")
    assert noted(batch, "not read as weather: 'wind_north'.")


@pytest.mark.parametrize(("kind", "value"), [("loads", "load"), ("weather", "temperature"), ("forecasts", "mean")])
def test_what_is_written_reads_back_unchanged(read, kind, value):
    names = ["=A1", "-1F", "+47", "@home", "-", "'s-Gravenhage", "007", "NA", 'Hall "B", east', "Zürich", "total"]
    hours = pd.date_range("2024-10-26 23:30Z", periods=3, freq="h", unit="us")
    rows = pd.MultiIndex.from_product([hours, names], names=["timestamp", "entity"]).to_frame(index=False)
    if kind != "loads":
        rows["issued_at"] = rows["timestamp"].dt.floor("D").where(rows.index % 2 == 0)
    rows[value] = rows.index / 7 - 1
    stream = io.StringIO()
    write_csv(rows, stream)
    back = read(stream.getvalue(), "Asia/Kolkata", kind).rows
    pd.testing.assert_frame_equal(back.astype({"entity": "str"}), rows, check_exact=True)


def test_an_apostrophe_in_parquet_is_part_of_the_name(read):
    content = pd.DataFrame({"timestamp": [NOON], "entity": ["'-1F"], "load": [1.0]}).to_parquet()
    assert read(content).rows["entity"].tolist() == ["'-1F"]


def test_exported_forecasts_read_back(read, listing):
    text = (
        "origin,timestamp,lead,entity,model,mean,std,q05,q97.5,quality,weather,kind,version,run_id\n"
        "2024-07-14T11:00:00Z,2024-07-15T12:00:00Z,26,'-1F,main,5.5,1,4,7,ok,forecast,live,1,3\n"
        "2024-07-14T11:00:00Z,2024-07-15T12:00:00Z,26,total,main,5.5,1,4,7,ok,none,backfill,1,3\n"
    )
    assert listing(read(text, table="forecasts"), "mean") == [(NOON, "-1F", 5.5), (NOON, "total", 5.5)]
