"""Which columns tell the time, and what they say for each row."""

import re
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from multiaplf.sources.files import words
from multiaplf.sources.files.dates import (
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
    parse_stamps,
    parse_times_of_day,
)
from multiaplf.sources.files.numbers import is_number
from multiaplf.sources.files.reading import Floats, Integers, Mask, Reading, listed, option, quoted
from multiaplf.sources.files.sheet import Column, Sheet
from multiaplf.sources.files.zones import is_zone_label, label_offsets, stated_zone

_COUNTED_TIME = r"[2-6]\d{4}([.,]\d+)?|(19|20)\d{6}(\d\d){0,3}|\d{9,10}(\d{3}){0,3}(\.\d+)?"
_NUMBERED = r"(?i)^\s*(?:[a-z]{1,4}[ _]?)?(\d{1,4})(?:\.0+|\s?[a-z*]{1,3}|\s?-\s?\d\d?)?\s*$"
_EARLIEST, _LATEST = -25567 * DAY, 84006 * DAY  # the years 1900 and 2200
_STRAY_GAP_DAYS, _STRAY_DAYS, _STRAY_SHARE = 366, 3, 0.1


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
    spare: list[Column] = field(default_factory=list)  # other columns of dates and times

    @property
    def unreadable(self) -> Mask:
        return self.wall == NO_TIME

    def text(self, position: int) -> str:
        return " ".join(column.text(position) for column in self.columns)


def is_stamp_column(column: Column) -> bool:
    if column.holds_datetimes or (not column.holds_numbers and column.mostly(is_date)):
        return True
    if column.words == {"data"}:  # 'date' in several languages
        return column.mostly(lambda cell: re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d", cell))
    named = column.words & (words.STAMP | words.ISSUED) or (
        column.words and column.words <= words.TIME | words.START | words.END
    )
    return bool(named) and column.mostly(lambda cell: re.fullmatch(_COUNTED_TIME, cell))


def is_issue_column(column: Column) -> bool:
    return bool(column.words & words.ISSUED) or {"as", "of"} <= column.words


def read_times(sheet: Sheet, reading: Reading) -> Times:
    stamps = [column for column in sheet.columns if is_stamp_column(column)]
    clocks = [c for c in sheet.columns if c not in stamps and not c.holds_numbers and c.mostly(is_time_of_day)]
    clocks += [column for column in stamps if all(cell[:4] in ("1899", "1900") for cell in column.sample)]
    candidates = [column for column in stamps if not is_issue_column(column) and column not in clocks]
    if reading.options.time_column:
        candidates = [sheet.chosen(reading.options.time_column, "time_column", reading)]
    if candidates:
        name = reading.settle("time_column", None, lambda: _likeliest(candidates, clocks, sheet, reading).name)
        column = next((column for column in candidates if column.name == name), None)
        if not column:
            raise reading.misfit(f"the time was in {quoted(name)}, and is not there now")
        times, has_clock = read_stamp_column(column, reading)
    else:
        times, has_clock = _from_date_parts(sheet, reading), False
    if all(_all_midnights(wall) for wall in (times.wall[:100_000], times.wall)):
        others = [column for column in sheet.columns if column not in stamps and column not in times.columns]
        with_clock = _add_clock_column(times, clocks, reading) or _add_numbered_column(times, others, reading)
        if not with_clock and not has_clock and not times.unreadable.all():
            raise reading.error(
                f"{quoted(times.columns[0].name)} has dates, but no column has hours. Supply hourly or finer readings, "
                "or head the column that numbers them 'hour'."
            )
        times = with_clock or times
    labels = [c for c in sheet.columns if c.words & {"zone", "timezone", "tz", "offset"} and _holds_zones(c)]
    if labels and times.offsets is None:
        codes, texts = labels[0].distinct
        times.offsets = _spread(label_offsets(texts, reading), codes)
    times.zone = stated_zone([column.name for column in times.columns], sheet.preamble)
    times.spare = [column for column in (*stamps, *clocks, *labels) if column not in times.columns]
    reading.settle("time", [column.name for column in times.columns], list)
    reading.settle("time_zone", "stated" if times.zone or times.offsets is not None else "not stated", str)
    reading.note(f"the time is read from {listed(column.name for column in times.columns)}.")
    return times


def _all_midnights(wall: Integers) -> bool:
    return not (wall[wall != NO_TIME] % DAY).any()


def _holds_zones(column: Column) -> bool:
    return not column.holds_numbers and column.mostly(is_zone_label)


def _spread(offsets: Integers | None, codes: Integers) -> Integers | None:
    if offsets is None:
        return None
    return np.broadcast_to(offsets[0], codes.shape) if (offsets == offsets[0]).all() else offsets[codes]


def _likeliest(stamps: list[Column], clocks: list[Column], sheet: Sheet, reading: Reading) -> Column:
    """A stamp of a revision or an upload tells fewer rows apart than the readings' own, or keeps to no regular step."""
    if len(stamps) == 1:
        return stamps[0]
    within_day = next(iter(clocks), None) or _named(sheet.columns, words.HOUR | words.PERIOD)

    def moments(column: Column) -> int:
        codes, texts = column.distinct
        if within_day is None or within_day in stamps or _clocks_in(column) - {"0:00", "00:00"}:
            return len(texts)
        return len(pd.unique(codes.astype(np.int64) * len(codes) + within_day.distinct[0]))

    most = max(map(moments, stamps))
    telling = [column for column in stamps if 2 * moments(column) > most]
    merits = [(column.name == "timestamp" or _is_regular(column), _stamp_merit(column)) for column in telling]
    best = [column for column, merit in zip(telling, merits, strict=True) if merit == max(merits)]
    if len(best) == 1 or any(map(_clocks_in, best)):
        return best[0]
    # Of bare dates, the readings' comes before that of their bill or their revision.
    return min(best, key=lambda column: read_stamp_column(column, reading.apart(reading.layout.copy()))[0].wall.max())


def _clocks_in(column: Column) -> set[str]:
    """Times of day, with their seconds only if those aren't zero."""
    return {found[0] for cell in column.sample if (found := re.search(r"\d\d?:\d\d(:(?!00)\d\d)?", cell))}


def _is_regular(column: Column) -> bool:
    return all(re.fullmatch(r"\d+:\d([05]|[49](:59)?)", clock) for clock in _clocks_in(column))


def _stamp_merit(column: Column) -> tuple[bool, ...]:
    clocks = {found[0] for cell in column.sample if (found := re.search(r"\d\d?:\d\d.*", cell))}
    zoned = column.words & {"utc", "gmt"} or any(re.search(r":\d\d(Z|[-+]\d\d:?\d\d)$", c) for c in column.sample[:1])
    return (
        column.name.casefold() == "timestamp",
        len(clocks) > 1,
        len(set(column.sample)) > 1,
        bool(zoned),
        not column.words & (words.END | words.REVISED),
        bool(column.words & words.TIME),
    )


def _named_marks(column: Column) -> str | None:
    if column.words & words.START:
        return "start"
    return "end" if column.words & words.END else None


def _shown_marks(parsed: Parsed, column: Column) -> str | None:
    return "start" if parsed.is_range else _named_marks(column) or ("end" if parsed.has_24 else None)


def read_stamp_column(column: Column, reading: Reading) -> tuple[Times, bool]:
    """The column's stamps, and whether they include a time of day."""
    if column.holds_datetimes:
        index = pd.DatetimeIndex(column.cells).as_unit("us")
        offsets = None if index.tz is None else np.broadcast_to(np.int64(0), len(index))
        return Times([column], _plausible(index.asi8), offsets, marks=_named_marks(column)), True
    codes, texts = column.distinct
    parsed = parse_stamps(texts, reading)
    offsets = None if parsed.zones is None else _spread(label_offsets(parsed.zones, reading), codes)
    marks = _shown_marks(parsed, column)
    if not marks and parsed.has_clock and {"settlement", "date"} == column.words:
        marks = "end"  # an interval is settled when it ends
    return Times([column], _plausible(parsed.wall)[codes], offsets, marks=marks), parsed.has_clock


def _plausible(wall: Integers) -> Integers:
    """Whole seconds, since spreadsheets store 01:00 as 00:59:59.999."""
    valid = (wall >= _EARLIEST) & (wall < _LATEST)
    return np.where(valid, (wall + SECOND // 2) // SECOND * SECOND, NO_TIME)


def _named(columns: list[Column], names: frozenset[str]) -> Column | None:
    fitting = [c for c in columns if c.words & names and c.words <= words.KNOWN | {"opr"}]
    fitting = [c for c in fitting if not c.words & (words.LOAD | words.UNITS | words.OTHER_MEASURE | {"week"})]
    return min(fitting, key=lambda column: (bool(column.words & words.END), len(column.words)), default=None)


def _whole_numbers(column: Column) -> Floats:
    codes, texts = column.distinct
    numbers = pd.to_numeric(texts, errors="coerce").fillna(texts.str.extract(_NUMBERED)[0].astype(float))
    return numbers.where((numbers % 1 == 0) & numbers.between(0, 9999)).to_numpy(dtype=float)[codes]


def _from_date_parts(sheet: Sheet, reading: Reading) -> Times:
    year, month, day = (_named(sheet.columns, names) for names in (words.YEAR, words.MONTH, words.DAY))
    month, day = month or sheet.find("m"), day or sheet.find("d")
    if not (year and month and day):
        remedy = f"Add a column 'timestamp', or {option('time_column', 'NAME')}."
        raise reading.error(f"none of the columns {sheet.names} holds dates. {remedy}")
    codes, texts = month.distinct
    months = np.fmin(_whole_numbers(month), np.array([month_number(text.strip()) for text in texts])[codes])
    return Times([year, month, day], midnights(_whole_numbers(year), months, _whole_numbers(day)))


def _add_clock_column(dates: Times, clocks: list[Column], reading: Reading) -> Times | None:
    if not clocks:
        return None
    column = min(clocks, key=lambda clock: bool(clock.words & words.END))
    codes, texts = column.distinct
    parsed = parse_times_of_day(texts)
    wall = added(dates.wall, parsed.wall[codes])
    marks = _shown_marks(parsed, column)
    # A day whose readings run from 00:30 to 00:00 has its midnight last.
    clock = parsed.wall[codes]
    follows = np.flatnonzero((clock[1:] == 0) & (clock[:-1] >= 23 * HOUR) & (dates.wall[1:] == dates.wall[:-1]))
    if len(follows) and clock[0] > 0 and marks != "start":
        wall, marks = np.where((clock == 0) & (wall != NO_TIME), wall + DAY, wall), "end"
    offsets = None if parsed.zones is None else _spread(label_offsets(parsed.zones, reading), codes)
    return Times([*dates.columns, column], wall, offsets, marks=marks)


def _add_numbered_column(dates: Times, columns: list[Column], reading: Reading) -> Times | None:
    columns = [column for column in columns if column.mostly(lambda cell: is_number(cell) or re.match(_NUMBERED, cell))]
    hours, periods = _named(columns, words.HOUR), _named(columns, words.PERIOD)
    column = hours or periods or _named(columns, words.STAMP)
    if not column:
        return None
    numbers = _whole_numbers(column)
    known = numbers[~np.isnan(numbers)]
    if not len(known):
        return None
    times = replace(dates, columns=[*dates.columns, column], marks=_named_marks(column))
    top = np.quantile(known, 0.995, method="higher") if len(known) > 400 else known.max()
    if top >= 100 and (known % 100 < 60).all() and column is not periods:
        clock = np.where(numbers <= 2400, numbers // 100 * HOUR + numbers % 100 * MINUTE, np.nan)
        return replace(times, wall=_after(dates.wall, clock), marks=times.marks or ("end" if top == 2400 else None))
    step = HOUR if column is not periods and top <= 25 else _period_length(top, column, reading)
    marks = times.marks or (reading.options.stamps if step == HOUR else None)
    from_one = known.min() > 0 and (top >= 24 or known.min() == 1 or marks == "end" or column is periods)
    if marks == "start" and step == HOUR and top < 24 and column is not periods:
        from_one = False
    clock = (numbers - from_one) * step
    clock = np.where((clock >= 0) & (clock < DAY + HOUR), clock, np.nan)
    finer = _named(columns, words.MINUTE) or (periods if hours and periods is not hours else None)
    if finer and step == HOUR:
        parts = _whole_numbers(finer)
        if finer is not periods:
            wall = _after(dates.wall, clock + np.where(parts <= 60, parts, np.nan) * MINUTE)
            return replace(times, columns=[*times.columns, finer], wall=wall, marks=_named_marks(finer))
        if (count := np.nanmax(parts, initial=0)) in (2, 4, 6, 12):
            step = HOUR // int(count)
            clock, times.columns = clock + (parts - 1) * step, [*times.columns, finer]
    first = "1" if from_one else "0"
    reading.note(f"{quoted(column.name)} numbers the day's steps; number {first} starts at midnight.")
    numbering = "period" if column is periods else "hour"
    return replace(times, wall=_after(dates.wall, clock), numbering=numbering, step=step, days=dates.wall)


def _after(days: Integers, clock: Floats) -> Integers:
    return added(days, np.where(np.isnan(clock), NO_TIME, np.nan_to_num(clock).astype(np.int64)))


def _period_length(top: float, column: Column, reading: Reading) -> int:
    if "settlement" in column.words and top <= 50:
        return 30 * MINUTE
    for minutes in (60, 30, 15, 10, 5):
        if 23 * 60 <= top * minutes <= 25 * 60:
            return minutes * MINUTE
    raise reading.error(
        f"{quoted(column.name)} counts up to {top:.0f}, which doesn't show how long a period is. "
        "Supply a whole day, or a column of times."
    )


def stray(wall: Integers) -> Mask:
    """The few rows that lie more than a year from all the others, such as those of a clock that was reset to 1970."""
    days = np.maximum(wall // DAY - _EARLIEST // DAY + 1, 0)  # 0 for an unreadable row
    rows = np.bincount(days)
    filled = np.flatnonzero(rows[1:]) + 1
    is_stray = np.zeros(len(rows), dtype=bool)
    for group in np.split(filled, np.flatnonzero(np.diff(filled) > _STRAY_GAP_DAYS) + 1):
        is_stray[group] = len(group) <= _STRAY_DAYS and rows[group].sum() <= _STRAY_SHARE * len(wall)
    return is_stray[days] if is_stray.any() else np.zeros(len(wall), dtype=bool)
