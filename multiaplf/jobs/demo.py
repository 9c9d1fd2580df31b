"""A workspace of generated data that reaches today."""

from datetime import date, timedelta
from pathlib import Path

import pandas as pd

from multiaplf import clock, synthetic
from multiaplf.exports import write_table
from multiaplf.jobs import creating
from multiaplf.jobs.workspace import Workspace

_ZONES = ("Coast", "Harbour", "Hills", "Valley")
_TIMEZONE = "America/New_York"
_HISTORY, _BACKFILLED = timedelta(days=400), timedelta(days=120)


def create(folder: Path) -> tuple[Workspace, date, date]:
    """The workspace, and the first and last day to backfill before today's run."""
    values = {"timezone": _TIMEZONE, "country": "US", "unit": "MW"}
    sources = {"loads": [{"path": "data/loads.csv"}], "weather": [{"path": "data/weather.csv"}]}
    workspace = creating.create(folder, values | sources, len(_ZONES))
    now = pd.Timestamp.now("UTC")
    today = workspace.settings.main.day_of(now)
    loads, weather = synthetic.generate(_ZONES, today - _HISTORY, today + timedelta(days=2), timezone=_TIMEZONE)
    write_table(loads[loads["timestamp"] + clock.HOUR <= now], folder / "data/loads.csv")
    write_table(weather, folder / "data/weather.csv")
    return workspace, today - _BACKFILLED, today - timedelta(days=1)
