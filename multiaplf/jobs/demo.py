"""A workspace of generated data that reaches today."""

import logging
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from multiaplf import clock, synthetic
from multiaplf.clock import DAY
from multiaplf.domain import Cycle
from multiaplf.exports import write_table
from multiaplf.jobs import creating
from multiaplf.jobs.desk import Desk
from multiaplf.jobs.workspace import Workspace
from multiaplf.settings import load_settings

_ZONES = ("Coast", "Harbour", "Hills", "Valley")
_SITES = ("Depot", "Meadow", "Mill", "Quarry", "Works")  # in files of their own; each has a story
_TIMEZONE = "America/New_York"
_HISTORY = 400 * DAY
_BACKFILLED = 120 * DAY
_CURTAILED = 0.9  # of Harbour's load, on one evening last week
_SOLAR, _WIND = 30, 20  # MW, behind Meadow's meter

log = logging.getLogger("multiaplf")


def create(folder: Path) -> tuple[Workspace, date, date]:
    """The workspace, and the first and last day to backfill before today's run."""
    now = pd.Timestamp.now("UTC")
    main = load_settings(timezone=_TIMEZONE).main
    today = main.day_of(now)
    start, end = (clock.local_time(today - 7 * DAY, hour, _TIMEZONE) for hour in (17, 20))
    loads, weather = _zones(today, start, end)
    site_loads, site_weather = _sites(today, main)

    settings = _settings(_rating(loads, main.origin(today)))
    workspace = creating.create(folder, settings, len(_ZONES) + len(_SITES))
    for prefix, own_loads, own_weather in (("", loads, weather), ("site-", site_loads, site_weather)):
        write_table(own_loads[own_loads["timestamp"] + clock.HOUR <= now], folder / f"data/{prefix}loads.csv")
        write_table(own_weather, folder / f"data/{prefix}weather.csv")

    desk = Desk(folder)
    desk.adjust("Harbour", start, end, scale=_CURTAILED, reason="Demand response", author="demo", as_of=start - DAY)
    desk.adjust("Hills", today + DAY, add=200, reason="A data centre connects", author="demo", as_of=today - 90 * DAY)
    log.info("The data has troubles on purpose: a limit at risk, and sites that join, leave, change and stray.")
    return workspace, today - _BACKFILLED, today - DAY


def _settings(valley_rating: int) -> dict[str, Any]:
    plants = [{"kind": "solar", "capacity": _SOLAR}, {"kind": "wind", "capacity": _WIND}]
    return {
        "timezone": _TIMEZONE,
        "country": "US",
        "unit": "MW",
        "loads": [{"path": "data/loads.csv"}, {"path": "data/site-loads.csv"}],
        "weather": [{"path": "data/weather.csv"}, {"path": "data/site-weather.csv"}],
        "entities": {
            "Valley": {"limits": {"upper": valley_rating}},
            "Meadow": {"generation": plants},
            "Mill": {"parent": "Works"},
        },
        "costs": {"short": 60, "long": 20},
        "deliveries": [
            {"path": "out/NOM_{day:%Y%m%d}_v{version}.csv", "layout": "wide", "time": "local", "decimals": 1}
        ],
    }


def _zones(today: date, start: pd.Timestamp, end: pd.Timestamp) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Harbour is curtailed from `start` to `end`."""
    loads, weather = synthetic.generate(_ZONES, today - _HISTORY, today + 2 * DAY, timezone=_TIMEZONE)
    is_curtailed = (loads["entity"] == "Harbour") & loads["timestamp"].between(start, end, inclusive="left")
    loads.loc[is_curtailed, "load"] = (_CURTAILED * loads["load"]).round(2)
    return loads, weather


def _rating(loads: pd.DataFrame, origin: pd.Timestamp) -> int:
    """Just under Valley's coming peak, so that its limit is at risk."""
    is_ahead = loads["timestamp"].between(origin, origin + DAY, inclusive="left")
    peak = loads.loc[(loads["entity"] == "Valley") & is_ahead, "load"].max()
    return round(0.97 * peak)


def _sites(today: date, main: Cycle) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Depot joins today, and Mill retires. Works grew lately, Quarry strayed yesterday, and Meadow generates."""
    loads, weather = synthetic.generate(_SITES, today - 2 * _BACKFILLED, today + 2 * DAY, timezone=_TIMEZONE, seed=1)
    name = loads["entity"]
    days_ago = (main.origin(today) - loads["timestamp"]) / DAY
    hour = loads["timestamp"].dt.tz_convert(_TIMEZONE).dt.hour
    clearness = 0.65 + 0.35 * np.sin(2.1 * days_ago)
    sun_height = np.sin(np.pi * (hour - 6) / 12).clip(lower=0)
    weather["irradiance"] = (900 * clearness * sun_height).round()
    weather["wind_speed"] = (7 + 3 * np.sin(1.3 * days_ago) + 2 * np.sin(4.7 * days_ago)).round(1)
    solar = _SOLAR * weather["irradiance"] / 1000
    wind = _WIND * ((weather["wind_speed"] - 3) / 9).clip(0, 1) ** 2  # from nothing at 3 m/s to all at 12

    load = loads["load"] / loads.groupby("entity")["load"].transform("mean") * 60
    load = load.mask(name == "Meadow", load - (solar + wind))
    load = load.mask((name == "Works") & (days_ago <= 6), 1.4 * load)
    load = load.mask((name == "Quarry") & (days_ago <= 1), 0.8 * load)
    load = load.mask(name.isin(["Depot", "Mill"]), load / 5)
    is_early = (name == "Depot") & (loads["timestamp"] < main.origin(today - DAY))
    has_closed = (name == "Mill") & (days_ago < 35.5)
    return loads.assign(load=load.round(2))[~(is_early | has_closed)], weather
