"""Entities that a source has renamed: one name stops as another starts, with the same loads.

Left as two, the old name would go on being forecast, and the total would count the load twice.
"""

import json
import re
from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from multiaplf.domain.finding import Finding, Kind
from multiaplf.settings import Settings

Fetch = Callable[[Sequence[str], pd.Timestamp, pd.Timestamp], pd.DataFrame]
"""The loads of those entities from one moment to another: timestamp, entity, load; each key once."""

_HOUR, _DAY, _WEEK = pd.Timedelta(hours=1), pd.Timedelta(days=1), pd.Timedelta(days=7)
_FEWEST_SHARED = 12  # steps
_CLOSE = 0.15  # a day's mean difference, as a share of the load
_MOST_TWINS = 2_000  # more pairs than this at one time are a portfolio's turnover


def find(spans: pd.DataFrame, fetch: Fetch, settings: Settings) -> dict[str, str]:
    """Each new name's old one.

    `spans` has a row for each entity: its `first` and `last` loads' starts, and the numbers of the pulls that brought
    those, `first_pull` and `last_pull`. An entity with a table of settings is nobody's twin, and one with an
    `active_until` has none.
    """
    retired = [name for name, entity in settings.entities.items() if entity.active_until]
    newest, last_pull = spans["last"].max(), spans["first_pull"].max()
    stopped = spans[(spans["last"] < newest) | (spans["last_pull"] < last_pull)].drop(retired, errors="ignore")
    is_late = (spans["first"] > spans["first"].min()) | (spans["first_pull"] > spans["first_pull"].min())
    started = spans[is_late].drop(list(settings.entities), errors="ignore")
    twins: dict[str, str] = {}
    for last, olds in stopped.groupby("last"):
        news = started[(started["first"] <= last + _DAY) & (started["last"] >= last)].drop(list(twins), errors="ignore")
        pairs = _possible_pairs(olds, news, last)
        if len(pairs):
            rows = fetch(sorted({*pairs["old"], *pairs["new"]}), last - 2 * _WEEK, last + 2 * _DAY)
            twins |= _matched(pairs, rows.pivot(index="timestamp", columns="entity", values="load"))
    return {new: _first_name(new, twins) for new in twins}


def _possible_pairs(olds: pd.DataFrame, news: pd.DataFrame, last: pd.Timestamp) -> pd.DataFrame:
    """In each, the new name is the younger, and has outlived the old."""
    # Most entities are older than any that stopped, or merely came with the same pull.
    news = news[(news["first"] > olds["first"].min()) | (news["first_pull"] > olds["first_pull"].min())]
    news = news[(news["last"] > last) | (news["first_pull"] > olds["last_pull"].min())]
    if len(olds) * len(news) > _MOST_TWINS**2:
        return pd.DataFrame()
    pairs = olds.reset_index(names="old").merge(news.reset_index(names="new"), how="cross", suffixes=("", "_new"))
    follows, came_later = pairs["first_new"] > last, pairs["first_pull_new"] > pairs["last_pull"]
    came_together = pairs["first_pull_new"] == pairs["first_pull"]
    is_younger = (pairs["first_pull_new"] > pairs["first_pull"]) | (
        came_together & (pairs["first_new"] > pairs["first"])
    )
    has_outlived = pairs["last_new"] >= last + _DAY - 4 * _HOUR
    return pairs.assign(follows=follows)[follows | (is_younger & (came_later | has_outlived))]


def _matched(pairs: pd.DataFrame, loads: pd.DataFrame) -> dict[str, str]:
    """The pairs that are each other's clear best match."""
    differences = pd.Series(np.inf, pairs.index)
    is_alone = pairs["follows"].sum() == 1
    for (new, follows), own in pairs.groupby(["new", "follows"]):
        if new in loads:
            olds = loads.reindex(columns=own["old"])
            found = _after(olds, loads[new], is_alone) if follows else _beside(olds, loads[new])
            differences[own.index] = found.to_numpy()
    ranked = pairs.assign(difference=differences)[differences < np.inf].sort_values("difference")
    is_clear = pd.Series(True, ranked.index)
    for side in ("old", "new"):
        rivals = ranked.groupby(side)["difference"]
        is_clear &= (rivals.cumcount() == 0) & ~(rivals.shift(-1) <= 1.5 * ranked["difference"])
    return dict(zip(ranked.loc[is_clear, "new"], ranked.loc[is_clear, "old"], strict=True))


def _beside(olds: pd.DataFrame, new: pd.Series) -> pd.Series:
    """The share of the steps that both have in which they differ; infinite unless they are the same, varying load."""
    shared = olds.notna().mul(new.notna(), axis=0)
    differing = (olds.sub(new, axis=0).abs().gt(1e-6 * new.abs(), axis=0)).sum() / shared.sum()
    is_same = (shared.sum() >= _FEWEST_SHARED) & (differing < 0.1) & (olds.where(shared).nunique() > 2)
    return differing.where(is_same, np.inf)


def _after(olds: pd.DataFrame, new: pd.Series, is_alone: bool) -> pd.Series:
    """How the new name's first day differs from the likest of each old one's last days; infinite if by too much.

    Where no other entity stops or starts, an erratic load need only be as like its past as it usually was.
    """
    first_day = new.dropna().loc[: new.first_valid_index() + _DAY]
    size = first_day.abs().mean()

    def nearest(day: pd.Series) -> pd.Series:
        earlier = (olds.reindex(day.index - days * _DAY).set_axis(day.index) for days in range(1, 8))
        return pd.DataFrame([each.sub(day, axis=0).abs().mean() for each in earlier]).min() / size

    most = _CLOSE
    if is_alone and size:
        last_day = olds.iloc[:, 0].dropna().tail(len(first_day))
        is_level = 0.6 * size < olds.iloc[:, 0].abs().mean() < size / 0.6
        most = max(_CLOSE, 1.5 * np.nan_to_num(nearest(last_day).iloc[0]) * is_level)
    differences = nearest(first_day) if size else pd.Series(np.inf, olds.columns)
    return differences.where(differences <= most, np.inf)


def _first_name(name: str, twins: Mapping[str, str]) -> str:
    """An entity may have been renamed more than once."""
    for _ in twins:
        name = twins.get(name, name)
    return name


def in_rows(rows: pd.DataFrame, settings: Settings) -> dict[str, str]:
    """`find`, for loads in memory. A column `pull` says in which order they came."""
    rows = rows.loc[rows["load"].notna()]
    spans = rows.groupby("entity", observed=True)["timestamp"].agg(first="min", last="max").rename(index=str)
    pulls = rows.groupby("entity", observed=True)["pull"].agg(["min", "max"]).to_numpy() if "pull" in rows else 0
    spans[["first_pull", "last_pull"]] = pulls

    def fetch(names: Sequence[str], since: pd.Timestamp, until: pd.Timestamp) -> pd.DataFrame:
        near = rows[rows["timestamp"].between(since, until) & rows["entity"].isin(names)]
        return near.astype({"entity": "str"}).drop_duplicates(["timestamp", "entity"], keep="last")

    return find(spans.set_axis(spans.index.astype("str")), fetch, settings)


def findings(twins: Mapping[str, str], settings: Settings) -> list[Finding]:
    return [
        Finding(
            Kind.RENAMED,
            f"'{new}' carries on the loads of '{old}', so it is taken as a new name and counted once, as '{old}'. "
            f"To confirm that, add {aliases_line(old, [*settings.entity(old).aliases, new])} to the settings. "
            f"If it is another entity, add [entities.{_key(new)}].",
            (old,),
        )
        for new, old in sorted(twins.items())
    ]


def aliases_line(name: str, aliases: Iterable[str]) -> str:
    return f"[entities.{_key(name)}] aliases = {json.dumps(list(aliases), ensure_ascii=False)}"


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else json.dumps(name, ensure_ascii=False)
