"""Whatever is done to the sources, the stored loads equal a fresh read of them, a later one winning."""

import sqlite3
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
import workspaces as ws
from files import stored

from multiaplf.sources.files import read_path

QUERY = "SELECT * FROM readings WHERE timestamp >= :start AND timestamp < :end"
SQL = {"kind": "sql", "url": "sqlite:///meters.db", "query": QUERY, "timezone": "UTC"}
FILES = ["a/1_loads.csv", "a/2_corrections.csv", "a/x/loads.csv", "a/y/loads.csv", "b/1.csv", "b/2.csv"]


def write_table(folder, rows):
    with closing(sqlite3.connect(folder / "meters.db")) as database:
        rows.assign(timestamp=rows["timestamp"].dt.tz_localize(None)).to_sql(
            "readings", database, if_exists="replace", index=False
        )


def some_rows(random, step):
    """A few hours of a week, of one entity or two."""
    start = ws.origin(3) + pd.Timedelta(hours=int(random.integers(0, 12)))
    stamps = pd.date_range(start, periods=int(random.integers(4, 10)), freq=step)
    keys = pd.MultiIndex.from_product([stamps, ["A", "B"][: random.integers(1, 3)]], names=["timestamp", "entity"])
    return keys.to_frame(index=False).assign(load=random.integers(100, 104, len(keys)).astype(float))


def edited(rows, random, step):
    chosen = random.random(len(rows)) < 0.3
    chosen[:2] = False  # a file without readings is a fault, not an edit
    return [
        rows.assign(load=rows["load"] + chosen),
        rows.assign(load=rows["load"].mask(chosen)),
        pd.concat([rows, some_rows(random, step)]).drop_duplicates(["timestamp", "entity"]),
        rows.iloc[: max(4, len(rows) // 2)],
        some_rows(random, step),
    ][random.integers(5)]


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "step"), [(0, "1h"), (2, "15min")])
def test_after_any_edits_the_stored_loads_equal_a_fresh_read(tmp_path, seed, step):
    random, sources = np.random.default_rng(seed), [SQL, {"path": "a"}, {"path": "b"}]
    workspace = ws.make(tmp_path, None, resolution=step)
    tables = {name: some_rows(random, step) for name in ("sql", FILES[0], FILES[-1])}
    ever = {}
    for _ in range(6):
        for name in random.choice(["sql", *FILES], 2):
            if name in FILES[1:-1] and name in tables and random.random() < 0.4:
                del tables[name]
                (tmp_path / name).unlink(missing_ok=True)
            else:
                tables[name] = edited(tables[name], random, step) if name in tables else some_rows(random, step)
        if random.random() < 0.2:
            sources = list(random.permutation(sources))
        for name, rows in tables.items():
            write_table(tmp_path, rows) if name == "sql" else stored.write(tmp_path / name, rows)
        workspace = ws.reconfigure(workspace, loads=sources)

        assert stored.pull(workspace, 10) == []
        fresh = {}
        for source in sources:
            if source == SQL:
                fresh |= stored.as_dict(tables["sql"])
            else:
                folder = tmp_path / source["path"]
                fresh |= stored.as_dict(read_path(folder, "loads", timezone=ws.ZONE, resolution=step).rows)
        ever |= fresh  # what no source has any more is kept
        assert stored.loads(workspace) == ever


@pytest.fixture
def history():
    return ws.data(["A"])[0]


def until(rows, number):
    return rows[rows["timestamp"] < ws.origin(number)]


@pytest.mark.slow
def test_a_file_of_validated_values_wins_over_sql_for_good(tmp_path, history):
    validated = history.iloc[[200]].assign(load=874.6)
    stored.write(tmp_path / "validated.csv", validated)
    workspace = ws.reconfigure(ws.make(tmp_path, None, model="seasonal-naive"), loads=[SQL, {"path": "validated.csv"}])
    for number in (10, 11, 12):
        write_table(tmp_path, until(history, number))
        ws.run(workspace, ws.day(number))
        assert stored.as_dict(validated).items() <= stored.loads(workspace).items()
    assert ws.query(workspace, "SELECT count(*) AS rows FROM loads WHERE late").rows.item() == 0


@pytest.mark.parametrize(("first", "later"), [("1_loads.csv", "2_corrections.csv"), ("1/loads.csv", "2/loads.csv")])
def test_a_correction_outlasts_a_growing_file_and_its_own_damage(tmp_path, history, first, later):
    workspace = ws.reconfigure(ws.make(tmp_path, None), loads="data")
    correction = history.iloc[[100]].assign(load=874.6)
    stored.write(tmp_path / "data" / later, correction)
    for number in (10, 11, 12, 13):
        stored.write(tmp_path / "data" / first, until(history, number))
        if number == 12:
            (tmp_path / "data" / later).write_text("")
        assert bool(stored.pull(workspace, number)) == (number >= 12)
        assert stored.loads(workspace) == stored.as_dict(until(history, number)) | stored.as_dict(correction)


@pytest.mark.parametrize(("settings", "oldest"), [({}, 39), ({"revision_days": 10}, 2)])
def test_revisions_in_a_database_are_pulled_for_revision_days(tmp_path, history, settings, oldest):
    workspace = ws.reconfigure(ws.make(tmp_path, None), loads=[SQL | settings])
    write_table(tmp_path, history)
    stored.pull(workspace, 41)
    is_revised = history["timestamp"].isin([ws.origin(42 - age) for age in (2, 39)])
    write_table(tmp_path, history.assign(load=history["load"].mask(is_revised, 1.0)))
    stored.pull(workspace, 42)
    assert min(stamp for (stamp, _), load in stored.loads(workspace).items() if load == 1) == ws.origin(42 - oldest)


def test_a_rolling_export_that_starts_within_an_hour_leaves_that_hour_whole(tmp_path, history):
    workspace, quarters = ws.make(tmp_path, None), ws.finer(history)
    for number in (10, 11):
        start = ws.origin(number - 3) + pd.Timedelta(minutes=30)
        ws.supply(workspace, until(quarters[quarters["timestamp"] >= start], number))
        stored.pull(workspace, number)
    assert stored.loads(workspace)[ws.origin(8), "A"] == pytest.approx(stored.as_dict(history)[ws.origin(8), "A"])


def test_a_file_caught_half_written_revises_nothing(tmp_path, history):
    workspace, path = ws.reconfigure(ws.make(tmp_path, None), loads="loads.csv"), tmp_path / "loads.csv"
    stored.write(path, until(history, 10))
    stored.pull(workspace, 10)
    before, revised = stored.loads(workspace), until(history, 11).assign(load=history["load"] + 1)
    lines = revised.to_csv(index=False).splitlines()
    path.write_text("\n".join(lines[:100])[:-3])
    [problem] = stored.pull(workspace, 11)
    assert problem.startswith("loads.csv, line 100: the file seems cut off")
    assert stored.loads(workspace) == before
    stored.write(path, revised)
    assert (stored.pull(workspace, 11), stored.loads(workspace)) == ([], pytest.approx(stored.as_dict(revised)))


@pytest.mark.slow
def test_a_row_dated_1970_does_not_start_the_history(tmp_path, history):
    stray = history.iloc[[0]].assign(timestamp=pd.Timestamp("1970-01-01", tz="UTC"))
    workspace = ws.make(tmp_path, pd.concat([stray, history]), model="seasonal-naive")
    ws.run(workspace, ws.day(10))
    [problems] = ws.query(workspace, "SELECT problems FROM runs").problems
    assert problems[0].startswith("loads.parquet, row 1: '1970-01-01")
