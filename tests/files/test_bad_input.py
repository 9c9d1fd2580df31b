"""Each fault gets one message with its place, cause and remedy; a run keeps the rest."""

import gzip
import io
import zipfile

import numpy as np
import pyarrow as pa
import pytest
from openpyxl import Workbook
from pyarrow import parquet

from multiaplf.errors import InputError
from multiaplf.sources.files import read_path
from multiaplf.sources.files.limits import LIMITS

HEADER = "timestamp,entity,load\n"
GOOD = ["2024-01-31 00:00,A,100\n", "2024-01-31 01:00,A,101\n", "2024-01-31 02:00,A,100\n"]
BAD_ROWS = {
    "2024-01-31 05:00,A,oops\n": "'oops' in 'load' is not a number",
    "2024-01-31 05:00,A,inf\n": "'inf' in 'load' is not a number",
    "2024-02-30 05:00,A,1\n": "'2024-02-30 05:00' in 'timestamp' is not a date",
    "9999-01-31 05:00,A,1\n": "is not a date",
    "yesterday,A,1\n": "'yesterday' in 'timestamp' is not a date",
    ",A,1\n": "'' in 'timestamp' is not a date",
    "2024-01-31 05:00,,1\n": "'entity' is empty",
    "2024-01-31 05:00,A,1,234\n": "more fields than the header",
    "2024-01-31 05:00,A\n": "too few fields",
    "2024-01-3\n": "too few fields",
    "2024-01-31 05:00,A,1\n2024-01-31 05:00,A,2\n": "conflicting duplicates: the reading of 'A' at 2024-01-31T05:00Z",
}


@pytest.mark.parametrize("place", [0, 1, 3])
@pytest.mark.parametrize("row", BAD_ROWS)
def test_a_bad_row_is_refused_or_set_aside(read, row, place):
    text = HEADER + "".join([*GOOD[:place], row, *GOOD[place:]])
    with pytest.raises(InputError, match=rf"^meter.csv, line {place + 2}: .*{BAD_ROWS[row]}"):
        read(text)
    batch = read(text, strict=False)
    assert batch.rows["load"].tolist() == [100, 101, 100]
    assert (len(batch.problems), batch.fingerprints) == (1, [])
    assert f"Set aside: {len(row.splitlines())} row" in batch.problems[0]


def test_many_bad_rows_at_the_top_are_no_title_block(read):
    with pytest.raises(InputError, match=r"line 2: 'n/a'.* 20 rows have this fault"):
        read(HEADER + "n/a,A,1\n" * 20 + "".join(GOOD))


def test_a_bad_cell_in_a_wide_row_costs_only_its_entity(read, listing):
    batch = read("time,A,B\n2024-01-31 00:00,1,oops\n2024-01-31 01:00,2,3\n", strict=False)
    assert [value for *_, value in listing(batch)] == [1, 2, 3]


def test_lines_are_counted_past_blank_rows_and_cells_with_breaks(read):
    with pytest.raises(InputError, match="line 5:"):
        read(HEADER + '2024-01-31 00:00,"A\nB",1\n\n2024-01-31 01:00,A,oops\n')


@pytest.mark.parametrize("strict", [True, False])
@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "it is empty"),
        (HEADER, "no rows of data"),
        ("entity,load\nA,1\n", "with a timestamp"),
        ("timestamp,entity,price\n2024-01-31 00:00,A,1\n", "no column 'load'"),
        ("timestamp,entity\n2024-01-31 00:00,A\n", "no column 'load'"),
        (HEADER + "2024-01-31 00:00,A,oops\n", "not a number"),
        ("date,load\n2024-01-30,1\n2024-01-31,2\n", "no column has hours"),
        ("time,A,A\n2024-01-31 00:00,1,2\n", "two columns are called 'A'"),
        ('time,load,note\n2024-01-31 00:00,1,"open\n2024-01-31 01:00,2,x\n', "never closed"),
        ("<!DOCTYPE html><html><body>Sign in</body></html>", "HTML"),
        (bytes(range(256)), "not a table"),
        (b"PAR1 cut off", "damaged"),
        (b"PK\x03\x04 cut off", "damaged"),
        (gzip.compress(HEADER.encode())[:-9], "damaged"),
    ],
)
def test_a_file_with_nothing_to_read_is_refused(read, content, cause, strict):
    with pytest.raises(InputError, match=f"^meter.csv.*{cause}"):
        read(content, strict=strict)


def zipped(content):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", content)
    return packed.getvalue()


@pytest.mark.parametrize(
    ("limit", "size", "content"),
    [
        ("bytes", 10, HEADER + GOOD[0]),
        ("unpacked bytes", 1000, zipped(HEADER + GOOD[0] * 100)),
        ("unpacked bytes", 1000, gzip.compress((HEADER + GOOD[0] * 100).encode())),
        ("nested archives", 1, zipped(zipped(HEADER + GOOD[0]))),
        ("columns", 2, HEADER + GOOD[0]),
        ("entities", 1, HEADER + GOOD[0] + GOOD[0].replace("A", "B")),
    ],
    ids=lambda given: given if given in LIMITS else "",
)
def test_limits(read, monkeypatch, limit, size, content):
    assert len(read(content).rows)
    monkeypatch.setitem(LIMITS, limit, size)
    with pytest.raises(InputError, match=f"{limit} or more, and the limit is {size:,}"):
        read(content)


def test_a_stray_cell_in_a_workbooks_far_corner_is_refused(read):
    book, content = Workbook(), io.BytesIO()
    book.active["A1"], book.active["XFD1000000"] = "timestamp", 1
    book.save(content)
    with pytest.raises(InputError, match="spreadsheet cells"):
        read(content.getvalue())


def test_a_small_parquet_file_of_very_many_rows_is_refused_from_its_footer(read, monkeypatch):
    content = io.BytesIO()
    parquet.write_table(pa.table({"load": np.zeros(100_000, np.int8)}), content)
    monkeypatch.setitem(LIMITS, "unpacked bytes", 500_000)
    monkeypatch.delattr(parquet, "ParquetFile")
    with pytest.raises(InputError, match="too large: it has 800,000 unpacked bytes"):
        read(content.getvalue())


@pytest.mark.parametrize("stamp", ["1970-01-01 00:00", "1900-01-01 00:00", "2099-01-31 00:00"])
def test_a_row_years_from_the_others_is_named(read, stamp):
    text = HEADER + f"{stamp},A,1\n" + "".join(f"2024-01-31 {hour:02}:00,A,{hour % 3}\n" for hour in range(24))
    with pytest.raises(InputError, match=f"line 2: '{stamp}' is more than a year from the other rows"):
        read(text)
    assert set(read(text, strict=False).rows["timestamp"].dt.year) == {2024}


def test_a_last_value_that_has_lost_digits_is_refused(read):
    text = HEADER + "".join(f"2024-01-31 {hour:02}:00,A,33{hour % 3}2.5\n" for hour in range(24))
    assert len(read(text.rstrip()).rows) == 24
    with pytest.raises(InputError, match="line 25: the file seems cut off"):
        read(text[:-5])


@pytest.mark.parametrize(("table", "name"), [("loads", "kWh"), ("forecasts", "MW"), ("weather", "Temp")])
def test_two_columns_of_one_name_beside_the_entities_are_refused(read, table, name):
    text = f"time,site,{name},{name}\n" + "".join(f"2024-01-31 0{h}:00,{s},1,2\n" for h in range(4) for s in "AB")
    with pytest.raises(InputError, match=f"it has '{name}', '{name}'. Rename or remove"):
        read(text, table=table)


def test_a_later_file_that_fills_a_second_column_of_loads_is_refused(tmp_path):
    for day, values in ((1, "1,"), (2, "1,2")):
        rows = "".join(f"2024-01-0{day} 0{hour}:00,{site},{values}\n" for hour in range(4) for site in "AB")
        (tmp_path / f"{day}.csv").write_text("time,site,Hall kW,Hall demand\n" + rows)
    with pytest.raises(InputError, match=r"2\.csv: 'site' names the entities.*'Hall kW', 'Hall demand'"):
        read_path(tmp_path, "loads", timezone="UTC")
