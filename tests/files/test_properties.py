"""Whatever is written can be read back, and whatever is damaged gets a message."""

import contextlib

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from multiaplf.errors import InputError, Question
from multiaplf.settings.read_options import ReadOptions
from multiaplf.sources.files import read_bytes

seeded = settings(derandomize=True, deadline=None, database=None)
SAMPLES = [
    b"timestamp,entity,load\n2024-11-03 01:00,A,1\n2024-11-03 01:00,A,2\n2024-11-03 02:00,B,3.5\n",
    b"Report\n\nDatum;Zeit;Last [kWh];Temp\n30.03.2024;23:30;1.234,5;4\n30.03.2024;24:00;7,25;-3\nSumme;;9\n",
    b'"date","hour ending",North,South,Total\n03/10/2024,1,1,2,3\n03/10/2024,2,"1,000",2,1002\n03/11/2024,4,1,,1\n',
    b"issued_at\ttime\ttemperature\tforecast\n2024-01-30T06:00Z\t2024-01-31T00:52-05:00\t5\t6\n",
]
SPLICES = [b"", b",", b";", b"\n", b"\r", b'"', b"0", b"99", b"-", b":", b" ", b".", b"\x00", b"\xff", b"e9", b"Z"]


ZONES = ["America/New_York", "Europe/Berlin", "Asia/Kolkata", "Australia/Adelaide", "UTC"]
DAYS = ["2024-01-02", "2024-03-09", "2024-03-30", "2024-04-06", "2024-07-20", "2024-10-26", "2024-11-02"]
NAMES = ["Nörd", "Süd", "Town Hall", "Pump Station", "Wind Hill", "Gas Works", "Load Dock", "aB3x", "Ab3X", "007", "DE"]
DATES = ["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%d/%m/%Y", "%d %b %Y"]
CLOCKS = ["%H:%M", "%H:%M:%S", "%I:%M %p"]


def written(random):
    """Random loads in a random layout: the file, its zone, and the hourly loads that it holds."""

    def pick(choices):
        return choices[random.integers(len(choices))]

    def chance():
        return random.random() < 0.5

    zone, per_hour, day = pick(ZONES), pick([1, 2, 4]), pd.Timestamp(pick(DAYS))
    step, last = pd.Timedelta(hours=1 / per_hour), day + pd.Timedelta(days=random.integers(2, 5))
    starts = pd.date_range(day, last, freq=step, tz=zone, inclusive="left")
    names = random.choice(NAMES, random.integers(2, 5), replace=False).tolist()
    power = pd.DataFrame(random.uniform(0.1, 1, (len(starts), len(names))) * 10.0 ** random.integers(1, 5), None, names)
    power = power.round(random.integers(0, 3))
    unit = pick(["kW", "kWh"])
    date, clock, ends = pick(DATES), pick(CLOCKS), starts + step
    periods = pd.Series(1, starts.date).groupby(level=0).cumsum().to_numpy()
    times = pick(
        [
            {"time": starts.strftime(f"{date} {clock}")},
            {"timestamp": starts.tz_convert("UTC").strftime("%Y-%m-%dT%H:%MZ")},
            {"Interval end": ends.strftime("%Y-%m-%d %H:%M%z")},
            {"Date": starts.strftime(date), "Start": starts.strftime(clock)},
            {"Date": starts.strftime(date), "Period": periods},
            {"Alku": starts.strftime(f"{date} {clock}"), "Loppu": ends.strftime(f"{date} {clock}")},
            {"time": starts.strftime(f"{date} {clock}"), "Seen": (ends + 3 * step).strftime(f"{date} {clock}")},
        ]
    )
    table = pd.concat([pd.DataFrame(times), power / (per_hour if unit == "kWh" else 1)], axis=1)
    if chance():
        table = table.melt(list(times), var_name=pick(["entity", "Site", "Kohde"]), value_name=unit)
    else:
        table = table.rename(columns={name: f"{name} ({unit})" for name in names})
    table = table.assign(**{"Temperature (°C)": 4.5} if chance() else {}, **{"Status": "ok"} if chance() else {})
    separator, decimal = pick([(",", "."), (";", ","), (";", "."), ("\t", ".")])
    text = "Load report\n\n" * chance() + table.to_csv(index=False, sep=separator, decimal=decimal)
    hourly = power.set_axis(starts.tz_convert("UTC")).groupby(np.arange(len(starts)) // per_hour).mean()
    return text.encode(pick(["utf-8-sig", "utf-16", "cp1252"])), zone, hourly.set_axis(starts[::per_hour])


def readings(content, zone, options):
    """The one reading; or, if there is a question, those of all its answers."""
    try:
        return [read_bytes(content, "loads.csv", "loads", timezone=zone, options=ReadOptions(**options)).rows]
    except Question as question:
        assert len(question.answers) > 1
        return [rows for answer in question.answers for rows in readings(content, zone, options | answer.options)]


def holds(rows, wanted):
    found = rows.pivot(index="timestamp", columns="entity", values="load")
    is_whole = (found.index.tolist(), set(found)) == (wanted.index.tolist(), set(wanted))
    return is_whole and np.allclose(found[wanted.columns], wanted)


@pytest.mark.parametrize("seed", [*range(20), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(20, 120))])
def test_written_loads_come_back_or_a_question_does_whose_answer_gives_them(seed):
    content, zone, wanted = written(np.random.default_rng(seed))
    assert any(holds(rows, wanted) for rows in readings(content, zone, {}))


@pytest.mark.slow
@settings(seeded, max_examples=100)
@given(
    content=st.sampled_from(SAMPLES),
    edits=st.lists(st.tuples(st.integers(0, 110), st.integers(0, 6), st.sampled_from(SPLICES)), max_size=4),
    table=st.sampled_from(["loads", "weather", "forecasts"]),
    strict=st.booleans(),
)
def test_damaged_files_give_sound_rows_or_a_message(content, edits, table, strict):
    for start, length, splice in edits:
        content = content[:start] + splice + content[start + length :]
    with contextlib.suppress(InputError):
        rows = read_bytes(content, "loads.csv", table, timezone="America/New_York", strict=strict).rows
        assert (rows["timestamp"] == rows["timestamp"].dt.floor("h")).all()
        assert not rows.duplicated([key for key in ("timestamp", "entity", "issued_at") if key in rows]).any()
        assert not np.isinf(rows.select_dtypes("number")).any(axis=None)
