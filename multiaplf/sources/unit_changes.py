"""Temperatures that change their unit: a leap that a change between °C and °F explains, and that no weather does.

In hard frost the two scales lie no further apart than the two sides of a cold front. So a lesser leap counts only if it
lasts for weeks, or if it parts two values of the same hour.
"""

from itertools import pairwise

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

_LEAP = 25.0  # °C; the sharpest fronts bring about 20 in an hour
_LESSER_LEAP = 16.0
_USUAL_CHANGE = 4.0  # and a degree more for each hour between
_HOUR = pd.Timedelta(hours=1)
NEIGHBOURS = pd.Timedelta(days=14)
_FEWEST_HOURS = 3  # fewer are a sensor's glitch
_DAY = 24
_FORTNIGHT = 14 * _DAY


def _is_change_of_unit(
    before: ArrayLike, after: ArrayLike, hours: ArrayLike, least: ArrayLike = _LESSER_LEAP
) -> NDArray[np.bool_]:
    """Of temperatures that are so many `hours` apart."""
    low = np.minimum(before, after)
    high = np.maximum(before, after)
    leap = high - low
    unexplained = np.abs((high - 32) / 1.8 - low)
    return (leap > least) & (unexplained < np.minimum(_USUAL_CHANGE + np.asarray(hours), leap / 2.5))


def in_one_unit(rows: pd.DataFrame, *, is_unit_stated: bool) -> tuple[pd.DataFrame, str | None]:
    """A batch's weather without the hours that are in another unit than its first; and the first problem."""
    if "temperature" not in rows or not rows["temperature"].max() - rows["temperature"].min() > _LESSER_LEAP:
        return rows, None
    wrong, problem = _after_leaps(rows, _LEAP if is_unit_stated else _LESSER_LEAP)
    rows = rows.drop(index=wrong)
    if "issued_at" in rows:
        is_forecast = rows["issued_at"].notna()
        astray, of_forecasts = apart_from(rows[is_forecast], rows[~is_forecast], "observed")
        rows = rows.drop(index=astray)
        problem = problem or of_forecasts
    return rows.reset_index(drop=True), problem


def _after_leaps(rows: pd.DataFrame, least: float) -> tuple[list[int], str | None]:
    """The rows that follow a lasting leap within their own series; and the first problem."""
    keys = [key for key in ("entity", "issued_at") if key in rows]
    ordered = rows.dropna(subset="temperature").sort_values([*keys, "timestamp"])
    series = ordered.groupby(keys, dropna=False).ngroup().to_numpy() if keys else np.zeros(len(ordered), int)
    by_series = ordered.groupby(series)
    hours = by_series["timestamp"].diff() / _HOUR
    leaps = pd.Series(_is_change_of_unit(by_series["temperature"].shift(), ordered["temperature"], hours, least))
    wrong = []
    problem = None
    for number in np.unique(series[leaps]):
        own = by_series.get_group(number)
        values = own["temperature"].to_numpy()
        for start, stop in _runs(values, np.flatnonzero(leaps[own.index])):
            wrong += own.index[start:stop].tolist()
            problem = problem or _problem(own.iloc[start], f"{values[start - 1]:.1f}", stop - start)
    return wrong, problem


def _runs(values: NDArray[np.float64], leaps: NDArray[np.intp]) -> list[tuple[int, int]]:
    """From each leap that lasts, to the leap back."""
    runs: list[tuple[int, int]] = []
    for start, stop in pairwise([*leaps.tolist(), len(values)]):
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


def apart_from(rows: pd.DataFrame, others: pd.DataFrame, what: str) -> tuple[pd.Index, str | None]:
    """The rows of each series that leaps from the `others` nearest to it in time; and the problem."""
    rows = rows.dropna(subset="temperature")
    others = others.dropna(subset="temperature")
    if rows.empty or others.empty:
        return rows.index[:0], None
    pairs = _paired(rows, others)
    nearest = pairs.dropna(subset="other").sort_values(["gap", "timestamp"], ascending=[True, False])
    nearest = nearest.groupby("series").head(_DAY)
    judged = nearest.groupby("series").agg(share=("leaps", "mean"), values=("temperature", "nunique"))
    astray = judged.index[(judged["share"] > 0.75) & (judged["values"] >= _FEWEST_HOURS)]
    if astray.empty:
        return rows.index[:0], None
    first = nearest[nearest["series"].isin(astray) & nearest["leaps"]].iloc[0]
    wrong = pd.Index(pairs["row"][pairs["series"].isin(astray)])
    return wrong, _problem(first, f"the {what} {first['other']:.1f}", len(wrong))


def _paired(rows: pd.DataFrame, others: pd.DataFrame) -> pd.DataFrame:
    """Each `row` with its `series`, the nearest `other` temperature, the `gap` in time, and whether it `leaps`."""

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
    gap = (pairs["timestamp"] - pairs["at"]).abs()
    hours = gap / _HOUR
    least = np.where(hours == 0, _LESSER_LEAP, _LEAP)
    return pairs.assign(
        series=pairs.groupby(["entity", "issued_at"], dropna=False).ngroup(),
        gap=gap,
        leaps=_is_change_of_unit(pairs["other"], pairs["temperature"], hours, least),
    )


def _problem(row: pd.Series, before: str, hours: int) -> str:
    whose = f" of '{row['entity']}'" if row.get("entity") else ""
    return (
        f"the temperature{whose} leaps from {before} to {row['temperature']:.1f} at "
        f"{row['timestamp']:%Y-%m-%dT%H:%MZ}, as if between °C and °F, so {hours:,} hours are not read. "
        "Supply every temperature in one unit."
    )
