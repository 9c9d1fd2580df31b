"""What a backfill has done of the days that it was asked for."""

import logging
from dataclasses import dataclass
from datetime import date
from itertools import groupby

import pandas as pd

from multiaplf import clock
from multiaplf.domain.finding import Finding
from multiaplf.jobs import past_days
from multiaplf.jobs.folding.runner import Runner
from multiaplf.jobs.workspace import Workspace
from multiaplf.store.results import issued, scores

_DONE, _DONE_BEFORE = "backfilled", "already backfilled"

log = logging.getLogger("multiaplf")


@dataclass(frozen=True)
class BackfillAccount:
    start: date
    end: date
    stretches: list[tuple[date, date, str]]  # of the main cycle's days, each with what became of it
    findings: list[Finding]
    scores: pd.DataFrame  # by entity or sum

    @property
    def is_partial(self) -> bool:
        return any(fate not in (_DONE, _DONE_BEFORE) for _, _, fate in self.stretches)

    @property
    def sentences(self) -> list[str]:
        return [f"{first}{f' to {last}' if last > first else ''}: {fate}." for first, last, fate in self.stretches]


def backfill(workspace: Workspace, start: date, end: date, runner: Runner | None = None) -> BackfillAccount:
    plans = past_days.backfill(workspace, start, end, runner)
    main, today = workspace.settings.main, workspace.settings.main.day_of(pd.Timestamp.now("UTC"))
    with workspace.journal.reading() as connection:
        versions = issued.versions(connection, main.origin(start), main.origin(end), superseded=True)
    forecast = {version.day for version in versions if version.kind == "backfill"}
    planned, first = {day for plan in plans for day in plan.kinds}, min(forecast, default=date.max)

    def fate(day: date) -> str:
        if day in forecast:
            return _DONE if day in planned else _DONE_BEFORE
        if day > today:
            return "left out, as still to come"
        return f"left out, for lack of {'any load by then' if day < first else 'recent loads'}"

    runs = [(list(days), own) for own, days in groupby(clock.days_between(start, end), fate)]
    with workspace.store.scored() as connection:
        since, model = main.origin(start), workspace.settings.published_model
        scored = scores.recent_and_usual(connection, model, since, since, main.origin(end) + clock.HOUR)
    findings = list({str(finding): finding for plan in plans for finding in plan.findings}.values())
    account = BackfillAccount(start, end, [(days[0], days[-1], own) for days, own in runs], findings, scored)
    if account.is_partial:
        log.warning(" ".join(account.sentences))
    return account
