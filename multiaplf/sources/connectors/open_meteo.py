"""Weather at each entity's coordinates: today's forecast, archived forecasts and observations."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from multiaplf import clock
from multiaplf.clock import DAY, HOUR
from multiaplf.domain import Cycle
from multiaplf.errors import InputError, SourceError
from multiaplf.settings import Settings
from multiaplf.settings.sources import OpenMeteoSource
from multiaplf.sources import spans
from multiaplf.sources.base import Batch, Request
from multiaplf.sources.connectors.open_meteo_api import LIMIT, Api, Sites
from multiaplf.sources.services import timing
from multiaplf.sources.services.pieces import Piece, dates, during, empty, gather, merged, past_end
from multiaplf.sources.services.secrets import secret
from multiaplf.sources.services.web import ForbiddenError, connect
from multiaplf.sources.spans import Span

# Stored past the horizon, for the runs that find the service down.
SPARE = 3 * DAY
# The forecast API ends 16 days after today's start, and a request runs an hour or two past the last hour wanted.
FORECAST_REACH = 16 * DAY - 3 * HOUR
# The forecast API keeps recent hours, which the reanalysis gets days late.
RECENT = 30 * DAY
FORECAST_HOST_KEEPS = 92 * DAY
FIRST_OBSERVED = pd.Timestamp("1940-01-02", tz="UTC")
FIRST_ARCHIVED_FORECAST = pd.Timestamp("2021-03-01", tz="UTC")
FULL_ARCHIVE = pd.Timestamp("2024-02-01", tz="UTC")  # before it, a reply of nulls is the last word
# From the start of a weather model's run until it is published.
PUBLICATION = 6 * HOUR
OLDEST_RUN_DAYS = 7
# An archived vintage is dated just before its origin, so that it never displaces one stored live.
HEAD_START = pd.Timedelta(minutes=1)
# With these, no request costs more than the free plan's calls for one minute.
SPAN_DAYS = 70
POINTS = 25
_TOO_LATE = (
    "{minutes} minutes after the origin, the current forecast may be newer than it, so this run uses an older one. "
    "If runs or reissues so late are still in time for you, raise operations.grace_minutes."
)


def pull(config: OpenMeteoSource, request: Request) -> Batch:
    key = secret(config.key_env, "your Open-Meteo key") if config.key_env else None
    groups = list(_site_groups(request.settings))
    now = timing.now()
    origin = request.origin
    fetched = timing.arrival(origin, request.settings)
    hour = request.settings.grid.hourly.floor_stamp(fetched)
    is_on_time = origin is not None and fetched <= origin
    last_archived = origin - HEAD_START if is_on_time else min(now, origin or now)
    hosts = _hosts(request, now)

    with connect(request.deadline, None if key or config.base_url else LIMIT, key) as web:
        api = Api(web, config)
        observed = list(_observed_pieces(api, groups, hosts, min(past_end(request), hour)))
        archived = list(_archived_pieces(api, groups, hosts, request, last_archived))
        if origin is None or now - origin >= DAY:
            # Span by span, so that a backfill which meets the service's limit has finished the earlier ones.
            batch = gather(sorted(observed + archived, key=lambda piece: piece.span[0]), request)
            batch.warnings += api.gaps(request.end)
            return batch

        # A late run stores the current forecast too, for the origins to come.
        span = hour, min(max(request.end, hour) + SPARE, now.floor("D") + FORECAST_REACH)
        current = [
            Piece(_name("the forecast", sites, span), span, partial(_live_vintage, api, sites, fetched, *span))
            for sites in groups
        ]
        batch = merged([gather(observed + current, request), _if_available(archived, request, is_on_time)], "weather")
    batch.warnings += api.gaps(request.end)
    if not is_on_time:
        batch.warnings.append(_TOO_LATE.format(minutes=(fetched - origin) // pd.Timedelta(minutes=1)))
    return batch


def _hosts(request: Request, now: pd.Timestamp) -> dict[Span, str]:
    """The spans to ask for, oldest first, each with the host that has its observations."""
    start = max(request.start, FIRST_OBSERVED)
    recent = max(start, (now - RECENT).floor("D") + clock.hour_offset(request.settings.timezone))
    older = spans.cut(start, min(recent, request.end), SPAN_DAYS)
    newer = spans.cut(recent, request.end, SPAN_DAYS)
    return dict.fromkeys(older, "archive-api") | dict.fromkeys(newer, "api")


def _observed_pieces(api: Api, groups: list[Sites], hosts: dict[Span, str], until: pd.Timestamp) -> Iterator[Piece]:
    for (start, end), host in hosts.items():
        if start < until:
            past = start, min(end, until)
            for sites in groups:
                yield Piece(_name("observations", sites, past), past, partial(_observations, api, host, sites, *past))


def _archived_pieces(
    api: Api, groups: list[Sites], asked: Iterable[Span], request: Request, last_origin: pd.Timestamp
) -> Iterator[Piece]:
    wanted = pd.concat([_archived_hours(request, cycle, last_origin) for cycle in request.settings.cycles])
    for span in asked:
        hours = during(wanted, *span)
        if len(hours):
            for sites in groups:
                fetch = partial(_archived_vintages, api, sites, hours)
                yield Piece(_name("archived forecasts", sites, span), span, fetch, may_be_empty=span[1] <= FULL_ARCHIVE)


def _if_available(pieces: list[Piece], request: Request, is_on_time: bool) -> Batch:
    """Vintages for origins that no run was on time for. A forecast can do without, so a failure is a note."""
    refusals: list[str] = []

    def allowed(piece: Piece) -> Batch:
        try:
            return empty("weather") if refusals else piece.fetch()
        except ForbiddenError as error:
            refusals.append(f"{piece.name}: {error}")
            return empty("weather")

    asked = replace(request, origin=None) if is_on_time else request  # only a late run waits for them
    try:
        batch = gather([replace(piece, fetch=partial(allowed, piece)) for piece in pieces], asked)
    except SourceError as error:
        return replace(empty("weather", str(error)), lacking=[piece.span for piece in pieces])
    # A plan without them would otherwise have every run fetch the observations again.
    lacking = [] if refusals else batch.lacking
    return Batch(batch.rows, notes=batch.notes + batch.problems + batch.warnings + refusals, lacking=lacking)


def _observations(api: Api, host: str, sites: Sites, start: pd.Timestamp, end: pd.Timestamp) -> Batch:
    try:
        return _newest(api, host, sites, start, end, issued_at=pd.NaT)
    except ForbiddenError:
        if host == "api" or start < timing.now() - FORECAST_HOST_KEEPS:
            raise
    return _observations(api, "api", sites, start, end)  # the Standard plan has no other host


def _live_vintage(api: Api, sites: Sites, issued_at: pd.Timestamp, start: pd.Timestamp, end: pd.Timestamp) -> Batch:
    batch = _newest(api, "api", sites, start, end, issued_at)
    if batch.rows.empty:
        raise SourceError("the reply holds only nulls. Try again later.")
    if lacking := sorted(sites.keys() - set(batch.rows["entity"])):
        batch.problems.append(f"the forecast for {', '.join(lacking)} holds only nulls. Check the locations.")
    return batch


def _newest(
    api: Api, host: str, sites: Sites, start: pd.Timestamp, end: pd.Timestamp, issued_at: pd.Timestamp
) -> Batch:
    """The host's own values, not those of an earlier run."""
    hours = pd.date_range(start, end, freq=HOUR, inclusive="left")
    return api.weather(host, sites, hours, np.zeros(len(hours), int), issued_at)


def _archived_vintages(api: Api, sites: Sites, wanted: pd.DataFrame) -> Batch:
    hours = pd.DatetimeIndex(wanted["timestamp"])
    return api.weather("previous-runs-api", sites, hours, wanted["age"].to_numpy(), wanted["issued_at"].array)


def _archived_hours(request: Request, cycle: Cycle, last_origin: pd.Timestamp) -> pd.DataFrame:
    """The wanted hours of each origin's horizon, with the `age` in days of the newest run surely published by then.

    A value of age N comes from a run that started at least N days before the hour that it describes.
    """
    start = max(request.start, FIRST_ARCHIVED_FORECAST)
    first_day = cycle.day_of(start) - OLDEST_RUN_DAYS * DAY
    days = clock.days_between(first_day, cycle.day_of(min(last_origin, request.end)))
    origins = pd.DatetimeIndex([cycle.origin(day) for day in days], dtype="datetime64[us, UTC]")
    numbers = np.array([cycle.hour(day) for day in days], np.int64)[:, None] + np.arange(cycle.hours_ahead)
    issued_at = origins.repeat(cycle.hours_ahead) - HEAD_START
    hours = pd.DataFrame({"timestamp": cycle.grid.hourly.stamps(numbers.ravel()), "issued_at": issued_at})
    # Irradiance is stamped at the end of its hour.
    last_stamp = (hours["timestamp"] + HOUR).dt.ceil("h")
    hours["age"] = np.ceil((last_stamp + PUBLICATION - hours["issued_at"]) / DAY).astype(int)
    return during(hours[hours["age"] <= OLDEST_RUN_DAYS], start, request.end)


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


def _name(what: str, sites: Sites, span: Span) -> str:
    others = f" and {len(sites) - 1} more" if len(sites) > 1 else ""
    return f"{what} for {next(iter(sites))}{others} from {dates(span)}"
