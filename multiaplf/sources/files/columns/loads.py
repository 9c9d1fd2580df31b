"""Which columns hold loads or forecasts, and whether their units are of power or of energy."""

import re

import numpy as np
import pandas as pd

from multiaplf.errors import Answer
from multiaplf.sources.base import VALUE_NAMES
from multiaplf.sources.files.columns import words
from multiaplf.sources.files.columns.entities import is_identifier
from multiaplf.sources.files.columns.numbers import is_numeric, parse_numbers
from multiaplf.sources.files.reading import Floats, Integers, Reading, listed
from multiaplf.sources.files.sheet import Column, Sheet, names_of
from multiaplf.sources.files.stamps.dates import DAY, NO_TIME, SECOND

_HEAD_ROWS = 500
_FEWEST_ROWS = 23  # a day's
_LEADING_COLUMNS = 50  # ids and dates stand before thousands of meters
_SAYS_LOAD = words.LOAD | words.UNITS | words.VALUE
_NAMES_A_MEASURE = words.LOAD | words.FORECAST | {"actual", "real"}
_SUPPLY = words.FUEL | {"wind", "solar", "pv", "generation"}


def is_bookkeeping(column: Column) -> bool:
    """Whether a column numbers, dates or remarks on rows."""
    own = column.words
    if not column.name or "unnamed" in own:
        return True
    if own & words.IDENTIFIER and own <= words.KNOWN:
        return True
    return bool(own) and own <= words.CALENDAR | words.TIME | words.REMARK | words.FILLER


def is_plain(name: str) -> bool:
    """Whether it says just 'load', and names no place."""
    says = _SAYS_LOAD | words.FORECAST
    own = words.of(name)
    return bool(own & says) and own <= says | words.PLAIN | {"day"}


def says_load(name: str) -> bool:
    """'Power Station' and 'Energy Centre' are places."""
    return is_plain(name) or bool(words.of(name) & (_SAYS_LOAD - {"power", "energy", "last", "charge", "w", "y"}))


def in_columns(names: list[str]) -> Answer:
    return Answer(f"only {listed(names)} {'is' if len(names) == 1 else 'are'} wanted", {"load_columns": names})


def load_columns(sheet: Sheet, free: list[Column], long: bool, wall: Integers, reading: Reading) -> list[Column]:
    """One column if `long`, where another names the entity; otherwise all that may be loads."""
    if reading.options.load_columns:
        chosen = list(dict.fromkeys(sheet.chosen(name, reading) for name in reading.options.load_columns))
        if long and len(chosen) > 1:
            raise reading.error("another column names the entities, so just one holds the load. Name only that one.")
        return chosen
    tidy = VALUE_NAMES[reading.table]
    named = [column for column in free if column.name == tidy]
    if len(named) == 1:
        return named
    numeric = [column for column in free if is_numeric(column) or (is_plain(column.name) and column.sample)]
    found = _may_be_wanted(numeric, wall, reading) or [column for column in free if is_plain(column.name)]
    if not found:
        cause = f"there is no column '{tidy}', nor one like it, among {sheet.names}. Add one."
        raise reading.question(cause, [in_columns([column.name]) for column in numeric])
    plain = [column for column in found if is_plain(column.name)]
    demands = [column for column in plain or found if column.words & words.LOAD]
    # A grid's balance of fuels and flows has more kinds of supply than any list of words.
    is_balance = sum(bool(column.words & _SUPPLY) for column in set(numeric).difference(found)) > 1
    if long:
        found = demands or plain or [column for column in found if says_load(column.name)] or found
    elif is_balance and not reading.options.series:
        found = demands or found
    if long and len(found) > 1:
        cause = f"any of {listed(names_of(found))} may hold the {reading.table}."
        raise reading.question(cause, [in_columns([column.name]) for column in found])
    return found


def _may_be_wanted(numeric: list[Column], wall: Integers, reading: Reading) -> list[Column]:
    leading = numeric[:_LEADING_COLUMNS]
    labels = [column for column in leading if not says_load(column.name) and _labels_rows(column, wall)]
    found = [column for column in numeric if column not in labels] or numeric
    # Among codes of countries or states, NO is no number.
    are_codes = sum(bool(re.fullmatch("[A-Z]{2}", column.name)) for column in found) > max(1, len(found) / 2)
    found = [column for column in found if (are_codes and len(column.name) == 2) or not is_bookkeeping(column)]
    found = [column for column in found if not _is_surely_no_load(column.name)]
    if reading.table == "forecasts":
        found = [column for column in found if column.words & words.FORECAST] or found
    return _without_other_measures(found, reading)


def _is_surely_no_load(name: str) -> bool:
    return words.has_other_unit(name) or "%" in name or words.is_no_place(name)


def _without_other_measures(found: list[Column], reading: Reading) -> list[Column]:
    unwanted = words.OTHER_MEASURE | (words.FORECAST if reading.table == "loads" else set())
    rest = [column for column in found if not column.words & unwanted]
    names = {column.words for column in rest}
    found = [column for column in found if column in rest or column.words - words.FORECAST not in names]
    # Beside 'Load', 'Wind' is another measure. Beside 'Mill' it may be a site, and 'Wind Hill' may be anywhere.
    beside = words.of_all(names_of(rest))
    if rest and not (beside & _NAMES_A_MEASURE or any(is_plain(column.name) for column in rest)):
        return found
    return [column for column in found if column in rest or words.may_be_place(column.name, beside)]


def _labels_rows(column: Column, wall: Integers) -> bool:
    """Whether its numbers, whatever its name, are an id, a row's number or a part of the row's date."""
    if is_identifier(column):
        return True
    head = np.flatnonzero(wall[:_HEAD_ROWS] != NO_TIME)
    if len(head) < _FEWEST_ROWS or not all(re.fullmatch(r"\d+(\.0)?", cell) for cell in column.sample):
        return False
    values, _ = parse_numbers(column.take(head))
    wall = wall[head]
    counts_rows = (np.diff(values) == 1).all()
    counts_seconds = (values > 1e8).all() and np.ptp(values - wall // SECOND) <= 3600  # since 1970, on some clock
    return bool(counts_rows or counts_seconds or (values.any() and _is_part_of_date(values, wall)))


def _is_part_of_date(values: Floats, wall: Integers) -> bool:
    step = max(int(np.gcd.reduce(np.diff(wall))), 1)
    for moments in (wall, wall - step):  # a stamp that marks the end may be dated by its start
        times = pd.DatetimeIndex(moments.view("datetime64[us]"))
        weekday = times.day_of_week
        week = times.isocalendar()["week"].to_numpy(int)
        parts = [times.year, times.quarter, times.month, times.day, times.day_of_year, week, times.minute, weekday >= 5]
        for from_zero in (times.hour, weekday, (weekday + 1) % 7, moments % DAY // step):
            parts += [from_zero, from_zero + 1]
        if any((values == part).all() for part in parts):
            return True
    return False


def unit_columns(sheet: Sheet) -> list[Column]:
    """By their names, by cells such as 'kWh' under a name in any language, or by kinds such as 'Import (kWh)'."""
    return [
        column
        for column in sheet.columns
        if column.words & {"unit", "units", "uom", "einheit"}
        or (not column.holds_numbers and column.mostly(words.is_unit))
        or (column.words & words.KIND and column.mostly(lambda cell: re.search(r"[(\[]\w+[)\]]$", cell)))
    ]


def units_in(texts: list[str]) -> frozenset[str]:
    return words.of_all(texts) & words.UNITS - {"w"}


def quantity_of(units: frozenset[str]) -> str | None:
    """None if they are of neither, or of both."""
    is_energy = bool(units & words.ENERGY_UNITS)
    if is_energy == bool(units & words.POWER_UNITS):
        return None
    return "energy" if is_energy else "power"
