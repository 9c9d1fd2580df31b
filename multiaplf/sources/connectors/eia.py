"""Hourly demand of a US balancing authority or its sub-regions, and the authority's own forecast, from EIA."""

from functools import partial

import pandas as pd

from multiaplf import clock
from multiaplf.clock import HOUR
from multiaplf.errors import SourceError
from multiaplf.settings.sources import EiaSource
from multiaplf.sources import spans
from multiaplf.sources.base import Batch, Request, Table
from multiaplf.sources.services import vintages
from multiaplf.sources.services.pieces import Piece, dates, empty, gather, past_end
from multiaplf.sources.services.readings import gather_loads, readings_batch
from multiaplf.sources.services.secrets import secret
from multiaplf.sources.services.timing import RateLimit
from multiaplf.sources.services.web import Reply, Web, connect, parsing

LIMIT = RateLimit(2, seconds=1)
PAGE_ROWS = 5000
SPAN_DAYS = 31
PERIOD = "%Y-%m-%dT%H"  # UTC, and the END of the hour
# A day's forecast comes at about 10:00 Eastern on that day. Further west, the day's last hours are dated a day late.
TIMEZONE = "America/New_York"
FORECAST_DUE_HOUR = 11


def pull(config: EiaSource, request: Request) -> Batch:
    key = secret(config.key_env, "your free key from eia.gov/opendata")
    is_load = request.table == "loads"
    end = past_end(request) if is_load else request.end
    with connect(request.deadline, LIMIT, key, site=config.base_url) as web:
        pieces = [
            Piece(dates(span), span, partial(_fetch, web, config, request, *span))
            for span in spans.cut(request.start.floor("h"), end.ceil("h"), SPAN_DAYS)
        ]
        return gather_loads(pieces, request) if is_load else gather(pieces, request)


def _fetch(web: Web, config: EiaSource, request: Request, start: pd.Timestamp, end: pd.Timestamp) -> Batch:
    # Rows published between two pages can shift the later one, so a wrong count gets a second reading.
    for _ in range(2):
        readings, total = _pages(web, config, request.table, start, end)
        # A row that one page has twice counts twice in the total; one that two pages have hides another.
        first_page = readings.groupby(["timestamp", "entity"])["page"].transform("min")
        count = (readings.pop("page") == first_page).sum()
        if count == total:
            break
    else:
        raise SourceError(f"the pages hold {count} distinct rows of a stated {total}. Try again later.")
    if not total:
        return empty(
            request.table, f"no rows from {start:%Y-%m-%d}. If there should be, check authority and subregions."
        )
    if request.table == "loads":
        return readings_batch(readings, HOUR, f"EIA {config.authority}", request)
    rows = readings.rename(columns={"load": "mean"})
    if config.subregions:  # there is no forecast of each
        rows["entity"] = request.settings.total_name
    due = partial(clock.local_time, hour=FORECAST_DUE_HOUR, timezone=TIMEZONE)
    with parsing():
        return vintages.day_by_day(rows, (start, end), TIMEZONE, due, HOUR, request)


def _pages(
    web: Web, config: EiaSource, table: Table, start: pd.Timestamp, end: pd.Timestamp
) -> tuple[pd.DataFrame, int]:
    """The rows, each with the number of its `page`; and how many EIA says there are."""
    if config.subregions and table == "loads":
        route = "region-sub-ba-data"
        code_column = "subba"
        order = "period", code_column, "parent"
        facets = {"facets[parent][]": config.authority}
    else:
        route = "region-data"
        code_column = "respondent"
        order = "period", code_column, "type"
        facets = {"facets[respondent][]": config.authority, "facets[type][]": "D" if table == "loads" else "DF"}
    query = {
        "frequency": "hourly",
        "data[0]": "value",
        "length": PAGE_ROWS,
        "start": (start + HOUR).strftime(PERIOD),
        "end": end.strftime(PERIOD),
        **facets,
    }
    # Pages overlap unless the order is fixed by the whole key.
    for rank, column in enumerate(order):
        query |= {f"sort[{rank}][column]": column, f"sort[{rank}][direction]": "asc"}

    pages = []
    offset, total = 0, 1  # the first page tells the total
    while offset < total:
        parse = partial(_page, config, code_column, offset)
        page, total = web.get(f"/electricity/rto/{route}/data/", parse, query | {"offset": offset})
        pages.append(page)
        offset += len(page)
        if page.empty or (len(pages) > 1 and page.equals(pages[-2])):
            break
    return pd.concat([page.assign(page=number) for number, page in enumerate(pages)], ignore_index=True), total


def _page(config: EiaSource, code_column: str, offset: int, reply: Reply) -> tuple[pd.DataFrame, int]:
    response = reply.json(f"Check the key in {config.key_env}, and authority.")["response"]
    rows = response["data"]
    total = int(response["total"])
    if not rows and offset < total:
        raise ValueError(f"an empty page at row {offset} of {total}")
    if units := {row["value-units"] for row in rows} - {"megawatthours"}:
        raise ValueError(f"values in {units.pop()}")
    codes = [str(row[code_column]) for row in rows]
    page = {
        "timestamp": pd.to_datetime([row["period"] for row in rows], format=PERIOD, utc=True) - HOUR,
        "entity": pd.array([config.names.get(code.upper(), code) for code in codes], dtype="str"),
        "load": pd.to_numeric(pd.Series([row["value"] for row in rows])).astype(float),
    }
    return pd.DataFrame(page), total
