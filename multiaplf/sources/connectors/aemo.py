"""Demand in Australia's National Electricity Market: a file for each region and month."""

from datetime import timedelta, timezone
from functools import partial
from http import HTTPStatus

import pandas as pd

from multiaplf.settings.sources import AemoSource
from multiaplf.sources.base import Batch, Request
from multiaplf.sources.services.pieces import Piece, empty, past_end
from multiaplf.sources.services.readings import csv_columns, gather_loads, numbers, readings_batch
from multiaplf.sources.services.timing import RateLimit
from multiaplf.sources.services.web import Reply, Web, connect
from multiaplf.sources.spans import Span

LIMIT = RateLimit(5, seconds=1)
MARKET_TIME = timezone(timedelta(hours=10))  # in every region, all year


def pull(config: AemoSource, request: Request) -> Batch:
    first, last = (stamp.tz_convert(MARKET_TIME).tz_localize(None) for stamp in (request.start, past_end(request)))
    months = pd.period_range(first, last - timedelta(minutes=1), freq="M")
    with connect(request.deadline, LIMIT, site=config.base_url) as web:
        pieces = [
            Piece(_file(month, region), _span(month), partial(_fetch, web, request, month, region))
            for month in months
            for region in config.regions
        ]
        return gather_loads(pieces, request)


def _span(month: pd.Period) -> Span:
    start, end = (edge.start_time.tz_localize(MARKET_TIME).tz_convert("UTC") for edge in (month, month + 1))
    return start, end


def _file(month: pd.Period, region: str) -> str:
    return f"PRICE_AND_DEMAND_{month.strftime('%Y%m')}_{region}.csv"


def _fetch(web: Web, request: Request, month: pd.Period, region: str) -> Batch:
    name = _file(month, region)

    def parse(reply: Reply) -> pd.DataFrame | None:
        if reply.status == HTTPStatus.NOT_FOUND:
            return None
        content = reply.accepted('AEMO turns scripts away at times. Download the file by hand, or use kind = "nemweb".')
        table = csv_columns(content, ("REGION", "SETTLEMENTDATE", "TOTALDEMAND"))
        ends = pd.to_datetime(table["SETTLEMENTDATE"].str.replace("/", "-"), format="ISO8601")
        ends = ends.dt.tz_localize(MARKET_TIME).dt.tz_convert("UTC")
        load = numbers(table["TOTALDEMAND"])
        return pd.DataFrame({"timestamp": ends, "entity": table["REGION"], "load": load})

    readings = web.get(f"/{name}", parse)
    if readings is None:
        return empty("loads", f"{name}: not published.")
    # Stamps mark the end of 30 minutes until September 2021, and of 5 since.
    length = timedelta(minutes=5 if (readings["timestamp"].dt.minute % 30).any() else 30)
    return readings_batch(readings.assign(timestamp=readings["timestamp"] - length), length, name, request)
