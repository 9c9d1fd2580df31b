"""Dates and times of day in their many spellings, as microseconds on the file's own clock."""

import calendar
import re
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from multiaplf.sources.files.columns.words import without_accents
from multiaplf.sources.files.reading import Floats, Integers

SECOND = 1_000_000
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
NEARLY_A_DAY = 20 * HOUR  # any load both rises and falls within so long
NO_TIME = np.iinfo(np.int64).min  # NaT

_SERIAL_OF_1970 = 25569  # spreadsheets count days from 1899-12-30

_MONTH_NAMES = (
    "jan|ene|gen",
    "feb|fev",
    "mar|mrz|mrt|maa",
    "apr|avr|abr",
    "may|mai|mei|mag|maj",
    "jun|juin|giu",
    "jul|juil|lug",
    "aug|aou|ago",
    "sep|set",
    "oct|okt|ott|out",
    "nov",
    "dec|dez|dic",
)
_MONTH = f"(?:{'|'.join(_MONTH_NAMES)})[a-z]*"
_WEEKDAY = r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? *"
_GAP = r"(?:[-/.,] ?| de | |\., )"
_DATE = (
    rf"(?:(?P<left>\d{{1,4}}|{_MONTH})(?:st|nd|rd|th)?{_GAP}"
    rf"(?P<middle>\d{{1,2}}|{_MONTH})(?:st|nd|rd|th)?{_GAP}"
    rf"(?P<right>\d{{4}}|\d{{1,2}})\.?"  # 2024-01-31, 31.01.24 or Jan 31st, 2024
    rf"|(?P<day>\d{{1,2}})(?P<month>{_MONTH})(?P<year>\d{{4}}|\d\d)"  # 31jan2024
    rf"|(?P<packed>(?:19|20)\d{{6}}))"  # 20240131
)
_CLOCK = (
    r"(?P<hour>\d{1,2})(?:[:.h]?(?P<minute>\d\d)(?:[:.]?(?P<second>\d\d(?:[.,]\d+)?))?)?"
    r"(?: ?(?P<half>[ap])\.?m\.?| ?h| uhr)?"
)
_ZONE = r"(?: ?\(?(?P<zone>(?:utc|gmt)? ?[-+]\d\d?(?::?\d\d)?|[a-z]{1,5}|\*)\)?)?"
_RANGE_END = r"(?:(?: - | to | bis |/|-)(?P<until>[^:\";|]*\d[:h]\d[^\",;|]*))?"
_STAMP = rf"^{_DATE}(?:(?:[t_:]|,? | - | at )?{_CLOCK})?{_ZONE}{_RANGE_END}$"
_TIME_OF_DAY = rf"^(?:(?:1899|1900|1970)-\d\d-\d\d |0 days )?{_CLOCK}{_ZONE}{_RANGE_END}$"
_RESPELLINGS = (("[–—~]", "-"), ("[年月]", "-"), ("日", " "), (r"\s+", " "), (_WEEKDAY, ""), (r"(\d)[ab]:", r"\1:"))


@dataclass(frozen=True)
class Parsed:
    wall: Integers  # NO_TIME where unreadable
    zones: pd.Series | None = None  # the offset or abbreviation written beside each
    has_clock: bool = True
    is_range: bool = False
    has_24: bool = False
    by_order: dict[str, Integers] = field(default_factory=dict)  # the wall in each, if it depends on the date order
    orders: tuple[str, ...] = ()  # those that the dates' spelling allows
    example: str = ""  # of such a date


def _respelled(cell: str) -> str:
    cell = without_accents(cell).lower().strip(' "')
    for pattern, plain in _RESPELLINGS:
        cell = re.sub(pattern, plain, cell)
    return cell.strip()


def is_date(cell: str) -> bool:
    """Whether the text can only be a date. Bare numbers are dates only under a fitting name."""
    if not 6 <= len(cell) <= 90 or re.fullmatch(r"[-+]?\d+([., ]\d{3})*([.,]\d*)?", cell):
        return False
    return bool(re.match(_STAMP, _respelled(cell)))


def is_time_of_day(cell: str) -> bool:
    if len(cell) >= 60 or not re.search(r"\d[:h]\d\d|[ap]m$", cell, re.I):
        return False
    return bool(re.match(_TIME_OF_DAY, _respelled(cell)))


def _fields(texts: pd.Series, pattern: str) -> pd.DataFrame:
    if not texts.str.isascii().all():
        texts = texts.map(without_accents).astype("str")
    texts = texts.str.lower().str.strip(' "\t\x00')
    for spelling, plain in _RESPELLINGS:
        texts = texts.str.replace(spelling, plain, regex=True)
    found = pc.extract_regex(pa.array(texts.str.strip()), pattern)
    parts = {field.name: pd.Series(pc.struct_field(found, field.name), dtype="str") for field in found.type}
    return pd.DataFrame(parts).fillna("")


def _numbers(texts: pd.Series) -> Floats:
    codes, distinct = pd.factorize(texts)
    return np.array([_number(text) for text in distinct.tolist()], dtype=float)[codes]


def _number(text: str) -> float:
    if text[:1].isdigit():
        return float(text.replace(",", "."))
    return month_number(text)


def month_number(text: str) -> float:
    plain = without_accents(text).lower()
    return next((number for number, names in enumerate(_MONTH_NAMES, 1) if re.match(names, plain)), np.nan)


def midnights(year: Floats, month: Floats, day: Floats) -> Integers:
    year = np.where(year < 70, year + 2000, np.where(year < 100, year + 1900, year))
    valid = (year >= 1900) & (year < 2200) & np.isin(month, range(1, 13)) & np.isin(day, range(1, 32))
    months = np.where(valid, (year - 1970) * 12 + month - 1, 0).astype(np.int64).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + np.where(valid, day - 1, 0).astype(np.int64)
    valid &= days.astype("datetime64[M]") == months  # 31 April would spill into May
    return np.where(valid, days.astype(np.int64) * DAY, NO_TIME)


def added(days: Integers, times: Integers) -> Integers:
    return np.where((days == NO_TIME) | (times == NO_TIME), NO_TIME, days + times)


def to_the_minute(at: Integers) -> Integers:
    """Loggers stamp a few seconds late or early."""
    return (at + MINUTE // 2) // MINUTE * MINUTE


def parse_times_of_day(texts: pd.Series) -> Parsed:
    fields = _fields(texts, _TIME_OF_DAY)
    clocks = _clocks(fields, is_bare=True)
    return replace(clocks, wall=np.where(fields["hour"] == "", NO_TIME, clocks.wall))


def parse_stamps(texts: pd.Series) -> Parsed:
    with suppress(pa.ArrowInvalid):
        wall = pc.cast(pa.array(texts), pa.timestamp("us")).to_numpy(zero_copy_only=False).view(np.int64)
        return Parsed(wall, has_clock=bool((texts.str.len() > len("2024-01-31")).any()))
    with suppress(pa.ArrowInvalid):
        if texts.str.endswith(("Z", "+00:00")).all():
            utc = pc.cast(pa.array(texts), pa.timestamp("us", "UTC")).cast(pa.int64()).to_numpy(zero_copy_only=False)
            return Parsed(utc, pd.Series("utc", index=texts.index))
    if counted := _counted_time(texts):
        return counted
    return _with_dates(_fields(texts, _STAMP), texts)


def _counted_time(texts: pd.Series) -> Parsed | None:
    """Spreadsheet serial numbers, and seconds or finer units since 1970."""
    texts = texts.str.strip()
    is_count = texts.str.fullmatch(r"\d{5}([.,]\d+)?|(\d{9}|1[0-8]\d{8})(\d{3}){0,3}(\.\d+)?")
    if is_count.mean() < 0.5:
        return None
    counts = texts.where(is_count).str.replace(",", ".").astype(float).to_numpy()
    typical = np.nanmedian(counts)
    is_serial = typical < 1e5
    if is_serial:
        seconds = (counts - _SERIAL_OF_1970) * 86400
        precision = 60  # they are often saved with too few decimals to give the second
    else:
        seconds = counts / 1000 ** int((np.log10(typical) - 8) // 3)  # seconds have 9 or 10 digits
        precision = 1
    valid = (seconds > 0) & (seconds < 7e9)
    rounded = np.where(valid, seconds / precision, 0).round().astype(np.int64) * precision
    wall = np.where(valid, rounded * SECOND, NO_TIME)
    if is_serial:
        return Parsed(wall, has_clock=bool((wall[valid] % DAY).any()))
    return Parsed(wall, pd.Series("utc", index=texts.index))


def _clocks(fields: pd.DataFrame, *, is_bare: bool) -> Parsed:
    """The times of day. They are bare if no date stands before them."""
    hour, minute, second = (np.nan_to_num(_numbers(fields[name])) for name in ("hour", "minute", "second"))
    half = fields["half"].to_numpy()
    valid = (minute < 60) & (second < 61) & ((half == "") | (hour <= 12))
    hour = np.where(half == "", hour, hour % 12 + 12 * (half == "p"))
    times = (hour * HOUR + minute * MINUTE + second * SECOND).astype(np.int64)
    wall = np.where(valid & (times <= DAY), times, NO_TIME)
    zones = fields["zone"]
    is_range = bool((fields["until"] != "").any())
    # In 13:00-14:00 the second part looks like an offset, but keeps just ahead of the first.
    dashed = zones.str.fullmatch(r"-\d\d?:\d\d").to_numpy()
    if zones[dashed].nunique() > 1 or (dashed.any() and is_bare):
        ends = _numbers(zones[dashed].str[1:-3]) * HOUR + _numbers(zones[dashed].str[-2:]) * MINUTE
        if ((ends - times[dashed] - 1) % DAY < HOUR).all():
            zones = zones.mask(dashed, "")
            is_range = True
    return Parsed(
        wall,
        zones=zones if (zones != "").any() else None,
        has_clock=bool((fields["hour"] != "").any()),
        is_range=is_range,
        has_24=DAY in times,
    )


def _with_dates(fields: pd.DataFrame, texts: pd.Series) -> Parsed:
    """A date whose spelling shows its order is read so. The others are read in each order."""
    packed = fields["packed"].str
    left_text = fields["left"] + fields["day"] + packed[:4]
    middle_text = fields["middle"] + fields["month"] + packed[4:6]
    right_text = fields["right"] + fields["year"] + packed[6:]
    left, middle, right = map(_numbers, (left_text, middle_text, right_text))
    days = {
        "year-first": midnights(left, middle, right),
        "month-first": midnights(right, left, middle),
        "day-first": midnights(right, middle, left),
    }
    names_left = left_text.str.contains("[a-z]").to_numpy()
    names_middle = middle_text.str.contains("[a-z]").to_numpy()
    has_year_last = right > 31
    shows_order = [left > 31, names_left, names_middle & has_year_last]  # for each of the `days`
    clocks = _clocks(fields, is_bare=False)
    walls = {order: added(np.select(shows_order, list(days.values()), own), clocks.wall) for order, own in days.items()}
    parsed = replace(clocks, wall=walls["day-first"])
    is_open = ~np.any(shows_order, axis=0) & ~np.isnan(left)
    if not is_open.any():
        return parsed
    example = texts[is_open].iloc[0]
    orders = ["day-first"]
    is_dotted = re.match(r"\s*\d+\.", example) and not (middle > 12).any()
    if not (is_dotted or names_middle[is_open].any()):
        orders.append("month-first")
    if not has_year_last[is_open].any():
        orders.append("year-first")
    return replace(parsed, by_order=walls, orders=tuple(orders), example=example)


def likeliest_orders(parsed: Parsed, title: str) -> tuple[list[str], bool]:
    """The orders that make most dates valid; of those, consecutive; of those, match the file's name.

    And whether the dates alone show it.
    """
    digits = re.sub(r"\D", "", title)
    named = [name.lower() for name in (*calendar.month_name, *calendar.month_abbr)]
    months = {month_number(word) for word in re.findall(r"[a-z]+", title.lower()) if word in named}

    def merit(order: str) -> tuple[int, int, bool, bool]:
        wall = parsed.by_order[order]
        valid = wall[wall != NO_TIME]
        days = np.unique(valid // DAY)
        first = pd.Timestamp(days[0] if len(days) else 0, unit="D")
        is_named = f"{first:%Y%m}" in digits or first.month in months
        return len(valid), int((np.diff(days) == 1).sum()), is_named, order != "year-first"

    best, *others = sorted(parsed.orders, key=merit, reverse=True)
    rivals = [order for order in others if (parsed.by_order[order] != parsed.by_order[best]).any()]
    valid, consecutive, *_ = merit(best)
    # One pair of consecutive days can be the first days of two months.
    is_shown = rivals == others and all((valid, consecutive - 1) > merit(rival)[:2] for rival in rivals)
    return [best, *(rival for rival in rivals if merit(rival) == merit(best))], is_shown
