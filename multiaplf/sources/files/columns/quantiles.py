"""Which columns hold an outside forecast's own quantiles."""

import re

from multiaplf.sources.files.columns.numbers import is_numeric
from multiaplf.sources.files.reading import Reading, listed
from multiaplf.sources.files.sheet import Column

_LEVEL = re.compile(r"(?i)(?<![a-z\d])[pq]_?(\d\d?(?:\.\d+)?)(?![a-z\d.])")


def quantile_columns(others: list[Column], reading: Reading) -> dict[str, Column]:
    """By names such as q10, from `P10`, `q0.1` or `Day-ahead P10`. Of two for one level, neither is taken."""
    found: dict[str, list[Column]] = {}
    for column in others:
        if (named := _LEVEL.search(column.name)) and column.sample and is_numeric(column) and float(named[1]):
            percent = float(named[1]) * (100 if named[1].startswith("0.") else 1)
            found.setdefault(f"q{percent:g}", []).append(column)
    if len(found) < 2 or any(len(alike) > 1 for alike in found.values()):
        if found:
            names = listed(column.name for alike in found.values() for column in alike)
            reading.leave_out(f"not read as quantiles: {names}. Give two levels or more, with one column for each.")
        return {}
    reading.note(f"its own quantiles are read from {listed(column.name for [column] in found.values())}.")
    return {name: column for name, [column] in found.items()}
