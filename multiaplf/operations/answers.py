"""The user's answers to a run's questions. Once given, a question leaves the status and the report."""

from datetime import date

import pandas as pd

from multiaplf import clock
from multiaplf.domain.finding import Kind
from multiaplf.jobs import past_days, retention, rulings
from multiaplf.jobs.runner import Runner
from multiaplf.jobs.workspace import Workspace
from multiaplf.operations.status import Alert
from multiaplf.operations.watch import Watch


def rule(
    workspace: Workspace,
    entity: str,
    first: pd.Timestamp,
    last: pd.Timestamp,
    *,
    accepted: bool,
    author: str | None = None,
    reason: str | None = None,
) -> int:
    """As `rulings.rule`. A ruling answers for the loads in doubt if it reaches the latest of them."""
    hours = rulings.rule(workspace, entity, first, last, accepted=accepted, author=author, reason=reason)

    def is_answered(alert: Alert) -> bool:
        is_about_it = alert.finding in (Kind.HELD, Kind.QUARANTINED) and alert.entities == [entity]
        return is_about_it and alert.span is not None and first <= alert.span[1] <= last

    with Watch(workspace.folder) as watch:
        watch.answered(is_answered)
    return hours


def relearn(workspace: Workspace, start: date, runner: Runner | None = None) -> list[str]:
    """As `past_days.relearn`, which takes in what sources have changed from `start` on."""
    if problems := past_days.relearn(workspace, start, runner):
        return problems
    pruned = retention.last_day_pruned(workspace)
    is_earliest = pruned is not None and (start - pruned).days == 1

    def is_answered(alert: Alert) -> bool:
        if alert.finding not in (Kind.REWRITTEN, Kind.REVISED) or alert.span is None:
            return False
        return is_earliest or start <= clock.local_day(pd.Timestamp(alert.span[0]), workspace.settings.timezone)

    with Watch(workspace.folder) as watch:
        watch.answered(is_answered)
    return []
