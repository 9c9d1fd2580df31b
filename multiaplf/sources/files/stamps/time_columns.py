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
from multiaplf.sources.files.stamps.times import NUMBERED, is_clock_column, is_issue_column, is_stamp_column, read_times
from multiaplf.sources.layouts import Layout

_IN_NAMES_OF_TIMES = (words.KNOWN | {"opr"}) - words.LOAD - words.UNITS - words.OTHER_MEASURE - {"week"}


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
    return _agreed([_Rival(columns, sheet, layout, reading) for columns in ways], layout, reading)


def _ways(sheet: Sheet, columns: list[Column]) -> list[list[Column]]:
    """Each set of columns that could tell the time by itself."""
    stamps = [column for column in columns if is_stamp_column(column) and not is_clock_column(column)]
    others = [column for column in columns if column not in stamps]
    within_day = _within_day(others)
    ways = [way for column in stamps for way in _ways_by(column, within_day)]
    year = _named(others, words.YEAR)
    month = _named(others, words.MONTH) or sheet.find("m")
    day = _named(others, words.DAY) or sheet.find("d")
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
    """The most plainly named of those that have one of the `names`, a start rather than an end."""
    fitting = [column for column in columns if column.words & names and column.words <= _IN_NAMES_OF_TIMES]
    return min(fitting, key=lambda column: (bool(column.words & words.END), len(column.words)), default=None)


def _within_day(columns: list[Column]) -> list[list[Column]]:
    """Each column of times; or else one of hours or periods, with any that divides the hours."""
    if clocks := list(filter(is_clock_column, columns)):
        return [[clock] for clock in clocks]
    named = (column for column in columns if column.words & (words.TIME | words.MINUTE) and not is_stamp_column(column))
    numbered = [column for column in named if column.mostly(lambda cell: is_number(cell) or re.match(NUMBERED, cell))]
    periods = _named(numbered, words.PERIOD)
    column = _named(numbered, words.HOUR) or periods or _named(numbered, words.STAMP)
    if not column:
        return [[]]
    finer = _named(numbered, words.MINUTE) or periods
    return [[column, finer] if finer and finer is not column else [column]]


class _Rival:
    """One of several ways to tell the time, read by its likeliest date order. Only the chosen one's is settled."""

    def __init__(self, columns: list[Column], sheet: Sheet, layout: Layout, reading: Reading) -> None:
        dates = columns[0]
        if not (layout.date_order or dates.holds_datetimes) and dates.stamps.orders:
            orders, _ = likeliest_orders(dates.stamps, reading.title)
            layout = layout.assuming(date_order=orders[0])
        self.columns = columns
        self.times = read_times(columns, sheet, replace(layout, stamps=None), reading)
        self.distinct = np.sort(pd.unique(self.times.wall[~self.times.unreadable]))


def _serving(rivals: list[_Rival]) -> list[_Rival]:
    """A stamp of a revision or an upload tells fewer rows apart than the readings' own, or keeps to no regular step."""
    most = max(len(rival.distinct) for rival in rivals)
    telling = [rival for rival in rivals if 2 * len(rival.distinct) > most] or rivals[:1]
    return [rival for rival in telling if not (np.diff(rival.distinct) % (5 * MINUTE)).any()] or telling


def _agreed(rivals: list[_Rival], layout: Layout, reading: Reading) -> tuple[list[Column], Column | None]:
    """The earliest that serves, and any column of ends. The others must tell the same time."""
    rivals = _serving(rivals)
    first = as_utc(rivals[0].times, layout, reading)
    later = {rival: np.median(as_utc(rival.times, layout, reading) - first) for rival in rivals}
    best = min(rivals, key=lambda rival: (later[rival], not rival.times.states_zone))
    step = np.median(np.diff(best.distinct)) if len(best.distinct) > 1 else HOUR
    lags = {rival: later[rival] - later[best] for rival in rivals if later[rival] > later[best]}
    # An interval's end may be written as its last minute.
    ends = [
        rival.columns for rival, lag in lags.items() if step - MINUTE <= lag <= step and rival.times.marks != "start"
    ]
    if len(ends) < len(lags):
        uses = Counter(column for rival in rivals for column in rival.columns)
        names = dict.fromkeys(min(rival.columns, key=uses.__getitem__).name for rival in rivals)
        answers = [Answer(f"the time is in {quoted(name)}", {"time_column": name}) for name in names]
        cause = f"{listed(names)} may each tell the time, and lie {max(lags.values()) / HOUR:g} hours apart."
        raise reading.question(cause, answers)
    return best.columns, next((end[0] for end in ends if len(end) == len(best.columns) == 1), None)
