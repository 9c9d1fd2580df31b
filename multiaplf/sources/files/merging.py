"""One reading for each key: repeats and conflicts inside a table, and revisions between tables."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from multiaplf.errors import Answer
from multiaplf.sources import precedence
from multiaplf.sources.files.reading import Mask, Reading, counted, quoted
from multiaplf.sources.files.stamps.dates import HOUR, NO_TIME

BOOKKEEPING = {"at", "wall", "offset", "day", "hour", "line", "length", "entity", "issued_at"}


def keys_of(rows: pd.DataFrame) -> list[str]:
    """What identifies a reading, besides its time."""
    return [key for key in ("entity", "issued_at") if key in rows]


def values_of(rows: pd.DataFrame) -> list[str]:
    return [name for name in rows.columns if name not in BOOKKEEPING]


def main_values(rows: pd.DataFrame) -> pd.Series:
    """The loads, temperatures or means, or the first input."""
    return rows[values_of(rows)[0]]


def _shared_keys(rows: pd.DataFrame) -> Mask:
    """Which rows have the key of another. Counting in a dense array is far quicker than hashing pairs."""
    key, distinct = pd.factorize(rows["at"].to_numpy())
    size = len(distinct)
    for name in keys_of(rows):
        column = rows[name]
        codes, distinct = (column.cat.codes, column.cat.categories) if name == "entity" else pd.factorize(column)
        size *= len(distinct)
        key *= len(distinct)
        key += np.asarray(codes)
        if size > 4 * len(rows):
            key, distinct = pd.factorize(key)
            size = len(distinct)
    taken = np.zeros(size, dtype=bool)
    taken[key] = True
    if taken.sum() == len(rows):
        return np.zeros(len(rows), dtype=bool)
    return np.bincount(key)[key] > 1


def without_repeats(rows: pd.DataFrame, ways: Callable[[], list[Answer]], reading: Reading) -> pd.DataFrame:
    """Exact repeats are dropped, and so is an empty one beside a reading. Readings that disagree are all set aside.

    `ways` finds the options by which such readings would be told apart.
    """
    shared = _shared_keys(rows)
    if not shared.any():
        return rows
    keys = ["at", *keys_of(rows)]
    values = values_of(rows)
    repeats = rows[shared].drop_duplicates([*keys, *values])
    is_empty = repeats[values].isna().all(axis=1)
    repeats = repeats[~(is_empty & repeats.duplicated(keys, keep=False))]
    if dropped := int(shared.sum()) - len(repeats):
        reading.note(f"dropped {counted(dropped, 'repeated reading')}.")
    conflicting = repeats.duplicated(keys, keep=False).to_numpy()
    if conflicting.any():
        reading.set_aside(conflicting, repeats["line"].to_numpy(), partial(_conflict, repeats, reading), ways())
    return pd.concat([rows[~shared], repeats[~conflicting]]).sort_index()


def _conflict(repeats: pd.DataFrame, reading: Reading, position: int) -> str:
    keys = repeats[["at", *keys_of(repeats)]]
    alike = repeats[(keys == keys.iloc[position]).all(axis=1)]
    differing = next(name for name in values_of(alike) if alike[name].nunique(dropna=False) > 1)
    whose = f" of {quoted(alike['entity'].iloc[0])}" if "entity" in alike else ""
    when = pd.Timestamp(alike["at"].iloc[0], unit="us")
    this, other = alike[differing].iloc[:2]
    return (
        f"conflicting duplicates: the reading{whose} at {when:%Y-%m-%dT%H:%M}Z is {this:.10g} here and "
        f"{other:.10g} on {reading.row_word} {alike['line'].iloc[1]}. Keep one, or tell them apart."
    )


def merged(parts: list[pd.DataFrame], reading: Reading) -> pd.DataFrame:
    """The parts' readings together, a later part revising an earlier. They come with their `hour`, and lose it."""
    if len({"entity" in part for part in parts}) > 1:
        raise reading.error("some files name an entity or station and some don't. Make them separate sources.")
    rows = pd.concat(_aligned(parts), ignore_index=True)
    keys = keys_of(rows)
    if "length" in rows:
        # An hour restated at another step replaces the earlier readings rather than mixing with them.
        filled = rows["length"].where(main_values(rows).notna())
        latest = filled.groupby([rows[key] for key in ("hour", *keys)]).transform("last")
        rows = rows[latest.isna() | (rows["length"] == latest)]
    shared = _shared_keys(rows)
    if shared.any():
        repeats = rows[shared].groupby(["at", *keys])
        if revised := int((repeats[values_of(rows)].nunique() > 1).any(axis=1).sum()):
            reading.note(f"files disagree on {counted(revised, 'reading')}; the last by name is taken as a revision.")
        rows = pd.concat([rows[~shared], precedence.winners(rows[shared], ["at", *keys])], ignore_index=True)
    return rows.drop(columns="hour")


def _aligned(parts: list[pd.DataFrame]) -> list[pd.DataFrame]:
    """With the same bookkeeping, and the same categories of entities."""
    for name, default in (("length", HOUR), ("issued_at", NO_TIME)):
        if any(name in part for part in parts):
            parts = [part if name in part else part.assign(**{name: default}) for part in parts]
    if "entity" not in parts[0]:
        return parts
    names = sorted({name for part in parts for name in part["entity"].cat.categories})
    return [part.assign(entity=part["entity"].cat.set_categories(names)) for part in parts]
