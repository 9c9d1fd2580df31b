"""The scorecard as a frame."""

from typing import Literal, get_args

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from multiaplf.errors import InputError
from multiaplf.scorecard.chance import CHANCE, diebold_mariano, overlap
from multiaplf.settings import Settings
from multiaplf.settings.base import suggestion
from multiaplf.settings.schema import NAIVE
from multiaplf.store import Connection
from multiaplf.store.results import contests
from multiaplf.store.results.contests import Sample

By = Literal["month", "entity", "lead"]

SCOPES = ("entities", "total", "groups")
_MONEY = ["cost", "their_cost", "saved", "cost_at_mean", "unpriced"]
_DAILY = ["daily", "their_daily"]
_MOST_ENTITIES_WITH_NO_RIVAL = 200  # with more, `skill` says enough of seasonal-naive at a fraction of the cost


def is_worth_a_runs_time(settings: Settings, entity_count: int) -> bool:
    return entity_count <= _MOST_ENTITIES_WITH_NO_RIVAL or not {*settings.models} <= {settings.model, NAIVE}


def scorecard(
    connection: Connection, settings: Settings, sample: Sample, against: str | None = None, by: str | None = None
) -> pd.DataFrame:
    """A row for each rival, the strongest first, and each scope; or for each entity, month or lead too."""
    return with_daily_errors(connection, settings, sample, against, by).drop(columns=_DAILY)


def with_daily_errors(
    connection: Connection, settings: Settings, sample: Sample, against: str | None = None, by: str | None = None
) -> pd.DataFrame:
    """`daily` and `their_daily` hold each origin's share of the two errors."""
    check_split(by)
    rivals = _rivals(connection, settings, sample, against)
    rows = _worth_showing(contests.contests(connection, settings, sample, rivals, by or ""), by)
    if not settings.costs and rows["cost"].isna().all():
        rows = rows.drop(columns=_MONEY)
    # A cycle that is no longer set had a horizon like the main one's.
    days = overlap(next((cycle for cycle in settings.cycles if cycle.name == sample.cycle), settings.main))
    pairs = zip(rows["daily"], rows["their_daily"], strict=True)
    rows["p"] = np.array([diebold_mariano(ours - theirs, days) for ours, theirs in pairs], float)
    rows["undated"] = _undated(rows)
    rows["days"] = rows["daily"].map(len).astype(int)
    rows["gain"] = 1 - rows["error"] / rows["their_error"].where(rows["their_error"] > 0)
    rows["verdict"] = _verdicts(rows)
    return _in_order(rows, by)


def _undated(rows: pd.DataFrame) -> pd.Series:
    """A sum may be made of the entities' forecasts, and then shares their doubt."""
    undated, is_sum = rows["undated"], rows["is_sum"]
    of_entities = undated.where(~is_sum, 0).groupby([rows["against"], rows["part"]]).transform("max")
    return np.maximum(undated, of_entities.where(is_sum, 0))


def _verdicts(rows: pd.DataFrame) -> NDArray[np.str_]:
    first_that_holds = {
        "no shared steps": rows["days"] == 0,
        "too few days": rows["p"].isna(),
        "may be chance": rows["p"] >= CHANCE,
        "ours is better": rows["error"] < rows["their_error"],
    }
    return np.select(list(first_that_holds.values()), list(first_that_holds), "theirs is better")


def check_split(by: str | None) -> None:
    if by and by not in get_args(By):
        raise InputError(f"A scorecard can't be split by '{by}'. Choose one of: {', '.join(get_args(By))}.")


def _rivals(connection: Connection, settings: Settings, sample: Sample, against: str | None) -> list[str]:
    """An outside forecast that was never out in time has no rows, and must still be told of."""
    names = sorted({*sample.rivals(connection), *(source.name for source in settings.outside_forecasts)})
    if against is not None and against not in names:
        raise InputError(
            f"There is no other forecast '{against}'.{suggestion(against, names)} The others are: {', '.join(names)}."
        )
    return [against] if against else names


def _worth_showing(rows: pd.DataFrame, by: str | None) -> pd.DataFrame:
    """Without the total of a lone entity, and the scopes that a rival was never meant for."""
    if by == "entity":
        return rows
    if rows.loc[rows["scope"] == "entities", "entities"].max() == 1:
        is_offered = rows["hours"] + rows["late"] > 0
        has_entity = (is_offered & (rows["scope"] == "entities")).groupby(rows["against"]).transform("any")
        rows = rows[(rows["scope"] != "total") | ~has_entity]
    is_meant = (rows["hours"] + rows["late"] > 0).groupby([rows["against"], rows["scope"]]).transform("any")
    is_absent = ~is_meant.groupby(rows["against"]).transform("any")
    return rows[is_meant | (is_absent & (rows["scope"] == "entities"))].copy()


def _in_order(rows: pd.DataFrame, by: str | None) -> pd.DataFrame:
    rows["scope_place"] = rows["is_sum"] if by == "entity" else rows["scope"].map(SCOPES.index)
    if by == "lead":
        rows["part"] = rows["part"].astype(int)
    leading = rows[rows["scope_place"] == rows.groupby("against")["scope_place"].transform("min")]
    rows["strength"] = rows["against"].map(leading.groupby("against")["gain"].mean())
    rows = rows.sort_values(["strength", "against", "scope_place", "scope", "part"], ignore_index=True)
    keys = {"scope": "entity" if by == "entity" else "scope"}  # with the names that they are shown under
    if by in ("month", "lead"):
        keys["part"] = by
    front = ["against", *keys, "days", "hours", "lacking", "error", "their_error", "gain", "p", "verdict"]
    back = rows.columns.drop([*front, "part", "is_sum", "entities", "scope_place", "strength"], errors="ignore")
    return rows[[*front, *back]].rename(columns=keys)
