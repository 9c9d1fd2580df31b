"""Keeping the warehouse's daily metrics in step with its runs."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import datetime

import pandas as pd

from multiaplf import clock
from multiaplf.domain import MAIN
from multiaplf.settings import Settings
from multiaplf.store import sql
from multiaplf.store.inputs import inventory
from multiaplf.store.results import runs, scores
from multiaplf.store.sql import Connection, Row

_ROWS_SCORED_AT_ONCE = 1_000_000


def update_metrics(connection: Connection, after_run_id: int) -> None:
    """Score the later runs' forecasts, and those whose loads have since arrived, changed or been judged anew."""
    query = "SELECT run_id, cycle, first_origin, last_origin FROM runs WHERE run_id > ? ORDER BY run_id"
    new_runs = sql.records(connection, query, [after_run_id])
    if not new_runs:
        return
    newest = new_runs[-1]["run_id"]
    settings = runs.settings_of(connection, newest)
    due = defaultdict[str, set[datetime]](set)
    for run in new_runs:
        for cycle, origins in _origins_due(connection, settings, run).items():
            due[cycle].update(origins)

    entity_count = max(len(inventory.entities(connection)), 1)
    rows_each = entity_count * len(settings.models) * settings.main.steps_ahead
    at_once = max(_ROWS_SCORED_AT_ONCE // rows_each, 1)
    for cycle, unordered in due.items():
        origins = sorted(unordered)
        for start in range(0, len(origins), at_once):
            batch = origins[start : start + at_once]
            scores.update(connection, newest, cycle, batch[0], batch[-1])


def _origins_due(connection: Connection, settings: Settings, run: Row) -> Mapping[str, Sequence[datetime]]:
    """By cycle, those whose scores the run may have changed."""
    # Whole local days, since a forecast from a moved origin replaces another of its day.
    zone = settings.timezone
    first = clock.local_day(pd.Timestamp(run["first_origin"]), zone)
    last = clock.local_day(pd.Timestamp(run["last_origin"]), zone)
    since = clock.local_time(first, 0, zone)
    until = clock.local_time(last + clock.DAY, 0, zone)
    if run["cycle"] != MAIN:
        return {run["cycle"]: runs.origins_issued(connection, since, until).get(run["cycle"], ())}
    # Loads become usable in the main cycle's runs, so those score the updates too.
    if changed := scores.first_changed(connection, run["run_id"]):
        reach = max(cycle.hours_ahead for cycle in settings.cycles) * clock.HOUR
        since = min(since, changed - reach)
    return runs.origins_issued(connection, since, until)
