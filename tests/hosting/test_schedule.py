import asyncio
from datetime import date, timedelta
from pathlib import Path

import pandas as pd
import pytest
from prefect.server.schemas.schedules import CronSchedule

from multiaplf import clock
from multiaplf.deployments.schedule import daily_schedule
from multiaplf.settings import Settings


@pytest.mark.parametrize(
    ("zone", "hour"),
    [
        ("America/New_York", 11),
        ("America/New_York", 1),  # repeated
        ("America/New_York", 2),  # skipped
        ("Europe/Amsterdam", 2),  # both
        ("America/Santiago", 0),  # the day's first hour is skipped
        ("America/Santiago", 23),  # its last is repeated
        ("Asia/Kolkata", 11),
    ],
)
def test_prefect_schedules_each_days_origin_once(zone, hour):
    settings = Settings(timezone=zone, origin_hour=hour)
    days = clock.days_between(date(2025, 1, 1), date(2025, 12, 31))
    schedule = daily_schedule(Path("/grid"), settings)
    cron = CronSchedule(cron=schedule.crons[0], timezone=schedule.timezone)
    start = (settings.main.origin(days[0]) - timedelta(hours=1)).to_pydatetime()
    times = [clock.as_utc(time, zone) for time in asyncio.run(cron.get_dates(n=len(days), start=start))]
    assert times == [settings.main.origin(day) for day in days]
    assert [settings.main.day_of(pd.Timestamp(time)) for time in times] == days


def test_workspaces_of_one_name_get_their_own_deployments():
    settings = Settings(timezone="UTC")
    east, west, again = (daily_schedule(Path(side, "50% <grid>"), settings).name for side in ("/e", "/w", "/e"))
    assert east == again != west
    assert east.startswith("50-grid-")
