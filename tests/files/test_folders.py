"""Folders and globs: revisions, split hours, bad files and what need not be read again."""

import numpy as np
import pandas as pd
import pytest

from multiaplf.errors import InputError
from multiaplf.settings.read_options import ReadOptions
from multiaplf.sources.files import read_path


def write(path, readings, header="timestamp,entity,load", entity="A,"):
    path.write_text(header + "\n" + "".join(f"2024-01-31 {time},{entity}{load}\n" for time, load in readings.items()))


def loads(path, **arguments):
    return read_path(path, "loads", **{"timezone": "UTC", **arguments})


def values(batch):
    return batch.rows.sort_values(["timestamp", "entity"])["load"].tolist()


def test_a_later_file_revises_but_does_not_erase(tmp_path):
    write(tmp_path / "day2.csv", {"00:00": 1, "01:00": 2})
    write(tmp_path / "day10.csv", {"00:00": 5, "01:00": "", "02:00": 3})
    (tmp_path / "~$day2.csv").write_text("an editor's lock file")
    batch = loads(tmp_path)
    assert values(batch) == [5, 2, 3]
    assert any("revision" in note for note in batch.notes)


def test_an_hour_split_between_files_is_whole_even_if_one_was_seen(tmp_path):
    write(tmp_path / "1.csv", {"00:00": 9, "00:15": 9, "00:30": 9, "00:45": 9, "01:00": 1})
    first = loads(tmp_path)
    write(tmp_path / "2.csv", {"01:15": 2, "01:30": 3, "01:45": 4})
    second = loads(tmp_path, seen=frozenset(first.fingerprints))
    assert (first.rows["partial"].tolist(), values(loads(tmp_path))) == ([False, True], [9, 2.5])
    assert (values(second), second.rows["partial"].tolist()) == ([2.5], [False])


def test_an_hour_restated_at_another_step_replaces_its_quarters(tmp_path):
    write(tmp_path / "1.csv", {"00:00": 1, "00:15": 1, "00:30": 1, "00:45": 1})
    write(tmp_path / "2.csv", {"00:00": 7})
    assert values(loads(tmp_path)) == [7]


def test_a_file_is_skipped_until_it_or_its_reading_changes(tmp_path):
    write(tmp_path / "a.csv", {"00:00": 1})
    seen = frozenset(loads(tmp_path).fingerprints)
    nothing = loads(tmp_path, seen=seen).rows
    assert (len(nothing), list(nothing)) == (0, ["timestamp", "entity", "load"])
    assert values(loads(tmp_path, seen=seen, timezone="Europe/Paris")) == [1]
    assert values(loads(tmp_path, seen=seen, options=ReadOptions(stamps="end"))) == [1]
    write(tmp_path / "a.csv", {"00:00": 2})
    assert values(loads(tmp_path, seen=seen)) == [2]


def test_a_file_that_is_read_again_for_its_problems_undoes_no_revision(tmp_path):
    write(tmp_path / "1.csv", {"00:00": 1, "01:00": "oops"})
    write(tmp_path / "2.csv", {"00:00": 2})
    seen = frozenset(loads(tmp_path, strict=False).fingerprints)
    assert values(loads(tmp_path, strict=False, seen=seen)) == [2]


def test_a_bad_file_is_refused_or_set_aside(tmp_path):
    write(tmp_path / "good.csv", {"00:00": 1})
    (tmp_path / "bad.csv").touch()
    with pytest.raises(InputError, match=r"bad\.csv: it is empty"):
        loads(tmp_path)
    batch = loads(tmp_path, strict=False)
    assert (values(batch), len(batch.problems), len(batch.fingerprints)) == ([1], 1, 1)


def test_files_of_one_series_are_named_without_their_dates(tmp_path):
    folder = tmp_path / "meters [new]"
    folder.mkdir()
    for name, time in (("hall_2024-01", "00:00"), ("hall_2024-02", "01:00"), ("meter 17 (2)", "00:00")):
        write(folder / f"{name}.csv", {time: 1}, "time,kWh", "")
    assert sorted(loads(folder / "*.csv").rows["entity"]) == ["hall", "hall", "meter 17"]


def test_what_one_file_shows_holds_for_those_before_it(tmp_path):
    (tmp_path / "1.csv").write_text("time;temp\n02/01/2024 00:00;32\n")
    (tmp_path / "2.csv").write_text("time;temp\n20/07/2024 00:00;86\n")
    rows = read_path(tmp_path, "weather", timezone="UTC").rows
    assert (rows["timestamp"].dt.month.tolist(), rows["temperature"].tolist()) == ([1, 7], [0, 30])


def test_a_file_that_may_be_written_like_either_of_two_others_is_refused(tmp_path):
    for name, day in {"1": "03/04", "2": "20/01", "3": "01/21"}.items():
        (tmp_path / f"{name}.csv").write_text(f"time,load\n{day}/2024 00:00,1\n")
    with pytest.raises(InputError, match=r"1\.csv: .*more than one way"):
        loads(tmp_path)


def test_only_the_files_that_share_hours_with_a_changed_one_are_read_again(tmp_path):
    write(tmp_path / "1.csv", {"00:00": 1, "01:00": 1})
    write(tmp_path / "2.csv", {"01:00": 2, "02:00": 2})
    write(tmp_path / "3.csv", {"05:00": 3})
    seen = frozenset(loads(tmp_path).fingerprints)
    write(tmp_path / "1.csv", {"00:00": 4, "01:00": 4})
    assert values(loads(tmp_path, seen=seen)) == [4, 2]


def test_a_count_runs_on_from_file_to_file(tmp_path):
    counts = pd.Series(500 + np.arange(48) ** 2.0, pd.date_range("2024-01-31", periods=48, freq="h", name="time"))
    counts[:24].rename("kWh").to_csv(tmp_path / "meter 2024-01-31.csv")
    seen = frozenset(loads(tmp_path).fingerprints)
    counts[24:].rename("kWh").to_csv(tmp_path / "meter 2024-02-01.csv")
    assert values(loads(tmp_path, seen=seen)) == values(loads(tmp_path))[23:] == list(range(47, 95, 2))


@pytest.mark.parametrize(("name", "cause"), [("", "no data files"), ("x.csv", "no such file"), ("*.csv", "no such")])
def test_a_missing_or_empty_source(tmp_path, name, cause):
    with pytest.raises(InputError, match=cause):
        loads(tmp_path / name, strict=False)
