"""ERCOT's hourly loads and its forecasts, by weather zone: a web page for the last two days, and its public reports."""

import html
import io
import re
from datetime import date, timedelta
from functools import cache, partial
from http import HTTPStatus

import pandas as pd

from multiaplf import clock
from multiaplf.clock import DAY, HOUR
from multiaplf.settings.sources import ErcotSource
from multiaplf.sources.base import Batch, Request
from multiaplf.sources.services import archives, timing, vintages
from multiaplf.sources.services.pieces import Piece, empty, gather, local_days, past_end, span_of
from multiaplf.sources.services.readings import gather_loads, numbers, readings_batch
from multiaplf.sources.services.web import Reply, connect

LIMIT = timing.RateLimit(2, seconds=1)
TIMEZONE = "America/Chicago"
LOAD_REPORT = 13101
FORECAST_REPORT = 12312
KEPT = timedelta(days=35)  # at most; the listing tells
REMEDY = "ERCOT may refuse addresses outside the US."
ZONES = {
    "COAST": "COAS",
    "EAST": "EAST",
    "FARWEST": "FWES",
    "NORTH": "NRTH",
    "SOUTHERN": "SOUT",
    "WEST": "WEST",
    "NORTHC": "NCEN",
    "NORTHCENTRAL": "NCEN",
    "SOUTHC": "SCEN",
    "SOUTHCENTRAL": "SCEN",
}


def pull(config: ErcotSource, request: Request) -> Batch:
    now = timing.now()
    with connect(request.deadline, LIMIT, site=config.base_url) as web:

        @cache
        def documents() -> dict[pd.Timestamp, str]:
            report = LOAD_REPORT if request.table == "loads" else FORECAST_REPORT
            query = {"reportTypeId": report, "_": int(now.timestamp())}  # so that no cache has an older listing
            return web.get("/misapp/servlets/IceDocListJsonWS", _listing, query)

        def document(published: pd.Timestamp | None) -> Batch:
            if published is None:
                return empty(
                    request.table, "some days are not listed. ERCOT keeps its reports for a few weeks at most."
                )
            query = {"doclookupId": documents()[published]}
            return web.get("/misdownload/servlets/mirDownload", partial(_report, request, published), query)

        def loads(day: date) -> Batch:
            if day >= clock.local_day(now, TIMEZONE) - DAY:
                page = f"/content/cdr/html/{day:%Y%m%d}_actual_loads_of_weather_zones.html"
                return web.get(page, partial(_page, request))
            on_day_after = [at for at in documents() if clock.local_day(at, TIMEZONE) == day + DAY]
            return document(max(on_day_after, default=None))

        def forecast(origin: pd.Timestamp) -> Batch:
            return document(vintages.newest_by(origin, documents()))

        if request.table == "forecasts":
            return gather(vintages.for_each_origin(request, forecast, KEPT), request)
        days = local_days(max(request.start, now - KEPT), past_end(request), TIMEZONE)
        return gather_loads([Piece(str(day), span_of([day], TIMEZONE), partial(loads, day)) for day in days], request)


def _listing(reply: Reply) -> dict[pd.Timestamp, str]:
    """Each zipped CSV, by when it was published. In the repeated hour the offset can be wrong: the later holds."""
    listed = {}
    for entry in reply.json(REMEDY)["ListDocsByRptTypeRes"]["DocumentList"]:
        document = entry["Document"]
        if "csv.zip" in document["ConstructedName"]:
            local = pd.Timestamp(document["PublishDate"][:19])  # without the offset
            listed[local.tz_localize(TIMEZONE, ambiguous=False).tz_convert("UTC")] = document["DocID"]
    return listed


def _report(request: Request, published: pd.Timestamp, reply: Reply) -> Batch:
    [file] = archives.members(reply.accepted(REMEDY))
    rows = _by_zone(pd.read_csv(io.BytesIO(file.content), dtype="str"))
    if request.table == "loads":
        return readings_batch(rows, HOUR, "ERCOT", request)
    return vintages.forecast_batch(rows.rename(columns={"load": "mean"}).assign(issued_at=published), HOUR, request)


def _page(request: Request, reply: Reply) -> Batch:
    if reply.status == HTTPStatus.NOT_FOUND:
        return empty("loads", "the day's page is not published.")
    lines = re.findall(r"(?is)<tr\b.*?</tr>", reply.page(REMEDY))
    cells = [re.findall(r"(?is)<t[dh]\b[^>]*>(.*?)</t[dh]>", line) for line in lines]
    names, *body = [[html.unescape(re.sub(r"<[^>]*>", " ", cell)).strip() for cell in row] for row in cells if row]
    return readings_batch(_by_zone(pd.DataFrame(body, columns=names, dtype="str")), HOUR, "ERCOT", request)


def _by_zone(table: pd.DataFrame) -> pd.DataFrame:
    """From a table with a row for each hour and a column for each zone."""
    table = table.rename(columns=lambda name: re.sub("[^A-Z]", "", name.upper()))
    zones = table[[name for name in table if name in ZONES]].rename(columns=ZONES)
    if sorted(zones) != sorted(set(ZONES.values())):
        raise ValueError(f"the columns {', '.join(table)}")
    starts = _hour_starts(table)
    loads = pd.DataFrame({name: numbers(cells) for name, cells in zones.items()})
    return loads.assign(timestamp=starts).melt("timestamp", var_name="entity", value_name="load")


def _hour_starts(table: pd.DataFrame) -> pd.Series:
    """In UTC. The rows number each hour by its end on the Central clock."""
    day = pd.to_datetime(table["OPERDAY" if "OPERDAY" in table else "DELIVERYDATE"], format="%m/%d/%Y")
    ending = table["HOURENDING"].str.extract(r"^(\d\d?):?00\b")[0].astype(int)
    since_midnight = (ending - 1) * HOUR
    local = day + since_midnight
    is_repeat = local.duplicated() | table["HOURENDING"].str.contains("*", regex=False) | (table.get("DSTFLAG") == "Y")
    # The hour that ends with the spring change is numbered 2 or 3, and a long day's may run on to 25.
    starts = local.dt.tz_localize(TIMEZONE, ambiguous=~is_repeat.to_numpy(), nonexistent=-HOUR)
    runs_to_25 = day.isin(day[ending == 25])
    return starts.mask(runs_to_25, day.dt.tz_localize(TIMEZONE) + since_midnight).dt.tz_convert("UTC")
