"""Which columns hold an outside forecast's own quantiles."""

import re

from multiaplf.sources.files.columns.numbers import is_filled_with_numbers
from multiaplf.sources.files.reading import Reading, listed
from multiaplf.sources.files.sheet import Column

_LEVEL = re.compile(r"(?i)(?<![a-z\d])[pq]_?(\d\d?(?:\.\d+)?)(?![a-z\d.])")


def quantile_columns(others: list[Column], reading: Reading) -> dict[str, Column]:
    """By names such as q10, from `P10`, `q0.1` or `Day-ahead P10`. Of two for one level, neither is taken."""
    found: dict[str, list[Column]] = {}
    for column in others:
        named = _LEVEL.search(column.name)
        if named and float(named[1]) and is_filled_with_numbers(column):
            percent = float(named[1]) * (100 if named[1].startswith("0.") else 1)
            found.setdefault(f"q{percent:g}", []).append(column)
    names = [column.name for alike in found.values() for column in alike]
    if len(names) == len(found) > 1:
        reading.note(f"its own quantiles are read from {listed(names)}.")
        return {level: column for level, [column] in found.items()}
    if names:
        reading.leave_out(f"not read as quantiles: {listed(names)}. Give two levels or more, with one column for each.")
    return {}
