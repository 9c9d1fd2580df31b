"""Total load and its day-ahead forecast, by bidding zone, from the ENTSO-E Transparency Platform."""

import re
from datetime import date, time
from functools import partial
from http import HTTPStatus
from xml.etree import ElementTree

import numpy as np
import pandas as pd

from multiaplf import clock
from multiaplf.clock import DAY, HOUR
from multiaplf.errors import SourceError
from multiaplf.settings.sources import EntsoeSource
from multiaplf.sources import spans
from multiaplf.sources.base import Batch, Request
from multiaplf.sources.resampling import finer_resolution, resolution_remedy
from multiaplf.sources.services import timing, vintages
from multiaplf.sources.services.pieces import Piece, dates, empty, gather, past_end
from multiaplf.sources.services.readings import THOUSANDS_COMMA, gather_loads, readings_batch
from multiaplf.sources.services.secrets import secret
from multiaplf.sources.services.web import Reply, Web, connect
from multiaplf.sources.spans import Span

LIMIT = timing.RateLimit(300, seconds=60, ban=630)  # 400 earn a ten-minute ban
SPAN_DAYS = 28  # longer ones are refused
SLOT = pd.Timedelta(minutes=15)
SLOTS_OF_A_POINT = {"PT15M": 1, "PT30M": 2, "PT60M": 4}
LONGEST_PERIOD = pd.Timedelta(days=400)
LONGEST_REPEAT = pd.Timedelta(hours=3)  # no zone's load is level for longer
LAG = HOUR  # within which a load is published
MARKET_TIME = "Europe/Brussels"
FORECAST_DUE = "10:00"  # on the day before: two hours before most day-ahead markets close


def pull(config: EntsoeSource, request: Request) -> Batch:
    token = secret(config.key_env, "your free token from transparency.entsoe.eu")
    is_load = request.table == "loads"

    def fetch(web: Web, entity: str, span: Span) -> Batch:
        start, end = span
        query = {
            "securityToken": token,
            "documentType": "A65",  # total load
            "processType": "A16" if is_load else "A01",  # realised, or day-ahead
            "outBiddingZone_Domain": config.zones[entity],
            "periodStart": f"{start:%Y%m%d%H%M}",
            "periodEnd": f"{end:%Y%m%d%H%M}",
        }
        return web.get(config.base_url, partial(_batch, config, request, entity, span), query)

    end = past_end(request) if is_load else min(request.end, timing.now() + 2 * DAY)
    with connect(request.deadline, LIMIT) as web:
        pieces = [
            Piece(f"{entity} from {dates(span)}", span, partial(fetch, web, entity, span))
            for span in spans.cut(request.start.floor("h"), end.ceil("h"), SPAN_DAYS)
            for entity in config.zones
        ]
        return gather_loads(pieces, request) if is_load else gather(pieces, request)


def _batch(config: EntsoeSource, request: Request, entity: str, span: Span, reply: Reply) -> Batch:
    is_load = request.table == "loads"
    periods = _periods(config, reply, timing.now() - LAG if is_load else None)
    if not any(map(len, periods)):
        note = f"{entity}: no rows from {span[0]:%Y-%m-%d}. If there should be, check its EIC code."
        return empty(request.table, note)
    readings = pd.concat(periods, ignore_index=True).assign(entity=entity)
    # A span given at two resolutions is read at the finer one.
    readings = readings[readings["slots"] == readings.groupby("timestamp")["slots"].transform("min")]
    if is_load:
        return _loads(readings, entity, request)
    return _forecasts(readings, entity, span, config, request)


def _loads(readings: pd.DataFrame, entity: str, request: Request) -> Batch:
    """Zones change their resolution without notice, so a reading that is longer than a step stands for each of them."""
    grid = request.settings.grid
    minutes = readings["slots"].max() * SLOT / pd.Timedelta(minutes=1)
    batch = readings_batch(readings.drop(columns="slots"), SLOT, entity, request)
    coarse = readings["timestamp"][readings["slots"] * SLOT > grid.step]
    if len(coarse):
        batch.warnings.append(
            f"{entity}: from {coarse.min():%Y-%m-%d} to {coarse.max():%Y-%m-%d} its readings last {minutes:g} minutes, "
            f"so each stands for every {grid.noun} in it. To forecast and score only what is measured, "
            f"{resolution_remedy(minutes)}."
        )
    elif finer := finer_resolution(minutes, grid):
        batch.notes.append(f"{entity} has finer loads. {finer}")
    return batch


def _forecasts(readings: pd.DataFrame, entity: str, span: Span, config: EntsoeSource, request: Request) -> Batch:
    """Only the last version is served, without its time."""
    at = time.fromisoformat(config.due.get(entity, FORECAST_DUE))

    def due(day: date) -> pd.Timestamp:
        return clock.local_time(day - DAY, at.hour, MARKET_TIME, at.minute)

    rows = readings.drop(columns="slots").rename(columns={"load": "mean"})
    batch = vintages.day_by_day(rows, span, MARKET_TIME, due, SLOT, request)
    tomorrow = clock.local_day(timing.now(), MARKET_TIME) + DAY
    lacks_tomorrow = rows["timestamp"].max() < clock.local_time(tomorrow, 0, MARKET_TIME) < span[1]
    if lacks_tomorrow and due(tomorrow) <= timing.now():
        batch.warnings.append(
            f"{entity}: tomorrow's forecast was due at {at:%H:%M} and is not out. If it is usually later, give that "
            f'time as due = {{ "{entity}" = "HH:MM" }}, or backfills use it before it was out.'
        )
    return batch


def _periods(config: EntsoeSource, reply: Reply, published_until: pd.Timestamp | None) -> list[pd.DataFrame]:
    is_acknowledgement = b"<Acknowledgement_MarketDocument" in reply.content
    if reply.status == HTTPStatus.NOT_FOUND and not is_acknowledgement:  # valid tokens have met this in outages
        raise timing.TransientError(f"the platform is down, or has moved and needs another base_url: {reply}")
    remedy = f"Check the token in {config.key_env}, and the zone's EIC code."
    # An acknowledgement comes with any status, and its code is the same for no data and for an error.
    content = reply.content if is_acknowledgement else reply.accepted(remedy)
    if b"<!DOCTYPE" in content:
        raise ValueError("XML that declares its own entities")
    try:
        document = ElementTree.fromstring(content)
    except ElementTree.ParseError as error:
        raise ValueError(error) from None
    if document.tag.endswith("Acknowledgement_MarketDocument"):
        reason = _text(document, "Reason/text")
        if reason.startswith("No matching data found"):
            return []
        raise SourceError(f"refused with {Reply(reply.status, reason.encode())}. {remedy}")
    if not document.tag.endswith("GL_MarketDocument"):
        raise ValueError(f"a document of type {document.tag}")
    return [
        _slots(series, period, published_until)
        for series in document.iterfind("{*}TimeSeries")
        for period in series.iterfind("{*}Period")
    ]


def _slots(
    series: ElementTree.Element, period: ElementTree.Element, published_until: pd.Timestamp | None
) -> pd.DataFrame:
    """The period's values on quarter hours, so that periods of any resolution can be averaged together."""
    if (unit := _text(series, "quantity_Measure_Unit.name")) != "MAW":
        raise ValueError(f"values in {unit}")
    start, end = (pd.Timestamp(_text(period, f"timeInterval/{edge}")).tz_convert("UTC") for edge in ("start", "end"))
    if end - start > LONGEST_PERIOD:
        raise ValueError(f"a period of {end - start}")
    slots = SLOTS_OF_A_POINT[_text(period, "resolution")]
    points = {int(_number(point, "position")): _number(point, "quantity") for point in period.iterfind("{*}Point")}
    values = pd.Series(points, dtype=float).reindex(range(1, (end - start) // (slots * SLOT) + 1))
    if series.findtext("{*}curveType", "").strip() == "A03":  # leaves out each point that repeats the one before
        run = values.notna().cumsum()
        repeats = run.groupby(run).transform("size") - 1
        is_repeat = repeats * slots * SLOT <= LONGEST_REPEAT
        if published_until is not None and end > published_until:
            is_repeat &= run < run.max()  # the last points may just not be out yet
        values = values.fillna(values.ffill()[is_repeat])
    stamps = pd.date_range(start, periods=len(values) * slots, freq=SLOT)
    return pd.DataFrame({"timestamp": stamps, "load": np.repeat(values.to_numpy(), slots), "slots": slots}).dropna()


def _number(point: ElementTree.Element, name: str) -> float:
    return float(re.sub(THOUSANDS_COMMA, "", _text(point, name)))  # 1,000 has been seen


def _text(element: ElementTree.Element, path: str) -> str:
    """The text at `path`, in whichever version of the namespace."""
    text = element.findtext("/".join(f"{{*}}{tag}" for tag in path.split("/")))
    if text is None:
        raise ValueError(f"no element {path}")
    return text.strip()
