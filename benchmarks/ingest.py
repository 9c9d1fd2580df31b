"""Ingesting a tidy CSV file (reading, validating and storing it), against DuckDB's bare read_csv into a table.

    python benchmarks/ingest.py [--rows 10000000] [--entities 1000] [--repeats 3]

Exits with 1 if a target is missed. Targets are judged on elapsed time, the best of the repeats.
"""

import argparse
import sys
import tempfile
import time
from collections.abc import Callable
from datetime import date
from pathlib import Path

import duckdb
import numpy as np

from multiaplf.jobs.fetching import pulling
from multiaplf.jobs.workspace import Workspace

MOST_TIMES_BARE = 4
MOST_TIMES_A_TENTH = 12


def write_loads(path: Path, rows: int, entities: int) -> None:
    with duckdb.connect() as connection:
        connection.sql(
            f"""SELECT strftime(TIMESTAMP '2015-01-01' + to_hours(n // {entities}), '%Y-%m-%dT%H:%M:%SZ') AS timestamp,
                       'meter ' || n % {entities} AS entity, 100 + hash(n) % 900000 / 1000 AS load
                FROM range({rows}) AS numbers(n)"""
        ).write_csv(str(path))


def bare(path: Path, folder: Path) -> int:
    with duckdb.connect(folder / "bare.duckdb") as connection:
        connection.execute("CREATE TABLE loads AS SELECT * FROM read_csv(?)", [str(path)])
        return connection.sql("SELECT count(*) FROM loads").fetchall()[0][0]


def ingest(path: Path, folder: Path) -> int:
    (folder / "multiaplf.toml").write_text(f"timezone = 'UTC'\n[[loads]]\npath = '{path}'\n")
    workspace = Workspace(folder)
    day = date(2015, 2, 1)
    pulls = list(pulling.pull_for_backfill(workspace, day, day))
    pulling.store(workspace, pulling.validate(workspace, pulls))
    with workspace.warehouse.reading() as connection:
        return connection.sql("SELECT count(*) FROM loads").fetchall()[0][0]


def timed(load: Callable[[Path, Path], int], path: Path, rows: int) -> tuple[float, float]:
    """Elapsed and CPU seconds, into a new database."""
    with tempfile.TemporaryDirectory() as folder:
        elapsed, cpu = time.perf_counter(), time.process_time()
        stored = load(path, Path(folder))
        seconds = time.perf_counter() - elapsed, time.process_time() - cpu
    if stored != rows:
        sys.exit(f"{load.__name__} stored {stored:,} of {rows:,} rows.")
    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=10_000_000)
    parser.add_argument("--entities", type=int, default=1000)
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    rows = arguments.rows
    with tempfile.TemporaryDirectory() as folder:
        whole, tenth = Path(folder, "whole.csv"), Path(folder, "tenth.csv")
        write_loads(whole, rows, arguments.entities)
        write_loads(tenth, rows // 10, arguments.entities)
        timed(ingest, tenth, rows // 10)  # pays for the imports
        cases = [(bare, whole, rows), (ingest, whole, rows), (ingest, tenth, rows // 10)]
        best = np.min([[timed(*case) for case in cases] for _ in range(arguments.repeats)], axis=0)
    for (load, _, count), (elapsed, cpu) in zip(cases, best, strict=True):
        print(f"{load.__name__:7}{count:>12,} rows {elapsed:6.2f} s elapsed {cpu:6.2f} s CPU")
    targets = {"read_csv": (best[1] / best[0], MOST_TIMES_BARE), "a tenth": (best[1] / best[2], MOST_TIMES_A_TENTH)}
    for name, ((elapsed, cpu), most) in targets.items():
        print(f"against {name}: {elapsed:.1f} times elapsed, {cpu:.1f} times CPU (target: at most {most})")
    sys.exit(any(elapsed > most for (elapsed, _), most in targets.values()))


if __name__ == "__main__":
    main()
