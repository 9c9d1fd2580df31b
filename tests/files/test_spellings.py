"""The same readings, written in the ways that people and programs write them."""

import gzip
import io
import zipfile
from datetime import datetime, time

import pandas as pd
import pytest
from openpyxl import Workbook

from multiaplf.errors import InputError

TIDY = "timestamp,entity,load\n2024-01-31 13:00,A,1234.5\n2024-01-31 14:00,A,1300\n"
EXPECTED = [("2024-01-31 13:00", "A", 1234.5), ("2024-01-31 14:00", "A", 1300)]


@pytest.mark.parametrize(
    "stamp",
    [
        "2024-01-31T{}:00:00Z",
        "2024-01-31T{}:00:00.000+0000",
        "2024-01-31 {}:00:00 UTC",
        "2024-01-31T{}",
        "2024/1/31 {}:00",
        "31/01/2024 {}:00",
        "1/31/24 {}:00",
        "31.01.24 {}.00",
        "31-JAN-2024 {}:00",
        "31JAN2024:{}:00:00",
        '"Wed, 31 Jan 2024 {}:00:00 GMT"',
        '"January 31st, 2024 {}:00"',
        "31 janvier 2024 {}h00",
        "2024年1月31日 {}:00",
        "20240131{}",
        "20240131 {}00",
        "20240131T{}0000Z",
        "31.01.2024 {}:00 (GMT) - 31.01.2024 23:00 (GMT)",
    ],
)
def test_date_spellings(read, listing, stamp):
    text = f"timestamp,entity,load\n{stamp.format(13)},A,1234.5\n{stamp.format(14)},A,1300\n"
    assert listing(read(text)) == EXPECTED


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [
        ("time", "1/31/2024 1:00 PM", "1/31/2024 2:00 pm"),
        ("time", "2024-01-31T08:00-05:00", "2024-01-31T19:30+05:30"),
        ("time", "45322.54167", "45322.58333"),
        ("time", "1706706000", "1706709600"),
        ("ts", "1706706000000", "1706709600000"),
        ("date,time", "2024-01-31,13:00", "2024-01-31,14:00:00"),
        ("date,time", "2024-01-31,1 PM", "2024-01-31,2 PM"),
        ("date,time", "20240131,1300", "20240131,1400"),
        ("date,from,to", "2024-01-31,13:00,14:00", "2024-01-31,14:00,15:00"),
        ("date,interval", "2024-01-31,13:00 - 14:00", "2024-01-31,14:00 - 15:00"),
        ("date,interval", "2024-01-31,13:00-14:00", "2024-01-31,14:00-15:00"),
        ("date,HE", "2024-01-31,HE14", "2024-01-31,HE15"),
        ("date,hour ending", "2024-01-31,14:00", "2024-01-31,15:00"),
        ("year,month,day,hour", "2024,1,31,13", "2024,Jan,31,14"),
        ("interval_end", "2024-01-31 13:59:59", "2024-01-31 14:59:59"),
        ("time,tz", "2024-01-31 08:00,EST", "2024-01-31 09:00,EST"),
        ("time (UTC+1)", "2024-01-31 14:00", "2024-01-31 15:00"),
    ],
)
def test_ways_to_tell_the_time(read, listing, header, first, second):
    assert listing(read(f"{header},site,kW\n{first},A,1234.5\n{second},A,1300\n")) == EXPECTED


@pytest.mark.parametrize(
    "content",
    [
        TIDY.replace("\n", "\r"),
        TIDY.replace(",", "\t").encode("utf-16"),
        TIDY.replace(",", "|").encode("utf-16-le"),
        TIDY.replace(",", ";").replace("1234.5", "1.234,5"),
        TIDY.replace(",", ";").replace("1234.5", "1\xa0234,500").encode("cp1252"),
        TIDY.replace("1234.5", '"1,234.5"'),
        TIDY.replace(",", ", ").upper(),
        "sep=,\nLoad report\nExported,2024-02-01 09:00\n\n" + TIDY + "\n,,\nTotal,,2534.5\nSource: the utility\n",
        TIDY.replace("load\n", "load\n,,MW\n"),
        TIDY + TIDY,
        gzip.compress(TIDY.encode()),
    ],
)
def test_text_layouts(read, listing, content):
    assert listing(read(content)) == EXPECTED


def test_a_totals_row_under_dates_in_three_columns(read, listing):
    text = "site,year,month,day,hour,kW\nA,2024,1,31,13,1234.5\nA,2024,1,31,14,1300\nTotal,,2,62,27,2534.5\n"
    assert listing(read(text)) == EXPECTED


def test_a_bar_in_a_name_is_no_separator(read, listing):
    text = '"MTU","Area","Load"\n"31/01/2024 13:00 - 31/01/2024 14:00","BZN|FR","5"\n'
    assert listing(read(text)) == [("2024-01-31 13:00", "BZN|FR", 5)]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("name", ["Zürich", "ÅÄÖ", "€", "°C"])
def test_the_usual_encodings_need_no_option(read, name, encoding):
    assert set(read(TIDY.replace("A", name).encode(encoding)).rows["entity"]) == {name}


@pytest.mark.parametrize(("name", "encoding"), [("Łódź", "cp1250"), ("Москва Север", "cp1251")])
def test_another_encoding_is_named_by_the_option_that_the_note_gives(read, name, encoding):
    content = TIDY.replace("A", name).encode(encoding)
    assert any("--encoding" in note for note in read(content).notes)
    assert set(read(content, encoding=encoding).rows["entity"]) == {name}


def workbook(**sheets):
    book, content = Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(content)
    return content.getvalue()


def test_a_workbook_with_a_sheet_for_each_entity(read, listing):
    rows = [["Date", "Time", "Demand"], [datetime(2024, 1, 31), time(13), 1.234], [datetime(2024, 1, 31), time(14), 2]]
    content = workbook(Notes=[["Provisional figures"]], North=rows, South=rows[:2])
    north = [("2024-01-31 13:00", "North", 1.234), ("2024-01-31 14:00", "North", 2)]
    assert listing(read(content)) == sorted([*north, ("2024-01-31 13:00", "South", 1.234)])
    assert listing(read(content, sheet="north", name="North.xlsx")) == north


def test_a_zip_of_text_and_parquet(read, listing):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        archive.writestr("README.txt", "About these files")
        archive.writestr("a/1.csv", TIDY.replace("1300", "1"))
        archive.writestr("a/2.parquet", pd.read_csv(io.StringIO(TIDY))[1:].to_parquet())
    assert listing(read(content.getvalue())) == EXPECTED


def test_ambiguous_dates_are_asked_about(read, listing):
    text = "time,load\n03/04/2024 00:00,1\n03/04/2024 01:00,2\n"
    with pytest.raises(InputError, match=r"(?s)03/04/2024.*--date-order"):
        read(text)
    assert listing(read(text, date_order="day-first"))[0][0] == "2024-04-03 00:00"
    assert listing(read(text, name="20240304.csv"))[0][0] == "2024-03-04 00:00"
    assert listing(read(text + "03/05/2024 00:00,3\n"))[0][0] == "2024-03-04 00:00"


def test_an_ambiguous_decimal_mark_is_asked_about(read):
    text = "time;load\n2024-01-31 13:00;1.234\n"
    with pytest.raises(InputError, match=r"(?s)'1\.234'.*--decimal"):
        read(text)
    assert read(text, decimal="comma").rows["load"].item() == 1234
