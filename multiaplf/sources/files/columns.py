"""The columns that hold the values: inferred for a draft, and taken from the layout once that is kept."""

from contextlib import suppress
from dataclasses import replace

from multiaplf.errors import InputError
from multiaplf.sources.files.entities import name_in_header
from multiaplf.sources.files.inputs import input_columns
from multiaplf.sources.files.loads import load_columns
from multiaplf.sources.files.numbers import is_numeric
from multiaplf.sources.files.reading import Integers, Reading, listed
from multiaplf.sources.files.sheet import Column, Sheet
from multiaplf.sources.files.weather import temperature_columns
from multiaplf.sources.layouts import ADOPT
from multiaplf.sources.renames import aliases_line


def value_columns(sheet: Sheet, free: list[Column], long: bool, wall: Integers, reading: Reading) -> list[Column]:
    """Among the `free` ones. `long` if another column names the entities."""
    options, layout = reading.options, reading.layout
    if reading.table == "inputs":
        return input_columns(sheet, free, reading)
    if options.temperature_column if reading.table == "weather" else options.load_columns:
        return _inferred(sheet, free, long, wall, reading)
    numeric = {column.name for column in free if column.sample and is_numeric(column)}
    if layout.is_draft:
        _draft([column.name for column in _inferred(sheet, free, long, wall, reading)], numeric, reading)
    kept = layout.get("values")
    found = [column for column in free if column.name in kept]
    lacking = [name for name in kept if not any(column.name == name for column in found)]
    if not found or (lacking and "sum" in (options.series, layout.get("series"))):
        raise reading.misfit(f"it lacks the column {listed(lacking)}")
    if new := numeric - {*kept, *layout.get("unused")}:
        with suppress(InputError):
            inferred = _inferred(sheet, free, long, wall, replace(reading.apart(layout.copy()), strict=True))
            new &= {column.name for column in inferred}
        found += _new_entities([column for column in free if column.name in new], lacking, long, reading)
    return [column for column in found if column.sample] or found


def _inferred(sheet: Sheet, free: list[Column], long: bool, wall: Integers, reading: Reading) -> list[Column]:
    if reading.table == "weather":
        return temperature_columns(sheet, free, long, reading)
    return load_columns(sheet, free, long, wall, reading)


def _draft(found: list[str], numeric: set[str], reading: Reading) -> None:
    """A column may be empty in one of a source's files, or too short there to show that it holds no load."""
    layout = reading.layout
    before = layout.get("values") or []
    unused = numeric.difference(found).union(layout.get("unused") or ())
    names = [name for name in dict.fromkeys([*before, *found]) if name not in unused]
    if not names:
        raise reading.misfit(f"the values were in {listed(before)}, and are now in {listed(found)}")
    layout.is_revised |= not set(before) <= set(names)
    layout.shown |= {"values": names, "unused": sorted(unused)}


def _new_entities(new: list[Column], lacking: list[str], long: bool, reading: Reading) -> list[Column]:
    """Those of the new columns that the settings name. That any other is an entity would be a guess."""
    named = [column for column in new if not long and name_in_header(column.name) in reading.entities]
    if unknown := [column.name for column in new if column not in named]:
        if reading.layouts.may_infer:
            raise reading.misfit(f"it has values in {listed(unknown)}")
        problem = f"the layout that the workspace keeps has no values in {listed(unknown)}, so those are not read."
        remedy = f"To read them, {ADOPT}."
        if lacking:
            line = aliases_line(name_in_header(lacking[0]), [name_in_header(unknown[0])])
            remedy = f"It lacks {listed(lacking)}. For a new name, add {line} to the settings; otherwise {ADOPT}."
        reading.doubt(f"{problem} {remedy}")
    return named
