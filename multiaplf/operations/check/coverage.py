"""Whether the rows that came would serve a run: how late the loads are, and what the rest lacks or measures."""

import math
from collections.abc import Iterator
from datetime import date

import pandas as pd

from multiaplf import clock
from multiaplf.clock import DAY, HOUR
from multiaplf.domain import Cycle
from multiaplf.domain.finding import named
from multiaplf.models.base import PAST
from multiaplf.operations.check.line import Line, local
from multiaplf.operations.judging.status import WIDESPREAD
from multiaplf.schemas import SHARED
from multiaplf.settings import Settings
from multiaplf.settings.sources import Feed
from multiaplf.sources.services.pieces import during

_STALE = 2  # hours beyond its delay, from which a run flags a load
_MIDDAY = 10, 14  # the first and last local hour
_OTHER_MEASURE = 0.1  # of the load; a sound forecast seldom misses by so much for five hours


def newest_loads(loads: pd.DataFrame, settings: Settings, now: pd.Timestamp) -> pd.Series:
    """The end of each active entity's newest load. Those that the settings name count even without a recent one."""
    ends = loads.groupby("entity")["timestamp"].max() + settings.grid.step
    is_recent = ends > now - PAST * HOUR
    names = {*ends.index[is_recent | ~is_recent.any()], *settings.entities}
    names -= settings.hierarchy.sums_over(names, ends.index)
    today = clock.local_day(now, settings.timezone)
    return ends.reindex(sorted(name for name in names if settings.entity(name).is_active(today)))


def lag(newest: pd.Series, settings: Settings, now: pd.Timestamp) -> Line:
    if newest.isna().all():
        return Line("FAILED", "loads", "No active entity has a load. Supply some, or correct the active dates.")
    hours = ((now - newest) / HOUR).fillna(math.inf)
    beyond = hours - hours.index.map(settings.delay)
    if hours.min() < -_STALE:
        return Line("FAILED", "loads", f"'{hours.idxmin()}' has loads of the future. Check the source's timezone.")
    worst = beyond.idxmax()
    age = hours.clip(lower=0)[worst]  # a step that has begun may have part of its load
    if math.isfinite(age):
        text = f"The newest load of '{worst}' is {age:,.1f} hours old, and its load_delay is {settings.delay(worst)}."
    else:
        text = f"'{worst}' has no recent load. Correct its name in the settings, or give it active_until."
    late = list(beyond.index[beyond >= _STALE])
    if not late:
        return Line("ok", "loads", text)
    text += f" A run now would flag {named(late)} as stale. Check the source."
    if age <= clock.MAX_DELAY:
        text += f" If loads are always so late at the origin, set load_delay = {math.ceil(age)}."
    # A user's own source may be filled just before each origin, so only what the last origin lacked is proof.
    if not all(isinstance(source, Feed) for source in settings.loads):
        beyond -= (now - settings.main.origin(settings.main.day_of(now))) / HOUR
    return Line("FAILED" if (beyond >= _STALE).mean() >= WIDESPREAD else "warning", "loads", text)


def gaps(table: str, rows: pd.DataFrame, entities: list[str], settings: Settings, now: pd.Timestamp) -> Iterator[Line]:
    """A line for each variable, on the rest of the latest horizon and as much of the next as the rows reach."""
    main = settings.main
    day = main.day_of(now)
    start = settings.grid.hourly.floor_stamp(now)
    needed = _horizon_end(main, day)
    wanted = _horizon_end(main, day + DAY)
    reached = rows["timestamp"].max() + HOUR
    end = max(start + HOUR, needed, min(wanted, reached))
    rows = during(rows, start - DAY, end)
    for name in rows.columns.difference(["timestamp", "entity", "issued_at"]):
        yield _gaps_of(name, table, rows.dropna(subset=name), start, end, settings)
    if end < wanted:
        origin = local(main.origin(day + DAY), settings)
        yield Line("note", table, f"The run of {origin} will need values until {local(wanted, settings)}.")
    sites = set(rows["entity"].unique())
    without = [name for name in entities if sites.isdisjoint([SHARED, *settings.entity(name).stations(name)])]
    if table == "weather" and sites and without:
        yield Line("warning", table, f'There is none for {named(without)}. Give them locations, or weather = "NAME".')


def _horizon_end(cycle: Cycle, day: date) -> pd.Timestamp:
    return cycle.origin(day) + cycle.leads(day)[-1] * cycle.grid.step


def _gaps_of(
    name: str, table: str, given: pd.DataFrame, start: pd.Timestamp, end: pd.Timestamp, settings: Settings
) -> Line:
    count = math.ceil((end - start) / HOUR)
    hours = f"the {count} hours until {local(end, settings)}"
    ahead = given["timestamp"].where(given["timestamp"] >= start)
    missing = count - ahead.groupby(given["entity"]).nunique()
    short = missing.index[missing > 0]
    if len(given) and short.empty:
        return Line("ok", table, f"{name} has no gap in {hours}.")
    where = named(short.drop(SHARED, errors="ignore")) or "all entities"
    return Line(
        "FAILED" if len(short) >= WIDESPREAD * len(missing) else "warning",
        table,
        f"{name} lacks {max(missing, default=count)} of {hours}, for {where}. "
        "Supply values for the hours ahead, or drop the variable.",
    )


def outside_forecast(
    name: str, rows: pd.DataFrame, loads: pd.DataFrame, settings: Settings, now: pd.Timestamp
) -> Iterator[Line]:
    """Whether it reaches the horizon, and is of the same load."""
    main = settings.main
    day = main.day_of(now)
    first = main.origin(day) + (main.leads(day)[0] - 1) * settings.grid.step
    rows = rows.dropna(subset="mean")
    if not (rows["timestamp"] >= first).any():
        yield Line("FAILED", "forecasts", f"{name}: it has no step from {local(first, settings)} on. Check the source.")
    if not loads.empty:
        yield from _likeness(name, _misses(rows, loads, settings, now), settings)


def _misses(rows: pd.DataFrame, loads: pd.DataFrame, settings: Settings, now: pd.Timestamp) -> pd.DataFrame:
    """The newest forecast's `miss` and the absolute `load`, by timestamp, for each entity's last week."""
    recent = loads[~loads["partial"] & (loads["timestamp"] > now - 7 * DAY)]
    by_entity = recent.pivot_table("load", "timestamp", "entity", "last")
    by_entity[settings.total_name] = by_entity.sum(axis=1, skipna=False)
    actual = by_entity.stack()
    forecast = rows.sort_values("issued_at").groupby(["timestamp", "entity"])["mean"].last()
    return pd.DataFrame({"miss": forecast - actual, "load": actual.abs()}).dropna().droplevel(1)


def _likeness(name: str, misses: pd.DataFrame, settings: Settings) -> Iterator[Line]:
    """A forecast with rooftop solar in it parts from the load at midday."""
    wall = misses.index.to_series().dt.tz_convert(settings.timezone).dt
    is_midday = wall.hour.between(*_MIDDAY)
    if is_midday.all() or not is_midday.any():
        return
    by_day = misses[is_midday].groupby(wall.date[is_midday]).sum()
    midday = max(by_day["miss"] / by_day["load"], key=abs)
    rest = misses[~is_midday].sum()
    otherwise = rest["miss"] / rest["load"]
    text = f"{name}: it lay {otherwise:+.1%} from the recent loads, and up to {midday:+.1%} at midday."
    if max(abs(midday), abs(otherwise)) <= _OTHER_MEASURE:
        yield Line("ok", "forecasts", text)
    else:
        remedy = "It may be of another load, such as one before rooftop solar. Combining allows for that; scores don't."
        yield Line("warning", "forecasts", f"{text} {remedy}")
