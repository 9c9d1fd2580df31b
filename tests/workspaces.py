"""Small workspaces, and their jobs taken step by step without a Prefect server."""

import subprocess
import sys
import time
from datetime import date, timedelta
from functools import cache

import pandas as pd
import tomlkit

from multiaplf import synthetic
from multiaplf.jobs import plans, pulling, results, rulings
from multiaplf.jobs.walk import Walk
from multiaplf.jobs.workspace import Workspace
from multiaplf.jobs.write_back import write_back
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


def follow(workspace, plan, stretches=None):
    """Carry out a plan, or only its first `stretches`."""
    walk = Walk(workspace, plan)
    walk.load_state()
    while not walk.done and stretches != 0:
        stretch = walk.next_stretch()
        shares = [walk.pool_job(stretch, number).run() for number in range(len(stretch.pools))]
        write_back(walk, stretch, shares, walk.forecast(stretch, shares))
        stretches = stretches and stretches - 1
    return walk


def run(workspace, when, reissue=False):
    """The daily job; returns the day's forecast."""
    moment = workspace.settings.origin(when)
    if reissue or not plans.live_version(workspace, when):
        deadline = time.monotonic() + 60
        tables = ("loads", "weather", "forecasts")
        pulls = [pull for table in tables for pull in pulling.pull_for_run(workspace, table, moment, deadline)]
        pulls = pulling.validate(workspace, pulls)
        pulling.store(workspace, pulls)
        if reissue:
            rulings.bring_forward(workspace, moment)
        follow(workspace, plans.daily(workspace, when, pulls))
    return exported(workspace, when, when)


def pull(workspace, start, end):
    for answer in pulling.pull_for_backfill(
        workspace, workspace.settings.origin(start), workspace.settings.origin(end)
    ):
        pulling.store(workspace, pulling.validate(workspace, [answer]))


def backfill(workspace, start, end, stretches=None):
    pull(workspace, start, end)
    plan = plans.backfill(workspace, start, end, [])
    return plan and follow(workspace, plan, stretches)


def relearn(workspace, start):
    pull(workspace, start, start)
    follow(workspace, plans.relearn(workspace, start))


def exported(workspace, start=None, end=None, superseded=False, challengers=False):
    wanted = results.versions(workspace, start, end, superseded=superseded)
    return pd.concat(results.forecasts(workspace, wanted, challengers=challengers), ignore_index=True)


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
