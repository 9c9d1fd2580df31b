"""Kill jobs with SIGKILL at random moments; each rerun must equal the undisturbed result.

    python benchmarks/faults.py [--kills 200] [--seed 0]

The jobs take turns: a backfill; a daily run that catches up, with an update, adjustments and deliveries; such a run
that also applies retention; one that first migrates a workspace of format 1; two days' runs while another program
holds the warehouse; and the run that records those two once it is free.

To keep it cheap, each job is forked from this process, on a tiny workspace, and runs without
Prefect. A job that ends before its kill doesn't count, and is tried again. Needs a system with fork.
"""

import argparse
import gc
import itertools
import logging
import multiprocessing
import random
import shutil
import signal
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from datetime import date, timedelta
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from zipfile import ZipFile

import pandas as pd
import tomlkit

from multiaplf import Desk, synthetic
from multiaplf.engine import portfolio
from multiaplf.jobs import past_days
from multiaplf.jobs.folding.runner import Result, Runner
from multiaplf.jobs.workspace import SETTINGS_FILE, Workspace
from multiaplf.operations import daily_run
from multiaplf.operations.judging.status import read_status
from multiaplf.store import sql, store
from multiaplf.store.state.state_files import checksum

FIRST = date(2024, 3, 1)
START, END, TODAY = (FIRST + timedelta(days=days) for days in (3, 7, 9))  # the run catches up a day and a half
CHECKPOINT_DAYS = 4
SETTINGS = """timezone = "America/New_York"
loads = "loads.parquet"
weather = "weather.parquet"
"""
DESK = {
    "updates": ["18:00"],
    "operations": {"keep_snapshots": 2},
    "deliveries": [
        {"path": "out/{day}-{cycle}-v{version}.csv", "cycles": "all"},
        {"path": "out/bids.json", "layout": "wide"},
    ],
}
RETAINING = {"operations": {"keep_days": 30, "keep_export_days": 1, "snapshot_gigabytes": 0.008}}
LONG_AGO = FIRST - timedelta(days=70)
FORMAT_1 = Path(__file__).parents[1] / "tests/released/format-1.zip"
FORMAT_1_TODAY = date(2024, 2, 18)
HOLD = "import duckdb, sys; held = duckdb.connect(sys.argv[1], sys.argv[2] == 'True'); print(flush=True); input()"
TABLES = {
    "forecasts": "SELECT COLUMNS(*)::VARCHAR FROM forecasts",
    "issues": "FROM issues",
    "covariances": "FROM covariances",
    "metrics": "FROM cycle_metrics",
    "verdicts": "FROM verdicts",
    "doubled metrics": "SELECT count(*) - count(DISTINCT (run_id, cycle, origin, model, entity)) AS n FROM metrics",
    "snapshots": "FROM kept_snapshots",
    "ledger": "FROM ledger",
    "deliveries": "SELECT * EXCLUDE (made_at) FROM deliveries",
    "prunings": "SELECT * EXCLUDE (made_at) FROM prunings",
    "formats": "SELECT version FROM schema_version",
    "loads": "SELECT * EXCLUDE (pull_id) FROM loads",
    "weather": "SELECT * EXCLUDE (pull_id) FROM weather",
}

processes = multiprocessing.get_context("fork")
stage = processes.RawArray("c", 16)  # how far a job had come

Job = Callable[[Workspace], None]
Holding = Callable[[Path], AbstractContextManager[object]]


class Reporting(Runner):
    """Says how far the job has come."""

    def stage(self, name: str, work: Callable[[], Result], subject: str = "") -> Result:
        stage.value = name.encode()
        return work()


def backfill(workspace: Workspace) -> None:
    stage.value = b"pull"
    past_days.backfill(workspace, START, END, Reporting())


def daily(workspace: Workspace, day: date = TODAY) -> None:
    stage.value = b"start"
    daily_run.run(workspace.folder, workspace.settings.cycle("18:00").origin(day), Reporting())


def two_days(workspace: Workspace) -> None:
    """As a scheduler would go on: a day that is over is not run again."""
    if not (forecast := read_status(workspace.folder).forecast) or forecast.day < TODAY - timedelta(days=1):
        daily(workspace, TODAY - timedelta(days=1))
    daily(workspace)


@contextmanager
def held(folder: Path, *, read_only: bool) -> Iterator[None]:
    """By another process, as an analyst's notebook holds it."""
    words = [sys.executable, "-c", HOLD, str(Workspace(folder).warehouse.path), str(read_only)]
    with subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as analyst:
        assert analyst.stdout and analyst.stdout.readline(), "the warehouse could not be opened"
        try:
            yield
        finally:
            analyst.kill()


def configure(folder: Path, settings: dict[str, object]) -> None:
    file = folder / SETTINGS_FILE
    file.write_text(tomlkit.dumps(tomlkit.parse(file.read_text()).unwrap() | settings))


def supply(folder: Path, last: date, first: date = FIRST) -> None:
    frames = synthetic.generate(("A", "B"), first, TODAY + timedelta(days=1))
    for name, frame in zip(("loads", "weather"), frames, strict=True):
        frame[frame["timestamp"].dt.date <= last + timedelta(days=1)].to_parquet(folder / f"{name}.parquet")


def outcome(folder: Path) -> dict[str, object]:
    """All that a job leaves behind."""
    with Workspace(folder).warehouse.reading() as connection:
        found: dict[str, object] = {
            name: sql.arrow(connection, f"{query} ORDER BY ALL").to_pandas() for name, query in TABLES.items()
        }
    for name in ("state", "exports", "out"):
        found[name] = {file.relative_to(folder): checksum(file) for file in (folder / name).rglob("*.*")}
    forecast = read_status(folder).forecast
    found["status"] = forecast and forecast.model_dump(
        exclude={"accuracy": True, "scorecard": {"__all__": {"error", "their_error"}}}
    )
    return found


def differences(found: dict[str, object], expected: dict[str, object]) -> list[str]:
    """Bit for bit, but for metrics: DuckDB adds in no fixed order."""
    differing = []
    for name, value in found.items():
        try:
            if isinstance(value, pd.DataFrame):
                pd.testing.assert_frame_equal(value, expected[name], check_exact=name != "metrics")
            elif isinstance(value, dict) and isinstance(wanted := expected[name], dict):
                differing += [f"{name}/{key}" for key in value | wanted if value.get(key) != wanted.get(key)]
            elif value != expected[name]:
                differing.append(name)
        except AssertionError:
            differing.append(name)
    return differing


class Trial:
    """One job, from one starting point. Its undisturbed result is that with nobody `holding` the warehouse."""

    def __init__(self, name: str, job: Job, start: Path, holding: Holding = lambda folder: nullcontext()) -> None:
        self.name, self.job, self._holding = name, job, holding
        self._start, self.folder = start, start.with_name(f"{name}-trial")
        self._reset()
        job(Workspace(self.folder))  # here, so that forks find every import done
        self._expected = outcome(self.folder)
        self._seconds = 600.0
        self.kill(1)

    def _reset(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)
        shutil.copytree(self._start, self.folder)

    def kill(self, share: float) -> bool:
        """After that share of the job's duration. False if it had ended by then, which updates the duration."""
        self._reset()
        gc.collect()  # or the child would close this process's DuckDBs, whose threads it lacks
        with self._holding(self.folder):
            child, began = processes.Process(target=lambda: self.job(Workspace(self.folder))), time.monotonic()
            child.start()
            child.join(share * self._seconds)
            child.kill()
            child.join()
        if child.exitcode == 0:
            self._seconds = 1.2 * (time.monotonic() - began)
        elif child.exitcode != -signal.SIGKILL:
            raise RuntimeError(f"the {self.name} job failed by itself")
        else:
            self._seconds *= 1.02  # or one quick job would keep all later kills from a slow one's end
        return child.exitcode != 0

    def rerun(self) -> list[str]:
        """What differs from the undisturbed result afterwards."""
        with self._holding(self.folder):
            self.job(Workspace(self.folder))
        return differences(outcome(self.folder), self._expected)


def new_workspace(folder: Path, last: date, first: date = FIRST) -> Path:
    folder.mkdir()
    (folder / SETTINGS_FILE).write_text(SETTINGS)
    configure(folder, DESK)
    supply(folder, last, first)
    return folder


def adjust(folder: Path) -> None:
    """An event that is learned from, and an override of the forecast to come."""
    desk = Desk(folder)
    desk.adjust("A", END, TODAY, add=40, reason="A fair", as_of=END)
    desk.adjust("B", TODAY, TODAY, scale=0.5, reason="An outage", override=True, as_of=END)


def prepare(root: Path) -> list[Trial]:
    old = new_workspace(root / "old", TODAY, LONG_AGO)
    for last in (FIRST - timedelta(days=50), FIRST - timedelta(days=25), END):
        past_days.backfill(Workspace(old), last - timedelta(days=1), last)
    configure(old, RETAINING)
    adjust(old)

    portfolio._LONGEST_CHUNK = CHECKPOINT_DAYS  # so that a tiny backfill has checkpoints
    backfilling = Trial("backfill", backfill, new_workspace(root / "empty", END))
    backfilled = shutil.copytree(backfilling.folder, root / "backfilled")
    supply(backfilled, TODAY)
    adjust(backfilled)

    store._PATIENCE_SECONDS = 0.05  # or most kills would come while it waits
    lagging = shutil.copytree(backfilled, root / "lagging")
    with held(lagging, read_only=False):
        two_days(Workspace(lagging))
    readers_and_writers = itertools.cycle((True, False, False))

    released = root / "released"
    with ZipFile(FORMAT_1) as archive:
        archive.extractall(released)
    configure(released, DESK)
    return [
        backfilling,
        Trial("daily", daily, backfilled),
        Trial("retention", daily, old),
        Trial("migration", partial(daily, day=FORMAT_1_TODAY), released),
        Trial("held", two_days, backfilled, lambda folder: held(folder, read_only=next(readers_and_writers))),
        Trial("recording", daily, lagging),
    ]


def campaign(root: Path, kills: int, seed: int) -> int:
    """Returns how many reruns differed."""
    trials = prepare(root)
    moments, landed, failures = random.Random(seed), Counter[str](), 0
    for number in range(kills):
        trial = trials[number % len(trials)]
        while not trial.kill(moments.random()):
            pass
        place = f"{trial.name}: {stage.value.decode()}"
        landed[place] += 1
        if differing := trial.rerun():
            failures += 1
            print(f"Kill {number + 1}, in {place}, changed: {', '.join(differing)}", flush=True)
        if (number + 1) % 20 == 0:
            print(f"{number + 1} kills so far.", flush=True)
    for place, count in sorted(landed.items()):
        print(f"{count:4d} in {place}")
    print(f"{kills - failures} of {kills} reruns equal the undisturbed result.")
    return failures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--kills", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    logging.getLogger("multiaplf").setLevel(logging.ERROR)
    with TemporaryDirectory() as root:
        sys.exit(1 if campaign(Path(root), arguments.kills, arguments.seed) else 0)


if __name__ == "__main__":
    main()
