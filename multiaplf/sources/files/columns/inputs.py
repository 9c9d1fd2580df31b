"""Which columns hold scheduled inputs: all that hold numbers, under their own names."""

from multiaplf.sources.files.columns.numbers import is_filled_with_numbers
from multiaplf.sources.files.reading import Reading, listed, quoted
from multiaplf.sources.files.sheet import Column, Sheet, names_of

MARK = "\x1e"
"""Stands before an input's name while it is read, so that one called `line` or `length` is no bookkeeping."""

_TAKEN = {"timestamp", "entity", "issued_at", "partial"}
_SWITCHES = {"true": "1", "false": "0", "yes": "1", "no": "0"}


def input_columns(sheet: Sheet, free: list[Column], before: tuple[str, ...], reading: Reading) -> list[Column]:
    """A column that has held numbers stays an input, so that text in it is a fault and not a silent loss."""
    if reading.options.load_columns:
        found = [sheet.chosen(name, reading) for name in reading.options.load_columns]
    else:
        named = [column for column in free if column.name and "unnamed" not in column.words]
        found = [column for column in named if column.name in before or is_filled_with_numbers(column)]
        if unused := [column.name for column in named if column.sample and column not in found]:
            reading.leave_out(
                f"not read as inputs: {listed(unused, most=30)}. To use such a column, write it in numbers."
            )
    if not found:
        raise reading.error(f"there is no column of numbers among {sheet.names}. Add one, such as planned_output.")
    names = names_of(found)
    for name in names:
        _check_name(name, names, reading)
    return found


def with_switches(column: Column) -> Column:
    """True and false, as in a column `open`, are 1 and 0."""
    if column.holds_numbers or not column.mostly(lambda cell: cell.casefold() in _SWITCHES):
        return column
    return Column(column.name, column.cells.astype("str").str.strip().str.casefold().replace(_SWITCHES))


def _check_name(name: str, names: list[str], reading: Reading) -> None:
    if name.casefold() == "load":
        raise reading.error(
            f"with {quoted(name)} as an input, a forecast would see its own answer. "
            "Remove the column or, if it is a plan, call it planned_load."
        )
    if name in _TAKEN or names.count(name) > 1:
        raise reading.error(f"the name {quoted(name)} is taken. Rename that column.")
