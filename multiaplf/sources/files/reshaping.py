"""Tables that have a row for each day, or a row for each measure, as a row for each reading."""

import re
from collections import defaultdict
from dataclasses import replace
from fnmatch import fnmatchcase

import numpy as np
import pandas as pd

from multiaplf.sources.base import OF_VARIABLES, VALUE_NAMES
from multiaplf.sources.files import words
from multiaplf.sources.files.dates import is_time_of_day
from multiaplf.sources.files.reading import Mask, Reading, listed, option, quoted
from multiaplf.sources.files.sheet import Column, Sheet, cleaned
from multiaplf.sources.files.times import is_stamp_column

_SLOT = re.compile(
    r"(?P<before>\D*?)(?P<slot>\d\d?:\d\d.*?|\d{1,4}(?:\s?-\s?\d\d?)?)(?:[abhx*]|[^ -~]| ?dst|\.1)?", re.IGNORECASE
)
_FEWEST_SLOTS = 23
_MOST_MEASURES = 50
_NO_LOAD = words.EXPORT | {"gas", "gaz", "aardgas", "erdgas", "kaasu", "plyn"}
_MEASURES = words.OTHER_MEASURE | words.FORECAST | words.LOAD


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
    value_name = " ".join(
        [VALUE_NAMES[reading.table] if reading.table in OF_VARIABLES else "load", *sorted(hints & words.UNITS)]
    )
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


def chosen_rows(sheet: Sheet, reading: Reading) -> Sheet:
    """Those that the option `only` names. A value may hold a *."""
    values: dict[str, list[str]] = defaultdict(list)
    for name, _, value in (condition.partition("=") for condition in reading.options.only):
        values[name].append(value.strip().casefold())
    for name, patterns in values.items():
        column = sheet.chosen(name, "only", reading)
        codes, texts = column.distinct
        labels = [cleaned(text).casefold() for text in texts]
        wanted = np.array([label in patterns or any(fnmatchcase(label, each) for each in patterns) for label in labels])
        if not wanted.any():
            remedy = f"Among {listed(texts)}, {option('only', f'{name}=VALUE')}."
            raise reading.error(f"no row's {quoted(name)} is {listed(patterns)}. {remedy}")
        sheet = sheet.take(np.flatnonzero(wanted[codes]))
    return sheet


def keep_wanted_measure(sheet: Sheet, reading: Reading) -> Sheet:
    """Where a column says what each row measures, only the rows of load, forecast or temperature."""
    if reading.options.only or reading.table == "inputs" or (sheet.find("entity") and sheet.find("load")):
        return sheet
    columns = [column for column in sheet.columns if column.name != reading.options.entity_column]
    found = next(filter(lambda column: _tells_measures(column, reading), columns), None)
    name = reading.settle("column of measures", found and found.name, str)
    if not name:
        return sheet
    if not (column := sheet.find(name)):
        raise reading.misfit(f"it lacks the column {quoted(name)}")
    codes, texts = column.distinct
    texts = texts.map(cleaned)
    wanted = _wanted(texts, reading)
    remedy = f"Among {listed(texts)}, {option('only', f'{name}=VALUE')}."
    if reading.table == "loads" and (unknown := _unknown(texts[~wanted])):
        reading.ask(f"some of its rows hold no load, and {listed(unknown)} in {quoted(name)} may or may not. {remedy}")
        wanted = wanted if wanted.any() else texts.isin(unknown).to_numpy()
    if not wanted.any():
        raise reading.error(f"no row's {quoted(name)} names the {reading.table}. {remedy}")
    if not wanted.all():
        others = f"not {listed(texts[~wanted])}. To choose, {option('only', f'{name}=VALUE')}"
        reading.note(f"read the rows whose {quoted(name)} is {listed(texts[wanted])}, {others}.")
    sheet = sheet.take(np.flatnonzero(wanted[codes]))
    if column.words & words.KIND and wanted.sum() == 1:
        label = texts[wanted].iloc[0]
        sheet.columns = [Column(label, c.cells) if c.words and c.words <= words.VALUE else c for c in sheet.columns]
    return sheet


def _tells_measures(column: Column, reading: Reading) -> bool:
    """By its name, or because each of its cells names a load or something else that meters measure."""
    is_kind = bool(column.words & words.KIND)
    if column.holds_numbers or not (
        is_kind or column.mostly(lambda cell: _is_other(cell) or _is_wanted(cell, reading))
    ):
        return False
    texts = column.distinct[1]
    if not 1 < len(texts) < _MOST_MEASURES:
        return False
    texts = texts.map(cleaned)
    wanted = _wanted(texts, reading)
    others = texts[~wanted]
    if is_kind and wanted.sum() == 1 and any(words.of(text) & _MEASURES for text in others):
        return True
    if reading.table != "loads" or others.empty:
        return False
    # 'Solar' or 'Water' may be a kind of site, but these are surely no load.
    surely = any(_is_other(text) and (words.of(text) & _NO_LOAD or words.has_other_unit(text)) for text in others)
    return bool(surely and (is_kind or wanted.any())) or (any(wanted) and all(map(_is_other, others)))


def _unknown(labels: pd.Series) -> list[str]:
    return [label for label in labels if label and not (_is_other(label) or words.of(label) & _MEASURES)]


def _wanted(labels: pd.Series, reading: Reading) -> Mask:
    return np.array([_is_wanted(label, reading) for label in labels])


def _is_other(text: str) -> bool:
    """'Gas' is another measure, and 'Gas Works' a place."""
    label = words.of(text)
    is_place = any(word not in words.KNOWN | words.OTHER_SUPPLY and len(word) > 2 for word in label)
    is_measure = label & (words.OTHER_MEASURE - {"tariff"} | words.OTHER_SUPPLY) and (not is_place or text.islower())
    return bool(is_measure or label & words.EXPORT) or words.has_other_unit(text)


def _is_wanted(text: str, reading: Reading) -> bool:
    label = words.of(text)
    if reading.table == "weather":
        return bool(label & words.TEMPERATURE) and not label & words.OTHER_TEMPERATURE
    if label & (words.OTHER_MEASURE - {"tariff"}) or _is_other(text):
        return False
    if reading.table == "forecasts" or label & words.FORECAST:
        return reading.table == "forecasts" and bool(label & words.FORECAST)
    return bool(label & (words.LOAD | words.ELECTRICITY | {"actual"})) or text.strip().casefold() in words.UNITS
