"""What a table's several series are to each other, going by what their numbers do.

One may be the sum of the others. And one meter's export often has several: tariff registers, energy sent back, the
temperature outside.
"""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
import pandas as pd

from multiaplf.sources.files.columns import words
from multiaplf.sources.files.columns.entities import labelled
from multiaplf.sources.files.columns.loads import is_plain, says_load, units_in
from multiaplf.sources.files.merging import main_values
from multiaplf.sources.files.reading import Reading, listed, quoted
from multiaplf.sources.files.stamps.dates import NEARLY_A_DAY

CHANNEL = "\x1f"
"""Stands between an entity's name and its channel's, in the label of a series that is to be added to others."""

Doubt = tuple[str, list[str]]
"""A reason to think that not each series is a load of its own; and those that then are, if it shows which."""

_MOST_SERIES = 20  # no meter has more
_IS_SUM = 0.002  # totals are often rounded apart from their parts
_NEAR_SUM = 0.03  # or include losses
_MOST_PAIRED = 6  # series, of which each two are compared


def sum_of_the_others(rows: pd.DataFrame, headers: dict[str, str], reading: Reading) -> str | None:
    """Left in, such a series would be counted twice in every total."""
    count = rows["entity"].nunique()
    if count < 3:
        return None
    values = main_values(rows)
    sizes = values.groupby(rows["entity"]).median()
    named = [name for name in sizes.index if words.of(name) & words.TOTAL]
    demands = [name for name in sizes.index if words.of(headers[name]) & words.LOAD]
    if len(demands) == 1:
        named += demands
    everything = values.groupby([rows[key] for key in ("at", "issued_at") if key in rows]).transform("sum")
    for name in dict.fromkeys([*named[:3], *sizes.nlargest(1).index]):
        own = values[rows["entity"] == name].dropna()
        gap = ((everything[own.index] - 2 * own).abs() / own.abs()).quantile(0.9, interpolation="lower")
        if not gap <= _NEAR_SUM:
            continue
        # Among a few series, flat ones above all, a sum can be chance.
        may_be_chance = count <= (3 if own.nunique() > 1 else 5)
        if name in named or (gap <= _IS_SUM and not may_be_chance):
            return str(name)
        reading.leave_out(f"{quoted(name)} is near the sum of the others. If it is their total, remove it.")
    return None


def side_by_side(rows: pd.DataFrame, are_counts: bool, reading: Reading) -> pd.DataFrame | None:
    """A column for each series, by local time; None if they are too many or too short to judge."""
    if not 1 < rows["entity"].nunique() <= _MOST_SERIES or np.ptp(rows["at"].to_numpy()) < NEARLY_A_DAY:
        return None
    table = rows.pivot(index="at", columns="entity", values="load").dropna(axis=1, how="all")
    table.index = pd.DatetimeIndex(table.index.to_numpy().view("datetime64[us]"), tz="UTC").tz_convert(reading.timezone)
    return table.diff().iloc[1:].clip(lower=0) if are_counts else table


def take_turns(table: pd.DataFrame) -> bool:
    """At nearly every step just one of them runs, and they hand over again and again, unlike a renamed meter."""
    running = table.fillna(0) != 0
    running = running[running.any(axis=1)]
    is_alone = running.sum(axis=1) == 1
    handovers = np.count_nonzero(np.diff(running[is_alone].to_numpy().argmax(axis=1)))
    return bool(len(running) >= 0.8 * len(table) and is_alone.mean() >= 0.9 and handovers >= 2)


def doubts_of_names(headers: dict[str, str], of_loads: bool) -> Iterator[Doubt]:
    """Columns of loads are named alike. A name alone drops none of them, but is reason to ask."""
    names = list(headers)
    parts = [name for name in names if not words.of(name) & words.TOTAL]
    totals = [name for name in names if name not in parts]
    if parts and totals:
        yield f"{listed(totals)} may be a total, but is not the sum of the others", parts
    are_codes = all(len(name) <= 2 and not units_in([name]) for name in names)
    marked = [] if are_codes else [name for name in names if says_load(headers[name])]
    if plain := [name for name in marked if is_plain(headers[name])]:
        yield f"a name such as {quoted(plain[0])} may be that of the one load", plain if len(plain) == 1 else []
    unwanted = words.OTHER_MEASURE - words.TARIFF | (words.FORECAST if of_loads else set())
    if measures := [name for name in names if words.of(headers[name]) & unwanted]:
        yield f"{listed(measures)} may be a place, or another measure", [name for name in names if name not in measures]
    is_lone_unit = len(marked) == 1 and units_in([headers[marked[0]]])
    if len(marked) < len(names) and (2 * len(marked) >= len(names) or is_lone_unit):
        yield f"only {listed(marked)} has the name or unit of a load", marked if len(names) > 2 else []


def doubts_of_numbers(table: pd.DataFrame, headers: dict[str, str], are_columns: bool) -> Iterator[Doubt]:
    names = list(table)
    pairs = combinations(names, 2) if len(names) <= _MOST_PAIRED else ()
    for group in (names, *pairs):
        if take_turns(table[list(group)]):
            yield f"{listed(group)} take turns, as a meter's tariff registers or its import and export do", []
    others = {name: [other for other in names if other != name] for name in names}
    for name in names:
        if is_solar(table[name]) or words.of(headers[name]) & {"received", "generated"}:
            yield f"{quoted(name)} may be solar generation, or energy sent back", others[name]
    for name in names:
        if are_columns and not says_load(headers[name]):
            rest = [table[other].dropna() for other in others[name]]
            if oddity := _oddity(table[name].dropna(), rest):
                yield f"{quoted(name)} {oddity}", others[name]


def _oddity(own: pd.Series, rest: list[pd.Series]) -> str | None:
    """A few columns may be one load and some facts about it. Loads side by side are written alike."""
    if own.nunique() == 1 and own.max() % 1 == 0 and sum(other.nunique() > 1 for other in rest) == 1:
        return f"is always {own.max():.0f}, as a code or an unused register is"
    if len(rest) > 2:
        return None
    if _is_temperature(own) and not all(map(_is_temperature, rest)):
        return "moves as a temperature does"
    if own.nunique() > 10 and _decimals(own) in (1, 2) and 3 in map(_decimals, rest):
        return "has fewer decimals than the rest, as a price or a temperature has"
    return None


def _decimals(values: pd.Series) -> int:
    return next((places for places in range(4) if np.allclose(values, values.round(places), rtol=0, atol=1e-7)), 4)


def is_solar(values: pd.Series) -> bool:
    """Nothing at night, and something around most noons. A day shift is level, or rests at weekends."""
    values = values.dropna().abs()
    hour = values.index.hour
    is_noon = (hour >= 11) & (hour < 14)
    is_night = (hour >= 23) | (hour < 4)
    shines = values > 0.01 * values.max()
    if not (is_night.any() and is_noon.any()) or shines[is_night].any():
        return False
    at_weekends = shines[is_noon & (values.index.day_of_week >= 5)]
    rests = len(at_weekends) and not at_weekends.any()
    varies = values[shines].std() > 0.2 * values[shines].mean()
    return bool(shines[is_noon].mean() >= 0.5 and varies and not rests)


def _is_temperature(values: pd.Series) -> bool:
    """Within air's range, to a tenth or a quarter of a degree, and changing slowly."""
    changes = values.resample("h").mean().diff().abs()
    is_coarse = np.allclose(values * 20, (values * 20).round())
    is_slow = changes.quantile(0.95) <= 3 and changes.mean() < 0.4 * values.std()
    return bool(values.between(-40, 45).all() and values.nunique() > 3 and is_coarse and is_slow)


def added_up(rows: pd.DataFrame, name: str, are_counts: bool) -> pd.DataFrame:
    """One series for each meter. One that its labels don't name is called `name`."""
    labels = rows["entity"].cat
    meters = [label.partition(CHANNEL)[0] if CHANNEL in label else name for label in labels.categories]
    rows = rows.assign(entity=labelled(meters, labels.codes.to_numpy()))
    steps = rows.groupby(["at", "entity"])["load"]
    sums = steps.sum(min_count=1)
    if are_counts:  # without one of its registers, the sum would seem to start again
        present = steps.count()
        sums = sums.where(present == present.groupby("entity").transform("max"))
    return sums.reset_index()
