"""Large portfolios: the daily run's time and memory, the warehouse's growth, and a second Dask worker's gain.

    python benchmarks/scale.py [--part daily|largest|disk|cluster] [--entities 50000] [--pools 4] [--days 90]
                               [--beside PYTHON]

Each figure is a whole command on generated loads, against a Prefect server that is already running. The workers have
one thread each and share this machine with the command. The daily part needs about 0.7 MB of temporary disk for each
entity. `--beside` names the Python of another release, for the smaller daily run. Exits with 1 if a target is missed.
"""

import argparse
import logging
import os
import shutil
import sys
import tempfile
from pathlib import Path

import psutil
from commands import Cost, Grid, isolate_prefect, judge

from multiaplf.clock import HOURS_PER_DAY
from multiaplf.engine.portfolio import POOL_SIZE
from multiaplf.flows import console
from multiaplf.flows.local_server import LocalServer
from multiaplf.jobs.daily import run
from multiaplf.models.base import PAST
from multiaplf.store import sql

WARM_UP_DAYS, WINDOW_DAYS = 30, PAST // HOURS_PER_DAY
QUICK_DAYS = 6  # a state has all its arrays after these, though they still compress better
DISK_ENTITIES, DISK_DAYS = 1000, 30


def third_run(folder: Path, entities: int, executable: str = sys.executable, days: int = WINDOW_DAYS) -> Cost:
    """Of a workspace that has learned so many `days`."""
    operations = {"snapshot_gigabytes": 1}  # so it keeps only the two that must stay
    grid = Grid(folder / "daily", entities, days, later=2, executable=executable, operations=operations)
    print(f"Learning {days} days of {entities:,} entities: {grid.backfill(1)}", flush=True)
    grid.run_next_day()
    cost = grid.run_next_day()
    release = "" if executable == sys.executable else ", by the other release"
    print(f"Daily run of {entities:,} entities{release}: {cost}", flush=True)
    snapshot = max(
        sum(file.stat().st_size for file in each.iterdir()) for each in grid.workspace.state_folder.iterdir()
    )
    print(f"KB of a snapshot for each entity: {snapshot / entities / 1000:.0f}", flush=True)
    shutil.rmtree(grid.workspace.folder)
    return cost


def daily(folder: Path, entities: int, beside: str | None) -> list[bool]:
    met, small = [], third_run(folder, entities // 5)
    if beside:
        met.append(judge("Speed over the other's", third_run(folder, entities // 5, beside).seconds / small.seconds, 2))
    large = third_run(folder, entities)
    return [
        *met,
        judge("Time of five times the entities over one", large.seconds / small.seconds, most=5),
        judge("Memory of five times the entities over one", large.gigabytes / small.gigabytes, most=1.3),
        judge("Peak memory in GB", large.gigabytes, most=2.5),
    ]


def disk(folder: Path) -> list[bool]:
    """By daily runs, under which the file grows faster than under a backfill."""
    grid = Grid(folder / "disk", DISK_ENTITIES, WARM_UP_DAYS, later=DISK_DAYS)
    grid.backfill(WARM_UP_DAYS // 2)
    files = grid.workspace.warehouse.path, grid.workspace.journal.path
    before = [file.stat().st_size for file in files]
    for _ in range(DISK_DAYS):
        run(grid.workspace, grid.supply_next_day())
    growth, of_journal = (file.stat().st_size - size for file, size in zip(files, before, strict=True))
    print(f"KB in the journal for each entity and day: {of_journal / DISK_ENTITIES / DISK_DAYS / 1000:.2f}")
    exports = sum(file.stat().st_size for file in grid.workspace.exports_folder.glob("forecast-*"))
    print(f"KB in exports/ for each entity and day: {exports / DISK_ENTITIES / DISK_DAYS / 1000:.2f}")
    return [judge("KB in the warehouse for each entity and day", growth / DISK_ENTITIES / DISK_DAYS / 1000, most=3)]


def cluster(folder: Path, pools: int, days: int) -> list[bool]:
    from distributed import Client, LocalCluster

    # As docs/hosting.md advises.
    os.environ.update(MALLOC_TRIM_THRESHOLD_="268435456", MALLOC_MMAP_THRESHOLD_="33554432")
    costs = []
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    for workers in (1, 2):
        with LocalCluster(n_workers=workers, threads_per_worker=1, silence_logs=logging.ERROR, **loopback) as local:
            with Client(local) as client:
                client.run(exec, "import multiaplf.flows.pools")  # as on workers that have run before
                processes = [psutil.Process(pid) for pid in client.run(os.getpid).values()]
            before = _cpu_seconds(processes)
            operations = {"dask_scheduler": local.scheduler_address}
            grid = Grid(folder / f"{workers}", pools * POOL_SIZE, WARM_UP_DAYS + days, operations=operations)
            costs.append(grid.backfill(days))
            theirs = _cpu_seconds(processes) - before
        print(f"Backfill of {pools * POOL_SIZE:,} entities, {days} days, {workers} worker(s): {costs[-1]}", flush=True)
    with grid.workspace.warehouse.reading() as connection:
        query = "SELECT 100 * weighted_avg(coverage90, hours) FROM daily_metrics WHERE entity = 'total' AND model = ?"
        coverage = sql.value(connection, query, [grid.workspace.settings.model])
    return [
        judge("Speed of two workers over one", costs[0].seconds / costs[1].seconds, least=1.7),
        judge("Percent of the CPU time that is the workers'", 100 * theirs / (theirs + costs[1].cpu_seconds), least=85),
        judge(f"Percent of hours within the 90% interval, total of {pools} pools", coverage, least=88, most=92),
    ]


def _cpu_seconds(processes: list[psutil.Process]) -> float:
    return sum(sum(process.cpu_times()[:2]) for process in processes)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--part", choices=("daily", "largest", "disk", "cluster"), help="by default, all but largest")
    parser.add_argument("--entities", type=int, default=50_000, help="of the larger daily run")
    parser.add_argument("--pools", type=int, default=4, help="of the backfill")
    parser.add_argument("--days", type=int, default=90, help="of the backfill")
    parser.add_argument("--beside", metavar="PYTHON", help="of another release")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        isolate_prefect(folder)
        console.quieten()  # for the workers
        met = []
        with LocalServer.temporary() as server:
            server.wait()
            os.environ.update(PREFECT_API_URL=server.url, PREFECT_API_AUTH_STRING=server.password)
            if arguments.part in (None, "daily"):
                met += daily(folder, arguments.entities, arguments.beside)
            if arguments.part == "largest":
                third_run(folder, arguments.entities, days=QUICK_DAYS)
            if arguments.part in (None, "disk"):
                met += disk(folder)
            if arguments.part in (None, "cluster"):
                met += cluster(folder, arguments.pools, arguments.days)
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
