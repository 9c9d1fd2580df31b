"""How long each reading lasts, and the hours that readings add up to."""

from datetime import timedelta

import numpy as np
import pandas as pd

from multiaplf import clock
from multiaplf.sources.files.dates import DAY, MINUTE, SECOND
from multiaplf.sources.files.merging import keys_of, values_of
from multiaplf.sources.files.reading import Integers, Reading, counted, option

STEP = clock.STEP_MICROSECONDS
_SETTLED_HOURS = 6  # a coarser step must last this long to be a change of step, and not a gap


def hour_of(at: Integers, timezone: str) -> Integers:
    offset = clock.grid_offset(timezone) // timedelta(microseconds=1)
    return (at - offset) // STEP * STEP + offset


def with_lengths(rows: pd.DataFrame, ending: bool, reading: Reading) -> pd.DataFrame:
    """Rows whose `at` is their start. Those finer than an hour gain their `length`."""
    at = rows["at"].to_numpy()
    distinct = np.sort(pd.unique(at))
    if (distinct == hour_of(distinct, reading.timezone)).all():
        _check_not_coarse(distinct, reading)
        return rows.assign(at=at - STEP) if ending else rows
    # Loggers stamp a few seconds late, and some ends are inclusive: 00:14:59, 00:59.
    if len(distinct) > 1 and np.median(np.diff(distinct)) >= 5 * MINUTE - 10 * SECOND:
        at = (at + MINUTE // 2) // MINUTE * MINUTE
        if ending and ((at + MINUTE) % (5 * MINUTE) == 0).all():
            at = at + MINUTE
    keys = keys_of(rows)
    rows = rows.assign(at=at, hour=hour_of(at - ending, reading.timezone)).sort_values([*keys, "at"])
    # Half-hourly values may stand in a table of quarters, every other row empty.
    filled = rows[values_of(rows)].notna().any(axis=1)
    if not filled.all():
        rows = rows[filled | ~filled.groupby([rows[key] for key in ("hour", *keys)], observed=True).transform("any")]
    at, hour = rows["at"].to_numpy(), rows["hour"].to_numpy()
    series = rows.groupby(keys, observed=True, sort=False).ngroup().to_numpy() if keys else np.zeros(len(rows), int)
    gaps = pd.Series(np.diff(at)[(np.diff(series) == 0) & (np.diff(at) > 0)]).value_counts(normalize=True)
    usual = int(gaps.index[0]) if len(gaps) else 0
    if reading.table == "weather" and (usual >= STEP or not usual or gaps.iloc[0] < 0.8):
        return _observations(rows, reading)
    if usual >= STEP and (at != hour + ending * STEP).mean() > 0.5:
        raise reading.error(
            f"its hourly readings straddle the hours of {reading.timezone}, starting {(at - hour)[0] // MINUTE % 60} "
            f"minutes past. Use a workspace zone whose hours match, or {option('timezone', 'ZONE')}."
        )
    steps = [int(gap) for gap in gaps.index if STEP % gap == 0 and gap >= min(usual, 5 * MINUTE)]
    length = _lengths(series, hour, at - hour, min(steps, default=SECOND))
    rows = rows.assign(at=np.maximum(at - length, hour) if ending else at, length=length)
    return rows.drop(columns="hour")


def _check_not_coarse(distinct: Integers, reading: Reading) -> None:
    shortest = int(np.diff(distinct).min()) if len(distinct) > 6 else STEP
    if shortest >= DAY - STEP and reading.table == "loads":
        raise reading.error("its readings are a day or more apart. Supply hourly or finer readings.")
    if shortest > STEP:
        reading.note(f"readings are {shortest // STEP} or more hours apart; the hours between them stay empty.")


def _observations(rows: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """Of weather reports at odd times, one for each hour: the one nearest to the routine minute."""
    rows = rows[rows["temperature"].notna()]
    past = rows["at"] - rows["hour"]
    routine = int(past.mode().iloc[0]) if len(rows) else 0
    nearest = rows.iloc[np.argsort((past - routine).abs().to_numpy(), kind="stable")]
    reading.note(f"each hour takes its report nearest to {routine // MINUTE} minutes past.")
    kept = nearest.drop_duplicates(["hour", *keys_of(rows)]).sort_index()
    return kept.assign(at=kept["hour"]).drop(columns="hour")


def _lengths(series: Integers, hour: Integers, past: Integers, finest: int) -> Integers:
    """Each hour's step is the one its own stamps show, unless the hours around it show that some are missing."""
    opens = np.r_[True, (np.diff(hour) != 0) | (np.diff(series) != 0)]
    firsts = np.flatnonzero(opens)
    own = pd.Series(np.maximum(np.gcd(np.gcd.reduceat(past, firsts), STEP), finest))
    owner = series[firsts]
    run = ((own != own.shift()) | np.r_[True, np.diff(owner) != 0]).cumsum()
    settled = own.where(run.groupby(run).transform("size") >= _SETTLED_HOURS)
    around = settled.groupby(owner).ffill().groupby(owner).bfill().fillna(own.groupby(owner).cummin())
    return np.minimum(own, around).to_numpy(dtype=np.int64)[opens.cumsum() - 1]


def hourly(rows: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """Time-weighted means for each hour. Energy has been turned into power, so its mean is the hour's sum."""
    if "length" not in rows:
        return rows
    values, length = values_of(rows), rows["length"].to_numpy()
    keys = [pd.Series(hour_of(rows["at"].to_numpy(), reading.timezone), rows.index, name="at")]
    keys += [rows[key] for key in keys_of(rows)]
    weights = rows[values].notna().mul(length / length.min(), axis=0)
    covered = weights.groupby(keys, observed=True).sum()
    hours = (rows[values] * weights).groupby(keys, observed=True).sum() / covered.where(covered > 0)
    share = covered[values[0]] * length.min() / STEP
    partial = (share > 0) & (share < 0.999)
    if partial.any():
        first = pd.Timestamp(partial[partial].index.get_level_values("at").min(), unit="us")
        reading.note(
            f"{counted(int(partial.sum()), 'partial hour')}, from {first:%Y-%m-%dT%H:%M}Z: readings are missing, "
            "so the value is an estimate from the rest."
        )
    return (hours.assign(partial=partial) if reading.table == "loads" else hours).reset_index()
