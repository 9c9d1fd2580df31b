"""Workspaces whose sources are pulled as the daily run pulls them, without the forecast."""

import time

import workspaces as ws

from multiaplf.jobs import pulling
from multiaplf.jobs.runner import Runner


def pull(workspace, number, tables=("loads",)):
    """At that day's origin. Returns the problems."""
    cycle, deadline = workspace.settings.main, time.monotonic() + 600
    pulls = [
        each for table in tables for each in pulling.pull_for_run(workspace, table, cycle, ws.day(number), deadline)
    ]
    return [text for each in pulling.validate_and_store(workspace, pulls, Runner()) for text in each.batch.problems]


def loads(workspace):
    """By (timestamp, entity)."""
    return as_dict(ws.query(workspace, "FROM latest_loads"))


def as_dict(rows):
    rows = rows.dropna(subset="load")
    return dict(zip(zip(rows["timestamp"], rows["entity"], strict=True), rows["load"], strict=True))


def write(path, rows, **how):
    path.parent.mkdir(parents=True, exist_ok=True)
    rows.to_csv(path, index=False, **how)
