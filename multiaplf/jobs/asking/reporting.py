"""A workspace's HTML report."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date, datetime, timedelta
from pathlib import Path

import pandas as pd

from multiaplf import clock, report
from multiaplf.domain.troubles import Subject
from multiaplf.errors import InputError
from multiaplf.files import clear_scratch, write_text
from multiaplf.jobs.asking import kept_reviews, results
from multiaplf.jobs.folding import bidding
from multiaplf.jobs.workspace import Workspace
from multiaplf.scorecard import scorecard
from multiaplf.scorecard.card import is_worth_a_runs_time
from multiaplf.store import Connection
from multiaplf.store.databases.locks import lock
from multiaplf.store.results import report_data, runs
from multiaplf.store.results.contests import Sample
from multiaplf.store.results.report_data import ReportData
from multiaplf.store.results.scores import LATEST

# Bounded, so that a run's cost doesn't grow with the years stored.
_SCORE_DAYS = 90
_STEP_DAYS = 28
_INDEX = "report/index.html"


def refresh(
    workspace: Workspace,
    attention: Sequence[str],
    path: Path | None = None,
    *,
    answered: Sequence[Subject] = (),
    by_hand: bool = False,
) -> Path:
    """Write the report atomically, by default as report/index.html. By hand, it spends longer on past days' reviews."""
    target = path or workspace.folder / _INDEX
    report.check_path(target)
    with workspace.warehouse.reading() as connection:
        data = _read(workspace, connection, by_hand=by_hand)
        newest = runs.newest_origins(connection).values()
    grace = timedelta(minutes=workspace.settings.operations.grace_minutes)
    due = workspace.settings.origin_after(max([pd.Timestamp.now("UTC") - grace, *newest]))
    page = _render(workspace, data, attention, due, answered, by_hand=by_hand)
    if path:
        write_text(path, page)
        return path
    with lock(workspace.folder, "report"):
        clear_scratch(workspace.report_folder)
        write_text(target, page)
    if data:
        kept_reviews.sweep(workspace, data)
    return target


def of_period(workspace: Workspace, start: date | None, end: date | None, path: Path | None = None) -> Path:
    """A report that ends with the last forecast issued by `end`. It never takes the place of the current one."""
    if start and end and start > end:
        raise InputError(f"--start {start} is after --end {end}. Swap them.")
    last = results.versions(workspace, start, end)[-1]
    prefix = f"{start}-" if start else ""
    target = path or workspace.report_folder / f"{prefix}to-{last.day}.html"
    report.check_path(target)
    # A day more, for the forecast that was made for the first day.
    days = (clock.local_day(last.origin, workspace.settings.timezone) - start).days + 1 if start else None
    with workspace.warehouse.reading() as connection:
        data = _read(workspace, connection, last.origin, days, by_hand=True)
    said = [f"This report ends with the forecast of {last.day}. `multiaplf report` writes the current one."]
    write_text(target, _render(workspace, data, said, by_hand=True))
    return target


def _read(
    workspace: Workspace, connection: Connection, until: datetime = LATEST, days: int | None = None, *, by_hand: bool
) -> ReportData | None:
    costs, _ = bidding.table_or_finding(workspace.settings, workspace.folder)  # its run has told of any fault

    def with_scorecard(data: ReportData) -> ReportData:
        card = scorecard(connection, workspace.settings, Sample(data.steps_since, data.origin, data.cycle, costs))
        return replace(data, scorecard=card, updates=[with_scorecard(update) for update in data.updates])

    score_days = days or _SCORE_DAYS
    step_days = days or _STEP_DAYS
    data = report_data.read(connection, until=until, score_days=score_days, step_days=step_days, of_workspace=True)
    if data and (by_hand or is_worth_a_runs_time(workspace.settings, data.entity_count)):
        return with_scorecard(data)
    return data


def _render(
    workspace: Workspace,
    data: ReportData | None,
    attention: Sequence[str],
    due: pd.Timestamp | None = None,
    answered: Sequence[Subject] = (),
    *,
    by_hand: bool,
) -> str:
    folder = workspace.folder
    parts = kept_reviews.weather_parts(workspace, data, by_hand=by_hand) if data else {}
    return report.render(
        data, workspace.settings, folder.name, attention, folder=folder, due=due, answered=answered, weather_parts=parts
    )


def update_attention(folder: Path, attention: Sequence[str], answered: Sequence[Subject] = ()) -> None:
    """In the report as it stands. That needs neither settings nor a warehouse, which may be what has failed."""
    path = folder / _INDEX
    if not path.is_file():
        return
    with lock(folder, "report"):
        before = path.read_text(encoding="utf-8")
        page = report.with_attention(before, attention, answered)
        if page != before:
            write_text(path, page)
