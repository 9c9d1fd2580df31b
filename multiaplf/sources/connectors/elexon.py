"""Great Britain's half-hourly national demand and the system operator's forecasts of it, from Elexon's Insights."""

import json
from datetime import timedelta
from functools import partial

import pandas as pd

from multiaplf.settings.sources import ElexonSource
from multiaplf.sources import spans
from multiaplf.sources.base import Batch, Request, Span
from multiaplf.sources.services import timing, vintages
from multiaplf.sources.services.pieces import Piece, dates, gather, local_days, past_end, unpublished
from multiaplf.sources.services.readings import HALF_HOUR, gather_loads, instants, numbers, readings_batch
from multiaplf.sources.services.web import Reply, connect

LIMIT = timing.RateLimit(5, seconds=1)
ENTITY, TIMEZONE = "GB", "Europe/London"
SPAN_DAYS = 6  # which touch seven settlement dates; no limit is stated, and other clients ask for a week
FORECASTS_KEPT = timedelta(days=3660)  # at most
PUBLISHED_WITHIN = timedelta(hours=23, minutes=59)  # a request may cover one day's publications


def pull(config: ElexonSource, request: Request) -> Batch:
    site = config.base_url.rstrip("/")
    with connect(request.deadline, LIMIT, accept="application/json") as web:

        def loads(span: Span) -> Batch:
            days = local_days(*span, TIMEZONE)
            query = {"settlementDateFrom": str(days[0]), "settlementDateTo": str(days[-1])}
            return web.get(f"{site}/demand/outturn", partial(_loads, request), query)

        def forecast(origin: pd.Timestamp) -> Batch:
            """The newest publication may cover only the rest of today, so the whole day's are read."""
            edges = {"publishDateTimeFrom": origin - PUBLISHED_WITHIN, "publishDateTimeTo": origin}
            query = {name: f"{edge:%Y-%m-%dT%H:%M:%SZ}" for name, edge in edges.items()}
            return web.get(f"{site}/datasets/NDF", partial(_forecast, request, origin), query)

        if request.table == "forecasts":
            return gather(vintages.for_each_origin(request, forecast, FORECASTS_KEPT), request)
        wanted = spans.cut(request.start, past_end(request), SPAN_DAYS)
        return gather_loads([Piece(dates(span), span, partial(loads, span)) for span in wanted], request)


def _versions(reply: Reply, field: str) -> pd.DataFrame:
    """timestamp, entity, issued_at and that field as `load`, in the order of publication."""
    records = json.loads(reply.accepted("Check base_url."))["data"]
    start, published, value = (
        pd.Series([each[key] for each in records]) for key in ("startTime", "publishTime", field)
    )
    rows = {"timestamp": instants(start), "entity": ENTITY, "issued_at": instants(published), "load": numbers(value)}
    return pd.DataFrame(rows).dropna().sort_values("issued_at")


def _loads(request: Request, reply: Reply) -> Batch:
    rows = _versions(reply, "initialDemandOutturn").drop_duplicates("timestamp", keep="last")
    return readings_batch(rows.drop(columns="issued_at"), HALF_HOUR, "Elexon", request)


def _forecast(request: Request, origin: pd.Timestamp, reply: Reply) -> Batch:
    """As it stood at the origin: each half-hour's newest value, all dated by the last of them."""
    rows = _versions(reply, "demand").rename(columns={"load": "mean"})
    rows = rows[(rows["issued_at"] <= origin) & (rows["timestamp"] >= origin.floor("h"))]
    if rows.empty:
        return unpublished("forecasts")
    newest = rows.drop_duplicates("timestamp", keep="last").assign(issued_at=rows["issued_at"].max())
    return vintages.forecast_batch(newest, HALF_HOUR, request)
