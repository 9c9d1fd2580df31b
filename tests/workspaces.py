"""Small workspaces, and their jobs run without a Prefect server."""

import subprocess
import sys
from contextlib import suppress
from datetime import date, timedelta
from functools import cache

import numpy as np
import pandas as pd
import tomlkit

from multiaplf import synthetic
from multiaplf.jobs import daily, past_days
from multiaplf.jobs.asking import joint_results, results
from multiaplf.jobs.folding.runner import Runner
from multiaplf.jobs.workspace import Workspace
from multiaplf.store import sql

ZONE = "America/New_York"
FIRST = date(2024, 2, 1)


def day(number):
    """Days since the data's first; day 38 is the spring clock change."""
    return FIRST + timedelta(days=number)


def origin(number):
    return pd.Timestamp(f"{day(number)} 11:00", tz=ZONE).tz_convert("UTC")


@cache
def _generated(entities, days):
    return synthetic.generate(entities, FIRST, day(days - 1), timezone=ZONE)


def data(entities=("A", "B", "C"), days=45):
    """Loads and weather that a test may change."""
    return tuple(frame.copy() for frame in _generated(tuple(entities), days))


def finer(loads, per_hour=4):
    """The same hourly means, with a sawtooth inside each hour."""
    teeth = np.linspace(-0.03, 0.03, per_hour)
    steps = [
        loads.assign(timestamp=loads.timestamp + pd.Timedelta(hours=step / per_hour), load=loads.load * (1 + tooth))
        for step, tooth in enumerate(teeth)
    ]
    return pd.concat(steps).sort_values(["timestamp", "entity"], ignore_index=True)


def make(folder, loads, weather=None, **settings):
    folder.mkdir(parents=True, exist_ok=True)
    values = {"timezone": ZONE, "country": "US", "loads": "loads.parquet"}
    if weather is not None:
        values["weather"] = "weather.parquet"
    (folder / "multiaplf.toml").write_text(tomlkit.dumps(values | settings))
    workspace = Workspace(folder)
    supply(workspace, loads, weather)
    return workspace


def supply(workspace, loads=None, weather=None):
    """Replace the source files."""
    for name, frame in {"loads": loads, "weather": weather}.items():
        if frame is not None:
            frame.to_parquet(workspace.folder / f"{name}.parquet", index=False)


def reconfigure(workspace, **settings):
    path = workspace.folder / "multiaplf.toml"
    path.write_text(tomlkit.dumps(tomlkit.parse(path.read_text()).unwrap() | settings))
    return Workspace(workspace.folder)


class Interrupted(Exception):
    pass


class StoppingAfter(Runner):
    """Interrupts a job once it has written so many chunks."""

    def __init__(self, chunks):
        self.left = chunks

    def stage(self, name, work, subject=""):
        result = work()
        self.left -= name == "write-back"
        if not self.left:
            raise Interrupted
        return result


def run(workspace, when, reissue=False, cycle="main", runner=None):
    """The daily job at that day's origin; returns the forecast."""
    daily.run(workspace, workspace.settings.cycle(cycle).origin(when), runner, reissue=reissue)
    return exported(workspace, when, when, cycle=cycle)


def backfill(workspace, start, end, chunks=None):
    """Returns the plans that it carried out, unless it is stopped after some `chunks`."""
    with suppress(Interrupted):
        return past_days.backfill(workspace, start, end, StoppingAfter(chunks) if chunks else None)


relearn = past_days.relearn


def exported(workspace, start=None, end=None, superseded=False, challengers=False, cycle="main"):
    wanted = results.versions(workspace, start, end, cycle=cycle, superseded=superseded)
    return pd.concat(results.forecasts(workspace, wanted, challengers=challengers), ignore_index=True)


def joint_forecast(workspace, when=None, cycle="main"):
    return joint_results.joint_forecast(workspace, results.version_of(workspace, when, cycle))


def query(workspace, text, *parameters):
    with workspace.warehouse.reading() as connection:
        return sql.arrow(connection, text, list(parameters)).to_pandas()


def assert_same_forecasts(left, right):
    """Bit for bit, leaving aside which run issued them."""
    left, right = (
        frame.drop(columns=["kind", "version", "run_id"], errors="ignore").reset_index(drop=True)
        for frame in (left, right)
    )
    assert len(left) > 0
    pd.testing.assert_frame_equal(left, right, check_exact=True)


def command(*arguments, **options):
    """`multiaplf` in a process of its own."""
    words = [sys.executable, "-m", "multiaplf", *map(str, arguments)]
    return subprocess.run(words, capture_output=True, text=True, timeout=600, **options)
