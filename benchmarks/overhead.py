"""What the commands cost for 8 zones, against each other and against an empty Prefect flow.

    python benchmarks/overhead.py [--days 365] [--repeats 3]

Each figure is a whole process with its temporary Prefect server, in a new workspace of generated loads: the default
model and challengers. Daily runs alternate, and the best of each kind counts. Exits with 1 if a target is missed.
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

from commands import Grid, isolate_prefect, judge, python

ZONES = 8
EMPTY_FLOW = ("-c", "from prefect import flow; flow(lambda: None, name='empty')()")


def heavy_imports_of_help() -> set[str]:
    words = [sys.executable, "-X", "importtime", "-m", "multiaplf", "--help"]
    lines = subprocess.run(words, capture_output=True, text=True, check=True).stderr.splitlines()
    return {line.rpartition("|")[2].strip() for line in lines} & {"prefect", "pandas"}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=365, help="the length of a year")
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    days, repeats = arguments.days, arguments.repeats
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        isolate_prefect(folder)
        python(*EMPTY_FLOW)  # sets up Prefect's database, which happens only once
        year, decade = (Grid(folder / f"{years}", ZONES, years * days, repeats) for years in (1, 10))
        backfill = year.backfill(days)
        print(f"Backfill of {days} days: {backfill}\nBackfill of {10 * days} days: {decade.backfill(10 * days)}")
        rounds = [(python(*EMPTY_FLOW), year.run_next_day(), decade.run_next_day()) for _ in range(repeats)]
    empty, daily, daily_later = (min(costs) for costs in zip(*rounds, strict=True))
    print(f"Empty flow: {empty}\nDaily run, {days} days stored: {daily}\nWith {10 * days} stored: {daily_later}")
    met = [
        judge("Backfill over daily run", backfill.seconds / daily.seconds, most=3),
        judge("Daily run over empty flow", daily.seconds / empty.seconds, most=1.5),
        judge("Ten times the history over one", daily_later.seconds / daily.seconds, most=1.3),
        judge("Of Prefect and pandas, imported by --help", len(heavy_imports_of_help()), most=0),
    ]
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
