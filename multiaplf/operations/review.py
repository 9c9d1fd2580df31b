"""A look over one issued forecast. It reads only recent rows, so its cost doesn't grow with the years stored."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import date, timedelta

import pandas as pd

from multiaplf import clock
from multiaplf.engine.flags import MEANING, Flag
from multiaplf.jobs.workspace import Workspace
from multiaplf.models.base import PAST
from multiaplf.operations import accuracy
from multiaplf.operations.status import Alert, AlertKind, Issued, named
from multiaplf.settings import Settings
from multiaplf.store import issued, sql
from multiaplf.store.sql import Connection

_MOST_PROBLEMS, _LONGEST_PROBLEM = 5, 1000
_SCORES_SOUGHT = timedelta(days=7)
_OWN_ALERTS: dict[str, tuple[AlertKind, str]] = {
    "stale": ("stale", "The loads of {} are late, so their forecasts rest on older ones. Check the source."),
    "held": ("held", "The loads of {} are held until you rule on them. See `multiaplf quality`."),
    "old_weather": ("stale", "The weather forecast for {} is old. Check the source."),
}


@dataclass(frozen=True)
class Review:
    issued: Issued
    bands: pd.DataFrame  # entity, timestamp, mean, low, high, quality
    sums: list[str]  # the total first
    scores: pd.DataFrame  # of the latest origin that has any
    flagged: dict[str, list[str]]  # entities by quality code
    not_forecast: list[str]


def review(workspace: Workspace, version: issued.Version, bare: Issued) -> Review:
    settings, origin = workspace.settings, version.origin
    interval = {"low": version.levels.index(0.05) + 1, "high": version.levels.index(0.95) + 1}
    with workspace.warehouse.reading() as connection:

        def frame(query: str, **parameters: object) -> pd.DataFrame:
            return sql.arrow(connection, sql.statement(query), {"origin": origin, **parameters}).to_pandas()

        sums = list(issued.members(connection, version))
        bands = frame("forecast_bands", run_id=version.run_id, **interval)
        entities = set(bands["entity"].unique()) - set(sums)
        not_forecast = _not_forecast(connection, settings, bare.day, entities)
        scores = frame("latest_scores", since=origin - _SCORES_SOUGHT)
        recent = accuracy.recent_scores(connection, settings, bare.day)
        [freshness] = sql.records(
            connection, sql.statement("freshness"), {"origin": origin, "since": origin - PAST * clock.STEP}
        )
    flagged = _flagged(bands[~bands["entity"].isin(sums)])
    found = {
        "entities": len(entities),
        "quality": {code: len(names) for code, names in flagged.items()},
        "not_forecast": len(not_forecast),
        "accuracy": accuracy.summary(recent[~recent.index.isin(sums)]),
        "alerts": _alerts(version.problems, flagged, not_forecast) + accuracy.drift(recent, sums),
    }
    return Review(bare.model_copy(update=found | freshness), bands, sums, scores, flagged, not_forecast)


def _not_forecast(connection: Connection, settings: Settings, day: date, forecast: set[str]) -> list[str]:
    """Active entities without a forecast, which the settings name or a source has lately listed."""
    known = set(sql.value(connection, "SELECT list(entity) FROM entities") or ())
    expected = set(settings.entities)
    if known - forecast - expected:
        origin = settings.origin(day)
        listed = "SELECT list(DISTINCT entity) FROM loads WHERE timestamp >= ? AND known_at <= ?"
        expected.update(sql.value(connection, listed, [origin - PAST * clock.STEP, origin]) or ())
    return [name for name in sorted(expected - forecast) if settings.entity(name).is_active(day)]


def _flagged(bands: pd.DataFrame) -> dict[str, list[str]]:
    names: dict[str, set[str]] = defaultdict(set)
    degraded = bands.loc[bands["quality"] != "ok", ["entity", "quality"]].drop_duplicates()
    for entity, quality in degraded.itertuples(index=False):
        for code in quality.split(";"):
            names[code].add(entity)
    return {code: sorted(names[code]) for code in sorted(names)}


def _alerts(problems: list[str], flagged: dict[str, list[str]], not_forecast: list[str]) -> list[Alert]:
    messages = [problem[:_LONGEST_PROBLEM] for problem in problems[:_MOST_PROBLEMS]]
    if len(problems) > _MOST_PROBLEMS:
        messages.append(f"{len(problems) - _MOST_PROBLEMS:,} more problem(s) are in the run's log.")
    if not_forecast:
        messages.append(
            f"There is no forecast for {named(not_forecast)}, for lack of any usable load, and the total leaves them "
            "out. Supply their loads, or set their active dates."
        )
    alerts = [Alert(kind="degraded", message=message) for message in messages]
    for code, names in flagged.items():
        if code in _OWN_ALERTS:
            kind, message = _OWN_ALERTS[code]
            alerts.append(Alert(kind=kind, message=message.format(named(names))))
        elif not (code.endswith("_problem") and problems):  # the problem itself says more
            message = f"The forecast for {named(names)} is flagged {code}. {MEANING[Flag[code.upper()]]}"
            alerts.append(Alert(kind="degraded", message=message))
    return alerts
