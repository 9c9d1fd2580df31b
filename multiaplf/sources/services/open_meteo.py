"""Weather at each entity's coordinates: today's forecast, archived forecasts and observations."""

from collections.abc import Iterator
from datetime import timedelta
from functools import partial

import numpy as np
import pandas as pd

from multiaplf import clock
from multiaplf.domain import Cycle
from multiaplf.errors import InputError, SourceError
from multiaplf.settings import Settings
from multiaplf.settings.sources import OpenMeteoSource
from multiaplf.sources.base import Batch, Request
from multiaplf.sources.services import timing
from multiaplf.sources.services.open_meteo_api import LIMIT, Api, Sites
from multiaplf.sources.services.pieces import Piece, empty, gather, merged, past_end, spans
from multiaplf.sources.services.secrets import secret
from multiaplf.sources.services.web import connect

HOUR, DAY = pd.Timedelta(hours=1), pd.Timedelta(days=1)
# A forecast fetched later than this after an origin knows too much to count as that origin's.
PROMPT = 3 * HOUR
# Stored past the horizon, for the runs that find the service down.
SPARE = 3 * DAY
# The forecast API ends 16 days after today's start, and a request runs an hour or two past the last hour wanted.
FORECAST_REACH = 16 * DAY - 3 * HOUR
# The forecast API keeps recent hours, which the reanalysis gets days late.
RECENT = 30 * DAY
FIRST_OBSERVED = pd.Timestamp("1940-01-02", tz="UTC")
FIRST_ARCHIVED_FORECAST = pd.Timestamp("2021-03-01", tz="UTC")
# From the start of a weather model's run until it is published.
PUBLICATION = 6 * HOUR
OLDEST_RUN_DAYS = 7
# An archived vintage is dated just before its origin, so that it never displaces one stored live.
HEAD_START = pd.Timedelta(minutes=1)
# With these, no request costs more than the free plan's calls for one minute.
SPAN_DAYS, POINTS = 84, 25


def pull(config: OpenMeteoSource, request: Request) -> Batch:
    key = secret(config.key_env, "your Open-Meteo key") if config.key_env else None
    groups = list(_site_groups(request.settings))
    now, origin = timing.now(), request.origin
    live = origin if origin is not None and now - origin <= PROMPT else None
    live_hour = request.settings.grid.hourly.floor_stamp(live or now)
    observed_end = min(past_end(request), live_hour)
    last_archived = min(now, origin or now) if live is None else live - HEAD_START
    start = max(request.start, FIRST_OBSERVED)
    recent = min(max(start, (now - RECENT).floor("D") + clock.hour_offset(request.settings.timezone)), observed_end)

    with connect(request.deadline, None if key or config.base_url else LIMIT, key) as web:
        api = Api(web, config)
        pieces = [
            Piece(_name("observations", sites, *span), partial(_observations, api, host, sites, *span))
            for host, edges in (("archive-api", (start, recent)), ("api", (recent, observed_end)))
            for span in spans(max(start, edges[0]), edges[1], SPAN_DAYS)
            for sites in groups
        ]
        wanted = pd.concat(
            [_archived_hours(request, cycle, last_archived) for cycle in request.settings.cycles], ignore_index=True
        )
        archived = [
            Piece(
                _name("archived forecasts", sites, hours["timestamp"].min(), hours["timestamp"].max()),
                partial(_archived_vintages, api, sites, hours),
            )
            for _, hours in wanted.groupby((wanted["timestamp"] - start) // (SPAN_DAYS * DAY))
            for sites in groups
        ]
        if live is None:
            return gather(pieces + archived, request)

        span = live_hour, min(max(request.end, live_hour) + SPARE, now.floor("D") + FORECAST_REACH)
        issued_at = min(live, now.floor("s"))
        pieces += [
            Piece(_name("the forecast", sites, *span), partial(_live_vintage, api, sites, issued_at, *span))
            for sites in groups
        ]
        return merged([gather(pieces, request), _if_available(archived, request)], "weather")


def _if_available(pieces: list[Piece], request: Request) -> Batch:
    """Vintages for days that had no run. Today's forecast doesn't rest on them, so a failure is only a note."""
    try:
        batch = gather(pieces, request)
    except SourceError as error:
        return empty("weather", str(error))
    return Batch(batch.rows, notes=batch.notes + batch.problems)


def _observations(api: Api, host: str, sites: Sites, start: pd.Timestamp, end: pd.Timestamp) -> Batch:
    hours = pd.date_range(start, end, freq=clock.HOUR, inclusive="left")
    return _batch(api.weather(host, sites, hours, np.zeros(len(hours), int), pd.NaT))


def _live_vintage(api: Api, sites: Sites, issued_at: pd.Timestamp, start: pd.Timestamp, end: pd.Timestamp) -> Batch:
    hours = pd.date_range(start, end, freq=clock.HOUR, inclusive="left")
    batch = _batch(api.weather("api", sites, hours, np.zeros(len(hours), int), issued_at))
    if batch.rows.empty:
        raise SourceError("the reply holds only nulls. Try again later.")
    if lacking := sorted(sites.keys() - set(batch.rows["entity"])):
        batch.problems.append(f"the forecast for {', '.join(lacking)} holds only nulls. Check the locations.")
    return batch


def _archived_vintages(api: Api, sites: Sites, wanted: pd.DataFrame) -> Batch:
    hours = pd.DatetimeIndex(wanted["timestamp"])
    return _batch(api.weather("previous-runs-api", sites, hours, wanted["age"].to_numpy(), wanted["issued_at"].array))


def _batch(frames: list[pd.DataFrame]) -> Batch:
    return merged([Batch(frame) for frame in frames], "weather")


def _archived_hours(request: Request, cycle: Cycle, last_origin: pd.Timestamp) -> pd.DataFrame:
    """The wanted hours of each origin's horizon, with the `age` in days of the newest run surely published by then.

    A value of age N comes from a run that started at least N days before the hour that it describes.
    """
    first_day = cycle.day_of(max(request.start, FIRST_ARCHIVED_FORECAST)) - timedelta(days=OLDEST_RUN_DAYS)
    days = clock.days_between(first_day, cycle.day_of(min(last_origin, request.end)))
    origins = pd.DatetimeIndex([cycle.origin(day) for day in days], dtype="datetime64[us, UTC]")
    numbers = np.array([cycle.hour(day) for day in days], np.int64)[:, None] + np.arange(cycle.hours_ahead)
    issued_at = origins.repeat(cycle.hours_ahead) - HEAD_START
    hours = pd.DataFrame({"timestamp": cycle.grid.hourly.stamps(numbers.ravel()), "issued_at": issued_at})
    # Irradiance is stamped at the end of its hour.
    last_stamp = (hours["timestamp"] + clock.HOUR).dt.ceil("h")
    hours["age"] = np.ceil((last_stamp + PUBLICATION - hours["issued_at"]) / DAY).astype(int)
    wanted = hours["timestamp"].between(max(request.start, FIRST_ARCHIVED_FORECAST), request.end, inclusive="left")
    return hours[wanted & (hours["age"] <= OLDEST_RUN_DAYS)]


def _site_groups(settings: Settings) -> Iterator[Sites]:
    """Each weather name's locations, in groups that fit one request."""
    sites: Sites = {}
    for name, entity in settings.entities.items():
        site, *_ = entity.stations(name)
        if entity.locations and sites.setdefault(site, entity.locations) != entity.locations:
            raise InputError(f"entities share the weather '{site}' but not its locations. Keep one set.")
    if not sites:
        raise InputError("no entity has locations. Add locations = [{latitude = 42.4, longitude = -71.1}] to each.")
    group: Sites = {}
    for name, locations in sites.items():
        if group and sum(map(len, group.values())) + len(locations) > POINTS:
            yield group
            group = {}
        group[name] = locations
    yield group


def _name(what: str, sites: Sites, start: pd.Timestamp, end: pd.Timestamp) -> str:
    others = f" and {len(sites) - 1} more" if len(sites) > 1 else ""
    return f"{what} for {next(iter(sites))}{others} from {start:%Y-%m-%d} to {end:%Y-%m-%d}"
