"""The rows that the option `only` chooses."""

from collections import defaultdict
from dataclasses import replace
from fnmatch import fnmatchcase
from functools import partial

import numpy as np

from multiaplf.errors import Answer
from multiaplf.sources.files.columns import words
from multiaplf.sources.files.reading import Reading, listed, quoted
from multiaplf.sources.files.sheet import SECTION, Column, Sheet, cleaned, names_of


def only(column: str, values: list[str], reading: Reading) -> Answer:
    """The answer that just these rows are wanted."""
    before = [condition for condition in reading.options.only if condition.partition("=")[0] != column]
    case = f"only the rows whose {quoted(column)} is {listed(values)} are wanted"
    return Answer(case, {"only": [*before, *(f"{column}={value}" for value in values)]})


def chosen_rows(sheet: Sheet, reading: Reading) -> Sheet:
    """Those that the option `only` names. A value may hold a *, and its case counts only where it tells two apart."""
    values: dict[str, list[str]] = defaultdict(list)
    for condition in reading.options.only:
        name, _, value = condition.partition("=")
        values[name].append(value.strip())
    for name, patterns in values.items():
        codes, texts = sheet.chosen(name, reading).distinct
        labels = texts.map(cleaned)
        loose = [pattern.casefold() for pattern in set(patterns).difference(labels)]
        wanted = labels.map(partial(_matches, loose)).astype(bool) | labels.isin(patterns)
        if not wanted.any():
            raise reading.error(f"no row's {quoted(name)} is {listed(patterns)}. Name one of {listed(labels)}.")
        sheet = sheet.take(np.flatnonzero(wanted.to_numpy()[codes]))
    return _under_own_header(sheet, reading) if sheet.sections else sheet


def _matches(patterns: list[str], label: str) -> bool:
    return any(fnmatchcase(label.casefold(), pattern) for pattern in patterns)


def _under_own_header(sheet: Sheet, reading: Reading) -> Sheet:
    """A further table in a file may have other columns than the first, and can then only be read by itself."""
    headers = [names_of(sheet.columns), *sheet.sections.values()]
    numbers = np.unique(sheet.section_of(sheet.lines))
    # Units may stand in a row of their own.
    names = [[words.without_unit(name).casefold() for name in headers[number - 1] if name] for number in numbers]
    shared = min(map(len, names), default=0)
    if any(own[:shared] != names[0][:shared] for own in names):
        ways = [only(SECTION, [str(number)], reading) for number in numbers]
        raise reading.question(f"it has {len(numbers)} tables, whose columns differ.", ways)
    if len(numbers) != 1 or numbers[0] == 1:
        return sheet
    pairs = zip(headers[numbers[0] - 1], sheet.columns, strict=False)
    own = [column if column.name.startswith(name) else Column(name, column.cells) for name, column in pairs]
    return replace(sheet, columns=own + sheet.columns[len(own) :])
