"""Kill daily runs and backfills with SIGKILL at random moments; each rerun must equal the undisturbed result.

    python benchmarks/faults.py [--kills 200] [--seed 0]

To keep it cheap, each job is forked from this process, on a tiny workspace, and runs without
Prefect. A job that ends before its kill doesn't count, and is tried again. Needs a system with fork.
"""

import argparse
import logging
import multiprocessing
import random
import shutil
import signal
import sys
import time
from collections import Counter
from collections.abc import Callable
from datetime import date, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from multiaplf import synthetic
from multiaplf.engine import portfolio
from multiaplf.jobs import past_days
from multiaplf.jobs.runner import Result, Runner
from multiaplf.jobs.workspace import SETTINGS_FILE, Workspace
from multiaplf.operations import daily_run
from multiaplf.operations.status import read_status
from multiaplf.store import sql
from multiaplf.store.state_files import checksum

FIRST = date(2024, 3, 1)
START, END, TODAY = (FIRST + timedelta(days=days) for days in (3, 7, 9))  # the run catches up a day and a half
CHECKPOINT_DAYS = 4
SETTINGS = """timezone = "America/New_York"
loads = "loads.parquet"
weather = "weather.parquet"
updates = ["18:00"]
operations = { keep_snapshots = 2 }
"""
TABLES = {
    "forecasts": "SELECT * EXCLUDE (quantiles), quantiles::VARCHAR AS quantiles FROM forecasts",
    "issues": "FROM issues",
    "covariances": "FROM covariances",
    "metrics": "FROM metrics",
    "snapshots": "FROM kept_snapshots",
    "loads": "SELECT * EXCLUDE (pull_id) FROM loads",
    "weather": "SELECT * EXCLUDE (pull_id) FROM weather",
}

processes = multiprocessing.get_context("fork")
stage = processes.RawArray("c", 16)  # how far a job had come

Job = Callable[[Workspace], None]


class Reporting(Runner):
    """Says how far the job has come."""

    def stage(self, name: str, work: Callable[[], Result], subject: str = "") -> Result:
        stage.value = name.encode()
        return work()


def backfill(workspace: Workspace) -> None:
    stage.value = b"pull"
    past_days.backfill(workspace, START, END, Reporting())


def daily(workspace: Workspace) -> None:
    stage.value = b"start"
    daily_run.run(workspace.folder, workspace.settings.cycle("18:00").origin(TODAY), Reporting())


def supply(folder: Path, last: date) -> None:
    frames = synthetic.generate(("A", "B"), FIRST, TODAY + timedelta(days=1))
    for name, frame in zip(("loads", "weather"), frames, strict=True):
        frame[frame["timestamp"].dt.date <= last + timedelta(days=1)].to_parquet(folder / f"{name}.parquet")


def outcome(folder: Path) -> dict[str, object]:
    """All that a job leaves behind."""
    with Workspace(folder).warehouse.reading() as connection:
        found: dict[str, object] = {
            name: sql.arrow(connection, f"{query} ORDER BY ALL").to_pandas() for name, query in TABLES.items()
        }
    for name in ("state", "exports"):
        found[name] = {file.relative_to(folder): checksum(file) for file in (folder / name).rglob("*.*")}
    forecast = read_status(folder).forecast
    found["status"] = forecast and forecast.model_dump(exclude={"accuracy"})
    return found


def differences(found: dict[str, object], expected: dict[str, object]) -> list[str]:
    """Bit for bit, but for metrics: DuckDB adds in no fixed order."""
    differing = []
    for name, value in found.items():
        try:
            if isinstance(value, pd.DataFrame):
                pd.testing.assert_frame_equal(value, expected[name], check_exact=name != "metrics")
            elif value != expected[name]:
                differing.append(name)
        except AssertionError:
            differing.append(name)
    return differing


class Trial:
    """One job, from one starting point."""

    def __init__(self, job: Job, start: Path) -> None:
        self.job, self._start, self.folder = job, start, start.with_name(f"{start.name}-trial")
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
        child, began = processes.Process(target=lambda: self.job(Workspace(self.folder))), time.monotonic()
        child.start()
        child.join(share * self._seconds)
        child.kill()
        child.join()
        if child.exitcode == 0:
            self._seconds = 1.2 * (time.monotonic() - began)
        elif child.exitcode != -signal.SIGKILL:
            raise RuntimeError(f"the {self.job.__name__} job failed by itself")
        else:
            self._seconds *= 1.02  # or one quick job would keep all later kills from a slow one's end
        return child.exitcode != 0

    def rerun(self) -> list[str]:
        """What differs from the undisturbed result afterwards."""
        self.job(Workspace(self.folder))
        return differences(outcome(self.folder), self._expected)


def campaign(root: Path, kills: int, seed: int) -> int:
    """Returns how many reruns differed."""
    empty, backfilled = root / "empty", root / "backfilled"
    empty.mkdir()
    (empty / SETTINGS_FILE).write_text(SETTINGS)
    supply(empty, END)
    trials = [Trial(backfill, empty)]
    shutil.copytree(trials[0].folder, backfilled)
    supply(backfilled, TODAY)
    trials.append(Trial(daily, backfilled))
    moments, landed, failures = random.Random(seed), Counter[str](), 0
    for number in range(kills):
        trial = trials[number % 2]
        while not trial.kill(moments.random()):
            pass
        place = f"{trial.job.__name__}: {stage.value.decode()}"
        landed[place] += 1
        if differing := trial.rerun():
            failures += 1
            print(f"Kill {number + 1}, in {place}, changed: {', '.join(differing)}", flush=True)
    for place, count in sorted(landed.items()):
        print(f"{count:4d} in {place}")
    print(f"{kills - failures} of {kills} reruns equal the undisturbed result.")
    return failures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--kills", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    logging.getLogger("multiaplf").setLevel(logging.WARNING)
    portfolio._LONGEST_CHUNK = CHECKPOINT_DAYS  # so that a tiny backfill has checkpoints
    with TemporaryDirectory() as root:
        sys.exit(1 if campaign(Path(root), arguments.kills, arguments.seed) else 0)


if __name__ == "__main__":
    main()
