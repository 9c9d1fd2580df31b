"""Temperatures as they are written: their units, and the codes that stand for no reading."""

import re

import numpy as np

from multiaplf.sources.files.columns import words
from multiaplf.sources.files.reading import Floats, Reading, quoted
from multiaplf.sources.files.sheet import Column
from multiaplf.sources.layouts import answers

_UNITS = ("C", "F", "K", "C/10")  # that values alone can show
_FEWEST_READINGS = 23  # a day's
_HOTTEST = 57  # °C; no air has been measured hotter
_MOST_CHANGE = 5  # °C that air usually moves from one reading to the next, at most
_FAHRENHEIT_ZONES = ("America/", "US/", "Pacific/", "UTC", "Etc/")
_UNIT_WORDS = {
    "F": {"f", "degf", "fahrenheit", "tmpf"},
    "C": {"c", "degc", "celsius", "tmpc"},
    "K": {"k", "kelvin"},
}
_IN_DEGREES = words.TEMPERATURE | {"dew", "dewpoint", "dwpt", "dwpf", "wetbulb", "feel", "feels", "feelslike"}
_MISSING_CODES = (-999, -999.9, -9999, -9999.9, -99999)
_MISSING_TEMPERATURES = (*_MISSING_CODES, -99, -99.9, 999, 999.9, 9999, 9999.9)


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
    values = values[np.abs(values) < 900]  # 999.9 and the like mean no reading
    stated = stated_unit(column)
    said = stated or known
    if not len(values) or (said and _is_air(celsius(values, said))):
        return stated
    are_whole = (values % 1 == 0).all()
    # Whole numbers may be tenths, which leap further from one reading to the next than degrees do.
    change = np.median(np.abs(np.diff(values))) if are_whole and len(values) >= _FEWEST_READINGS else 0
    fitting = [unit for unit in _UNITS if (are_whole or unit != "C/10") and _is_air(celsius(values, unit))]
    middle, high = np.quantile(values, [0.5, 0.95])
    is_tidy = column.name.casefold() == "temperature"
    is_like_celsius = change < 3 and (middle <= 30 or high <= 40)
    if "C" in fitting and high <= 47 and (is_tidy or is_like_celsius):
        return None
    likely = [unit for unit in fitting if np.ptp(celsius(np.array([0, change]), unit)) <= _MOST_CHANGE]
    if reading.timezone.startswith(_FAHRENHEIT_ZONES) or (likely == ["C/10"] and not change):
        likely = [unit for unit in likely if unit != "C/10"]
    if len(likely) == 1 and not stated:
        return likely[0]
    ways = answers("temperature_unit", *(fitting or _UNITS))
    cause = f"{quoted(column.name)} often reaches {high:.0f}, which doesn't show its unit."
    raise reading.question(cause, ways, ways[0].options)


def celsius(values: Floats, unit: str) -> Floats:
    scale, _, tenths = unit.partition("/")
    if tenths:
        values = values / 10
    if scale == "F":
        return (values - 32) / 1.8
    return values - 273.15 if scale == "K" else values
