"""A look over one issued forecast. It reads only recent rows, so its cost doesn't grow with the years stored."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta

import pandas as pd

from multiaplf import clock
from multiaplf.domain.finding import Finding, Kind
from multiaplf.jobs.workspace import Workspace
from multiaplf.models.base import PAST
from multiaplf.operations.judging import accuracy, rivals
from multiaplf.operations.judging.status import ForecastStatus, alerts, questions
from multiaplf.settings import Settings
from multiaplf.store import Connection
from multiaplf.store.inputs import inventory
from multiaplf.store.results import findings, issued
from multiaplf.store.results.scores import latest_daily

_SCORES_SOUGHT = timedelta(days=7)
_NOT_FORECAST = (
    "There is no forecast, for lack of any usable load, and the total leaves them out. "
    "Supply their loads, or set their active dates."
)


@dataclass(frozen=True)
class RunSummary:
    issued: ForecastStatus
    bands: pd.DataFrame  # entity, timestamp, mean, low, high, quality
    sums: dict[str, list[str]]  # with their members; the total first
    scores: pd.DataFrame  # of the latest origin that has any
    flagged: dict[str, list[str]]  # entities by quality code


def summarise(
    workspace: Workspace, version: issued.Version, bare: ForecastStatus, further: Sequence[Finding]
) -> RunSummary:
    """`further` findings are those that its run could not store."""
    settings = workspace.settings
    origin = version.origin
    with workspace.store.holding([version]) as connection:
        sums = issued.members(connection, version)
        bands = issued.bands(connection, version)
        entities = set(bands["entity"].unique()) - set(sums)
        not_forecast = _not_forecast(connection, settings, version, entities | set(sums))
        found = [*further, *findings.of_run(connection, version.run_id)]
        freshness = issued.freshness(connection, origin - PAST * clock.HOUR, origin)
    delay = timedelta(days=settings.load_delay // clock.HOURS_PER_DAY)  # by which scores lag
    with workspace.store.scored() as connection:
        scores = latest_daily(connection, origin - _SCORES_SOUGHT - delay, origin)
        recent = accuracy.recent_scores(connection, settings, bare.day - delay)
        card = rivals.recent_card(connection, settings, bare.day - delay, len(entities))
    if not_forecast:
        found.append(Finding(Kind.NOT_FORECAST, _NOT_FORECAST, tuple(not_forecast)))
    found += accuracy.drift(recent, sums)
    if card is not None:
        found += rivals.beaten(card, settings)
    flagged = _flagged(bands[~bands["entity"].isin(sums)])
    facts = {
        "entities": len(entities),
        "quality": {code: len(names) for code, names in flagged.items()},
        "not_forecast": len(not_forecast),
        "accuracy": accuracy.summary(recent[~recent.index.isin(sums)]) or bare.accuracy,
        "scorecard": [] if card is None else rivals.standings(card, settings),
        "alerts": alerts(found, workspace.folder),
        "questions": questions(found, workspace.folder),
    }
    return RunSummary(bare.model_copy(update=facts | freshness), bands, sums, scores, flagged)


def _not_forecast(connection: Connection, settings: Settings, version: issued.Version, forecast: set[str]) -> list[str]:
    """Active entities without a forecast, which the settings name or a source has lately listed."""
    expected = set(settings.entities)
    if set(inventory.entities(connection)) - forecast - expected:
        expected.update(inventory.entities_listed(connection, version.origin - PAST * clock.HOUR, version.origin))
    absent = [name for name in sorted(expected - forecast) if settings.entity(name).is_active(version.day)]
    last_loads = inventory.last_loads(connection, absent, version.origin) if absent else {}

    def is_retired(name: str) -> bool:
        days = settings.entity(name).retire_after_days
        return name in last_loads and version.origin - last_loads[name] >= timedelta(days=days or 0)

    return [name for name in absent if not is_retired(name)]


def _flagged(bands: pd.DataFrame) -> dict[str, list[str]]:
    names: dict[str, set[str]] = defaultdict(set)
    degraded = bands.loc[bands["quality"] != "ok", ["entity", "quality"]].drop_duplicates()
    for entity, quality in degraded.itertuples(index=False):
        for code in quality.split(";"):
            names[code].add(entity)
    return {code: sorted(names[code]) for code in sorted(names)}
