"""Which columns hold loads or forecasts, and whether as power or as energy."""

import re

import numpy as np
import pandas as pd

from multiaplf.sources.base import VALUE_NAMES
from multiaplf.sources.files import words
from multiaplf.sources.files.dates import DAY, NO_TIME, SECOND
from multiaplf.sources.files.entities import is_identifier
from multiaplf.sources.files.numbers import is_numeric, parse_numbers
from multiaplf.sources.files.reading import Floats, Integers, Reading, listed, option, quoted
from multiaplf.sources.files.sheet import Column, Sheet

_CHOOSE = option("load_columns", "NAME")
_HEAD, _A_DAY = 500, 23  # rows
_LEADING_COLUMNS = 50  # ids and dates stand before thousands of meters
_SAYS_LOAD = words.LOAD | words.UNITS | words.VALUE


def is_bookkeeping(column: Column) -> bool:
    """Whether a column numbers, dates or remarks on rows."""
    own = {word for word in column.words if not word.isdecimal()}
    if not column.name or "unnamed" in own or (own & words.IDENTIFIER and own <= words.KNOWN and own == column.words):
        return True
    return bool(own) and own == column.words and own <= words.CALENDAR | words.TIME | words.REMARK | words.FILLER


def load_columns(sheet: Sheet, free: list[Column], long: bool, wall: Integers, reading: Reading) -> list[Column]:
    """One column if `long`, where another names the entity; otherwise one for each entity."""
    if reading.options.load_columns:
        chosen = [sheet.chosen(name, "load_columns", reading) for name in reading.options.load_columns]
        if long and len(chosen) > 1:
            raise reading.error(f"another column names the entities, so just one holds the load: {_CHOOSE} once.")
        return chosen
    tidy = VALUE_NAMES[reading.table]
    named = [column for column in free if column.name.casefold() == tidy]
    if len(named) == 1:
        return named
    numeric = [column for column in free if is_numeric(column)]
    leading = numeric[:_LEADING_COLUMNS]
    labels = [column for column in leading if not _says_load(column) and _labels_rows(column, wall)]
    found, plain = _candidates([c for c in free if c not in labels or labels == numeric], long, reading)
    if not found:
        raise reading.error(f"there is no column '{tidy}', nor one like it, among {sheet.names}. Add it, or {_CHOOSE}.")
    if len(found) > 1 and (long or plain):
        raise reading.error(f"any of {listed(c.name for c in found)} may hold the {reading.table}. To say, {_CHOOSE}.")
    if len(found) == 1:
        reading.note(f"the {reading.table} are read from {quoted(found[0].name)}.")
    if unused := [column.name for column in free if column not in found and column.sample and is_numeric(column)]:
        reading.note(f"not read as {reading.table}: {listed(unused)}. To choose columns, {_CHOOSE}.")
    if not long and (empty := [c.name for c in free if c not in found and not c.sample and not is_bookkeeping(c)]):
        reading.leave_out(f"left out, as they are empty: {listed(empty)}.")
    return found


def _labels_rows(column: Column, wall: Integers) -> bool:
    """Whether its numbers, whatever its name, are an id, a row's number or a part of the row's date."""
    if is_identifier(column):
        return True
    head = np.flatnonzero(wall[:_HEAD] != NO_TIME)
    if len(head) < _A_DAY or not all(re.fullmatch(r"\d+(\.0)?", cell) for cell in column.sample):
        return False
    values, wall = parse_numbers(column.take(head), "point")[0], wall[head]
    if (np.diff(values) == 1).all() or ((values > 1e8).all() and np.ptp(values - wall // SECOND) <= 3600):
        return True
    step = max(int(np.gcd.reduce(np.diff(wall))), 1)
    # A stamp that marks the end may be dated by its start.
    for times in (pd.DatetimeIndex(moments.view("datetime64[us]")) for moments in (wall, wall - step)):
        weekday, week = times.day_of_week, times.isocalendar()["week"].to_numpy(int)
        parts = [times.year, times.quarter, times.month, times.day, times.day_of_year, week, times.minute, weekday >= 5]
        counts = [times.hour, weekday, (weekday + 1) % 7, times.asi8 % DAY // step]
        if any((values == part).all() for part in (*parts, *counts, *(count + 1 for count in counts))):
            return bool(values.any())
    return False


def _candidates(free: list[Column], long: bool, reading: Reading) -> tuple[list[Column], bool]:
    """The columns that may be wanted, and whether their names say just 'load' rather than a place."""
    numeric = [column for column in free if is_numeric(column) or not column.sample or _is_plain(column)]
    # Among codes of countries or states, NO is no number and ND no national demand.
    codes = [column for column in numeric if re.fullmatch(r"[A-Z]{1,2}|[a-z]", column.name) and column.name[1:] != "W"]
    codes = codes if not long and len(codes) > max(1, len(numeric) / 2) else []
    others = [column for column in numeric if column not in codes and not is_bookkeeping(column)]
    others = _without_other_measures(others, reading)
    found = [column for column in numeric if column in codes or column in others]
    found = [column for column in found if column.sample] or found
    plain = [column for column in others if column in found and _is_plain(column)]
    places = [column for column in found if column not in plain and not _is_total(column)]
    marked = [column for column in found if _says_load(column) and column not in codes]
    if _has_fuels([column for column in numeric if column not in found]):
        # A column in MW may be one more fuel, so only one that is called a load is taken for one.
        demands = [column for column in plain or marked if column.words & words.LOAD]
        return demands or plain or found, bool(plain or not demands)
    if plain and (long or len(places) < 2 or not _adds_up(plain[0], places)):
        return [column for column in plain if column.words & words.LOAD] or plain, True
    parts = [column for column in places if column not in marked]
    if not long and len(marked) == 1 and len(parts) > 1 and _adds_up(marked[0], parts):
        if not (_is_total(marked[0]) or reading.options.series or _move_with(marked[0], parts)):
            return found, True  # they may be fuels
        places = parts  # 'Texas Demand' beside its zones
    elif long or (not plain and 2 * len(marked) >= len(found)):
        found = marked or found
    if not long and not reading.options.keep_totals:
        found = [column for column in found if column in places or reading.is_forecast_of(column.name)] or found
    return found, False


def _is_plain(column: Column) -> bool:
    says = _SAYS_LOAD | words.FORECAST
    return bool(column.words & says) and column.words <= says | words.PLAIN | {"day"}


def _says_load(column: Column) -> bool:
    """'Power Station' and 'Energy Centre' are places."""
    return _is_plain(column) or bool(column.words & (_SAYS_LOAD - {"power", "energy", "last", "charge", "w", "y"}))


def _is_total(column: Column) -> bool:
    return bool(column.words & words.TOTAL) and column.words <= words.KNOWN | words.TOTAL


def _has_fuels(columns: list[Column]) -> bool:
    plants = [column.words for column in columns if column.words & (words.FUEL | {"wind", "solar", "pv"})]
    return len(plants) > 1 and any(names & words.FUEL for names in plants)


def _heads(columns: list[Column], decimal: str) -> list[Floats]:
    head = np.arange(min(len(columns[0].cells), _HEAD))
    return [parse_numbers(column.take(head), decimal)[0] for column in columns]


def _adds_up(total: Column, parts: list[Column]) -> bool:
    spellings = (_heads([total, *parts], decimal) for decimal in ("point", "comma"))
    return any(np.isclose(np.nansum(each, axis=0), whole, rtol=0.03).mean() > 0.8 for whole, *each in spellings)


def _move_with(total: Column, parts: list[Column]) -> bool:
    """An area's zones rise and fall with it. Its wind, sun and nuclear plants don't."""
    spellings = (pd.DataFrame(np.transpose(_heads([total, *parts], decimal))) for decimal in ("point", "comma"))
    table = max(spellings, key=lambda numbers: numbers.count().sum())
    return len(table) < _A_DAY or bool((table.corr()[0] > 0.3).all())


def _without_other_measures(columns: list[Column], reading: Reading) -> list[Column]:
    forecasts = [column for column in columns if column.words & words.FORECAST]
    if reading.table == "loads":
        columns = [column for column in columns if column not in forecasts]
    elif forecasts:
        columns = forecasts
    # A meter's import is its load, but beside a grid's actual load it is a flow from a neighbour.
    if any(c.words & {"actual", "load", "demand"} and not c.words & {"import", *words.OTHER_MEASURE} for c in columns):
        columns = [column for column in columns if _is_plain(column) or not column.words & {"import", "export"}]
    # Beside a load, 'wind' is another measure; among buildings, 'Wind Hill' is one of them.
    beside_load = any(_says_load(column) and not column.words & words.OTHER_MEASURE for column in columns)

    def is_other(column: Column) -> bool:
        named_place = any(word not in words.KNOWN and len(word) > 2 for word in column.words)
        surely = column.words & (words.TEMPERATURE - {"dry"} | {"price", "generation"}) and not column.name.istitle()
        return bool(column.words & words.OTHER_MEASURE) and bool(beside_load or surely or not named_place)

    return [column for column in columns if not (is_other(column) or words.has_other_unit(column.name))]


def _states_units(column: Column) -> bool:
    """By its name, by cells such as 'kWh' under a name in any language, or by kinds such as 'Import (kWh)'."""
    if column.words & {"unit", "units", "uom", "einheit"} or column.mostly(words.is_unit):
        return True
    return bool(column.words & words.KIND) and column.mostly(lambda cell: re.search(r"[(\[]\w+[)\]]$", cell))


def stated_quantity(column: Column, sheet: Sheet, reading: Reading) -> tuple[str | None, str]:
    """'power', 'energy' or 'both', if a unit says so; and that unit."""
    unit_cells = {cell for other in sheet.columns if _states_units(other) for cell in other.sample}
    titles = [cell for row in sheet.preamble for cell in row]
    for texts in ([column.name], unit_cells, titles, [reading.title]):
        found = {word for text in texts for word in words.of(text)} & words.UNITS - {"w"}
        energy, power = bool(found & words.ENERGY_UNITS), bool(found & words.POWER_UNITS)
        if energy != power:
            return "energy" if energy else "power", " ".join(sorted(found))
        if energy and texts is unit_cells:
            return "both", ""
    return None, ""


def is_energy(column: Column, sheet: Sheet, tidy: bool, reading: Reading) -> bool:
    """Whether readings finer than an hour are to be summed."""
    if reading.options.quantity:
        return reading.options.quantity == "energy"
    stated, _ = stated_quantity(column, sheet, reading)
    if stated == "both":
        raise reading.error(f"its rows mix units of power and of energy. To choose, {option('only', 'COLUMN=UNIT')}.")

    def assume() -> str:
        if not (reading.layout.is_draft or tidy):
            raise reading.misfit("its readings lasted an hour, and are now finer, without a unit")
        return "energy" if column.words & words.ENERGY else "power"

    # Columns of one table may differ, but then their names say so.
    key = " ".join(["quantity", *sorted(column.words & (words.ENERGY | words.UNITS))])
    energy = reading.settle(key, stated, assume) == "energy"
    taken, other = ("energy, and summed", "power") if energy else ("power, and averaged", "energy")
    doubt = f"state no unit; they are taken as {taken}. If not, {option('quantity', other)}."
    reading.note(f"readings finer than an hour {f'are {taken}.' if stated else doubt}")
    return energy
