"""New England's five-minute loads and ISO-NE's forecasts, by zone, from its web services: a reply for each day."""

from datetime import timedelta
from functools import partial
from http import HTTPStatus
from typing import Any

import pandas as pd

from multiaplf.clock import HOUR
from multiaplf.settings.sources import IsoneSource
from multiaplf.sources.base import Batch, Request
from multiaplf.sources.services import timing, vintages
from multiaplf.sources.services.pieces import Piece, gather, local_days, past_end, span_of, unpublished
from multiaplf.sources.services.readings import FIVE_MINUTES, MOST, gather_loads, instants, numbers, readings_batch
from multiaplf.sources.services.secrets import basic_authorization
from multiaplf.sources.services.web import Reply, connect

LIMIT = timing.RateLimit(2, seconds=1)
TIMEZONE = "America/New_York"
FIRST_LOADS = pd.Timestamp("2025-01-01", tz=TIMEZONE)
FORECAST_REACH = timedelta(days=2)
ZONES = (
    ("ME", 4001, ".Z.MAINE"),
    ("NH", 4002, ".Z.NEWHAMPSHIRE"),
    ("VT", 4003, ".Z.VERMONT"),
    ("CT", 4004, ".Z.CONNECTICUT"),
    ("RI", 4005, ".Z.RHODEISLAND"),
    ("SEMA", 4006, ".Z.SEMASS"),
    ("WCMA", 4007, ".Z.WCMASS"),
    ("NEMA", 4008, ".Z.NEMASSBOST"),
)
_ENTITIES = {str(label): entity for entity, *labels in ZONES for label in labels}


def pull(config: IsoneSource, request: Request) -> Batch:
    account = basic_authorization(config.user_env, config.password_env, "your free ISO Express account at iso-ne.com")
    if request.table == "loads":
        route = "/fiveminuteestimatedzonalload/day/{:%Y%m%d}"
        parser = _loads
        days = local_days(max(request.start, FIRST_LOADS), past_end(request), TIMEZONE)
    else:
        route = "/reliabilityregionloadforecast/day/{:%Y%m%d}/all"
        parser = _forecasts
        days = local_days(request.start, min(request.end, timing.now() + FORECAST_REACH), TIMEZONE)

    def parse(reply: Reply) -> Batch:
        if reply.status == HTTPStatus.NOT_FOUND:
            return unpublished(request.table)
        remedy = f"Check the account in {config.user_env} and {config.password_env}."
        return parser(reply.json(remedy), request)

    with connect(
        request.deadline, LIMIT, account, "Authorization", site=config.base_url, accept="application/json"
    ) as web:
        pieces = [Piece(str(day), span_of([day], TIMEZONE), partial(web.get, route.format(day), parse)) for day in days]
        return gather_loads(pieces, request, whole=MOST) if request.table == "loads" else gather(pieces, request)


def _records(outer: Any, *path: str) -> pd.DataFrame:
    """A day without records lacks the inner keys, and a lone record comes without its list."""
    for key in path:
        outer = (outer or {}).get(key)
    if isinstance(outer, dict):
        return pd.DataFrame([outer])
    return pd.DataFrame(outer or [])


def _zones(labels: pd.Series) -> pd.Series:
    """Missing for any other place, such as the whole system."""
    zones = labels.astype("str").map(_ENTITIES)
    if zones.isna().all():
        raise ValueError(f"no known zone, but {labels.iloc[0]}")
    return zones


def _loads(answer: dict[str, Any], request: Request) -> Batch:
    table = _records(answer["isone_web_services"], "five_min_estimated_zonal_loads", "five_min_estimated_zonal_load")
    if table.empty:
        return unpublished("loads")
    readings = {
        "timestamp": instants(table["interval_begin_date"]),
        "entity": _zones(table["load_zone_id"]),
        "load": numbers(table["estimated_load_mw"]),
    }
    return readings_batch(pd.DataFrame(readings).dropna(subset="entity"), FIVE_MINUTES, "ISO-NE", request)


def _forecasts(answer: dict[str, Any], request: Request) -> Batch:
    table = _records(answer["ReliabilityRegionLoadForecasts"], "ReliabilityRegionLoadForecast")
    if table.empty:
        return unpublished("forecasts")
    rows = {
        "timestamp": instants(table["BeginDate"]),
        "entity": _zones(table["ReliabilityRegion"]),
        "issued_at": instants(table["CreationDate"]),
        "mean": numbers(table["LoadMw"]),
    }
    return vintages.forecast_batch(pd.DataFrame(rows).dropna(subset="entity"), HOUR, request)
