"""Temperatures that change their unit: a leap that a change between °C and °F explains, and that no weather does.

In hard frost the two scales lie no further apart than the two sides of a cold front. So a lesser leap counts only if it
lasts for weeks, or if it parts two values of the same hour.
"""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

_LEAP, _LESSER_LEAP = 25.0, 16.0  # °C; the sharpest fronts bring about 20 in an hour
_USUAL_CHANGE = 4.0  # and a degree more for each hour between
_HOUR = pd.Timedelta(hours=1)
NEIGHBOURS = pd.Timedelta(days=14)
_FEWEST_HOURS = 3  # fewer are a sensor's glitch
_DAY = 24
_FORTNIGHT = 14 * _DAY
_REMEDY = "Supply every temperature in one unit"


def _is_change_of_unit(
    before: ArrayLike, after: ArrayLike, hours: ArrayLike, least: ArrayLike = _LESSER_LEAP
) -> NDArray[np.bool_]:
    """Of temperatures that are so many `hours` apart."""
    low, high = np.minimum(before, after), np.maximum(before, after)
    unexplained = np.abs((high - 32) / 1.8 - low)
    return (high - low > least) & (unexplained < np.minimum(_USUAL_CHANGE + np.asarray(hours), (high - low) / 2.5))


def _keys(rows: pd.DataFrame) -> list[str]:
    return [key for key in ("entity", "issued_at") if key in rows]


def in_one_unit(rows: pd.DataFrame, *, is_unit_stated: bool) -> tuple[pd.DataFrame, list[str]]:
    """A batch's weather without the hours that are in another unit than its first; and the problems."""
    if "temperature" not in rows or not rows["temperature"].max() - rows["temperature"].min() > _LESSER_LEAP:
        return rows, []
    ordered = rows.dropna(subset="temperature").sort_values([*_keys(rows), "timestamp"])
    series = ordered.groupby(_keys(rows), observed=True, dropna=False).ngroup() if _keys(rows) else ordered.index * 0
    by_series = ordered.groupby(np.asarray(series))
    least = _LEAP if is_unit_stated else _LESSER_LEAP
    hours = by_series["timestamp"].diff() / _HOUR
    leaps = pd.Series(_is_change_of_unit(by_series["temperature"].shift(), ordered["temperature"], hours, least))
    wrong, problems = [], []
    for number in np.unique(np.asarray(series)[leaps]):
        own = by_series.get_group(number)
        for start, stop in _runs(own["temperature"].to_numpy(), np.flatnonzero(leaps[own.index])):
            wrong += own.index[start:stop].tolist()
            problems.append(
                f"{_leap(own.iloc[start], own['temperature'].iloc[start - 1])}, so {stop - start:,} hours are not "
                f"read. {_REMEDY}."
            )
    rows = rows.drop(index=wrong)
    if "issued_at" in rows:
        is_forecast = rows["issued_at"].notna()
        astray, more = apart_from(rows[is_forecast], rows[~is_forecast], "observed")
        rows, problems = rows.drop(index=astray), problems + more
    return rows.reset_index(drop=True), problems[:1]


def _runs(values: NDArray[np.float64], leaps: NDArray[np.intp]) -> list[tuple[int, int]]:
    """From each leap that lasts, to the leap back."""
    runs: list[tuple[int, int]] = []
    for start, stop in zip(leaps.tolist(), [*leaps[1:].tolist(), len(values)], strict=True):
        fewest = _FEWEST_HOURS if abs(values[start] - values[start - 1]) > _LEAP else _FORTNIGHT
        if (runs and runs[-1][1] == start) or min(start, stop - start) < fewest:
            continue
        # A station's fault or a warm spell is over within days, whereas a unit stays.
        spans = (_DAY, _FORTNIGHT)
        before = [np.median(values[max(start - hours, 0) : start]) for hours in spans]
        after = [np.median(values[start : min(stop, start + hours)]) for hours in spans]
        if _is_change_of_unit(before, after, _DAY).all() and np.ptp(values[start:stop]) > 0:
            runs.append((start, stop))
    return runs


def apart_from(rows: pd.DataFrame, others: pd.DataFrame, what: str) -> tuple[pd.Index, list[str]]:
    """The rows of each series that leaps from the `others` nearest to it in time; and the problem."""
    rows, others = (frame.dropna(subset="temperature") for frame in (rows, others))
    if rows.empty or others.empty:
        return rows.index[:0], []

    def by_time(frame: pd.DataFrame) -> pd.DataFrame:
        return frame.assign(entity=frame["entity"].astype("str") if "entity" in frame else "").sort_values("timestamp")

    near = by_time(others).assign(at=others["timestamp"])[["timestamp", "entity", "at", "temperature"]]
    pairs = pd.merge_asof(
        by_time(rows).reset_index(names="row"),
        near.rename(columns={"temperature": "other"}),
        on="timestamp",
        by="entity",
        direction="nearest",
        tolerance=NEIGHBOURS,
    )
    pairs["series"] = pairs.groupby(["entity", "issued_at"], dropna=False).ngroup()
    pairs["gap"] = (pairs["timestamp"] - pairs["at"]).abs()
    hours = pairs["gap"] / _HOUR
    least = np.where(hours, _LEAP, _LESSER_LEAP)
    pairs["leaps"] = _is_change_of_unit(pairs["other"], pairs["temperature"], hours, least)
    nearest = pairs.dropna(subset="other").sort_values(["gap", "timestamp"], ascending=[True, False])
    nearest = nearest.groupby("series").head(_DAY)
    judged = nearest.groupby("series").agg(share=("leaps", "mean"), values=("temperature", "nunique"))
    astray = judged.index[(judged["share"] > 0.75) & (judged["values"] >= _FEWEST_HOURS)]
    if astray.empty:
        return rows.index[:0], []
    first, wrong = nearest[nearest["series"].isin(astray) & nearest["leaps"]].iloc[0], pairs["series"].isin(astray)
    problem = f"{_leap(first, first['other'], f'the {what} ')}, so {wrong.sum():,} hours are not read. {_REMEDY}."
    return pd.Index(pairs.loc[wrong, "row"]), [problem]


def _leap(row: pd.Series, before: float, which: str = "") -> str:
    whose = f" of '{row['entity']}'" if row.get("entity") else ""
    return (
        f"the temperature{whose} leaps from {which}{before:.1f} to {row['temperature']:.1f} at "
        f"{row['timestamp']:%Y-%m-%dT%H:%MZ}, as if between °C and °F"
    )
