"""Tables that have a row for each day, as a row for each reading."""

import re
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pandas as pd

from multiaplf.sources.base import OF_VARIABLES, VALUE_NAMES
from multiaplf.sources.files.columns import words
from multiaplf.sources.files.reading import Reading, quoted
from multiaplf.sources.files.sheet import Column, Sheet
from multiaplf.sources.files.stamps.dates import is_time_of_day
from multiaplf.sources.files.stamps.times import is_stamp_column

_SLOT = re.compile(
    r"(?P<before>\D*?)(?P<slot>\d\d?:\d\d.*?|\d{1,4}(?:\s?-\s?\d\d?)?)(?:[abhx*]|[^ -~]| ?dst|\.1)?", re.IGNORECASE
)
_FEWEST_SLOTS = 23
_MOST_HOURS = 26


def unfold_days(sheet: Sheet, reading: Reading) -> Sheet:
    """A row for each day, with a column for each hour or period, becomes a row for each of those."""
    prefix, labels = _slots(sheet)
    slots = list(labels)
    if len(slots) < _FEWEST_SLOTS:
        return sheet
    others = [column for column in sheet.columns if column not in labels]
    if any(map(_tells_hours, others)):
        return sheet  # numbered entities, not hours
    reading.note(f"each row is a day, with readings from {quoted(slots[0].name)} to {quoted(slots[-1].name)}.")
    hints = words.of(prefix) | slots[0].words
    slot_words = [_slot_word(list(labels.values())), *sorted(hints & (words.START | words.END))]
    value_words = [
        VALUE_NAMES[reading.table] if reading.table in OF_VARIABLES else "load",
        *sorted(hints & words.UNITS),
    ]
    times = Column(" ".join(slot_words), pd.Series(labels.values(), dtype="str"))
    values = Column(" ".join(value_words), pd.concat([column.cells for column in slots]))  # slot after slot
    days = len(sheet.lines)
    day, slot = divmod(np.arange(days * len(slots)), len(slots))  # of each new row
    columns = [column.take(day) for column in others if not _sums_up_the_day(column)]
    columns += [times.take(slot), values.take(slot * days + day)]
    return replace(sheet, columns=columns, lines=sheet.lines[day], widths=None)


def _slots(sheet: Sheet) -> tuple[str, dict[Column, str]]:
    """The largest family of columns such as HE1, HE2 and so on: its prefix, and each column's number or time."""
    families: dict[str, dict[Column, str]] = defaultdict(dict)
    for column in sheet.columns:
        if found := _SLOT.fullmatch(words.without_unit(column.name)):
            families[found["before"].casefold()][column] = found["slot"]
    prefix = max(families, key=lambda prefix: len(families[prefix]), default="")
    return prefix, families[prefix]


def _slot_word(labels: list[str]) -> str:
    if is_time_of_day(labels[0]):
        return "time"
    is_hhmm = len(labels[-1]) == 4
    return "hour" if is_hhmm or len(labels) <= _MOST_HOURS else "period"


def _sums_up_the_day(column: Column) -> bool:
    """A day's total or peak beside its hours is no reading."""
    is_label = column.words & words.KIND.union(words.ENTITY)
    return bool(column.words & (words.SUMMARY | words.LOAD | {"peak"})) and not is_label


def _tells_hours(column: Column) -> bool:
    if column.words & words.ISSUED:
        return False
    if is_stamp_column(column):
        times = (re.search(r"\d:\d\d|\d{5}\.\d+|\d{9,}", cell) for cell in column.sample)
        return len({time[0] for time in times if time}) > 2
    numbered = column.words & (words.HOUR | words.PERIOD) and len(set(column.sample)) > 3
    return bool(numbered) or column.mostly(is_time_of_day)
