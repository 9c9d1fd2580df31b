"""A look over one issued forecast. It reads only recent rows, so its cost doesn't grow with the years stored."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import datetime, timedelta

import pandas as pd

from multiaplf import clock
from multiaplf.engine.flags import MEANING, Flag
from multiaplf.engine.limits import LIMIT_ALERT
from multiaplf.jobs.workspace import Workspace
from multiaplf.models.base import PAST
from multiaplf.operations import accuracy
from multiaplf.operations.questions import open_questions
from multiaplf.operations.status import Alert, AlertKind, Issued, named
from multiaplf.settings import Settings
from multiaplf.store import Connection, inventory, issued, report_data
from multiaplf.store.scores import latest_daily

_MOST_PROBLEMS, _LONGEST_PROBLEM = 5, 1000
_SCORES_SOUGHT = timedelta(days=7)
_OWN_ALERTS: dict[str, tuple[AlertKind, str]] = {
    "stale": ("stale", "The loads of {} are late, so their forecasts rest on older ones.{} Check the source."),
    "held": ("held", "The loads of {} are held, so their forecasts rest on older ones. See `multiaplf status`."),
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
    with workspace.warehouse.reading() as connection:
        sums = list(issued.members(connection, version))
        bands = issued.bands(connection, version)
        entities = set(bands["entity"].unique()) - set(sums)
        not_forecast = _not_forecast(connection, settings, version, entities | set(sums))
        scores = latest_daily(connection, origin - _SCORES_SOUGHT, origin)
        recent = accuracy.recent_scores(connection, settings, bare.day)
        flagged = _flagged(bands[~bands["entity"].isin(sums)])
        questions = open_questions(connection, workspace, flagged.get("held", []))
        last_loads = report_data.last_usable_loads(connection, flagged.get("stale", []), settings.grid.minutes, origin)
        freshness = issued.freshness(connection, origin - PAST * clock.HOUR, origin)
    found = {
        "entities": len(entities),
        "quality": {code: len(names) for code, names in flagged.items()},
        "not_forecast": len(not_forecast),
        "accuracy": accuracy.summary(recent[~recent.index.isin(sums)]),
        "questions": questions,
        "alerts": _alerts(version.problems, flagged, not_forecast, _lateness(last_loads, settings))
        + accuracy.drift(recent, sums),
    }
    return Review(bare.model_copy(update=found | freshness), bands, sums, scores, flagged, not_forecast)


def _not_forecast(connection: Connection, settings: Settings, version: issued.Version, forecast: set[str]) -> list[str]:
    """Active entities without a forecast, which the settings name or a source has lately listed."""
    expected = set(settings.entities)
    if set(inventory.entities(connection)) - forecast - expected:
        expected.update(inventory.entities_listed(connection, version.origin - PAST * clock.HOUR, version.origin))
    return [name for name in sorted(expected - forecast) if settings.entity(name).is_active(version.day)]


def _flagged(bands: pd.DataFrame) -> dict[str, list[str]]:
    names: dict[str, set[str]] = defaultdict(set)
    degraded = bands.loc[bands["quality"] != "ok", ["entity", "quality"]].drop_duplicates()
    for entity, quality in degraded.itertuples(index=False):
        for code in quality.split(";"):
            names[code].add(entity)
    return {code: sorted(names[code]) for code in sorted(names)}


def _lateness(last_loads: dict[str, datetime], settings: Settings) -> str:
    if not last_loads:
        return ""
    name = min(sorted(last_loads), key=last_loads.__getitem__)
    since = pd.Timestamp(last_loads[name] + settings.grid.step).tz_convert(settings.timezone)
    return (
        f" '{name}' has had none since {since:%Y-%m-%d %H:%M %Z}. The total's forecast still includes them, "
        "but it has no actual load or score meanwhile."
    )


def _alerts(problems: list[str], flagged: dict[str, list[str]], not_forecast: list[str], lateness: str) -> list[Alert]:
    at_risk = [Alert(kind="limit", message=problem) for problem in problems if problem.startswith(LIMIT_ALERT)]
    problems = [problem for problem in problems if not problem.startswith(LIMIT_ALERT)]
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
            alerts.append(Alert(kind=kind, message=message.format(named(names), lateness)))
        elif not (code.endswith("_problem") and problems):  # the problem itself says more
            message = f"The forecast for {named(names)} is flagged {code}. {MEANING[Flag[code.upper()]]}"
            alerts.append(Alert(kind="degraded", message=message))
    return alerts + at_risk
