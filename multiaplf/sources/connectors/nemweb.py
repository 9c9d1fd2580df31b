"""Half-hourly operational demand in Australia's market, and AEMO's forecasts of it, from NEMWEB's folders.

A file's name ends in the moment of its making, so files are found in listings. Old ones move into bundles.
"""

import csv
import re
from collections.abc import Iterator
from datetime import date, timedelta
from functools import cache, lru_cache, partial
from http import HTTPStatus
from typing import TypeVar
from urllib.parse import unquote, urljoin

import pandas as pd

from multiaplf import clock
from multiaplf.clock import DAY
from multiaplf.settings.sources import AemoSource, NemwebSource
from multiaplf.sources.base import Batch, Request
from multiaplf.sources.services import archives, timing, vintages
from multiaplf.sources.services.pieces import Piece, during, gather, local_days, merged, past_end, span_of, unpublished
from multiaplf.sources.services.readings import HALF_HOUR, gather_loads, numbers, readings_batch
from multiaplf.sources.services.web import Reply, Web, connect, parsing
from multiaplf.sources.spans import Span

Item = TypeVar("Item")

LIMIT = timing.RateLimit(5, seconds=1)
MARKET_TIME = "Etc/GMT-10"
TRADING_DAY_STARTS = timedelta(hours=4)
HALF_HOURS_USED = timedelta(days=3)  # for the days that have no file of their own yet
FORECASTS_KEPT = timedelta(days=400)
REMEDY = "Check base_url."
CURRENT = "Reports/Current/Operational_Demand"
ARCHIVE = "Reports/Archive/Operational_Demand"
HISTORY = "Data_Archive/Wholesale_Electricity/MMSDM/{0:%Y}/MMSDM_{0:%Y_%m}/MMSDM_Historical_Data_SQLLoader/DATA"


def pull(config: NemwebSource, request: Request) -> Batch:
    with connect(request.deadline, LIMIT) as web:
        site = _Site(web, config, request)
        if request.table == "loads":
            days = local_days(request.start - TRADING_DAY_STARTS, past_end(request) - TRADING_DAY_STARTS, MARKET_TIME)
            return gather_loads([Piece(str(day), _trading_day(day), partial(site.loads, day)) for day in days], request)
        batch = gather(vintages.for_each_origin(request, site.forecast, FORECASTS_KEPT), request)
    if any(isinstance(source, AemoSource) for source in request.settings.loads):
        batch.warnings.append(
            'it forecasts operational demand, but the loads are TOTALDEMAND. Use kind = "nemweb" for both.'
        )
    return batch


def _trading_day(day: date) -> Span:
    start, end = span_of([day], MARKET_TIME)
    return start + TRADING_DAY_STARTS, end + TRADING_DAY_STARTS


class _Site:
    def __init__(self, web: Web, config: NemwebSource, request: Request) -> None:
        self._web = web
        self._config = config
        self._request = request
        self._listing = cache(self._fetch_listing)
        # One bundle serves many pieces in a row.
        self._loads_in = lru_cache(2)(lambda url: web.get(url, self._actuals))
        self._bundle = lru_cache(2)(lambda url: web.get(url, _bundled))

    def loads(self, day: date) -> Batch:
        start, end = _trading_day(day)
        for urls in self._files_of(day):
            within = [during(self._loads_in(url), start, end) for url in urls]
            if any(map(len, within)):
                return merged([readings_batch(rows, HALF_HOUR, "NEMWEB", self._request) for rows in within], "loads")
        return unpublished("loads")

    def _files_of(self, day: date) -> Iterator[list[str]]:
        """The places that may hold a trading day, the likeliest first."""
        start, end = _trading_day(day)
        yield self._matching(f"{CURRENT}/ACTUAL_DAILY", rf"_DAILY_{day:%Y%m%d}_\d+\.zip")
        if timing.now() - end < HALF_HOURS_USED:
            ends = pd.date_range(start, end, freq=HALF_HOUR, inclusive="right").tz_convert(MARKET_TIME)
            half_hours = "|".join(ends.strftime("%Y%m%d%H%M"))
            yield self._matching(f"{CURRENT}/ACTUAL_HH", rf"_HH_({half_hours})_\d+\.zip")
            return
        yield self._matching(f"{ARCHIVE}/ACTUAL_DAILY", rf"_DAILY_{day:%Y%m}01\.zip")
        months = sorted({day.replace(day=1), (day + DAY).replace(day=1)})
        yield [
            url for month in months for url in self._matching(HISTORY.format(month), "[#_]DEMANDOPERATIONALACTUAL[#_]")
        ]

    def forecast(self, origin: pd.Timestamp) -> Batch:
        current = _by_making(self._listing(f"{CURRENT}/FORECAST_HH"))
        if made := vintages.newest_by(origin, current):
            return self._web.get(current[made], lambda reply: self._forecasts(reply.accepted(REMEDY), made))
        today = clock.local_day(origin, MARKET_TIME)
        week = "|".join(f"{today - days * DAY:%Y%m%d}" for days in range(7))
        for url in self._matching(f"{ARCHIVE}/FORECAST_HH", rf"_HH_({week})\.zip"):
            bundled = self._bundle(url)
            if made := vintages.newest_by(origin, bundled):
                with parsing():
                    return self._forecasts(bundled[made], made)
        return unpublished("forecasts")

    def _matching(self, folder: str, pattern: str) -> list[str]:
        return [url for name, url in self._listing(folder).items() if re.search(pattern, name, re.IGNORECASE)]

    def _fetch_listing(self, folder: str) -> dict[str, str]:
        """Each zip's address, by its name, in order."""
        url = f"{self._config.base_url.rstrip('/')}/{folder}/"

        def parse(reply: Reply) -> dict[str, str]:
            if reply.status == HTTPStatus.NOT_FOUND and not folder.startswith(CURRENT):
                return {}
            links = re.findall(r'(?i)href="([^"]+\.zip)"', reply.page(REMEDY))
            if not links:
                raise ValueError("a listing without files")
            named = {unquote(unquote(link)).rpartition("/")[2]: link for link in sorted(links)}
            return {name: urljoin(url, link.replace("#", "%23")) for name, link in named.items()}

        return self._web.get(url, parse)

    def _actuals(self, reply: Reply) -> pd.DataFrame:
        return self._rows(reply.accepted(REMEDY), "OPERATIONAL_DEMAND", "load")

    def _forecasts(self, content: bytes, made: pd.Timestamp) -> Batch:
        rows = self._rows(content, "OPERATIONAL_DEMAND_POE50", "mean")
        return vintages.forecast_batch(rows.assign(issued_at=made), HALF_HOUR, self._request)

    def _rows(self, content: bytes, field: str, value: str) -> pd.DataFrame:
        tables = [table for table in _tables(content) if field in table]
        if not tables:
            raise ValueError(f"no table of {field}")
        table = pd.concat(tables, ignore_index=True)
        table = table[table["REGIONID"].isin(self._config.regions)]
        ends = pd.to_datetime(table["INTERVAL_DATETIME"], format="%Y/%m/%d %H:%M:%S").dt.tz_localize(MARKET_TIME)
        starts = ends.dt.tz_convert("UTC") - HALF_HOUR
        return pd.DataFrame({"timestamp": starts, "entity": table["REGIONID"], value: numbers(table[field])})


def _by_making(files: dict[str, Item]) -> dict[pd.Timestamp, Item]:
    made = {}
    for name, item in files.items():
        if found := re.search(r"_\d{12}_(\d{14})\.", name):
            made[found[1]] = item
    moments = pd.to_datetime(list(made), format="%Y%m%d%H%M%S").tz_localize(MARKET_TIME).tz_convert("UTC")
    return dict(zip(moments, made.values(), strict=True))


def _bundled(reply: Reply) -> dict[pd.Timestamp, bytes]:
    return _by_making({file.name: file.content for file in archives.members(reply.accepted(REMEDY))})


def _tables(content: bytes, *, is_bundle: bool = True) -> Iterator[pd.DataFrame]:
    """Of each report in a zip, or in a zip of zips. A line that starts with I heads a table; one with D is a row."""
    for file in archives.members(content):
        if is_bundle and file.name.lower().endswith(".zip"):
            yield from _tables(file.content, is_bundle=False)
            continue
        try:
            lines = [line for line in csv.reader(file.content.decode().splitlines()) if line]
        except csv.Error as error:
            raise ValueError(error) from None
        if lines[-1][:2] != ["C", "END OF REPORT"]:
            raise ValueError(f"{file.name} has no last line")
        for head in (line for line in lines if line[0] == "I"):
            # The first four cells are the line's kind, and the table's report, name and version.
            rows = [line[4:] for line in lines if line[:4] == ["D", *head[1:4]]]
            yield pd.DataFrame(rows, columns=head[4:], dtype="str")
