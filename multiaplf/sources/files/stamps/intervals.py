"""How long each reading lasts, and the steps that readings add up to."""

from datetime import timedelta

import numpy as np
import pandas as pd

from multiaplf import clock
from multiaplf.sources.files.merging import keys_of, values_of
from multiaplf.sources.files.reading import Integers, Reading, counted
from multiaplf.sources.files.stamps.dates import DAY, HOUR, MINUTE, SECOND, to_the_minute
from multiaplf.sources.resampling import finer_resolution, step_means, too_coarse

_SETTLED_HOURS = 6  # longer readings must go on this long to be a change of length, and not a gap


def hour_of(at: Integers, timezone: str) -> Integers:
    offset = clock.hour_offset(timezone) // timedelta(microseconds=1)
    return (at - offset) // HOUR * HOUR + offset


def with_lengths(rows: pd.DataFrame, are_ends: bool, known_step: int, reading: Reading) -> pd.DataFrame:
    """Rows whose `at` is their start. Those finer than an hour gain their `length`."""
    at = rows["at"].to_numpy()
    distinct = np.sort(pd.unique(at))
    if reading.grid.per_hour > 1 and _is_short_run(distinct, known_step):
        return rows.assign(at=at - known_step if are_ends else at, length=known_step)
    if (distinct == hour_of(distinct, reading.timezone)).all():
        _check_not_coarse(distinct, reading)
        return rows.assign(at=at - HOUR) if are_ends else rows
    spacing = np.median(np.diff(distinct)) if len(distinct) > 1 else 0
    if spacing >= 5 * MINUTE - 10 * SECOND:
        at = to_the_minute(at)
        if are_ends and not ((at + MINUTE) % (5 * MINUTE)).any():
            at += MINUTE  # these ends are inclusive: 00:14, 00:59
    # An end on the hour belongs to the hour before.
    rows = rows.assign(at=at, hour=hour_of(at - 1 if are_ends else at, reading.timezone))
    rows = _without_spacers(rows.sort_values([*keys_of(rows), "at"]))
    return _measured(rows, are_ends, spacing, reading).drop(columns="hour")


def _without_spacers(rows: pd.DataFrame) -> pd.DataFrame:
    """Half-hourly values may stand in a table of quarters, every other row empty."""
    filled = rows[values_of(rows)].notna().any(axis=1)
    if filled.all():
        return rows
    hour_is_filled = filled.groupby([rows[key] for key in ("hour", *keys_of(rows))]).transform("any")
    return rows[filled | ~hour_is_filled]


def _measured(rows: pd.DataFrame, are_ends: bool, spacing: float, reading: Reading) -> pd.DataFrame:
    """`with_lengths`, by the gaps within each series. `spacing` is the usual gap between the stamps of all."""
    at = rows["at"].to_numpy()
    hour = rows["hour"].to_numpy()
    past = at - hour
    keys = keys_of(rows)
    series = rows.groupby(keys, sort=False).ngroup().to_numpy() if keys else np.zeros(len(rows), int)
    gaps = np.diff(at)
    shares = pd.Series(gaps[(np.diff(series) == 0) & (gaps > 0)]).value_counts(normalize=True)
    usual = int(shares.index[0]) if len(shares) else 0
    if reading.table == "weather" and (usual >= HOUR or not usual or shares.iloc[0] < 0.8):
        return _observations(rows, reading)
    if usual >= HOUR and spacing > HOUR / 2 and (past % HOUR != 0).mean() > 0.5:
        raise reading.error(
            f"its hourly readings straddle the hours of {reading.timezone}, starting {past[0] // MINUTE % 60} "
            f"minutes past. Use a workspace zone whose hours match, or {reading.spelling({'timezone': 'ZONE'})}."
        )
    steps = [int(gap) for gap in shares.index if HOUR % gap == 0 and gap >= min(usual, 5 * MINUTE)]
    length = _lengths(series, hour, past, min(steps, default=SECOND))
    return rows.assign(at=np.maximum(at - length, hour) if are_ends else at, length=length)


def _is_short_run(distinct: Integers, step: int) -> bool:
    """A few corrected quarter-hours may all fall on the hour. Where hours can't be meant, they are like the others."""
    is_short = step < HOUR and len(distinct) * step <= _SETTLED_HOURS * HOUR
    return is_short and not (distinct % step).any() and (len(distinct) == 1 or np.diff(distinct).min() == step)


def _check_not_coarse(distinct: Integers, reading: Reading) -> None:
    shortest = int(np.diff(distinct).min()) if len(distinct) > 6 else HOUR
    if shortest >= DAY - HOUR and reading.table == "loads":
        raise reading.error("its readings are a day or more apart. Supply hourly or finer readings.")
    if shortest > HOUR:
        reading.note(f"readings are {shortest // HOUR} or more hours apart; the hours between them stay empty.")


def _observations(rows: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """Of weather reports at odd times, one for each hour: the one nearest to the routine minute."""
    rows = rows[rows["temperature"].notna()]
    past = rows["at"] - rows["hour"]
    routine = int(past.mode().iloc[0]) if len(rows) else 0
    nearest = rows.iloc[np.argsort((past - routine).abs().to_numpy(), kind="stable")]
    reading.note(f"each hour takes its report nearest to {routine // MINUTE} minutes past.")
    kept = nearest.drop_duplicates(["hour", *keys_of(rows)]).sort_index()
    return kept.assign(at=kept["hour"])


def _lengths(series: Integers, hour: Integers, past: Integers, finest: int) -> Integers:
    """Readings are as long as their hour's stamps show, unless the hours around it show that some are missing."""
    opens = np.r_[True, (np.diff(hour) != 0) | (np.diff(series) != 0)]  # the first row of a series in an hour
    firsts = np.flatnonzero(opens)
    own = pd.Series(np.maximum(np.gcd(np.gcd.reduceat(past, firsts), HOUR), finest))
    owner = series[firsts]
    run = ((own != own.shift()) | np.r_[True, np.diff(owner) != 0]).cumsum()
    settled = own.where(run.groupby(run).transform("size") >= _SETTLED_HOURS)
    around = settled.groupby(owner).ffill().groupby(owner).bfill().fillna(own.groupby(owner).cummin())
    return np.minimum(own, around).to_numpy(dtype=np.int64)[opens.cumsum() - 1]


def without_coarse(rows: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """Loads must be as fine as the resolution: spreading a longer reading would invent its shape."""
    grid = reading.grid
    if reading.table != "loads":
        return rows
    length = rows["length"].to_numpy() if "length" in rows else np.full(len(rows), HOUR)
    has_load = rows["load"].notna().to_numpy()
    coarse = (length > grid.microseconds) & has_load
    if coarse.any():
        first, last = (clock.local_day(clock.stamp(at), grid.timezone) for at in rows["at"][coarse].agg(["min", "max"]))
        cause = f"from {first} to {last} {too_coarse(length[coarse].max() / MINUTE, grid, reading.spelling)}"
        if coarse[has_load].all():
            raise reading.error(cause)
        reading.doubt(reading.error(cause))
    elif has_load.any() and (remedy := finer_resolution(length[has_load].max() / MINUTE, grid, reading.spelling)):
        reading.note(f"readings are combined into {grid.noun}s. {remedy}")
    return rows[length <= grid.microseconds]


def at_resolution(rows: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """A row for each step. Energy has been turned into mean power, so an hour's value is also the hour's energy."""
    grid = reading.grid
    if "length" not in rows:
        if grid.per_hour == 1:
            return rows
        rows = rows.assign(length=HOUR)
    steps = step_means(rows, grid, keys_of(rows), values_of(rows))
    partial = steps["partial"]
    if partial.any():
        reading.note(
            f"{counted(int(partial.sum()), f'partial {grid.noun}')}, from "
            f"{clock.stamp(steps['at'][partial].min()):%Y-%m-%dT%H:%MZ}: readings are missing, "
            "so the value is an estimate from the rest."
        )
    return steps if reading.table == "loads" else steps.drop(columns="partial")
