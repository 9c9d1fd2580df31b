"""Great Britain's half-hourly national demand and the system operator's forecasts of it, from Elexon's Insights."""

from datetime import timedelta
from functools import partial

import pandas as pd

from multiaplf.settings.sources import ElexonSource
from multiaplf.sources import spans
from multiaplf.sources.base import Batch, Request
from multiaplf.sources.services import timing, vintages
from multiaplf.sources.services.pieces import Piece, dates, gather, local_days, past_end, unpublished
from multiaplf.sources.services.readings import HALF_HOUR, gather_loads, instants, numbers, readings_batch
from multiaplf.sources.services.web import Reply, connect
from multiaplf.sources.spans import Span

LIMIT = timing.RateLimit(5, seconds=1)
ENTITY = "GB"
TIMEZONE = "Europe/London"
SPAN_DAYS = 6  # which touch seven settlement dates; no limit is stated, and other clients ask for a week
FORECASTS_KEPT = timedelta(days=3660)  # at most
PUBLISHED_WITHIN = timedelta(hours=23, minutes=59)  # a request may cover one day's publications


def pull(config: ElexonSource, request: Request) -> Batch:
    with connect(request.deadline, LIMIT, site=config.base_url, accept="application/json") as web:

        def loads(span: Span) -> Batch:
            days = local_days(*span, TIMEZONE)
            query = {"settlementDateFrom": str(days[0]), "settlementDateTo": str(days[-1])}
            return web.get("/demand/outturn", partial(_loads, request), query)

        def forecast(origin: pd.Timestamp) -> Batch:
            """The newest publication may cover only the rest of today, so the whole day's are read."""
            edges = {"publishDateTimeFrom": origin - PUBLISHED_WITHIN, "publishDateTimeTo": origin}
            query = {name: f"{edge:%Y-%m-%dT%H:%M:%SZ}" for name, edge in edges.items()}
            return web.get("/datasets/NDF", partial(_forecast, request, origin), query)

        if request.table == "forecasts":
            return gather(vintages.for_each_origin(request, forecast, FORECASTS_KEPT), request)
        wanted = spans.cut(request.start, past_end(request), SPAN_DAYS)
        return gather_loads([Piece(dates(span), span, partial(loads, span)) for span in wanted], request)


def _versions(reply: Reply, field: str, value: str) -> pd.DataFrame:
    """timestamp, entity, issued_at, and that field in the column `value`; in the order of publication."""
    records = reply.json("Check base_url.")["data"]

    def cells(key: str) -> pd.Series:
        return pd.Series([record[key] for record in records])

    rows = {
        "timestamp": instants(cells("startTime")),
        "entity": ENTITY,
        "issued_at": instants(cells("publishTime")),
        value: numbers(cells(field)),
    }
    return pd.DataFrame(rows).dropna().sort_values("issued_at")


def _loads(request: Request, reply: Reply) -> Batch:
    rows = _versions(reply, "initialDemandOutturn", "load").drop_duplicates("timestamp", keep="last")
    return readings_batch(rows.drop(columns="issued_at"), HALF_HOUR, "Elexon", request)


def _forecast(request: Request, origin: pd.Timestamp, reply: Reply) -> Batch:
    """As it stood at the origin: each half-hour's newest value, all dated by the last of them."""
    rows = _versions(reply, "demand", "mean")
    rows = rows[(rows["issued_at"] <= origin) & (rows["timestamp"] >= origin.floor("h"))]
    if rows.empty:
        return unpublished("forecasts")
    newest = rows.drop_duplicates("timestamp", keep="last").assign(issued_at=rows["issued_at"].max())
    return vintages.forecast_batch(newest, HALF_HOUR, request)
