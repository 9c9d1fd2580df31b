"""Which columns hold temperature and other weather, and in what unit."""

import re

import numpy as np
import pandas as pd

from multiaplf.sources.files import words
from multiaplf.sources.files.loads import is_bookkeeping
from multiaplf.sources.files.merging import BOOKKEEPING
from multiaplf.sources.files.numbers import is_numeric
from multiaplf.sources.files.reading import Floats, Reading, listed, option, quoted
from multiaplf.sources.files.sheet import Column, Sheet

_CHOOSE = option("temperature_column", "NAME")
_UNIT = option("temperature_unit", "C", "F", "K", "C/10")
_SHORT_NAMES = {"t", "ta", "tt", "tl", "tmp", "value", "c", "f", "deg"}
_HOTTEST = 57  # °C; no air has been measured hotter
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
        return [sheet.chosen(reading.options.temperature_column, "temperature_column", reading)]
    if (tidy := sheet.find("temperature")) and tidy in free:
        return [tidy]
    numeric = [column for column in free if is_numeric(column) and not is_bookkeeping(column)]
    unfit = words.OTHER_TEMPERATURE | words.LONGER_THAN_HOURLY
    found = [column for column in numeric if column.words & words.TEMPERATURE and not column.words & unfit]
    plain = [column for column in found if {w for w in column.words if w.isalpha()} <= words.TEMPERATURE | words.AIR]
    if numbered := [column for column in plain if re.search(r"\d$", column.name)]:
        plain = [] if len(numbered) > 1 else plain
    measures = words.OTHER_MEASURE | words.LOAD | words.UNITS
    if not found and not long and not any(column.words & measures for column in numeric):
        found = numeric if _alike(numeric) else []
        if len(found) == 1 and found[0].name not in reading.entities and not found[0].words <= _SHORT_NAMES:
            reading.ask(f"nothing says that {quoted(found[0].name)} is a temperature. If it is, {_CHOOSE}.")
    found = plain[:1] or found
    if not found or (long and len(found) > 1):
        raise reading.error(f"there is no one column 'temperature' among {sheet.names}. Add it, or {_CHOOSE}.")
    reading.note(f"temperature is read from {listed(column.name for column in found)}. If not, {_CHOOSE}.")
    return found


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
    unit = next((unit for unit, names in _UNIT_WORDS.items() if column.words & names and _names_unit(column)), None)
    in_tenths = re.search(r"(?i)\b0[.,]1(?!\d)|1/10|tenths", column.name)
    return f"{unit or 'C'}/10" if in_tenths and unit != "K" else unit


def _names_unit(column: Column) -> bool:
    """In 'Station F' the letter is a name."""
    return is_temperature(column) or bool(re.search(r"[°º(\[]|deg", column.name))


def temperature_unit(column: Column, values: Floats, places: pd.Categorical | None, reading: Reading) -> str:
    """`values` are in the order of the rows, each of one of the `places`."""
    values = values if places is None else values[np.argsort(places.codes, kind="stable")]
    values = values[np.abs(values) < 900]  # not 999.9 and the like, which stand for a missing reading
    layout, stated = reading.layout, stated_unit(column)
    kept = layout.shown.get("temperature_unit") if layout.is_draft else layout.get("temperature_unit")
    unit: str
    if reading.options.temperature_unit:
        unit = reading.options.temperature_unit
    elif kept and not stated and _is_air(celsius(values, kept)):
        unit = kept
    else:
        unit = reading.settle("temperature_unit", stated or _shown_unit(column, values, reading), lambda: "C")
    name = quoted(column.name)
    if not (reading.options.temperature_unit or _is_air(celsius(values, unit)) or reading.layout.is_in_doubt):
        reading.ask(f"{name} is often {np.median(values):.0f}, which is no air temperature in {unit}. To say, {_UNIT}.")
    if unit != "C":
        reading.note(f"{name} is converted from {unit} to °C. If that is not its unit, {_UNIT}.")
    elif not (stated or reading.options.temperature_unit or column.name.casefold() == "temperature"):
        reading.note(f"{name} states no unit and is taken as °C. If not, {option('temperature_unit', 'F')}.")
    return unit


def _is_air(degrees: Floats) -> bool:
    return not len(degrees) or bool(np.quantile(degrees, 0.05) > -70 and np.quantile(degrees, 0.95) <= _HOTTEST)


def _shown_unit(column: Column, values: Floats, reading: Reading) -> str | None:
    """The one unit in which the values are air temperatures, if it isn't °C. Where several fit, ask."""
    if not len(values):
        return None
    low, middle, high = np.quantile(values, [0.05, 0.5, 0.95])
    may_be_tenths = bool((values % 1 == 0).all())
    uses_fahrenheit = reading.timezone.startswith(_FAHRENHEIT_ZONES)
    # From one reading to the next, air seldom changes by 5 °C, or 9 °F.
    change = np.median(np.abs(np.diff(values))) if may_be_tenths and len(values) >= 23 else 0
    if low > 220 and high < 330 and change < 3:
        return _ask(column, high, "K", reading) if change and not uses_fahrenheit else "K"
    is_tidy = column.name.casefold() == "temperature"
    if high > 135 or (change > 9 and (high > _HOTTEST or not is_tidy)):
        is_clear = may_be_tenths and len(values) >= 23 and high < 450 and not uses_fahrenheit
        return "C/10" if is_clear else _ask(column, high, "C/10", reading)
    if high > _HOTTEST:
        return "F" if uses_fahrenheit or not may_be_tenths else _ask(column, high, "F", reading)
    if high > 47 or (not is_tidy and (change >= 3 or (middle > 30 and high > 40))):
        _ask(column, high, "C", reading)
    return None


def _ask(column: Column, high: float, likeliest: str, reading: Reading) -> str:
    doubt = f"{quoted(column.name)} often reaches {high:.0f}, and may be in °C, °F, kelvin or tenths of a degree"
    reading.ask(f"{doubt}. To say which, {_UNIT}.")
    return likeliest


def celsius(values: Floats, unit: str) -> Floats:
    scale, _, tenths = unit.partition("/")
    values = values / 10 if tenths else values
    return {"C": values, "F": (values - 32) / 1.8, "K": values - 273.15}[scale]
