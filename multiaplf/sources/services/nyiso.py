"""New York's integrated load by zone: a file for each recent day, and a zip of those for each month."""

import io
import zipfile
import zlib
from datetime import date, timedelta
from functools import partial
from http import HTTPStatus
from itertools import groupby

import pandas as pd

from multiaplf import clock
from multiaplf.settings.sources import NyisoSource
from multiaplf.sources.base import Batch, Request
from multiaplf.sources.services import timing
from multiaplf.sources.services.pieces import Piece, empty, past_end
from multiaplf.sources.services.readings import csv_columns, gather_loads, readings_batch
from multiaplf.sources.services.web import Reply, Web, connect

LIMIT = timing.RateLimit(5, seconds=1)
TIMEZONE = "America/New_York"
HOURS_BEHIND_UTC = {"EDT": 4, "EST": 5}
DAILY_FILES_KEPT = timedelta(days=7)
MAX_DAY_BYTES = 10 * 1024**2  # a day's file has about 15 KB


def pull(config: NyisoSource, request: Request) -> Batch:
    end = past_end(request)
    days = clock.days_between(clock.local_day(request.start, TIMEZONE), clock.local_day(end - clock.HOUR, TIMEZONE))
    archived_until = clock.local_day(timing.now(), TIMEZONE) - DAILY_FILES_KEPT

    def file_of(day: date) -> str:
        return f"{day:%Y%m}01palIntegrated_csv.zip" if day <= archived_until else _day_file(day)

    with connect(request.deadline, LIMIT) as web:
        pieces = [
            Piece(name, partial(_fetch, web, config, request, name, list(its_days)))
            for name, its_days in groupby(days, file_of)
        ]
        return gather_loads(pieces, request)


def _day_file(day: date) -> str:
    return f"{day:%Y%m%d}palIntegrated.csv"


def _fetch(web: Web, config: NyisoSource, request: Request, name: str, days: list[date]) -> Batch:
    def parse(reply: Reply) -> list[pd.DataFrame]:
        if reply.status == HTTPStatus.NOT_FOUND:
            return []
        content = reply.accepted("Check base_url, or download the file by hand and read it as a file.")
        return [_readings(file) for file in (_unzipped(content, days) if name.endswith(".zip") else [content])]

    frames = web.get(f"{config.base_url.rstrip('/')}/palIntegrated/{name}", parse)
    if not frames:
        return empty("loads", f"{name}: nothing is published for the days wanted.")
    readings = pd.concat(frames, ignore_index=True)
    on_the_hour = readings["timestamp"] == readings["timestamp"].dt.floor("h")
    batch = readings_batch(readings[on_the_hour], pd.Timedelta(hours=1), name, request)
    if strays := (~on_the_hour).sum():
        batch.notes.append(f"{name}: left out rows stamped between hours: {strays}.")
    return batch


def _unzipped(content: bytes, days: list[date]) -> list[bytes]:
    wanted = set(map(_day_file, days))
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            members = {member.filename.rpartition("/")[2]: member for member in archive.infolist()}
            files = [member for name, member in members.items() if name in wanted]
            if any(member.file_size > MAX_DAY_BYTES for member in files):
                raise ValueError(f"a day's file is over {MAX_DAY_BYTES:,} bytes")
            return [archive.read(member) for member in files]
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise ValueError(error) from None


def _readings(content: bytes) -> pd.DataFrame:
    table = csv_columns(content, ("Time Stamp", "Time Zone", "Name", "Integrated Load"))
    local = pd.to_datetime(table["Time Stamp"], format="%m/%d/%Y %H:%M:%S", utc=True)
    behind = pd.to_timedelta([HOURS_BEHIND_UTC[zone] for zone in table["Time Zone"]], unit="h")
    load = pd.to_numeric(table["Integrated Load"].str.strip()).astype(float)
    return pd.DataFrame({"timestamp": local + behind, "entity": table["Name"], "load": load})
