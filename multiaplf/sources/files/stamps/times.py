"""What the columns that tell the time say for each row."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from multiaplf.sources.files.columns import words
from multiaplf.sources.files.reading import Floats, Integers, Mask, Reading, quoted
from multiaplf.sources.files.sheet import Column, Sheet, names_of
from multiaplf.sources.files.stamps.dates import (
    DAY,
    HOUR,
    MINUTE,
    NO_TIME,
    SECOND,
    Parsed,
    added,
    is_date,
    is_time_of_day,
    midnights,
    month_number,
    parse_times_of_day,
)
from multiaplf.sources.files.stamps.zones import is_zone_label, label_offsets, stated_zone
from multiaplf.sources.layouts import Layout

NUMBERED = r"(?i)^\s*(?:[a-z]{1,4}[ _]?)?(\d{1,4})(?:\.0+|\s?[a-z*]{1,3}|\s?-\s?\d\d?)?\s*$"
_COUNTED_TIME = r"[2-6]\d{4}([.,]\d+)?|(19|20)\d{6}(\d\d){0,3}|\d{9,10}(\d{3}){0,3}(\.\d+)?"
EARLIEST = -25567 * DAY  # the year 1900
_LATEST = 84006 * DAY  # 2200


@dataclass
class Times:
    columns: list[Column]
    wall: Integers  # on the file's clock; NO_TIME where unreadable
    offsets: Integers | None = None  # from UTC, where the rows state it
    zone: str | None = None  # as the header or the title block states it
    marks: str | None = None  # "start" or "end", where the file shows it
    numbering: str | None = None  # "hour" or "period", if `wall` is a midnight plus a count of steps
    step: int = HOUR
    days: Integers | None = None  # those midnights

    @property
    def unreadable(self) -> Mask:
        return self.wall == NO_TIME

    @property
    def states_zone(self) -> bool:
        return bool(self.zone) or self.offsets is not None

    def text(self, position: int) -> str:
        return " ".join(column.text(position) for column in self.columns)


def is_stamp_column(column: Column) -> bool:
    if column.holds_datetimes or (not column.holds_numbers and column.mostly(is_date)):
        return True
    if column.words == {"data"}:  # 'date' in several languages
        return column.mostly(lambda cell: re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d", cell))
    is_named = column.words & (words.STAMP | words.ISSUED) or column.words <= words.TIME | words.START | words.END
    return bool(column.words and is_named) and column.mostly(lambda cell: re.fullmatch(_COUNTED_TIME, cell))


def is_clock_column(column: Column) -> bool:
    """Spreadsheets put a time of day on a date in 1899 or 1900."""
    if is_stamp_column(column):
        return column.mostly(lambda cell: cell.startswith(("1899-", "1900-")))
    return not column.holds_numbers and column.mostly(is_time_of_day)


def is_issue_column(column: Column) -> bool:
    return bool(column.words & words.ISSUED) or {"as", "of"} <= column.words


def read_times(columns: list[Column], sheet: Sheet, layout: Layout, reading: Reading) -> Times:
    """`columns` are a stamp, a date, or year, month and day; and then whatever tells the time of day."""
    if len(columns) >= 3 and columns[0].words & words.YEAR and not is_stamp_column(columns[0]):
        year, month, day, *within_day = columns
        codes, texts = month.distinct
        months = np.fmin(_whole_numbers(month), np.array([month_number(text.strip()) for text in texts])[codes])
        times = Times(columns, midnights(_whole_numbers(year), months, _whole_numbers(day)))
    else:
        stamps, *within_day = columns
        times = replace(_read_stamps(stamps, layout, reading), columns=columns)
    if within_day and is_clock_column(within_day[0]):
        times = _with_clock(times, within_day[0], reading)
    elif within_day:
        times = _with_numbers(times, within_day, layout, reading)
    if times.offsets is None and (zones := next(filter(_is_zone_column, sheet.columns), None)):
        times.offsets = _offsets(zones.distinct.texts, zones, reading)
        times.columns = [*columns, zones]
    return replace(times, zone=stated_zone(names_of(columns), sheet.preamble))


def _is_zone_column(column: Column) -> bool:
    is_named = bool(column.words & {"zone", "timezone", "tz", "offset"})
    return is_named and not column.holds_numbers and column.mostly(is_zone_label)


def _offsets(labels: pd.Series | None, column: Column, reading: Reading) -> Integers | None:
    """Each row's, from a label for each of the column's distinct texts."""
    offsets = None if labels is None else label_offsets(labels, reading)
    if offsets is None:
        return None
    codes = column.distinct.codes
    return np.broadcast_to(offsets[0], codes.shape) if (offsets == offsets[0]).all() else offsets[codes]


def _named_marks(column: Column) -> str | None:
    if column.words & words.START:
        return "start"
    return "end" if column.words & words.END else None


def _shown_marks(parsed: Parsed, column: Column) -> str | None:
    if parsed.is_range:
        return "start"
    return _named_marks(column) or ("end" if parsed.has_24 else None)


def _read_stamps(column: Column, layout: Layout, reading: Reading) -> Times:
    if column.holds_datetimes:
        index = pd.DatetimeIndex(column.cells).as_unit("us")
        offsets = None if index.tz is None else np.broadcast_to(np.int64(0), len(index))
        return Times([column], _plausible(index.asi8), offsets, marks=_named_marks(column))
    parsed = column.stamps
    wall = parsed.by_order.get(layout.date_order or "", parsed.wall)
    marks = _shown_marks(parsed, column)
    if not marks and parsed.has_clock and {"settlement", "date"} == column.words:
        marks = "end"  # an interval is settled when it ends
    return Times(
        [column], _plausible(wall)[column.distinct.codes], _offsets(parsed.zones, column, reading), marks=marks
    )


def _plausible(wall: Integers) -> Integers:
    """Whole seconds, since spreadsheets store 01:00 as 00:59:59.999."""
    valid = (wall >= EARLIEST) & (wall < _LATEST)
    return np.where(valid, (wall + SECOND // 2) // SECOND * SECOND, NO_TIME)


def _whole_numbers(column: Column) -> Floats:
    codes, texts = column.distinct
    numbers = pd.to_numeric(texts, errors="coerce").fillna(texts.str.extract(NUMBERED)[0].astype(float))
    return numbers.where((numbers % 1 == 0) & numbers.between(0, 9999)).to_numpy(dtype=float)[codes]


def _with_clock(dates: Times, column: Column, reading: Reading) -> Times:
    codes, texts = column.distinct
    parsed = parse_times_of_day(texts)
    clock = parsed.wall[codes]
    marks = _shown_marks(parsed, column)
    wall = added(dates.wall, clock)
    # A day whose readings run from 00:30 to 00:00 has its midnight last.
    is_same_date = dates.wall[1:] == dates.wall[:-1]
    wraps_to_midnight = (clock[:-1] >= 23 * HOUR) & (clock[1:] == 0)
    if (is_same_date & wraps_to_midnight).any() and clock[0] > 0 and marks != "start":
        wall[(clock == 0) & (wall != NO_TIME)] += DAY
        marks = "end"
    return Times(dates.columns, wall, _offsets(parsed.zones, column, reading), marks=marks)


def _with_numbers(dates: Times, columns: list[Column], layout: Layout, reading: Reading) -> Times:
    """Hours, periods or HHMM; after hours, perhaps their minutes or parts. Numbers from 1 count the steps' ends."""
    column, *finer = columns
    numbers = _whole_numbers(column)
    known = numbers[~np.isnan(numbers)]
    if not len(known):
        return _after(dates, numbers)
    marks = _named_marks(column)
    are_periods = bool(column.words & words.PERIOD) and not column.words & words.HOUR
    lowest = known.min()
    # In a long column, a few wrong numbers don't set the highest.
    highest = np.quantile(known, 0.995, method="higher") if len(known) > 400 else known.max()
    if highest >= 100 and (known % 100 < 60).all() and not are_periods:
        return _after(dates, _from_hhmm(numbers), marks=marks or ("end" if highest == 2400 else None))
    step = _period_length(highest, column, dates, layout, reading) if are_periods or highest > 25 else HOUR
    said = marks or layout.stamps or ("end" if lowest == 1 else "start")
    from_one = lowest > 0 and (highest >= 24 or said == "end" or (are_periods and not layout.stamps))
    clock = (numbers - 1 if from_one else numbers) * step
    clock[(clock < 0) | (clock >= DAY + HOUR)] = np.nan
    if finer and step == HOUR:
        parts = _whole_numbers(finer[0])
        if finer[0].words & words.MINUTE:
            minutes = np.where(parts <= 60, parts, np.nan)
            return _after(dates, clock + minutes * MINUTE, marks=_named_marks(finer[0]))
        parts_per_hour = int(np.nanmax(parts, initial=0))
        if parts_per_hour in (2, 4, 6, 12):
            step = HOUR // parts_per_hour
            clock += (parts - 1) * step
    numbering = "period" if are_periods else "hour"
    return _after(dates, clock, marks="end" if from_one else "start", numbering=numbering, step=step, days=dates.wall)


def _from_hhmm(numbers: Floats) -> Floats:
    hours, minutes = divmod(numbers, 100)
    return np.where(numbers <= 2400, hours * HOUR + minutes * MINUTE, np.nan)


def _after(dates: Times, clock: Floats, **fields: Any) -> Times:
    """So many microseconds after each date, and unreadable where that is NaN."""
    times = np.where(np.isnan(clock), NO_TIME, np.nan_to_num(clock).astype(np.int64))
    return replace(dates, wall=added(dates.wall, times), **fields)


def _period_length(highest: float, column: Column, dates: Times, layout: Layout, reading: Reading) -> int:
    if layout.step and (dates.wall == dates.wall[0]).all() and highest * layout.step <= DAY + HOUR:
        return layout.step  # part of one day may end at any number
    if "settlement" in column.words and highest <= 50:
        return 30 * MINUTE
    for minutes in (60, 30, 15, 10, 5):
        if 23 * 60 <= highest * minutes <= 25 * 60:
            return minutes * MINUTE
    raise reading.error(
        f"{quoted(column.name)} counts up to {highest:.0f}, which doesn't show how long a period is. "
        "Supply a whole day, or a column of times."
    )
