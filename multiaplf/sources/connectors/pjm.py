"""PJM's five-minute loads and its forecasts, by zone, from Data Miner."""

from dataclasses import dataclass
from datetime import timedelta
from functools import partial

import pandas as pd

from multiaplf.clock import DAY, HOUR
from multiaplf.errors import SourceError
from multiaplf.settings.sources import PjmSource
from multiaplf.sources import spans
from multiaplf.sources.base import Batch, Request
from multiaplf.sources.services import timing, vintages
from multiaplf.sources.services.pieces import Piece, dates, during, empty, gather, past_end
from multiaplf.sources.services.readings import FIVE_MINUTES, MOST, gather_loads, numbers, readings_batch
from multiaplf.sources.services.secrets import secret
from multiaplf.sources.services.web import Reply, Web, connect
from multiaplf.sources.spans import Span

LIMIT = timing.RateLimit(6, seconds=61)  # for those who are not members
TIMEZONE = "America/New_York"
PAGE_ROWS = 50_000
LOAD_DAYS, FORECAST_DAYS = 6, 23  # each fits a page
LOADS_KEPT = timedelta(days=30)

# Each zone under EIA's code, with its names in the three feeds. Regions and the whole are left out.
ZONES = {
    "AE": ("AE/MIDATL",),
    "AEP": (),
    "AP": ("APS",),
    "ATSI": (),
    "BC": ("BG&E/MIDATL",),
    "CE": ("COMED",),
    "DAY": ("DAYTON",),
    "DEOK": (),
    "DOM": ("DOMINION",),
    "DPL": ("DP&L/MIDATL",),
    "DUQ": ("DUQUESNE",),
    "EKPC": (),
    "JC": ("JCP&L/MIDATL",),
    "ME": ("METED/MIDATL",),
    "PE": ("PECO/MIDATL",),
    "PEP": ("PEPCO/MIDATL",),
    "PL": ("PPL/MIDATL",),
    "PN": ("PENELEC/MIDATL",),
    "PS": ("PSE&G/MIDATL",),
    "RECO": ("RECO/MIDATL",),
    "UG": ("UGI/MIDATL",),  # metered as part of PL
}
_ENTITIES = {name: zone for zone, others in ZONES.items() for name in (zone, *others)}


@dataclass(frozen=True)
class _Feed:
    name: str
    fields: dict[str, str]  # by our column


_LOADS = _Feed("inst_load", {"timestamp": "datetime_beginning_utc", "entity": "area", "load": "instantaneous_load"})
_FORECAST = {"entity": "forecast_area", "mean": "forecast_load_mw"}
_CURRENT = _Feed(
    "load_frcstd_7_day",
    {"timestamp": "forecast_datetime_beginning_utc", "issued_at": "evaluated_at_datetime_utc", **_FORECAST},
)
_EARLIER = _Feed(
    "load_frcstd_hist", {"timestamp": "forecast_hour_beginning_utc", "issued_at": "evaluated_at_utc", **_FORECAST}
)


def pull(config: PjmSource, request: Request) -> Batch:
    key = secret(config.key_env, "your free key from apiportal.pjm.com")
    now = timing.now()
    with connect(request.deadline, LIMIT, key, "Ocp-Apim-Subscription-Key", site=config.base_url) as web:

        def fetch(feed: _Feed, span: Span) -> Batch:
            rows = _rows(web, config, feed, span)
            if rows.empty:
                return empty(request.table, f"no rows from {dates(span)}.")
            if feed is _LOADS:
                return readings_batch(_by_zone(rows, "load"), FIVE_MINUTES, "PJM", request)
            return vintages.forecast_batch(_by_zone(rows, "mean"), HOUR, request)

        def piece(feed: _Feed, span: Span) -> Piece:
            return Piece(f"{feed.name} from {dates(span)}", span, partial(fetch, feed, span))

        if request.table == "loads":
            start = max(request.start, (now - LOADS_KEPT).ceil("h"))
            pieces = [piece(_LOADS, span) for span in spans.cut(start, past_end(request), LOAD_DAYS)]
            return gather_loads(pieces, request, whole=MOST)
        end = min(request.end, now + 2 * DAY)
        pieces = [piece(_EARLIER, span) for span in spans.cut(request.start, end, FORECAST_DAYS)]
        if request.end > now:
            pieces.append(piece(_CURRENT, (now.floor("h") - HOUR, now + 7 * DAY)))
        batch = gather(pieces, request)
    if request.origin is None:
        batch.warnings.append("PJM keeps no past forecasts of its Mid-Atlantic zones; only daily runs store those.")
    return batch


def _rows(web: Web, config: PjmSource, feed: _Feed, span: Span) -> pd.DataFrame:
    """The zones' rows in the span. The filter is on Eastern time, so it reaches an hour further on each side."""
    stamp = feed.fields["timestamp"]
    edges = (f"{edge.tz_convert(TIMEZONE):%m/%d/%Y %H:%M}" for edge in (span[0] - HOUR, span[1] + HOUR))
    query = {"rowCount": PAGE_ROWS, "fields": ",".join(feed.fields.values()), "sort": stamp, "order": "Asc"}
    query[stamp.replace("_utc", "_ept")] = "to".join(edges)
    pages = []
    count, total = 0, 1  # the first page tells the total
    while count < total:
        page, total = web.get(f"/{feed.name}", partial(_page, config, feed, count), query | {"startRow": count + 1})
        pages.append(page)
        count += len(page)
    rows = pd.concat(pages, ignore_index=True).dropna(subset="entity")
    return during(rows, *span)


def _page(config: PjmSource, feed: _Feed, count: int, reply: Reply) -> tuple[pd.DataFrame, int]:
    answer = reply.json(f"Check the key in {config.key_env}. PJM may refuse other countries.")
    if answer.get("errors"):
        raise SourceError(f"refused with {reply}. Check base_url.")
    items = answer["items"]
    total = int(answer["totalRows"])
    if not items and count < total:
        raise ValueError(f"an empty page at row {count} of {total}")
    page = pd.DataFrame({ours: [item[field] for item in items] for ours, field in feed.fields.items()})
    for name in page.columns:
        if name in ("timestamp", "issued_at"):
            page[name] = pd.to_datetime(page[name], format="ISO8601", utc=True)
        elif name == "entity":
            page[name] = page[name].map(_ENTITIES)
        else:
            page[name] = numbers(page[name])
    return page.assign(timestamp=page["timestamp"].dt.round(FIVE_MINUTES)), total  # they can be seconds off


def _by_zone(rows: pd.DataFrame, value: str) -> pd.DataFrame:
    """With UGI added to PL, as in PJM's metered loads and EIA's."""
    keys = [key for key in ("timestamp", "issued_at") if key in rows]
    zones = rows.pivot_table(value, keys, "entity")
    if "UG" in zones and "PL" in zones:
        zones["PL"] += zones["UG"]
    return zones.drop(columns="UG", errors="ignore").melt(value_name=value, ignore_index=False).reset_index()
