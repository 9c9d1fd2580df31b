"""Generated workspaces, and whole commands timed as a user would run them."""

import json
import os
import subprocess
import sys
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path

import pandas as pd
import tomlkit

from multiaplf import clock, synthetic
from multiaplf.jobs.creating import MOST_ENTITIES_WITH_CHALLENGER
from multiaplf.jobs.workspace import SETTINGS_FILE, Workspace

ZONE = "America/New_York"
LAST_STORED = date(2024, 6, 30)
_FELL_BACK = ("on this machine instead", "is unrecorded", "computed in turn", "Could not ")

# A small parent of its own, because a child's peak memory starts at its parent's.
_STOPWATCH = """
import json, resource, subprocess, sys, time
start = time.perf_counter()
code = subprocess.call(sys.argv[1:], stdout=sys.stderr)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
gigabytes = used.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
print(json.dumps([time.perf_counter() - start, used.ru_utime + used.ru_stime, gigabytes]))
sys.exit(code)
"""


@dataclass(frozen=True, order=True)
class Cost:
    seconds: float
    cpu_seconds: float
    gigabytes: float

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s ({self.cpu_seconds:.1f} s of CPU, {self.gigabytes:.2f} GB)"


def isolate_prefect(folder: Path) -> None:
    for name in [name for name in os.environ if name.startswith("PREFECT_")]:
        del os.environ[name]
    os.environ.update(PREFECT_HOME=str(folder / "prefect"), DO_NOT_TRACK="1", PREFECT_SERVER_ANALYTICS_ENABLED="false")
    os.environ["PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS"] = "180"


def python(*arguments: object, cwd: Path | None = None, executable: str = sys.executable) -> Cost:
    words = [sys.executable, "-c", _STOPWATCH, executable, *map(str, arguments)]
    done = subprocess.run(words, capture_output=True, text=True, cwd=cwd)
    if done.returncode or any(words in done.stderr for words in _FELL_BACK):
        sys.exit(f"{arguments} failed:\n{done.stderr}")
    return Cost(*json.loads(done.stdout))


class Grid:
    """A new workspace with `days` of history in its files, and `later` days that arrive one by one.

    The commands are those of the `executable`'s multiaplf.
    """

    def __init__(
        self,
        folder: Path,
        entities: int,
        days: int,
        later: int = 0,
        executable: str = sys.executable,
        **settings: object,
    ) -> None:
        sources = {table: [{"path": f"{table}/*.parquet"}] for table in ("loads", "weather")}
        challengers = ["multi-aplf"] if entities <= MOST_ENTITIES_WITH_CHALLENGER else []  # as `init` would
        values = {"timezone": ZONE, "country": "US", "challengers": challengers, **sources, **settings}
        folder.mkdir()
        (folder / SETTINGS_FILE).write_text(tomlkit.dumps(values))
        self.workspace, self._executable = Workspace(folder), executable
        self.first, self.today = LAST_STORED - timedelta(days), LAST_STORED
        names = [f"meter {number:05d}" for number in range(entities)]
        frames = synthetic.generate(names, self.first, LAST_STORED + timedelta(later + 1), timezone=ZONE)
        self._coming = dict(zip(sources, frames, strict=True))
        self._deliver()

    def _deliver(self) -> None:
        origin = self.workspace.settings.main.origin(self.today)
        for table, until in {"loads": origin, "weather": origin + clock.HOURS_PER_DAY * clock.HOUR}.items():
            rows = self._coming[table]
            (self.workspace.folder / table).mkdir(exist_ok=True)
            rows[rows["timestamp"] < until].to_parquet(self.workspace.folder / table / f"{self.today}.parquet")
            self._coming[table] = rows[rows["timestamp"] >= until]

    def backfill(self, days: int) -> Cost:
        """Learn the whole history, and issue its last `days`."""
        return self._command("backfill", "--start", LAST_STORED - timedelta(days - 1), "--end", LAST_STORED)

    def supply_next_day(self) -> pd.Timestamp:
        """Returns its origin."""
        self.today += timedelta(1)
        self._deliver()
        return self.workspace.settings.main.origin(self.today)

    def run_next_day(self, *flags: str) -> Cost:
        self.supply_next_day()
        return self._command("run", "--as-of", f"{self.today}T11:00", *flags)

    def _command(self, *words: object) -> Cost:
        return python("-m", "multiaplf", *words, cwd=self.workspace.folder, executable=self._executable)


def judge(what: str, value: float, least: float = 0, most: float = float("inf")) -> bool:
    target = f"{least:g} to {most:g}" if least and most < float("inf") else f"≥ {least:g}" if least else f"≤ {most:g}"
    met = least <= value <= most
    print(f"{what}: {value:.2f} (target {target}){'' if met else ' MISSED'}", flush=True)
    return met
