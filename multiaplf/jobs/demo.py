"""A workspace of generated data that reaches today."""

import logging
from datetime import date, timedelta
from pathlib import Path

import pandas as pd

from multiaplf import clock, synthetic
from multiaplf.exports import write_table
from multiaplf.jobs import creating
from multiaplf.jobs.desk import Desk
from multiaplf.jobs.workspace import Workspace
from multiaplf.settings import load_settings

_ZONES = ("Coast", "Harbour", "Hills", "Valley")
_TIMEZONE = "America/New_York"
_DAY = timedelta(days=1)
_HISTORY, _BACKFILLED = 400 * _DAY, 120 * _DAY
_CURTAILED = 0.9  # of Harbour's load, on one evening last week

log = logging.getLogger("multiaplf")


def create(folder: Path) -> tuple[Workspace, date, date]:
    """The workspace, and the first and last day to backfill before today's run."""
    now = pd.Timestamp.now("UTC")
    today = load_settings(timezone=_TIMEZONE).main.day_of(now)
    loads, weather = synthetic.generate(_ZONES, today - _HISTORY, today + 2 * _DAY, timezone=_TIMEZONE)
    start, end = (clock.local_time(today - 7 * _DAY, hour, _TIMEZONE) for hour in (17, 20))
    is_curtailed = (loads["entity"] == "Harbour") & loads["timestamp"].between(start, end, inclusive="left")
    loads.loc[is_curtailed, "load"] = (_CURTAILED * loads["load"]).round(2)
    rating = round(1.05 * loads.loc[(loads["entity"] == "Valley") & (loads["timestamp"] > start), "load"].max())

    values = {
        "timezone": _TIMEZONE,
        "country": "US",
        "unit": "MW",
        "loads": [{"path": "data/loads.csv"}],
        "weather": [{"path": "data/weather.csv"}],
        "entities": {"Valley": {"limits": {"upper": rating}}},
        "deliveries": [
            {"path": "out/NOM_{day:%Y%m%d}_v{version}.csv", "layout": "wide", "time": "local", "decimals": 1}
        ],
    }
    workspace = creating.create(folder, values, len(_ZONES))
    write_table(loads[loads["timestamp"] + clock.HOUR <= now], folder / "data/loads.csv")
    write_table(weather, folder / "data/weather.csv")

    desk = Desk(folder)
    desk.adjust("Harbour", start, end, scale=_CURTAILED, reason="Demand response", author="demo", as_of=start - _DAY)
    desk.adjust("Hills", today + _DAY, add=200, reason="A data centre connects", author="demo", as_of=today - 90 * _DAY)
    log.info("Valley has an upper limit of %d MW, and each forecast gives the chance of passing it.", rating)
    return workspace, today - _BACKFILLED, today - _DAY
