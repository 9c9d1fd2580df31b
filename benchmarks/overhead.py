"""What the commands cost for 8 zones, against each other and against an empty Prefect flow.

    python benchmarks/overhead.py [--days 365] [--repeats 3] [--years 10] [--beside PYTHON]

Each figure is a whole process with its temporary Prefect server, in a new workspace of generated loads: the default
model and challengers. Daily runs alternate, and the best of each kind counts. `--beside` names the Python of
another release, whose daily runs take their turn too. Exits with 1 if a target is missed.
"""

import argparse
import subprocess
import sys
import tempfile
from functools import partial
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
    parser.add_argument("--years", type=int, default=10, help="of the longer history; 0 leaves it out")
    parser.add_argument("--beside", metavar="PYTHON", help="of another release")
    arguments = parser.parse_args()
    days, years, repeats = arguments.days, arguments.years, arguments.repeats
    with tempfile.TemporaryDirectory() as scratch:
        folder, backfills = Path(scratch), {}
        isolate_prefect(folder)
        python(*EMPTY_FLOW)  # sets up Prefect's database, which happens only once

        def backfilled(name: str, length: int, executable: str = sys.executable) -> Grid:
            grid = Grid(folder / name, ZONES, length, 2 * repeats, executable=executable)
            backfills[name] = grid.backfill(length)
            print(f"Backfill of {length} days, {name}: {backfills[name]}", flush=True)
            return grid

        year = backfilled("daily", days)
        commands = {
            "empty flow": partial(python, *EMPTY_FLOW),
            "daily": year.run_next_day,
            "unrecorded": partial(year.run_next_day, "--unrecorded"),
        }
        if years:
            commands["long history"] = backfilled("long history", years * days).run_next_day
        if arguments.beside:
            commands["other release"] = backfilled("other release", days, arguments.beside).run_next_day
        rounds = [{name: command() for name, command in commands.items()} for _ in range(repeats)]
    seconds = {}
    for name in commands:
        best = min(costs[name] for costs in rounds)
        seconds[name] = best.seconds
        print(f"{name.capitalize()}: {best}")
    daily = seconds["daily"]
    met = [
        judge("Backfill over daily run", backfills["daily"].seconds / daily, most=3),
        judge("Daily run over empty flow", daily / seconds["empty flow"], most=1.5),
        judge("Unrecorded over recorded", seconds["unrecorded"] / daily, most=1 / 3),
        judge("Of Prefect and pandas, imported by --help", len(heavy_imports_of_help()), most=0),
    ]
    if years:
        met.append(judge(f"{years} times the history over one", seconds["long history"] / daily, most=1.3))
    if arguments.beside:
        met.append(judge("Daily run over the other release's", daily / seconds["other release"], most=1))
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
