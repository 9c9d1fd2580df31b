"""What a quarter-hourly backtest costs beside an hourly one of the same meters, and that beside an earlier commit's.

    python benchmarks/resolution.py DATA [--against COMMIT] [--entities 8] [--repeats 3]

Each figure is the CPU time of a whole `multiaplf backtest`, with its scores and its forecasts written to Parquet: a
year of next-day forecasts of SimBench's businesses. The hourly runs read hourly means. They all share one core
at the same time, so that the machine's moods affect them alike. Exits with 1 if a target is missed.
"""

import argparse
import compileall
import os
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd
from commands import Cost, judge, python


def unpack(commit: str, folder: Path) -> None:
    """That commit's package, laid out as its wheel would be."""
    folder.mkdir()
    archive = subprocess.run(["git", "archive", commit], cwd=Path(__file__).parents[1], capture_output=True, check=True)
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    for name in ("flows", "sql", "deployments"):
        shutil.move(folder / name, folder / "multiaplf")
    compileall.compile_dir(folder, quiet=1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path, help="the folder of data sets")
    parser.add_argument("--against", metavar="COMMIT")
    parser.add_argument("--entities", type=int, default=8)
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    source = arguments.data.resolve() / "simbench-businesses-15min"
    loads = pd.read_parquet(source / "loads.parquet")
    loads = loads[loads.entity.isin(sorted(loads.entity.unique())[: arguments.entities])]
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        loads.to_parquet(folder / "15min.parquet", index=False)
        hourly = loads.groupby([loads.timestamp.dt.floor("h"), "entity"], observed=True).load.mean()
        hourly.reset_index().to_parquet(folder / "1h.parquet", index=False)
        runs = {"hourly": (folder, "1h", []), "quarter-hourly": (folder, "15min", ["--resolution", "15min"])}
        if arguments.against:
            unpack(arguments.against, folder / "earlier")
            runs["hourly, earlier"] = folder / "earlier", "1h", []

        def backtest(home: Path, resolution: str, flags: list[str]) -> Cost:
            files = ["--loads", folder / f"{resolution}.parquet", "--weather", source / "weather.parquet"]
            place = ["--timezone", "Europe/Berlin", "--country", "DE", "--horizon", "next-day"]
            output = ["--output", home / f"forecasts-{resolution}.parquet"]
            return python("-m", "multiaplf", "backtest", *files, *place, *flags, *output, cwd=home)  # its package wins

        with ThreadPoolExecutor() as threads:
            rounds = [list(threads.map(lambda run: backtest(*run), runs.values())) for _ in range(arguments.repeats)]
    cpu = pd.DataFrame([[cost.cpu_seconds for cost in costs] for costs in rounds], columns=list(runs)).median()
    print(", ".join(f"{name}: {seconds:.1f} s" for name, seconds in cpu.items()))
    met = [judge("Quarter-hourly over hourly", cpu["quarter-hourly"] / cpu["hourly"], most=1.5)]
    if arguments.against:
        met.append(judge("Hourly over the earlier commit's", cpu["hourly"] / cpu["hourly, earlier"], most=1))
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
