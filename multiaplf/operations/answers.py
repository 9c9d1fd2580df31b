"""The user's answers to a run's questions. Once given, a question leaves the status and the report."""

from collections.abc import Callable, Collection
from datetime import date

import pandas as pd

from multiaplf import clock
from multiaplf.domain.finding import Finding, Kind
from multiaplf.jobs import past_days, retention
from multiaplf.jobs.entering import entities, rulings
from multiaplf.jobs.folding.runner import Runner
from multiaplf.jobs.workspace import Workspace
from multiaplf.operations.judging.status import read_status
from multiaplf.operations.watch import Watch
from multiaplf.store.results import findings

_OF_NAMES = (Kind.RENAMED, Kind.LOOKALIKE)
_OF_PRESENCE = (Kind.JOINED, Kind.SILENT)


def rule(
    workspace: Workspace,
    entity: str,
    first: pd.Timestamp,
    last: pd.Timestamp,
    *,
    accepted: bool,
    author: str | None,
    reason: str | None,
) -> int:
    """As `rulings.rule`. A ruling answers for the loads in doubt if it reaches the latest of them."""
    hours = rulings.rule(workspace, entity, first, last, accepted=accepted, author=author, reason=reason)

    def is_answered(finding: Finding) -> bool:
        is_about_it = finding.kind in (Kind.HELD, Kind.QUARANTINED) and finding.entities == (entity,)
        return is_about_it and finding.span is not None and first <= finding.span[1] <= last

    _strike_off(workspace, is_answered)
    return hours


def relearn(workspace: Workspace, start: date, runner: Runner | None = None) -> list[str]:
    """As `past_days.relearn`, which takes in what sources have changed from `start` on."""
    if problems := past_days.relearn(workspace, start, runner):
        return problems
    pruned = retention.last_day_pruned(workspace)
    is_earliest = pruned is not None and (start - pruned).days == 1

    def is_answered(finding: Finding) -> bool:
        if finding.kind not in (Kind.REWRITTEN, Kind.REVISED) or finding.span is None:
            return False
        return is_earliest or start <= clock.local_day(pd.Timestamp(finding.span[0]), workspace.settings.timezone)

    _strike_off(workspace, is_answered)
    return []


def retire(workspace: Workspace, names: Collection[str], last_day: date) -> None:
    entities.configure(workspace, {name: {"active_until": last_day} for name in names})
    gone = set(names)
    _strike_off(workspace, lambda finding: finding.kind in _OF_PRESENCE and gone.issuperset(finding.entities))


def keep(workspace: Workspace, name: str, days: int) -> None:
    entities.configure(workspace, {name: {"retire_after_days": days}})
    _strike_off(workspace, lambda finding: finding.kind is Kind.SILENT and finding.entities == (name,))


def merge(workspace: Workspace, name: str, alias: str) -> None:
    entities.refuse_unknown(workspace, [alias])
    aliases = dict.fromkeys([*workspace.settings.entity(name).aliases, alias])
    entities.configure(workspace, {name: {"aliases": list(aliases)}})
    _strike_off(workspace, lambda finding: finding.kind in _OF_NAMES and finding.evidence.get("new") in (name, alias))


def separate(workspace: Workspace, name: str) -> None:
    entities.configure(workspace, {name: {}})
    _strike_off(workspace, lambda finding: finding.kind in _OF_NAMES and finding.evidence.get("new") == name)


def _strike_off(workspace: Workspace, is_answered: Callable[[Finding], bool]) -> None:
    """Of the findings of the forecast that stands."""
    if forecast := read_status(workspace.folder).forecast:
        with workspace.journal.reading() as connection:
            answered = list(filter(is_answered, findings.of_run(connection, forecast.run_id)))
        with Watch(workspace.folder) as watch:
            watch.answered(answered)
