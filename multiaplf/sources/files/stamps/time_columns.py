"""Which columns tell the time. Where two would serve and they disagree, the user is asked."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd

from multiaplf.errors import Answer
from multiaplf.sources.files.columns import words
from multiaplf.sources.files.columns.numbers import is_number
from multiaplf.sources.files.reading import Reading, listed, quoted
from multiaplf.sources.files.sheet import Column, Sheet
from multiaplf.sources.files.stamps.clocks import as_utc
from multiaplf.sources.files.stamps.dates import DAY, HOUR, MINUTE, NO_TIME, likeliest_orders
from multiaplf.sources.files.stamps.times import (
    NUMBERED,
    Times,
    is_clock_column,
    is_issue_column,
    is_stamp_column,
    read_times,
)
from multiaplf.sources.layouts import Layout


def time_columns(sheet: Sheet, layout: Layout, reading: Reading) -> tuple[list[Column], Column | None]:
    """Those columns; and another with the end of each interval, if there is one."""
    ways = _ways(sheet, [column for column in sheet.columns if not is_issue_column(column)])
    if reading.options.time_column:
        chosen = sheet.chosen(reading.options.time_column, reading)
        ways = [way for way in ways if chosen in way] or _ways_by(chosen, _within_day(sheet.columns))
    elif sheet.find("entity"):
        ways = [way for way in ways if way[0].name == "timestamp"] or ways
    if not ways:
        remedy = f"Add a column 'timestamp', or {reading.spelling({'time_column': 'NAME'})}."
        raise reading.error(f"none of the columns {sheet.names} holds dates. {remedy}")
    if not any(map(_tells_hours, ways)):
        raise reading.error(
            f"{quoted(ways[0][0].name)} has dates, but no column has hours. Supply hourly or finer readings, "
            "or head the column that numbers them 'hour'."
        )
    if len(ways) == 1:
        return ways[0], None
    return _agreed([_tentative(columns, sheet, layout, reading) for columns in ways], ways, layout, reading)


def _ways(sheet: Sheet, columns: list[Column]) -> list[list[Column]]:
    """Each set of columns that could tell the time by itself."""
    stamps = [column for column in columns if is_stamp_column(column) and not is_clock_column(column)]
    others = [column for column in columns if column not in stamps]
    within_day = _within_day(others)
    ways = [way for column in stamps for way in _ways_by(column, within_day)]
    year, month, day = (_named(others, names) for names in (words.YEAR, words.MONTH, words.DAY))
    month, day = month or sheet.find("m"), day or sheet.find("d")
    if year and month and day:
        ways += [[year, month, day, *rest] for rest in within_day if rest or not stamps]
    return ways


def _ways_by(column: Column, within_day: list[list[Column]]) -> list[list[Column]]:
    return [[column, *rest] for rest in within_day] if _has_only_dates(column) else [[column]]


def _tells_hours(way: list[Column]) -> bool:
    """Three columns that begin with no stamp are only a year, a month and a day."""
    if len(way) == 1:
        return way[0].holds_datetimes or way[0].stamps.has_clock
    return len(way) != 3 or is_stamp_column(way[0])


def _has_only_dates(column: Column) -> bool:
    wall = pd.DatetimeIndex(column.cells).as_unit("us").asi8 if column.holds_datetimes else column.stamps.wall
    return not (wall[wall != NO_TIME] % DAY).any()


def _named(columns: list[Column], names: frozenset[str]) -> Column | None:
    fitting = [c for c in columns if c.words & names and c.words <= words.KNOWN | {"opr"}]
    fitting = [c for c in fitting if not c.words & (words.LOAD | words.UNITS | words.OTHER_MEASURE | {"week"})]
    return min(fitting, key=lambda column: (bool(column.words & words.END), len(column.words)), default=None)


def _within_day(columns: list[Column]) -> list[list[Column]]:
    """Each column of times; or else one of hours or periods, with any that divides the hours."""
    if clocks := list(filter(is_clock_column, columns)):
        return [[clock] for clock in clocks]
    named = (column for column in columns if column.words & (words.TIME | words.MINUTE) and not is_stamp_column(column))
    numbered = [column for column in named if column.mostly(lambda cell: is_number(cell) or re.match(NUMBERED, cell))]
    hours, periods = _named(numbered, words.HOUR), _named(numbered, words.PERIOD)
    column = hours or periods or _named(numbered, words.STAMP)
    finer = _named(numbered, words.MINUTE) or periods
    return [list(dict.fromkeys(filter(None, [column, column and finer])))]


def _tentative(columns: list[Column], sheet: Sheet, layout: Layout, reading: Reading) -> Times:
    """Read by the likeliest date order, which is settled only for the columns that are chosen."""
    if not (layout.date_order or columns[0].holds_datetimes) and columns[0].stamps.orders:
        layout = layout.assuming(date_order=likeliest_orders(columns[0].stamps, reading.title)[0][0])
    return read_times(columns, sheet, replace(layout, stamps=None), reading)


def _agreed(
    each: list[Times], ways: list[list[Column]], layout: Layout, reading: Reading
) -> tuple[list[Column], Column | None]:
    """A stamp of a revision or an upload tells fewer rows apart than the readings' own, or keeps to no regular step."""
    distinct = [np.sort(pd.unique(times.wall[~times.unreadable])) for times in each]
    serving = [n for n, wall in enumerate(distinct) if 2 * len(wall) > max(map(len, distinct))] or [0]
    serving = [n for n in serving if not (np.diff(distinct[n]) % (5 * MINUTE)).any()] or serving
    first = as_utc(each[serving[0]], layout, reading)
    later = {n: float(np.median(as_utc(each[n], layout, reading) - first)) for n in serving}
    best = min(serving, key=lambda n: (later[n], not each[n].states_zone))
    step = np.median(np.diff(distinct[best])) if len(distinct[best]) > 1 else HOUR
    lags = {n: later[n] - later[best] for n in serving}
    # An interval's end may be written as its last minute.
    ends = [n for n, lag in lags.items() if lag and step - MINUTE <= lag <= step and each[n].marks != "start"]
    if any(lag for n, lag in lags.items() if n not in ends):
        uses = Counter(column for n in serving for column in ways[n])
        names = list(dict.fromkeys(min(ways[n], key=uses.__getitem__).name for n in serving))
        answers = [Answer(f"the time is in {quoted(name)}", {"time_column": name}) for name in names]
        cause = f"{listed(names)} may each tell the time, and lie {max(lags.values()) / HOUR:g} hours apart."
        raise reading.question(cause, answers)
    return ways[best], next((ways[n][0] for n in ends if len(ways[n]) == len(ways[best]) == 1), None)
