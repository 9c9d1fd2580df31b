"""Folders and globs: revisions, split hours, bad files and what need not be read again."""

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


def test_a_clock_that_only_one_file_shows_must_be_stated(tmp_path):
    hours = pd.date_range("2024-03-31", periods=24, freq="h", name="timestamp")
    pd.DataFrame({"load": 1}, index=hours).to_csv(tmp_path / "march.csv")
    with pytest.raises(InputError, match="--clock standard"):
        loads(tmp_path, timezone="Europe/Paris")


@pytest.mark.parametrize(("name", "cause"), [("", "no data files"), ("x.csv", "no such file"), ("*.csv", "no such")])
def test_a_missing_or_empty_source(tmp_path, name, cause):
    with pytest.raises(InputError, match=cause):
        loads(tmp_path / name, strict=False)
