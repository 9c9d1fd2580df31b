"""What a backfill has done of the days that it was asked for."""

import logging
from dataclasses import dataclass
from datetime import date
from itertools import groupby
from typing import NamedTuple

import pandas as pd

from multiaplf import clock
from multiaplf.domain.finding import Finding
from multiaplf.jobs import past_days
from multiaplf.jobs.folding.runner import Runner
from multiaplf.jobs.workspace import Workspace
from multiaplf.store.results import issued, scores

_DONE, _DONE_BEFORE = "backfilled", "already backfilled"

log = logging.getLogger("multiaplf")


class Stretch(NamedTuple):
    """Consecutive days of the main cycle, and what became of them."""

    first: date
    last: date
    fate: str

    def __str__(self) -> str:
        until = f" to {self.last}" if self.last > self.first else ""
        return f"{self.first}{until}: {self.fate}."


@dataclass(frozen=True)
class BackfillAccount:
    start: date
    end: date
    stretches: list[Stretch]
    findings: list[Finding]
    scores: pd.DataFrame  # by entity or sum

    @property
    def is_partial(self) -> bool:
        return any(stretch.fate not in (_DONE, _DONE_BEFORE) for stretch in self.stretches)

    @property
    def sentences(self) -> list[str]:
        return list(map(str, self.stretches))


def backfill(workspace: Workspace, start: date, end: date, runner: Runner | None = None) -> BackfillAccount:
    plans = past_days.backfill(workspace, start, end, runner)
    settings = workspace.settings
    since, until = settings.main.origin(start), settings.main.origin(end)
    with workspace.journal.reading() as connection:
        versions = issued.versions(connection, since, until, superseded=True)
    with workspace.store.scored() as connection:
        scored = scores.recent_and_usual(connection, settings.published_model, since, since, until + clock.HOUR)
    stretches = _stretches(
        clock.days_between(start, end),
        forecast={version.day for version in versions if version.kind == "backfill"},
        planned={day for plan in plans for day in plan.kinds},
        today=settings.main.day_of(pd.Timestamp.now("UTC")),
    )
    findings = {str(finding): finding for plan in plans for finding in plan.findings}
    account = BackfillAccount(start, end, stretches, list(findings.values()), scored)
    if account.is_partial:
        log.warning(" ".join(account.sentences))
    return account


def _stretches(days: list[date], forecast: set[date], planned: set[date], today: date) -> list[Stretch]:
    first_forecast = min(forecast, default=date.max)

    def fate_of(day: date) -> str:
        if day in forecast:
            return _DONE if day in planned else _DONE_BEFORE
        if day > today:
            return "left out, as still to come"
        return f"left out, for lack of {'any load by then' if day < first_forecast else 'recent loads'}"

    stretches = []
    for fate, group in groupby(days, fate_of):
        alike = list(group)
        stretches.append(Stretch(alike[0], alike[-1], fate))
    return stretches
