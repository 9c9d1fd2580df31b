"""Keeping the warehouse's daily metrics in step with its runs."""

from collections import defaultdict
from datetime import datetime, timedelta

import pandas as pd

from multiaplf import clock
from multiaplf.store import sql
from multiaplf.store.inputs import inventory
from multiaplf.store.results import runs, scores
from multiaplf.store.sql import Connection

_ROWS_SCORED_AT_ONCE = 1_000_000


def update_metrics(connection: Connection, after_run_id: int) -> None:
    """Score the later runs' forecasts, and those whose loads have since arrived, changed or been judged anew."""
    query = "SELECT run_id, cycle, first_origin, last_origin FROM runs WHERE run_id > ? ORDER BY run_id"
    if not (new := sql.records(connection, query, [after_run_id])):
        return
    newest = new[-1]["run_id"]
    settings, due = runs.settings_of(connection, newest), defaultdict[str, set[datetime]](set)
    zone, reach = settings.timezone, max(cycle.hours_ahead for cycle in settings.cycles) * clock.HOUR
    for run in new:
        # Whole local days, since a forecast from a moved origin replaces another of its day.
        first, last = (clock.local_day(pd.Timestamp(run[end]), zone) for end in ("first_origin", "last_origin"))
        since, until = clock.local_time(first, 0, zone), clock.local_time(last + timedelta(days=1), 0, zone)
        # Loads become usable in the main cycle's runs, so those score the updates too.
        is_main = run["cycle"] == settings.main.name
        if is_main and (changed := scores.first_changed(connection, run["run_id"])):
            since = min(since, changed - reach)
        for cycle, origins in runs.origins_issued(connection, since, until).items():
            if is_main or cycle == run["cycle"]:
                due[cycle].update(origins)
    rows_each = max(len(inventory.entities(connection)), 1) * len(settings.models) * settings.main.steps_ahead
    count = max(_ROWS_SCORED_AT_ONCE // rows_each, 1)
    for cycle, unordered in due.items():
        origins = sorted(unordered)
        for start in range(0, len(origins), count):
            span = origins[start : start + count]
            scores.update(connection, newest, cycle, span[0], span[-1])
