"""Actual total load by bidding zone, from the ENTSO-E Transparency Platform."""

from functools import partial
from xml.etree import ElementTree

import numpy as np
import pandas as pd

from multiaplf.errors import InputError, SourceError
from multiaplf.settings.sources import EntsoeSource
from multiaplf.sources.base import Batch, Request
from multiaplf.sources.resampling import too_coarse
from multiaplf.sources.services.pieces import Piece, empty, past_end, spans
from multiaplf.sources.services.readings import gather_loads, readings_batch
from multiaplf.sources.services.secrets import secret
from multiaplf.sources.services.timing import RateLimit
from multiaplf.sources.services.web import Reply, Web, connect

LIMIT = RateLimit(300, seconds=60)  # 400 earn a ten-minute ban
SPAN_DAYS = 28  # longer ones are refused
SLOT = pd.Timedelta(minutes=15)
SLOTS_OF_A_POINT = {"PT15M": 1, "PT30M": 2, "PT60M": 4}
LONGEST_PERIOD = pd.Timedelta(days=400)


def pull(config: EntsoeSource, request: Request) -> Batch:
    token = secret(config.key_env, "your Transparency Platform token")

    def fetch(web: Web, entity: str, start: pd.Timestamp, end: pd.Timestamp) -> Batch:
        query = {
            "securityToken": token,
            "documentType": "A65",
            "processType": "A16",
            "outBiddingZone_Domain": config.zones[entity],
            "periodStart": f"{start:%Y%m%d%H%M}",
            "periodEnd": f"{end:%Y%m%d%H%M}",
        }
        periods = web.get(config.base_url, partial(_periods, config), query)
        if not periods:
            return empty("loads", f"{entity}: no rows from {start:%Y-%m-%d}. If there should be, check its EIC code.")
        readings = pd.concat(periods, ignore_index=True).assign(entity=entity)
        # A span given at two resolutions is read at the finer one.
        finest = readings.groupby("timestamp")["slots"].transform("min")
        readings, grid = readings[readings["slots"] == finest], request.settings.grid
        coarse = readings["slots"] * SLOT > grid.step
        batch = readings_batch(readings[~coarse].drop(columns="slots"), SLOT, entity, request)
        if coarse.any():
            minutes = readings["slots"].max() * SLOT / pd.Timedelta(minutes=1)
            cause = f"until {readings['timestamp'][coarse].max():%Y-%m-%d} {too_coarse(minutes, grid)}"
            if coarse.all():
                raise InputError(cause)
            batch.problems.append(f"{entity}: {cause}")
        return batch

    with connect(request.deadline, LIMIT) as web:
        pieces = [
            Piece(f"{entity} from {start:%Y-%m-%d} to {end:%Y-%m-%d}", partial(fetch, web, entity, start, end))
            for start, end in spans(request.start.floor("h"), past_end(request).ceil("h"), SPAN_DAYS)
            for entity in config.zones
        ]
        return gather_loads(pieces, request)


def _periods(config: EntsoeSource, reply: Reply) -> list[pd.DataFrame]:
    remedy = f"Check the token in {config.key_env}, and the zone's EIC code."
    # An acknowledgement comes with any status, and its code is the same for no data and for an error.
    content = reply.content if b"<Acknowledgement_MarketDocument" in reply.content else reply.accepted(remedy)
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
        _slots(series, period)
        for series in document.iterfind("{*}TimeSeries")
        for period in series.iterfind("{*}Period")
    ]


def _slots(series: ElementTree.Element, period: ElementTree.Element) -> pd.DataFrame:
    """The period's values on quarter hours, so that periods of any resolution can be averaged together."""
    if (unit := _text(series, "quantity_Measure_Unit.name")) != "MAW":
        raise ValueError(f"values in {unit}")
    start, end = (pd.Timestamp(_text(period, f"timeInterval/{edge}")).tz_convert("UTC") for edge in ("start", "end"))
    if end - start > LONGEST_PERIOD:
        raise ValueError(f"a period of {end - start}")
    slots = SLOTS_OF_A_POINT[_text(period, "resolution")]
    points = {int(_text(point, "position")): float(_text(point, "quantity")) for point in period.iterfind("{*}Point")}
    values = pd.Series(points, dtype=float).reindex(range(1, (end - start) // (slots * SLOT) + 1))
    if series.findtext("{*}curveType", "").strip() == "A03":  # leaves out each point that repeats the one before
        values = values.ffill()
    stamps = pd.date_range(start, periods=len(values) * slots, freq=SLOT)
    return pd.DataFrame({"timestamp": stamps, "load": np.repeat(values.to_numpy(), slots), "slots": slots}).dropna()


def _text(element: ElementTree.Element, path: str) -> str:
    """The text at `path`, in whichever version of the namespace."""
    text = element.findtext("/".join(f"{{*}}{tag}" for tag in path.split("/")))
    if text is None:
        raise ValueError(f"no element {path}")
    return text.strip()
