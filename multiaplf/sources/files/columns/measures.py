"""Tables that have a row for each measure, such as load, export and gas, of which one is wanted."""

import numpy as np

from multiaplf.sources.files.columns import words
from multiaplf.sources.files.columns.choosing import only
from multiaplf.sources.files.columns.entities import as_entities, is_named_for_entities
from multiaplf.sources.files.reading import Reading, listed, quoted
from multiaplf.sources.files.sheet import Column, Sheet, cleaned

_MOST_MEASURES = 50
_NO_LOAD = words.EXPORT | {"gas", "gaz", "aardgas", "erdgas", "kaasu", "plyn"}
_MEASURES = words.OTHER_MEASURE | words.OTHER_SUPPLY | words.FORECAST | words.LOAD


def measure_column(sheet: Sheet, reading: Reading) -> Column | None:
    """One that says what each row measures: by its name, or as each cell names a load or what else meters measure."""
    if reading.options.only or reading.table == "inputs" or (sheet.find("entity") and sheet.find("load")):
        return None
    for column in sheet.columns:
        if (
            column.name != reading.options.entity_column
            and not column.holds_numbers
            and _tells_measures(column, reading)
        ):
            return column
    return None


def _tells_measures(column: Column, reading: Reading) -> bool:
    is_kind = column.words & words.KIND
    may_tell = is_kind or column.mostly(lambda cell: _is_other(cell) or _is_wanted(cell, reading))
    if not may_tell or not 1 < len(column.distinct.texts) < _MOST_MEASURES:
        return False
    wanted, others = _parted(column, reading)
    if is_kind and len(wanted) == 1 and words.of_all(others) & _MEASURES:
        return True
    if reading.table != "loads":
        return False
    if (is_kind or wanted) and any(map(_is_surely_other, others)):
        return True
    return bool(wanted and others) and all(map(_is_other, others))


def of_wanted_measure(sheet: Sheet, column: Column, reading: Reading) -> Sheet:
    """The rows of load, forecast or temperature. A lone measure gives its name to a column called just 'value'."""
    wanted, others = _parted(column, reading)
    is_of_entities = is_named_for_entities(column)
    unknown = [label for label in others if label and (is_of_entities or not _is_measure(label, wanted))]
    if not wanted or (unknown and reading.table == "loads"):
        choices = [wanted] if wanted else [[label] for label in unknown or others]
        if wanted and unknown != others:
            choices.append(wanted + unknown)
        ways = [only(column.name, labels, reading) for labels in choices] + [as_entities(column)]
        cause = f"{listed(unknown or others)} in {quoted(column.name)} may or may not be {reading.table}."
        raise reading.question(cause, ways, ways[0].options if unknown else None)
    reading.note(f"read the rows whose {quoted(column.name)} is {listed(wanted)}, not {listed(others)}.")
    codes, texts = column.distinct
    sheet = sheet.take(np.flatnonzero(texts.map(cleaned).isin(wanted).to_numpy()[codes]))
    if column.words & words.KIND and len(wanted) == 1:
        for place, values in enumerate(sheet.columns):
            if values.words and values.words <= words.VALUE:
                sheet.columns[place] = Column(wanted[0], values.cells)
    return sheet


def _parted(column: Column, reading: Reading) -> tuple[list[str], list[str]]:
    """Its labels: the wanted, and the others."""
    labels = sorted(set(column.distinct.texts.map(cleaned)))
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


def _is_surely_other(text: str) -> bool:
    """'Solar' or 'Water' may be a kind of site, but 'Export' or 'm³' is surely no load."""
    return (_is_other(text) and bool(words.of(text) & _NO_LOAD)) or words.has_other_unit(text)


def _is_wanted(text: str, reading: Reading) -> bool:
    label = words.of(text)
    if reading.table == "weather":
        return bool(label & words.TEMPERATURE) and not label & words.OTHER_TEMPERATURE
    if _is_other(text):
        return False
    if label & words.FORECAST:
        return reading.table == "forecasts"
    if reading.table == "forecasts":
        return False
    return bool(label & (words.LOAD | words.ELECTRICITY | {"actual"})) or text.strip().casefold() in words.UNITS
