"""Time zones as files name them: offsets, abbreviations, and words in the header or title block."""

import re
from datetime import datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd

from multiaplf.sources.files.reading import Integers, Reading, quoted
from multiaplf.sources.files.stamps.dates import HOUR, MINUTE, NO_TIME, SECOND

_HOURS_EAST = {
    "z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1,
    "cet": 1, "cest": 2, "mez": 1, "mesz": 2, "eet": 2, "eest": 3, "msk": 3, "jst": 9, "kst": 9,
    "awst": 8, "acst": 9.5, "acdt": 10.5, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13,
    "ast": -4, "adt": -3, "est": -5, "edt": -4, "cst": -6, "cdt": -5,
    "mst": -7, "mdt": -6, "pst": -8, "pdt": -7, "akst": -9, "akdt": -8, "hst": -10,
}  # fmt: skip
# Headers use these for the prevailing time, summer included.
_PREVAILING = {
    "cet": "Europe/Brussels", "cest": "Europe/Brussels", "mez": "Europe/Berlin", "eet": "Europe/Helsinki",
    "wet": "Europe/Lisbon", "bst": "Europe/London", "ept": "America/New_York", "edt": "America/New_York",
    "cpt": "America/Chicago", "cdt": "America/Chicago", "mpt": "America/Denver", "mdt": "America/Denver",
    "ppt": "America/Los_Angeles", "pdt": "America/Los_Angeles", "aedt": "Australia/Sydney",
}  # fmt: skip
# They mark a season or a pass of the repeated hour, and state no offset.
_REPEAT_MARKS = ("", "dst", "std", "*", "a", "b", "x", "d", "s", "w", "sz", "wz", "et", "ct", "mt", "pt", "local")
_OFFSET = r"(?:utc|gmt)? ?([-+])(\d\d?):?(\d\d)?"


def _offset(label: str) -> int | None:
    if found := re.fullmatch(_OFFSET, label):
        sign, hours, minutes = found.groups("0")
        size = int(hours) * HOUR + int(minutes) * MINUTE
        if size > 14 * HOUR:
            return None
        return -size if sign == "-" else size
    return int(_HOURS_EAST[label] * HOUR) if label in _HOURS_EAST else None


def is_zone_label(cell: str) -> bool:
    return cell.casefold() != "west" and _offset(cell.casefold()) is not None


def label_offsets(labels: pd.Series, reading: Reading) -> Integers | None:
    """Each label's offset from UTC, NO_TIME for one that states none; None if none does."""
    zone = ZoneInfo(reading.options.timezone or reading.timezone)
    # CST and IST mean different things around the world, so the user's own zone speaks first.
    seasons = (datetime(2020, month, 1, tzinfo=zone) for month in (1, 7))
    own = {str(day.tzname()).casefold(): _microseconds(day.utcoffset()) for day in seasons}
    own |= {name[:2]: offset for name, offset in own.items() if re.fullmatch("[a-z][sd]t", name)}  # AS and AD
    codes, distinct = pd.factorize(labels.str.strip().str.lower())
    offsets = []
    for label in distinct:
        offset = own.get(label, _offset(label))
        if offset is None and label not in _REPEAT_MARKS and not reading.options.timezone:
            remedy = reading.spelling({"timezone": "ZONE"})
            raise reading.error(f"the time zone {quoted(label)} is unknown. To name the zone of the stamps, {remedy}.")
        offsets.append(NO_TIME if offset is None else offset)
    return np.array(offsets)[codes] if set(offsets) - {NO_TIME} else None


def _microseconds(span: timedelta | None) -> int:
    return (span or timedelta()) // timedelta(microseconds=1)


def stated_zone(names: list[str], preamble: list[list[str]]) -> str | None:
    """The zone that the time columns' names or the title block state, in a form that `file_zone` takes."""
    statements = list(names)
    for number, row in enumerate(preamble):
        for position, cell in enumerate(row):
            below = ("".join(later[position : position + 1]) for later in preamble[number + 1 : number + 3])
            under = next((text for text in below if text.strip("-")), "")
            if re.fullmatch(r"(?i)utc.offset.seconds", cell) and re.fullmatch(r"-?\d{1,5}", under):
                sign = "-" if under.startswith("-") else "+"
                hours, minutes = divmod(abs(int(under)) // 60, 60)
                statements.insert(len(names), f"utc{sign}{hours}:{minutes:02}")  # ahead of the zone's name
            elif found := re.search(r"(?i)(time.?zone|zeitzone|times? (are )?in)\b(.*)", cell):
                stated = (found[3], *row[position + 1 : position + 2], under)
                statements += [re.sub(r"^[: ]*(?=[-+]\d)", "utc", text) for text in stated]
    return next(filter(None, map(_zone_in, statements)), None)


def states_standard_time(names: list[str], preamble: list[list[str]]) -> bool:
    """Whether the time columns' names or the title block say local standard time, as weather archives do."""
    texts = (*names, *(cell for row in preamble for cell in row))
    return any(re.search(r"(?i)(?<![a-z])(lst|local.standard.time)(?![a-z])", text) for text in texts)


def _zone_in(text: str) -> str | None:
    name = re.search(r"[A-Z][a-z]+/[A-Za-z_/]+", text)
    if name and name[0] in available_timezones():
        return name[0]
    offset = re.search(r"(utc|gmt) ?[-+]\d\d?(:?\d\d)?", text.casefold())
    if offset and _offset(offset[0]) is not None:
        return offset[0].upper()
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z]{3})|(?<=[A-Z]{3})(?=[A-Z][a-z])", " ", text)  # TimeUTC, CETTime
    found = re.findall(r"[a-z]+", spaced.casefold())
    prevailing = [_PREVAILING[word] for word in found if word in _PREVAILING]
    fixed = [word.upper() for word in found if word in _HOURS_EAST and word not in ("z", "west")]
    return next(iter(prevailing + fixed), None)


def file_zone(stated: str | None, reading: Reading) -> tzinfo:
    """The zone of stamps that carry no offset."""
    name = stated if stated == "UTC" else reading.options.timezone or stated or reading.timezone
    offset = _offset(name.casefold())
    return ZoneInfo(name) if offset is None else timezone(timedelta(seconds=offset // SECOND))
