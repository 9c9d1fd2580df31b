"""Clock changes, starts and ends, and readings finer than an hour."""

import numpy as np
import pandas as pd
import pytest

from multiaplf.errors import InputError
from multiaplf.settings.read_options import ReadOptions
from multiaplf.sources.files import read_bytes

NEW_YORK = "America/New_York"
CHANGES = ["2024-03-10", "2024-11-03"]


def local_hours(day, step="h"):
    """Three local days around `day`."""
    start = pd.Timestamp(day) - pd.Timedelta(days=1)
    return pd.date_range(start, start + pd.Timedelta(days=3), freq=step, tz=NEW_YORK, inclusive="left")


def table(header, stamps):
    return f"{header},load\n" + "".join(f"{stamp},{number}\n" for number, stamp in enumerate(stamps, 1))


def in_order(batch):
    return batch.rows.sort_values("timestamp")


def wall(stamps):
    return stamps.tz_localize(None)


def numbered(hours):
    return pd.Series(1, hours.date).groupby(level=0).cumsum()


WRITERS = {
    "starts": lambda hours: table("time", wall(hours)),
    "ends on the old clock": lambda hours: table("time", wall(hours) + pd.Timedelta(hours=1)),
    "ends on the new clock": lambda hours: table("time", wall(hours + pd.Timedelta(hours=1))),
    "24:00": lambda hours: table("time", [f"{hour:%Y-%m-%d} {hour.hour + 1:02}:00" for hour in hours]),
    "abbreviations": lambda hours: table("time", hours.strftime("%m/%d/%Y %H:%M %Z")),
    "hours by the clock": lambda hours: table("date,hour", [f"{hour.date()},{hour.hour + 1}" for hour in hours]),
    "hours from 0": lambda hours: table("date,hour", [f"{hour.date()},{hour.hour}" for hour in hours]),
    "hours elapsed": lambda hours: table("date,hour", [f"{day},{n}" for day, n in numbered(hours).items()]),
}


@pytest.mark.parametrize("day", CHANGES)
@pytest.mark.parametrize("writer", WRITERS)
def test_both_clock_changes(read, day, writer):
    hours = local_hours(day)
    rows = in_order(read(WRITERS[writer](hours), NEW_YORK))
    assert rows["timestamp"].tolist() == hours.tolist()
    assert rows["load"].tolist() == list(range(1, len(hours) + 1))


@pytest.mark.parametrize("arrange", [lambda rows: rows[::-1], lambda rows: rows * 2, lambda rows: sorted(rows * 2)])
def test_the_repeated_hour_in_reversed_and_doubled_files(read, arrange):
    header, *rows = table("time", wall(local_hours("2024-11-03"))).splitlines()
    assert in_order(read("\n".join([header, *arrange(rows)]), NEW_YORK))["load"].tolist() == list(range(1, 74))


@pytest.mark.parametrize("day", CHANGES)
@pytest.mark.parametrize("label", ["P{}", "{}"])
def test_a_row_for_each_day_with_46_and_50_periods(read, day, label):
    periods = local_hours(day, "30min")
    days = pd.DataFrame({"date": periods.date, "period": numbered(periods).to_numpy(), "load": range(len(periods))})
    text = days.pivot(index="date", columns="period", values="load").rename(columns=label.format).to_csv()
    rows = in_order(read(text, NEW_YORK))
    assert rows["timestamp"].tolist() == local_hours(day).tolist()
    assert rows["load"].tolist() == [2 * hour + 0.5 for hour in range(len(rows))]


def test_a_row_for_each_day_with_midnight_last(read):
    ends = [f"{hour % 24:02}:00" for hour in range(1, 25)]
    text = f"meter,date,{','.join(ends)},Total\n007,2024-01-31,{','.join(map(str, range(24)))},276\n"
    rows = in_order(read(text))
    assert (rows["timestamp"].dt.hour.tolist(), rows["load"].tolist()) == (list(range(24)), list(range(24)))
    assert (set(rows["timestamp"].dt.day), set(rows["entity"])) == ({31}, {"007"})


def test_a_day_that_ignores_the_spring_change_is_asked_about(read):
    text = table("time", pd.date_range("2024-03-10", periods=24, freq="h"))
    with pytest.raises(InputError, match=r"(?s)02:00, which America/New_York skipped.*--clock standard"):
        read(text, NEW_YORK)
    stamps = read(text, NEW_YORK, clock="standard").rows["timestamp"]
    assert stamps.tolist() == pd.date_range("2024-03-10 05:00Z", periods=24, freq="h").tolist()
    assert read(text, NEW_YORK, clock="local").rows["load"].tolist() == [1, 2, *range(4, 25)]


@pytest.mark.parametrize("step", ["h", "15min"])
@pytest.mark.parametrize("day", CHANGES)
@pytest.mark.parametrize("clock", ["local", "standard"])
def test_the_daily_shape_shows_the_clock_of_a_file_with_24_hours_in_every_day(read, clock, day, step):
    reach = pd.Timedelta(days=10)
    written = pd.date_range(pd.Timestamp(day) - reach, pd.Timestamp(day) + reach, freq=step, inclusive="left")
    local = written if clock == "local" else wall(written.tz_localize("Etc/GMT+5").tz_convert(NEW_YORK))
    noise = np.random.default_rng(0).normal(0, 1, len(written))
    load = 100 + 50 * ((local.hour >= 7) & (local.hour < 18)) + 20 * (local.hour == 6) + noise
    rows = read(pd.DataFrame({"time": written, "load": load}).to_csv(index=False), NEW_YORK).rows
    at_work = rows.loc[rows["load"] > 135, "timestamp"].dt.tz_convert(NEW_YORK).dt.hour
    assert (at_work.min(), at_work.max()) == (7, 17)


@pytest.mark.parametrize(
    "stamps",
    [
        ["00:00", "01:00 A", "01:00 B", "02:00"],
        ["00:00", "1A:00", "1B:00", "02:00"],
        ["00:00ED", "01:00ED", "01:00ES", "02:00ES"],
        ["00:00 S", "01:00 S", "01:00 W", "02:00 W"],
        ["00:00", "01:00", "02:00", "02:00"],
    ],
)
def test_the_repeated_hour_as_publishers_write_it(read, stamps):
    rows = in_order(read(table("start", [f"2024-11-03 {stamp}" for stamp in stamps]), NEW_YORK))
    assert (rows["timestamp"].dt.hour.tolist(), rows["load"].tolist()) == ([4, 5, 6, 7], [1, 2, 3, 4])


def test_an_unknown_zone_gives_way_to_the_option():
    text = b"time,load\n2024-01-31 00:00 XYZ,1\n"
    with pytest.raises(InputError, match='timezone = "ZONE"'):
        read_bytes(text, "a.csv", "loads", timezone="UTC")
    rows = read_bytes(text, "a.csv", "loads", timezone="UTC", options=ReadOptions(timezone=NEW_YORK)).rows
    assert rows["timestamp"].dt.hour.tolist() == [5]


def test_a_file_that_ignores_the_autumn_change_is_asked_about(read):
    text = table("time", pd.date_range("2024-11-03", periods=24, freq="h"))
    with pytest.raises(InputError, match=r"(?s)01:00 occurs once.*--clock standard"):
        read(text, NEW_YORK)
    first = {clock: read(text, NEW_YORK, clock=clock).rows["timestamp"][0].hour for clock in ("local", "standard")}
    assert first == {"local": 4, "standard": 5}


def test_tidy_stamps_are_starts_wherever_the_file_begins(read):
    text = table("timestamp", pd.date_range("2024-01-01 01:00", periods=24, freq="h"))
    assert read(text).rows["timestamp"][0].hour == 1
    assert read(text, stamps="end").rows["timestamp"][0].hour == 0


def test_quarters_over_the_spring_change_invent_no_hour(read):
    quarters = pd.date_range("2024-03-10 01:00", "2024-03-10 04:00", freq="15min", tz="America/Chicago")
    rows = read(table("timestamp", wall(quarters[:-1])), "America/Chicago").rows
    assert (rows["timestamp"].dt.hour.tolist(), rows["load"].tolist()) == ([7, 8], [2.5, 6.5])


def test_mixed_steps_are_averaged_and_a_partial_hour_is_marked(read):
    times = ["00:00", "01:00", "01:30", "02:00", "02:15", "02:30", "02:45", "03:00"]
    rows = read("timestamp,load\n" + "".join(f"2024-01-01 {time},100\n" for time in times)).rows
    assert (rows["load"].tolist(), rows["partial"].tolist()) == ([100] * 4, [False, False, False, True])


def test_half_hours_in_a_table_of_quarters_are_whole(read):
    quarters = pd.date_range("2024-01-01", periods=96, freq="15min")
    rows = read("time,kWh\n" + "".join(f"{at},{'' if at.minute % 30 else 1}\n" for at in quarters)).rows
    assert (rows["load"].tolist(), rows["partial"].any()) == ([2] * 24, False)


def test_a_change_of_step_is_no_gap(read):
    ends = pd.date_range("2024-01-01 00:05", periods=288, freq="5min")
    ends = ends.append(pd.date_range("2024-01-02 00:30", periods=48, freq="30min"))
    rows = read("time,kWh\n" + "".join(f"{end},1\n" for end in ends)).rows
    assert rows["load"].tolist() == pytest.approx([12] * 24 + [2] * 24)
    assert not rows["partial"].any()


@pytest.mark.parametrize(
    ("header", "unit", "options", "expected"),
    [
        ("MW", "", {}, 10),
        ("MWh", "", {}, 20),
        ("value,unit", ",kWh", {}, 20),
        ("usage (kW)", "", {}, 10),
        ("load", "", {"quantity": "energy"}, 20),
    ],
)
def test_power_is_averaged_and_energy_summed(read, header, unit, options, expected):
    text = f"time,{header}\n2024-01-01 00:00,5{unit}\n2024-01-01 00:30,15{unit}\n"
    assert read(text, **options).rows["load"].item() == expected


def test_hours_and_quarters_in_two_columns(read):
    text = table("date,hour,interval", [f"2024-01-31,{hour},{part}" for hour in (1, 2) for part in (1, 2, 3, 4)])
    rows = read(text).rows
    assert (rows["timestamp"].dt.hour.tolist(), rows["load"].tolist()) == ([0, 1], [2.5, 6.5])


def test_the_grid_follows_local_hours(read, listing):
    quarters = table("timestamp", pd.date_range("2024-01-01 00:30Z", periods=4, freq="15min"))
    assert listing(read(quarters, "Asia/Kolkata")) == [("2024-01-01 00:30", "meter", 2.5)]
    with pytest.raises(InputError, match="straddle the hours of Asia/Kolkata"):
        read(table("timestamp", pd.date_range("2024-01-01 00:00Z", periods=4, freq="h")), "Asia/Kolkata")


def test_the_files_zone_may_differ_from_the_workspaces(read):
    text = "timestamp,load\n2024-01-01 00:00,1\n2024-01-01 01:00Z,2\n"
    options = ReadOptions(timezone="Europe/Berlin")
    batch = read_bytes(text.encode(), "a.csv", "loads", timezone=NEW_YORK, options=options)
    assert batch.rows["timestamp"].dt.hour.tolist() == [23, 1]
