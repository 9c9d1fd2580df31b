"""Tables that have a row for each day, or a row for each measure, as a row for each reading."""

import re
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pandas as pd

from multiaplf.sources.files import words
from multiaplf.sources.files.dates import is_time_of_day
from multiaplf.sources.files.reading import Reading, listed, quoted
from multiaplf.sources.files.sheet import Column, Sheet, cleaned
from multiaplf.sources.files.times import is_stamp_column

_SLOT = re.compile(
    r"(?P<before>\D*?)(?P<slot>\d\d?:\d\d.*?|\d{1,4}(?:\s?-\s?\d\d?)?)(?:[abhx*]|[^ -~]| ?dst|\.1)?", re.IGNORECASE
)
_FEWEST_SLOTS = 23


def unfold_days(sheet: Sheet, reading: Reading) -> Sheet:
    """A row for each day, with a column for each hour or period, becomes a row for each of those."""
    families: dict[str, list[tuple[Column, str]]] = defaultdict(list)
    for column in sheet.columns:
        if found := _SLOT.fullmatch(words.without_unit(column.name)):
            families[found["before"].casefold()].append((column, found["slot"]))
    prefix, family = max(families.items(), key=lambda item: len(item[1]), default=("", []))
    if len(family) < _FEWEST_SLOTS:
        return sheet
    slots, labels = [column for column, _ in family], [label for _, label in family]
    others = [column for column in sheet.columns if column not in slots]
    if any(map(_tells_hours, others)):
        return sheet  # numbered entities, not hours
    reading.note(f"each row is a day, with readings from {quoted(slots[0].name)} to {quoted(slots[-1].name)}.")
    rows = np.repeat(np.arange(len(sheet.lines)), len(slots))
    places = np.tile(np.arange(len(slots)), len(sheet.lines))
    cells = pd.concat([column.cells for column in slots], ignore_index=True).iloc[places * len(sheet.lines) + rows]
    hints = words.of(prefix) | slots[0].words
    kind = "time" if is_time_of_day(labels[0]) else "hour" if len(slots) <= 26 or len(labels[-1]) == 4 else "period"
    slot_name = " ".join([kind, *sorted(hints & (words.START | words.END))])
    value_name = " ".join(["temperature" if reading.table == "weather" else "load", *sorted(hints & words.UNITS)])
    # A day's total or peak beside its hours is no reading.
    kept = [
        column
        for column in others
        if not column.words & (words.SUMMARY | words.LOAD | {"peak"}) or column.words & {*words.ENTITY, *words.KIND}
    ]
    columns = [column.take(rows) for column in kept]
    columns += [Column(slot_name, pd.Series(labels, dtype="str").iloc[places].reset_index(drop=True))]
    columns += [Column(value_name, cells.reset_index(drop=True))]
    return replace(sheet, columns=columns, lines=sheet.lines[rows], widths=None)


def _tells_hours(column: Column) -> bool:
    if column.words & words.ISSUED:
        return False
    if is_stamp_column(column):
        return len({found[0] for cell in column.sample if (found := re.search(r"\d:\d\d|\d{5}\.\d+|\d{9,}", cell))}) > 2
    numbered = column.words & (words.HOUR | words.PERIOD) and len(set(column.sample)) > 3
    return bool(numbered) or column.mostly(is_time_of_day)


def keep_wanted_measure(sheet: Sheet, reading: Reading) -> Sheet:
    """Where a column says what each row measures, only the rows of load, forecast or temperature."""
    if sheet.find("entity") and sheet.find("load"):
        return sheet
    for column in sheet.columns:
        if not column.words & words.KIND or column.holds_numbers or column.name == reading.options.entity_column:
            continue
        codes, texts = column.distinct
        if not 1 < len(texts) < 50:
            continue
        wanted = np.array([_is_wanted(words.of(text), reading) for text in texts])
        measures = words.OTHER_MEASURE | words.FORECAST | words.LOAD
        if wanted.sum() == 1 and any(words.of(text) & measures for text in texts[~wanted]):
            label = cleaned(texts[wanted].iloc[0])
            reading.note(f"read the rows whose {quoted(column.name)} is {quoted(label)}, not {listed(texts[~wanted])}.")
            sheet = sheet.take(np.flatnonzero(wanted[codes]))
            for value in sheet.columns:
                if value.words and value.words <= words.VALUE:
                    sheet.columns[sheet.columns.index(value)] = Column(label, value.cells)
            return sheet
    return sheet


def _is_wanted(label: frozenset[str], reading: Reading) -> bool:
    if reading.table == "weather":
        return bool(label & words.TEMPERATURE) and not label & words.OTHER_TEMPERATURE
    is_forecast = bool(label & words.FORECAST)
    if label & words.OTHER_MEASURE:
        return False
    return is_forecast if reading.table == "forecasts" else not is_forecast and bool(label & (words.LOAD | {"actual"}))
