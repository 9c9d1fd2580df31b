"""Rows that can't be read, whatever the layout. Each function reports them, and marks or drops them."""

from itertools import filterfalse

import numpy as np
import pandas as pd

from multiaplf.sources.files.columns.choosing import only
from multiaplf.sources.files.columns.numbers import is_numeric
from multiaplf.sources.files.reading import Integers, Mask, Reading, quoted
from multiaplf.sources.files.sheet import MISSING, Column, Sheet, cleaned
from multiaplf.sources.files.stamps.dates import DAY, HOUR
from multiaplf.sources.files.stamps.times import EARLIEST, Times
from multiaplf.sources.layouts import Layout

_STRAY_GAP_DAYS = 366
_STRAY_DAYS = 3  # at most
_STRAY_SHARE = 0.1  # of the rows, at most
_READINGS_COMPARED = 168  # with a last one that may be cut off
_MOST_KINDS = 3  # of rows that are readings


def undated(sheet: Sheet, times: Times, used: list[Column], reading: Reading) -> Mask:
    """Those that are cut short before the last of the `used` columns, or have no likely time."""
    is_short = np.zeros(len(sheet.lines), dtype=bool)
    if sheet.widths is not None:
        names = {column.name for column in (*times.columns, *used)}
        is_short = sheet.widths <= max(place for place, column in enumerate(sheet.columns) if column.name in names)
    reading.set_aside(is_short, sheet.lines, lambda _: "it has too few fields, as if cut off. Complete or remove it.")
    reading.set_aside(times.unreadable & ~is_short, sheet.lines, lambda row: _not_a_time(times, row))
    is_stray = _stray(times.wall) & ~is_short
    cause = "is more than a year from the other rows. Correct the date or, if it is right, give it a file of its own."
    reading.set_aside(is_stray, sheet.lines, lambda row: f"{times.text(row)} {cause}")
    return is_short | times.unreadable | is_stray


def _not_a_time(times: Times, row: int) -> str:
    name = quoted(times.columns[0].name)
    return f"{times.text(row)} in {name} is not a date and time. Write it like 2024-01-31 13:00."


def _stray(wall: Integers) -> Mask:
    """The few rows that lie more than a year from all the others, such as those of a clock that was reset to 1970."""
    days = np.maximum(wall // DAY - EARLIEST // DAY + 1, 0)  # 0 for an unreadable row
    rows = np.bincount(days)
    filled = np.flatnonzero(rows[1:]) + 1
    is_stray = np.zeros(len(rows), dtype=bool)
    for group in np.split(filled, np.flatnonzero(np.diff(filled) > _STRAY_GAP_DAYS) + 1):
        is_stray[group] = len(group) <= _STRAY_DAYS and rows[group].sum() <= _STRAY_SHARE * len(wall)
    return is_stray[days] if is_stray.any() else np.zeros(len(wall), dtype=bool)


def unreadable_issues(sheet: Sheet, issued: Times, reading: Reading) -> Mask:
    """An empty time of issue marks an observation."""
    bad = issued.unreadable
    if bad.any():
        codes, texts = issued.columns[0].distinct
        bad &= ~texts.str.strip().str.lower().isin({*MISSING, "nat"}).to_numpy()[codes]
    reading.set_aside(bad, sheet.lines, lambda row: _not_a_time(issued, row))
    return bad


def totals_of_periods(sheet: Sheet, starts: Times, ends: Times, reading: Reading) -> Mask:
    """Those that end long after they start. A reading may seem an hour longer when the clocks change."""
    length = np.where(starts.unreadable | ends.unreadable, 0, ends.wall - starts.wall)
    is_long = length > np.median(length) + 2 * HOUR
    if not is_long.any():
        return is_long
    ways = []
    for column in filterfalse(is_numeric, sheet.columns):
        usual = set(column.cells[~is_long])
        if len(usual) <= _MOST_KINDS and usual.isdisjoint(column.cells[is_long]):
            ways.append(only(column.name, sorted(map(cleaned, usual)), reading))
    cause = "lasts far longer than the other readings, as a period's total does. Remove it."
    reading.set_aside(is_long, sheet.lines, lambda row: f"{starts.text(row)} {cause}", ways)
    return is_long


def without_cut_line(rows: pd.DataFrame, sheet: Sheet, layout: Layout, reading: Reading) -> pd.DataFrame:
    """A last line that no line break ends may have lost digits: 33 of 3312.5."""
    if sheet.open_line not in sheet.lines[-1:]:
        return rows
    is_last = (rows["line"] == sheet.open_line).to_numpy()
    is_cut = not is_last.any() or layout.ends_last_line
    if not is_cut and reading.table == "loads":
        entity, size = rows[is_last].iloc[-1][["entity", "load"]]
        before = rows.loc[(rows["entity"] == entity) & ~is_last, "load"].abs().tail(_READINGS_COMPARED)
        is_cut = before.count() >= 12 and abs(size) < before.min() / 3
    if not is_cut:
        return rows
    reading.unsure.append(reading.name)
    cause = "the file seems cut off here, and revises nothing. Complete it, and end it with a line break."
    reading.set_aside(is_last, rows["line"].to_numpy(), lambda _: cause)
    return rows[~is_last]
