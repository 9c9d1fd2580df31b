"""Which columns hold temperature and other weather."""

import re

import numpy as np

from multiaplf.errors import Answer
from multiaplf.sources.files.columns import words
from multiaplf.sources.files.columns.entities import name_in_header
from multiaplf.sources.files.columns.loads import is_bookkeeping
from multiaplf.sources.files.columns.numbers import is_numeric
from multiaplf.sources.files.merging import BOOKKEEPING
from multiaplf.sources.files.reading import Reading, listed, quoted
from multiaplf.sources.files.sheet import Column, Sheet, names_of
from multiaplf.sources.layouts import answers

_SHORT_NAMES = {"t", "ta", "tt", "tl", "tmp", "value", "c", "f", "deg"}
_WIDEST_SPREAD = 35  # degrees between the usual temperatures of a table's places
_NOT_WEATHER = frozenset().union(
    words.LOAD,
    words.UNITS - {"w", "wh"},
    words.LONGER_THAN_HOURLY,
    words.MARKET,
    words.REMARK,
    words.KIND - {"direction"},
    {"id", "latitude", "longitude"},
)


def temperature_columns(sheet: Sheet, free: list[Column], long: bool, reading: Reading) -> list[Column]:
    """One column, or one for each place."""
    if reading.options.temperature_column:
        return [sheet.chosen(reading.options.temperature_column, reading)]
    if (tidy := sheet.find("temperature")) and tidy in free:
        return [tidy]
    numeric = [column for column in free if is_numeric(column) and not is_bookkeeping(column)]
    unfit = words.OTHER_TEMPERATURE | words.LONGER_THAN_HOURLY
    found = [column for column in numeric if column.words & words.TEMPERATURE and not column.words & unfit]
    plain = list(filter(_is_just_of_the_air, found))
    if plain and sum(column.name[-1].isdecimal() for column in plain) < 2:
        return plain[:1]
    if len(found) == 1 or (len(numeric) == 1 and numeric[0].words <= _SHORT_NAMES):
        return found or numeric
    if not numeric:
        raise reading.error(f"there is no column 'temperature' among {sheet.names}. Add it.")
    are_places = found == plain if found else _may_be_places(numeric)  # plain ones are numbered
    found = found or numeric
    are_known = any(name_in_header(column.name) in reading.entities for column in found)
    if not long and (are_places or are_known or reading.options.series):
        return found
    names = names_of(found)
    ways = [Answer(f"the temperature is in {quoted(name)}", {"temperature_column": name}) for name in names]
    if len(found) > 1 and not long:
        ways += answers("series", "separate")
    raise reading.question(f"nothing says which of {listed(names)}, if any, is the air's temperature.", ways)


def _is_just_of_the_air(column: Column) -> bool:
    """Whether its name says no more than that, but for a number or a height."""
    return all(word.isdecimal() or word == "2m" for word in column.words - words.TEMPERATURE - words.AIR)


def _may_be_places(columns: list[Column]) -> bool:
    """Whether columns that name no measure could all be temperatures, each of one place."""
    measures = words.OTHER_MEASURE | words.LOAD | words.UNITS
    if len(columns) < 2 or any(column.words & measures for column in columns):
        return False
    middles = []
    for column in columns:
        matches = (re.match(r"-?\d{1,9}", cell) for cell in column.sample)
        if degrees := [int(match[0]) for match in matches if match]:
            middles.append(np.median(degrees))
    return bool(middles and np.ptp(middles) < _WIDEST_SPREAD)


def further_columns(free: list[Column], one_temperature: bool, reading: Reading) -> dict[str, Column]:
    """The other variables, by plain names. Beside a temperature for each place, they would belong to none."""
    found: dict[str, Column] = {}
    for column in filter(_is_variable, free if one_temperature else []):
        spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", "_", words.without_unit(column.name))
        name = re.sub(r"\W+", "_", spaced.replace("%", "pct")).strip("_").lower()
        if name and name not in {*BOOKKEEPING, "timestamp", "temperature"}:
            found.setdefault(name, column)
    if found:
        reading.note(f"further weather: {listed(found)}.")
    if unused := [column.name for column in free if column.sample and column not in found.values()]:
        remedy = "To use a column of numbers, give it a plain name such as cloud_cover, beside a single temperature."
        reading.leave_out(f"not read as weather: {listed(unused, most=30)}. {remedy}")
    return found


def _is_variable(column: Column) -> bool:
    """Loads are never weather: a forecast would see its own answer."""
    numbers_rows = is_bookkeeping(column) and not column.words & words.WEATHER
    return is_numeric(column) and not numbers_rows and not column.words & _NOT_WEATHER
