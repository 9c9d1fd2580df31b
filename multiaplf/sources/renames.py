"""Who is who: entities that a source has renamed, and names that only look alike.

Left as two, a renamed entity counts twice in the total. But strangers' loads can be very like each other, so two names
are taken for one entity only where they share equal readings. Of any other likeness the user is asked.
"""

import json
import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from multiaplf.domain.finding import Finding, Kind
from multiaplf.domain.remedies import merge_or_separate
from multiaplf.errors import InputError
from multiaplf.settings import Settings

Fetch = Callable[[Sequence[str], pd.Timestamp, pd.Timestamp], pd.DataFrame]
"""The loads of those entities from one moment to another: timestamp, entity, load; each key once."""

_DAY = pd.Timedelta(days=1)
_WEEK = pd.Timedelta(days=7)
_OUTLIVES = pd.Timedelta(hours=20)  # a name that goes on this much longer than another
_FEWEST_SHARED = 12  # steps
_ALIKE = 0.35  # the mean difference between two usual days, as a share of the load
_MOST_AT_ONCE = 2_000  # more names than this that stop and start at one time are a portfolio's turnover


@dataclass
class Successions:
    """Each new name's old one."""

    renames: dict[str, str] = field(default_factory=dict)
    lookalikes: dict[str, str] = field(default_factory=dict)


def find(spans: pd.DataFrame, fetch: Fetch, settings: Settings) -> Successions:
    """The names that start as others stop.

    `spans` has a row for each entity: its `first` and `last` loads' starts, and the numbers of the pulls that brought
    those, `first_pull` and `last_pull`. An entity with a table of settings succeeds none, and one with an
    `active_until` has no successor.
    """
    retired = [name for name, entity in settings.entities.items() if entity.active_until]
    is_behind = (spans["last"] < spans["last"].max()) | (spans["last_pull"] < spans["first_pull"].max())
    stopped = spans[is_behind].drop(retired, errors="ignore")
    is_late = (spans["first"] > spans["first"].min()) | (spans["first_pull"] > spans["first_pull"].min())
    started = spans[is_late].drop(list(settings.entities), errors="ignore")
    renames: dict[str, str] = {}
    lookalikes: dict[str, str] = {}
    for last, olds in stopped.groupby("last"):
        news = started[(started["first"] <= last + _DAY) & (started["last"] >= last)]
        pairs = _possible_pairs(olds, news.drop(list(renames), errors="ignore"), last)
        if pairs.empty:
            continue
        rows = fetch(sorted({*pairs["old"], *pairs["new"]}), last - _WEEK, last + _WEEK)
        loads = rows.pivot(index="timestamp", columns="entity", values="load")
        renames |= _only_matches(_measured(pairs, loads, _share_unequal))
        is_open = ~pairs["new"].isin(renames) & ~pairs["old"].isin(renames.values())
        takes_over = pairs["first_new"] > last - _DAY
        closest = _measured(pairs[is_open & takes_over], loads, _unlikeness).drop_duplicates("new")
        lookalikes |= dict(zip(closest["new"], closest["old"], strict=True))
    return Successions({new: _first_name(new, renames) for new in renames}, lookalikes)


def _possible_pairs(olds: pd.DataFrame, news: pd.DataFrame, last: pd.Timestamp) -> pd.DataFrame:
    """In each, the new name is the younger, and has outlived the old."""
    # Most entities are older than any that stopped, or merely came with the same pull.
    news = news[(news["first"] > olds["first"].min()) | (news["first_pull"] > olds["first_pull"].min())]
    news = news[(news["last"] > last) | (news["first_pull"] > olds["last_pull"].min())]
    if len(olds) * len(news) > _MOST_AT_ONCE**2:
        return pd.DataFrame()
    pairs = olds.reset_index(names="old").merge(news.reset_index(names="new"), how="cross", suffixes=("", "_new"))
    follows = pairs["first_new"] > last
    came_later = pairs["first_pull_new"] > pairs["last_pull"]
    came_together = pairs["first_pull_new"] == pairs["first_pull"]
    starts_later = pairs["first_new"] > pairs["first"]
    is_younger = (pairs["first_pull_new"] > pairs["first_pull"]) | (came_together & starts_later)
    has_outlived = pairs["last_new"] >= last + _OUTLIVES
    return pairs[follows | (is_younger & (came_later | has_outlived))]


def _measured(
    pairs: pd.DataFrame, loads: pd.DataFrame, difference: Callable[[pd.DataFrame, pd.Series], pd.Series]
) -> pd.DataFrame:
    """The pairs that have a `difference`, the closest first."""
    differences = pd.Series(np.nan, pairs.index)
    for new, own in pairs[pairs["new"].isin(loads.columns)].groupby("new"):
        differences[own.index] = difference(loads.reindex(columns=own["old"]), loads[new]).to_numpy()
    return pairs.assign(difference=differences).dropna(subset="difference").sort_values("difference")


def _only_matches(pairs: pd.DataFrame) -> dict[str, str]:
    """A name that shares its readings with two others proves nothing."""
    alone = pairs[~pairs.duplicated("old", keep=False) & ~pairs.duplicated("new", keep=False)]
    return dict(zip(alone["new"], alone["old"], strict=True))


def _share_unequal(olds: pd.DataFrame, new: pd.Series) -> pd.Series:
    """Of the steps that both have; missing unless they are the same, varying load."""
    shared = olds.notna().mul(new.notna(), axis=0)
    unequal = (olds.sub(new, axis=0).abs().gt(1e-6 * new.abs(), axis=0)).sum() / shared.sum()
    return unequal.where((shared.sum() >= _FEWEST_SHARED) & (unequal < 0.1) & (olds.where(shared).nunique() > 2))


def _unlikeness(olds: pd.DataFrame, new: pd.Series) -> pd.Series:
    """How the new name's usual day differs from each old one's; missing if by too much."""
    hour = new.index.hour
    by_hour = olds.groupby(hour).mean().sub(new.groupby(hour).mean(), axis=0)
    difference = by_hour.abs().mean() / new.abs().mean()
    return difference.where(difference <= _ALIKE)


def _first_name(name: str, renames: Mapping[str, str]) -> str:
    """An entity may have been renamed more than once."""
    for _ in renames:
        name = renames.get(name, name)
    return name


def in_rows(rows: pd.DataFrame, settings: Settings) -> Successions:
    """`find`, for loads in memory. A column `pull` says in which order they came."""
    rows = rows.loc[rows["load"].notna()]
    by_entity = rows.groupby("entity")
    spans = by_entity["timestamp"].agg(first="min", last="max").rename(index=str)
    spans[["first_pull", "last_pull"]] = by_entity["pull"].agg(["min", "max"]).to_numpy() if "pull" in rows else 0

    def fetch(names: Sequence[str], since: pd.Timestamp, until: pd.Timestamp) -> pd.DataFrame:
        near = rows[rows["timestamp"].between(since, until) & rows["entity"].isin(names)]
        return near.astype({"entity": "str"}).drop_duplicates(["timestamp", "entity"], keep="last")

    return find(spans.set_axis(spans.index.astype("str")), fetch, settings)


def findings(found: Successions, settings: Settings) -> list[Finding]:
    def alias(old: str, new: str) -> str:
        return aliases_line(old, [*settings.entity(old).aliases, new])

    renamed = [
        Finding(
            Kind.RENAMED,
            f"'{new}' carries on the loads of '{old}', so it is taken as a new name and counted once, as '{old}'. "
            f"To confirm that, add {alias(old, new)} to the settings. "
            f"If it is another entity, add [entities.{_key(new)}].",
            (old,),
            evidence={"new": new},
            remedies=merge_or_separate(old, new),
        )
        for new, old in sorted(found.renames.items())
    ]
    return renamed + [
        Finding(
            Kind.LOOKALIKE,
            f"'{new}' starts as '{old}' stops, with a like load but no readings in common, so they are two entities "
            f"and both count in the total. If it is a new name, add {alias(old, new)} to the settings. "
            f"If it is another entity, add [entities.{_key(new)}].",
            (old, new),
            evidence={"new": new},
            remedies=merge_or_separate(old, new),
        )
        for new, old in sorted(found.lookalikes.items())
    ]


def refuse_misspelled_parents(entities: Collection[str], settings: Settings) -> None:
    """A parent without a meter is a sum of its children, so a meter under another spelling would count them twice."""
    hierarchy = settings.hierarchy
    unmetered = {_letters(parent): parent for parent in hierarchy.parents.difference(entities)}
    if not unmetered:
        return
    for name in entities:
        parent = unmetered.get(_letters(name))
        if parent and parent not in hierarchy.ancestors(name):
            raise InputError(
                f"The settings name the parent '{parent}', which has no loads. Did you mean '{name}', which has? "
                "Spell the parent as the loads do or, if it is another node, give it a name that is less alike."
            )


def _letters(name: str) -> tuple[str, ...]:
    """'Sub 1', 'sub_01' and 'Sub1' are spelled alike, but 'Sub 1.1' and 'Sub 11' are not."""
    joined = re.sub(r"(?<!\d)[\W_]+|[\W_]+(?!\d)", "", name.casefold())
    return tuple(part.lstrip("0") for part in re.findall(r"\d+|[^\W\d_]+", joined))


def aliases_line(name: str, aliases: Iterable[str]) -> str:
    return f"[entities.{_key(name)}] aliases = {json.dumps(list(aliases), ensure_ascii=False)}"


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else json.dumps(name, ensure_ascii=False)
