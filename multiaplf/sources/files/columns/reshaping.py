"""Tables that have a row for each day, or a row for each measure, as a row for each reading."""

import re
from collections import defaultdict
from dataclasses import replace
from fnmatch import fnmatchcase
from functools import partial

import numpy as np
import pandas as pd

from multiaplf.errors import Answer
from multiaplf.sources.base import OF_VARIABLES, VALUE_NAMES
from multiaplf.sources.files.columns import words
from multiaplf.sources.files.columns.entities import is_named_for_entities
from multiaplf.sources.files.reading import Reading, listed, quoted
from multiaplf.sources.files.sheet import SECTION, Column, Sheet, cleaned
from multiaplf.sources.files.stamps.dates import is_time_of_day
from multiaplf.sources.files.stamps.times import is_stamp_column

_SLOT = re.compile(
    r"(?P<before>\D*?)(?P<slot>\d\d?:\d\d.*?|\d{1,4}(?:\s?-\s?\d\d?)?)(?:[abhx*]|[^ -~]| ?dst|\.1)?", re.IGNORECASE
)
_FEWEST_SLOTS = 23
_MOST_MEASURES = 50
_NO_LOAD = words.EXPORT | {"gas", "gaz", "aardgas", "erdgas", "kaasu", "plyn"}
_MEASURES = words.OTHER_MEASURE | words.OTHER_SUPPLY | words.FORECAST | words.LOAD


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


def only(column: str, values: list[str], reading: Reading) -> Answer:
    """The answer that just these rows are wanted."""
    before = [condition for condition in reading.options.only if condition.partition("=")[0] != column]
    case = f"only the rows whose {quoted(column)} is {listed(values)} are wanted"
    return Answer(case, {"only": [*before, *(f"{column}={value}" for value in values)]})


def chosen_rows(sheet: Sheet, reading: Reading) -> Sheet:
    """Those that the option `only` names. A value may hold a *, and its case counts only where it tells two apart."""
    values: dict[str, list[str]] = defaultdict(list)
    for name, _, value in (condition.partition("=") for condition in reading.options.only):
        values[name].append(value.strip())
    for name, patterns in values.items():
        column = sheet.chosen(name, reading)
        labels = column.distinct[1].map(cleaned)
        loose = [pattern.casefold() for pattern in set(patterns).difference(labels)]
        wanted = labels.map(partial(_matches, loose)).astype(bool) | labels.isin(patterns)
        if not wanted.any():
            raise reading.error(f"no row's {quoted(name)} is {listed(patterns)}. Name one of {listed(labels)}.")
        sheet = sheet.take(np.flatnonzero(wanted.to_numpy()[column.distinct[0]]))
    return _under_own_header(sheet, reading) if sheet.sections else sheet


def _matches(patterns: list[str], label: str) -> bool:
    return any(fnmatchcase(label.casefold(), pattern) for pattern in patterns)


def _under_own_header(sheet: Sheet, reading: Reading) -> Sheet:
    """A further table in a file may have other columns than the first, and can then only be read by itself."""
    headers = [[column.name for column in sheet.columns], *sheet.sections.values()]
    numbers = np.unique(sheet.section_of(sheet.lines))
    # Units may stand in a row of their own.
    names = [[words.without_unit(name).casefold() for name in headers[number - 1] if name] for number in numbers]
    shared = min(map(len, names), default=0)
    if any(own[:shared] != names[0][:shared] for own in names):
        ways = [only(SECTION, [str(number)], reading) for number in numbers]
        raise reading.question(f"it has {len(numbers)} tables, whose columns differ.", ways)
    if len(numbers) != 1 or numbers[0] == 1:
        return sheet
    pairs = zip(headers[numbers[0] - 1], sheet.columns, strict=False)
    own = [column if column.name.startswith(name) else Column(name, column.cells) for name, column in pairs]
    return replace(sheet, columns=own + sheet.columns[len(own) :])


def measure_column(sheet: Sheet, reading: Reading) -> Column | None:
    """One that says what each row measures: by its name, or as each cell names a load or what else meters measure."""
    if reading.options.only or reading.table == "inputs" or (sheet.find("entity") and sheet.find("load")):
        return None
    for column in (c for c in sheet.columns if c.name != reading.options.entity_column and not c.holds_numbers):
        is_kind = bool(column.words & words.KIND)
        may_tell = is_kind or column.mostly(lambda cell: _is_other(cell) or _is_wanted(cell, reading))
        if not may_tell or not 1 < len(column.distinct[1]) < _MOST_MEASURES:
            continue
        wanted, others = _parted(column, reading)
        if is_kind and len(wanted) == 1 and any(words.of(text) & _MEASURES for text in others):
            return column
        # 'Solar' or 'Water' may be a kind of site, but these are surely no load.
        surely = any(_is_other(text) and (words.of(text) & _NO_LOAD or words.has_other_unit(text)) for text in others)
        are_measures = (surely and (is_kind or wanted)) or (wanted and others and all(map(_is_other, others)))
        if reading.table == "loads" and are_measures:
            return column
    return None


def of_wanted_measure(sheet: Sheet, column: Column, reading: Reading) -> Sheet:
    """The rows of load, forecast or temperature. A lone measure gives its name to a column called just 'value'."""
    wanted, others = _parted(column, reading)
    is_of_entities = is_named_for_entities(column)
    unknown = [label for label in others if label and (is_of_entities or not _is_measure(label, wanted))]
    if not wanted or (unknown and reading.table == "loads"):
        ways = [
            only(column.name, labels, reading) for labels in ([wanted] if wanted else ([x] for x in unknown or others))
        ]
        if wanted and unknown != others:
            ways.append(only(column.name, wanted + unknown, reading))
        ways.append(Answer(f"{quoted(column.name)} names the entities", {"entity_column": column.name}))
        cause = f"{listed(unknown or others)} in {quoted(column.name)} may or may not be {reading.table}."
        raise reading.question(cause, ways, ways[0].options if unknown else None)
    reading.note(f"read the rows whose {quoted(column.name)} is {listed(wanted)}, not {listed(others)}.")
    codes, texts = column.distinct
    sheet = sheet.take(np.flatnonzero(texts.map(cleaned).isin(wanted).to_numpy()[codes]))
    if column.words & words.KIND and len(wanted) == 1:
        sheet.columns = [Column(wanted[0], c.cells) if c.words and c.words <= words.VALUE else c for c in sheet.columns]
    return sheet


def _parted(column: Column, reading: Reading) -> tuple[list[str], list[str]]:
    labels = sorted(set(column.distinct[1].map(cleaned)))
    wanted = [label for label in labels if _is_wanted(label, reading)]
    return wanted, [label for label in labels if label not in wanted]


def _is_measure(text: str, wanted: list[str]) -> bool:
    """'Gas' is one, but 'Gas Works' may be a place."""
    is_named = words.of(text) & _MEASURES and not words.may_be_place(text, words.of_all(wanted))
    return bool(is_named) or words.has_other_unit(text)


def _is_other(text: str) -> bool:
    """Whether it names something other than a load."""
    others = words.OTHER_MEASURE - {"tariff"} | words.OTHER_SUPPLY
    return bool(words.of(text) & others) or words.has_other_unit(text)


def _is_wanted(text: str, reading: Reading) -> bool:
    label = words.of(text)
    if reading.table == "weather":
        return bool(label & words.TEMPERATURE) and not label & words.OTHER_TEMPERATURE
    if _is_other(text):
        return False
    if reading.table == "forecasts" or label & words.FORECAST:
        return reading.table == "forecasts" and bool(label & words.FORECAST)
    return bool(label & (words.LOAD | words.ELECTRICITY | {"actual"})) or text.strip().casefold() in words.UNITS
