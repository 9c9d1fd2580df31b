"""Whether a table's several series are loads of their own, going by what their numbers do.

One meter's export often has several series too: tariff registers, energy sent back, the temperature outside.
"""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
import pandas as pd

from multiaplf.sources.files import words
from multiaplf.sources.files.dates import HOUR
from multiaplf.sources.files.entities import labelled
from multiaplf.sources.files.merging import values_of
from multiaplf.sources.files.reading import Reading, listed, option, quoted
from multiaplf.sources.files.sheet import SECTION, Sheet

CHANNEL = "\x1f"
"""Stands between an entity's name and its channel's, in the label of a series that is to be added to others."""

_MOST_SERIES = 20  # no meter has more
_NEARLY_A_DAY = 20 * HOUR
_SUM = f"To add them up as one meter's, {option('series', 'sum')}."


def are_one_load(
    rows: pd.DataFrame, headers: dict[str, str], column: str | None, one_meter: bool, counts: bool, reading: Reading
) -> bool:
    """Whether the series are one meter's registers, to be added up. Where they may be other measures, ask.

    They are the values of `column` or, without one, columns that have those `headers`.
    """
    shown = None
    if reading.layout.is_draft and (table := _side_by_side(rows, counts, reading)) is not None:
        are_tariffs = all(words.of(header) & words.TARIFF for header in headers.values())
        if _take_turns(table) and (are_tariffs or (table.count(axis=1) <= 1).all()):
            shown = "sum"
        elif reading.layout.get("series") != "sum" and (
            doubt := next(_doubts(table, headers, column, one_meter), None)
        ):
            choice = option("only", f"{column}=VALUE") if column else option("load_columns", "NAME")
            separate = option("series", "separate")
            reading.ask(f"{doubt}. To choose among {listed(table)}, {choice}. {_SUM} If each is a load, {separate}.")
    if reading.settle("series", shown, lambda: "separate") == "separate":
        return False
    reading.note(f"the series take turns, so they are one meter's registers. If not, {option('series', 'separate')}.")
    return True


def _side_by_side(rows: pd.DataFrame, counts: bool, reading: Reading) -> pd.DataFrame | None:
    """A column for each series, by local time; None if they are too many or too short to judge."""
    if not 1 < rows["entity"].nunique() <= _MOST_SERIES or np.ptp(rows["at"].to_numpy()) < _NEARLY_A_DAY:
        return None
    table = rows.pivot(index="at", columns="entity", values="load").dropna(axis=1, how="all")
    table.index = pd.DatetimeIndex(table.index.to_numpy().view("datetime64[us]"), tz="UTC").tz_convert(reading.timezone)
    return table.diff().iloc[1:].clip(lower=0) if counts else table


def _take_turns(table: pd.DataFrame) -> bool:
    """At nearly every step just one of them runs, and they hand over again and again, unlike a renamed meter."""
    running = table.fillna(0) != 0
    running = running[running.any(axis=1)]
    is_alone = running.sum(axis=1) == 1
    handovers = np.count_nonzero(np.diff(running[is_alone].to_numpy().argmax(axis=1)))
    return bool(len(running) >= 0.8 * len(table) and is_alone.mean() >= 0.9 and handovers >= 2)


def _doubts(table: pd.DataFrame, headers: dict[str, str], column: str | None, one_meter: bool) -> Iterator[str]:
    """Reasons to think that not each series is a load of its own."""
    for group in (list(table), *map(list, combinations(table, 2))) if table.shape[1] <= 6 else (list(table),):
        if _take_turns(table[group]):
            yield f"{listed(group)} take turns, as a meter's tariff registers or its import and export do"
    for name in table:
        if _is_solar(table[name]):
            yield f"{quoted(name)} runs only by daylight, as solar generation or export does"
    if one_meter and (table.fillna(0) != 0).any().sum() > 1:
        yield "it names one meter, but has several series"
    if any(words.of(header) & {"received", "generated"} for header in headers.values()):
        yield "one of its series may be energy sent back"
    if not column:
        yield from _odd_columns(table, headers)


def _odd_columns(table: pd.DataFrame, headers: dict[str, str]) -> Iterator[str]:
    """A few columns may be one load and some facts about it. Loads side by side are written alike."""
    in_units = [name for name in table if words.of(headers[name]) & words.UNITS - {"w"}]
    if len(in_units) == 1 and not all(words.of(headers[name]) & (words.LOAD | words.UNITS) for name in table):
        yield f"only {quoted(in_units[0])} has the unit of a load"
    for name in (name for name in table if not words.of(headers[name]) & (words.LOAD | words.UNITS)):
        own, others = table[name].dropna(), [table[other].dropna() for other in table if other != name]
        if own.nunique() == 1 and own.max() % 1 == 0 and sum(other.nunique() > 1 for other in others) == 1:
            yield f"{quoted(name)} is always {own.max():.0f}, as a code or an unused register is"
        if len(others) > 2:
            continue
        if _is_temperature(own) and not all(map(_is_temperature, others)):
            yield f"{quoted(name)} moves as a temperature does"
        if own.nunique() > 10 and any(0 < _decimals(own) < _decimals(other) == 3 for other in others):
            yield f"{quoted(name)} has fewer decimals than the rest, as a price or a temperature has"


def _decimals(values: pd.Series) -> int:
    return next((places for places in range(4) if np.allclose(values, values.round(places), rtol=0, atol=1e-7)), 4)


def _is_solar(values: pd.Series) -> bool:
    """Nothing at night, and something around most noons. A day shift is level, or rests at weekends."""
    values = values.dropna().abs()
    hour, is_weekend = values.index.hour, values.index.day_of_week >= 5
    night, is_noon = values[(hour >= 23) | (hour < 4)], (hour >= 11) & (hour < 14)
    if night.empty or not is_noon.any() or night.max() > 0.01 * values.max():
        return False
    shines = values > 0.01 * values.max()
    rests = (is_noon & is_weekend).any() and not shines[is_noon & is_weekend].any()
    return bool(shines[is_noon].mean() >= 0.5 and not rests and values[shines].std() > 0.2 * values[shines].mean())


def _is_temperature(values: pd.Series) -> bool:
    """Within air's range, to a tenth or a quarter of a degree, and changing slowly."""
    values = values.dropna()
    changes = values.resample("h").mean().diff().abs()
    is_coarse = np.allclose(values * 20, (values * 20).round())
    is_slow = changes.quantile(0.95) <= 3 and changes.mean() < 0.4 * values.std()
    return bool(values.between(-40, 45).all() and values.nunique() > 3 and is_coarse and is_slow)


def added_up(rows: pd.DataFrame, name: str, counts: bool) -> pd.DataFrame:
    """One series for each meter. One that its labels don't name is called `name`."""
    labels = rows["entity"].cat
    meters = [label.partition(CHANNEL)[0] if CHANNEL in label else name for label in labels.categories]
    rows = rows.assign(channel=rows["entity"], entity=labelled(meters, labels.codes.to_numpy()))
    steps = rows.groupby(["at", "entity"], observed=True)["load"]
    sums = steps.sum(min_count=1)
    if counts:  # without one of its registers, the sum would seem to start again
        present = steps.count()
        sums = sums.where(present == present.groupby("entity", observed=True).transform("max"))
    return sums.reset_index()


def one_section(rows: pd.DataFrame, sheet: Sheet, reading: Reading) -> pd.DataFrame:
    """Of tables in one file that cover the same times, the one that holds a load rather than solar export."""
    section = pd.Series(sheet.section_of(rows["line"].to_numpy()), rows.index)
    keys = [key for key in ("wall", "entity", "issued_at") if key in rows]
    value = rows[values_of(rows)[0]]
    steps = pd.DataFrame({"section": section, "value": value}).groupby([rows[key] for key in keys], observed=True)
    if (steps.nunique() > 1).all(axis=1).mean() < 0.2:
        return rows
    by_time = value.set_axis(pd.DatetimeIndex(rows["wall"].to_numpy().view("datetime64[us]"))).groupby(section.values)
    live = [number for number, own in by_time if own.fillna(0).any() and not _is_solar(own)]
    if len(live) != 1:
        raise reading.error(
            f"it has {section.nunique()} tables for the same times; the second starts on {reading.row_word} "
            f"{sheet.sections[0]}. To read one, {option('only', f'{SECTION}=1')}. If each is an entity, "
            f"{option('entity_column', SECTION)}."
        )
    reading.note(
        f"of its tables for the same times, number {live[0]} is read; the rest are zero, or run only by daylight as "
        f"export does. To choose, {option('only', f'{SECTION}=NUMBER')}."
    )
    return rows[section == live[0]]
