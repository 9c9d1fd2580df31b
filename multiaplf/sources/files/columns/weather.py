"""Which columns hold temperature and other weather, and in what unit."""

import re

import numpy as np

from multiaplf.errors import Answer
from multiaplf.sources.files.columns import words
from multiaplf.sources.files.columns.entities import name_in_header
from multiaplf.sources.files.columns.loads import is_bookkeeping
from multiaplf.sources.files.columns.numbers import is_numeric
from multiaplf.sources.files.merging import BOOKKEEPING
from multiaplf.sources.files.reading import Floats, Reading, listed, quoted
from multiaplf.sources.files.sheet import Column, Sheet
from multiaplf.sources.layouts import answers

_SHORT_NAMES = {"t", "ta", "tt", "tl", "tmp", "value", "c", "f", "deg"}
_HOTTEST = 57  # °C; no air has been measured hotter
_MOST_CHANGE = 5  # °C that air usually moves from one reading to the next, at most
_FAHRENHEIT_ZONES = ("America/", "US/", "Pacific/", "UTC", "Etc/")
_UNIT_WORDS = {
    "F": {"f", "degf", "fahrenheit", "tmpf"},
    "C": {"c", "degc", "celsius", "tmpc"},
    "K": {"k", "kelvin"},
}
_NOT_WEATHER = frozenset().union(
    *(words.LOAD, words.UNITS - {"w", "wh"}, words.LONGER_THAN_HOURLY, words.MARKET, words.REMARK),
    *(words.KIND - {"direction"}, {"id", "latitude", "longitude"}),
)
_IN_DEGREES = words.TEMPERATURE | {"dew", "dewpoint", "dwpt", "dwpf", "wetbulb", "feel", "feels", "feelslike"}
_MISSING_CODES = (-999, -999.9, -9999, -9999.9, -99999)
_MISSING_TEMPERATURES = (*_MISSING_CODES, -99, -99.9, 999, 999.9, 9999, 9999.9)


def temperature_columns(sheet: Sheet, free: list[Column], long: bool, reading: Reading) -> list[Column]:
    """One column, or one for each place."""
    if reading.options.temperature_column:
        return [sheet.chosen(reading.options.temperature_column, reading)]
    if (tidy := sheet.find("temperature")) and tidy in free:
        return [tidy]
    numeric = [column for column in free if is_numeric(column) and not is_bookkeeping(column)]
    unfit = words.OTHER_TEMPERATURE | words.LONGER_THAN_HOURLY
    found = [column for column in numeric if column.words & words.TEMPERATURE and not column.words & unfit]
    own_words = {column: column.words - words.TEMPERATURE - words.AIR for column in found}
    plain = [column for column in found if all(word.isdecimal() or word == "2m" for word in own_words[column])]
    if plain and sum(column.name[-1].isdecimal() for column in plain) < 2:
        return plain[:1]
    measures = words.OTHER_MEASURE | words.LOAD | words.UNITS
    if found:
        are_places = found == plain  # they are numbered
    else:
        are_places = len(numeric) > 1 and _alike(numeric) and not any(column.words & measures for column in numeric)
    if len(found) == 1 or (len(numeric) == 1 and numeric[0].words <= _SHORT_NAMES):
        return found or numeric
    found = found or numeric
    are_known = any(name_in_header(column.name) in reading.entities for column in found)
    if found and not long and (are_places or are_known or reading.options.series):
        return found
    if not found:
        raise reading.error(f"there is no column 'temperature' among {sheet.names}. Add it.")
    ways = [Answer(f"the temperature is in {quoted(c.name)}", {"temperature_column": c.name}) for c in found]
    cause = f"nothing says which of {listed(column.name for column in found)}, if any, is the air's temperature."
    raise reading.question(cause, ways + answers("series", "separate") * (len(found) > 1 and not long))


def _alike(columns: list[Column]) -> bool:
    """Whether unnamed columns could all be temperatures, each of one place."""
    wholes = ([found[0] for cell in column.sample if (found := re.match(r"-?\d{1,9}", cell))] for column in columns)
    middles = [np.median(np.array(whole, dtype=float)) for whole in wholes if whole]
    return bool(middles) and max(middles) - min(middles) < 35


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
        reading.leave_out(f"not read as weather: {listed(unused, 30)}. {remedy}")
    return found


def _is_variable(column: Column) -> bool:
    """Loads are never weather: a forecast would see its own answer."""
    numbers_rows = is_bookkeeping(column) and not column.words & words.WEATHER
    return is_numeric(column) and not numbers_rows and not column.words & _NOT_WEATHER


def without_missing_codes(values: Floats, column: Column, reading: Reading) -> Floats:
    """Left in, such a code would be averaged into an hour that then looks merely cold."""
    coded = np.isin(values, _MISSING_TEMPERATURES if is_temperature(column) else _MISSING_CODES)
    if not coded.any():
        return values
    reading.note(f"{values[coded][0]:g} in {quoted(column.name)} is read as no reading.")
    return np.where(coded, np.nan, values)


def is_temperature(column: Column) -> bool:
    return bool(column.words & _IN_DEGREES)


def stated_unit(column: Column) -> str | None:
    names_unit = is_temperature(column) or re.search(r"[°º(\[]|deg", column.name)  # in 'Station F', F is a name
    unit = next((unit for unit, names in _UNIT_WORDS.items() if column.words & names and names_unit), None)
    in_tenths = re.search(r"(?i)\b0[.,]1(?!\d)|1/10|tenths", column.name)
    return f"{unit or 'C'}/10" if in_tenths and unit != "K" else unit


def _is_air(degrees: Floats) -> bool:
    return bool(np.quantile(degrees, 0.05) > -70 and np.quantile(degrees, 0.95) <= _HOTTEST)


def shown_unit(column: Column, values: Floats, known: str | None, reading: Reading) -> str | None:
    """The one unit in which the values are air temperatures; None if they may well be °C. Where several fit, ask.

    `values` are in each place's order of rows. The `known` unit holds for as long as it fits.
    """
    values, stated = values[np.abs(values) < 900], stated_unit(column)  # 999.9 and the like mean no reading
    said = stated or known
    if not len(values) or (said and _is_air(celsius(values, said))):
        return stated
    are_whole, is_tidy = bool((values % 1 == 0).all()), column.name.casefold() == "temperature"
    change = np.median(np.abs(np.diff(values))) if are_whole and len(values) >= 23 else 0
    middle, high = np.quantile(values, [0.5, 0.95])
    fitting = [unit for unit in ("C", "F", "K", *["C/10"] * are_whole) if _is_air(celsius(values, unit))]
    if "C" in fitting and high <= 47 and (is_tidy or (change < 3 and (middle <= 30 or high <= 40))):
        return None
    likely = [unit for unit in fitting if np.ptp(celsius(np.array([0, change]), unit)) <= _MOST_CHANGE]
    if reading.timezone.startswith(_FAHRENHEIT_ZONES) or (likely == ["C/10"] and not change):
        likely = [unit for unit in likely if unit != "C/10"]
    if len(likely) == 1 and not stated:
        return likely[0]
    ways = answers("temperature_unit", *(fitting or ["C", "F", "K", "C/10"]))
    cause = f"{quoted(column.name)} often reaches {high:.0f}, which doesn't show its unit."
    raise reading.question(cause, ways, ways[0].options)


def celsius(values: Floats, unit: str) -> Floats:
    scale, _, tenths = unit.partition("/")
    values = values / 10 if tenths else values
    return {"C": values, "F": (values - 32) / 1.8, "K": values - 273.15}[scale]
