"""Running counts: a meter's register, read again and again, whose rises are the energy used."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from multiaplf.sources.files.reading import Reading, counted
from multiaplf.sources.files.stamps.dates import DAY, HOUR, MINUTE, NEARLY_A_DAY, to_the_minute

COUNT = 0
"""The `length` of a row that holds a count at an instant."""

_FEWEST_RISES = 6
_RISES_FOR_EACH_FALL = 6
_RESET = 0.25  # a count starts again below this share of where it stood
_JITTER = 1e-3  # and may step back by this share when it is rounded anew


class Kinds(NamedTuple):
    """Series by how their values move."""

    counts: list[str]
    loads: list[str]  # they go up and down
    doubtful: list[str]  # they rise nearly all the time, but have falls that nothing explains


def holds_counts(rows: pd.DataFrame) -> bool:
    return "length" in rows and bool((rows["length"] == COUNT).any())


def kinds_of(rows: pd.DataFrame, in_energy: bool) -> Kinds:
    """`in_energy` if their unit is such as kWh."""
    # Most series show in their last days that they are loads, which spares sorting a large table.
    wall = rows["wall"].to_numpy()
    loads = _loads(_moves(rows[wall > wall.max() - 3 * DAY]))
    moves = _moves(rows[~rows["entity"].isin(loads)])
    is_long = moves["span"] >= NEARLY_A_DAY
    is_uneven = moves["equal"] < 0.7 * moves["rises"]  # unlike a made-up load
    rises = moves["rises"] >= np.maximum(_FEWEST_RISES, _RISES_FOR_EACH_FALL * moves["downs"])
    is_telling = (is_long | (moves["growth"] < 0.05)) if in_energy else is_long & is_uneven
    is_count = rises & is_telling & (moves["falls"] == 0)
    is_doubtful = rises & is_long & is_uneven & (moves["falls"] > 0)
    return Kinds(list(moves.index[is_count]), loads + _loads(moves), list(moves.index[is_doubtful]))


def _loads(moves: pd.DataFrame) -> list[str]:
    return list(moves.index[(moves["downs"] >= 3) & (_RISES_FOR_EACH_FALL * moves["downs"] > moves["rises"])])


def _in_order(rows: pd.DataFrame, time: str) -> tuple[pd.DataFrame, pd.Series]:
    """Each series' values in turn, and which are glitches: single readings out of line with two that are in line."""
    rows = rows[rows["load"].notna()].sort_values(["entity", time]).drop_duplicates(["entity", time])
    counts = rows.groupby("entity")["load"]
    before = counts.shift()
    after = counts.shift(-1)
    return rows, (before <= after) & ~rows["load"].between(before, after)


def _moves(rows: pd.DataFrame) -> pd.DataFrame:
    """How each series moves from one reading to the next."""
    rows, is_glitch = _in_order(rows[["entity", "wall", "load"]], "wall")
    is_wrong = is_glitch & (rows["load"] != 0)  # some write 0 for no reading
    glitches = is_wrong.groupby(rows["entity"]).sum()
    rows = rows[~is_glitch]
    by_entity = rows.groupby("entity")
    before = by_entity["load"].shift()
    change = rows["load"] - before
    rise = change[change > 0]
    is_reset = rows["load"].between(0, _RESET * before, inclusive="left")
    moves = {
        "rises": change > 0,
        "equal": pd.Series(np.isclose(rise, rise.shift(), rtol=0.01), rise.index, float),  # to the rise before
        "resets": is_reset,
        "falls": (change < -_JITTER * before.abs()) & ~is_reset,
        "span": by_entity["wall"].diff(),
        "growth": change.abs() / before.abs().clip(lower=1e-9),
    }
    sums = pd.DataFrame(moves).groupby(rows["entity"]).sum()
    return sums.assign(downs=sums["falls"] + sums["resets"] + glitches)


def differenced(rows: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """Mean power from each count to the next."""
    if rows.sort_values("at").groupby("entity")["at"].diff().median() >= 4 * MINUTE:
        rows = rows.assign(at=to_the_minute(rows["at"].to_numpy()))
    rows, is_glitch = _in_order(rows.reset_index(drop=True), "at")
    rows = rows[~is_glitch]
    by_entity = rows.groupby("entity")
    length = by_entity["at"].shift(-1) - rows["at"]
    energy = _energy(rows["load"], by_entity["load"].shift(-1), rows["entity"])
    # Over a gap the energy is known, but not when it was used.
    usual = length.groupby(rows["entity"]).transform("median")
    is_known = energy.notna() & (length <= np.maximum(1.5 * usual, reading.grid.microseconds)) & (usual <= 1.1 * HOUR)
    if not is_known.any() and usual.min() > HOUR:
        raise reading.error("its counts are more than an hour apart. Supply hourly or finer ones.")
    if unknown := int((length.notna() & ~is_known).sum()):
        reading.note(f"the energy of {counted(unknown, 'interval')} is unknown, at a gap or where a count falls.")
    return rows.assign(load=energy * HOUR / length, length=length)[is_known].astype({"length": np.int64})


def _energy(count: pd.Series, next_count: pd.Series, entity: pd.Series) -> pd.Series:
    """NaN where it is unknown. A count that starts again has lost what was used just before."""
    rise = (next_count - count).round(9)
    large = rise.groupby(entity).transform("quantile", 0.9)
    deepest_fall = -rise.groupby(entity).transform("min")
    since_reset = next_count.where((next_count > 0) & (next_count <= 3 * large) & (next_count < _RESET * count))
    # A count that was wrong for a while leaps by as much as it falls.
    is_leap = (rise > 5 * large) & (large > 0) & np.isclose(rise, deepest_fall, rtol=0.3)
    return rise.clip(lower=0).where(rise >= -_JITTER * count.abs(), since_reset).mask(is_leap)
