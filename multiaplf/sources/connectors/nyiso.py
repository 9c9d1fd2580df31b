"""New York's loads and NYISO's forecasts, by zone: a file for each recent day, and a zip of those for each month."""

import io
from collections.abc import Callable
from datetime import date, timedelta
from functools import partial
from http import HTTPStatus
from itertools import groupby

import pandas as pd

from multiaplf import clock
from multiaplf.clock import DAY, HOUR
from multiaplf.settings.sources import NyisoSource
from multiaplf.sources.base import Batch, Request
from multiaplf.sources.services import archives, timing, vintages
from multiaplf.sources.services.pieces import Piece, empty, gather, local_days, merged, past_end, span_of
from multiaplf.sources.services.readings import csv_columns, gather_loads, numbers, readings_batch
from multiaplf.sources.services.web import Reply, Web, connect

LIMIT = timing.RateLimit(5, seconds=1)
TIMEZONE = "America/New_York"
HOURS_BEHIND_UTC = {"EDT": 4, "EST": 5}
DAILY_FILES_KEPT = timedelta(days=7)
FORECAST_DUE_HOUR = 9  # of the day before the file's; it usually comes at about 07:45

Parser = Callable[[Request, bytes, date, pd.Timestamp | None], Batch]
"""Of one day's file, given its day and when it was written."""


def pull(config: NyisoSource, request: Request) -> Batch:
    with connect(request.deadline, LIMIT, site=config.base_url) as web:
        if request.table == "loads":
            days = local_days(request.start, past_end(request), TIMEZONE)
            return gather_loads(_pieces(web, request, "palIntegrated", days, _loads), request)
        days = local_days(request.start, min(request.end, timing.now() + DAY), TIMEZONE)
        return gather(_pieces(web, request, "isolf", days, _forecasts), request)


def _pieces(web: Web, request: Request, report: str, days: list[date], parser: Parser) -> list[Piece]:
    archived_until = clock.local_day(timing.now(), TIMEZONE) - DAILY_FILES_KEPT

    def file_of(day: date) -> str:
        return f"{day:%Y%m}01{report}_csv.zip" if day <= archived_until else f"{day:%Y%m%d}{report}.csv"

    def parse(name: str, days: list[date], reply: Reply) -> Batch:
        if reply.status == HTTPStatus.NOT_FOUND:
            return empty(request.table, f"{name}: not published.")
        content = reply.accepted("Check base_url, or download the file by hand and read it as a file.")
        if name.endswith(".csv"):
            return parser(request, content, days[0], reply.modified)
        wanted = {f"{day:%Y%m%d}{report}.csv": day for day in days}
        files = {wanted[file.name]: file for file in archives.members(content, wanted.__contains__)}
        batches = [
            parser(request, file.content, day, clock.as_utc(file.modified, TIMEZONE)) for day, file in files.items()
        ]
        batch = merged(batches, request.table)
        batch.lacking += [span_of([day], TIMEZONE) for day in days if day not in files]
        return batch

    def piece(name: str, days: list[date]) -> Piece:
        return Piece(name, span_of(days, TIMEZONE), partial(web.get, f"/{report}/{name}", partial(parse, name, days)))

    return [piece(name, list(its_days)) for name, its_days in groupby(days, file_of)]


def _loads(request: Request, content: bytes, day: date, written: pd.Timestamp | None) -> Batch:
    table = csv_columns(content, ("Time Stamp", "Time Zone", "Name", "Integrated Load"))
    local = pd.to_datetime(table["Time Stamp"], format="%m/%d/%Y %H:%M:%S", utc=True)
    behind = pd.to_timedelta([HOURS_BEHIND_UTC[zone] for zone in table["Time Zone"]], unit="h")
    readings = pd.DataFrame(
        {"timestamp": local + behind, "entity": table["Name"], "load": numbers(table["Integrated Load"])}
    )
    on_the_hour = readings["timestamp"] == readings["timestamp"].dt.floor("h")
    batch = readings_batch(readings[on_the_hour], HOUR, str(day), request)
    if strays := (~on_the_hour).sum():
        batch.notes.append(f"{day}: left out rows stamped between hours: {strays}.")
    return batch


def _forecasts(request: Request, content: bytes, day: date, written: pd.Timestamp | None) -> Batch:
    table = pd.read_csv(io.BytesIO(content), dtype="str")
    local = pd.to_datetime(table.pop("Time Stamp"), format="%m/%d/%Y %H:%M")
    # Only the order of the rows tells the repeated hour apart.
    stamps = local.dt.tz_localize(TIMEZONE, ambiguous=~local.duplicated().to_numpy(), nonexistent="NaT")
    zones = table.drop(columns="NYISO").rename(columns=str.upper).apply(numbers)
    rows = zones.assign(timestamp=stamps.dt.tz_convert("UTC")).melt("timestamp", var_name="entity", value_name="mean")
    rows = rows.dropna(subset="timestamp")
    if written is None:
        return vintages.undated(rows, clock.local_time(day - DAY, FORECAST_DUE_HOUR, TIMEZONE), HOUR, request)
    return vintages.forecast_batch(rows.assign(issued_at=written), HOUR, request)
