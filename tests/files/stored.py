"""Workspaces whose sources are pulled as the daily run pulls them, without the forecast."""

import workspaces as ws

from multiaplf.jobs import daily
from multiaplf.jobs.folding.runner import Runner


def pull(workspace, number):
    """The daily job's first stages, at that day's origin. Returns what it found, in words."""
    pulls = daily._pull(workspace, workspace.settings.main, ws.day(number), Runner())
    return [finding.told(workspace.folder) for each in pulls for finding in each.findings]


def loads(workspace):
    """By (timestamp, entity)."""
    return as_dict(ws.query(workspace, "FROM latest_loads"))


def as_dict(rows):
    rows = rows.dropna(subset="load")
    return dict(zip(zip(rows["timestamp"], rows["entity"], strict=True), rows["load"], strict=True))


def write(path, rows, **how):
    path.parent.mkdir(parents=True, exist_ok=True)
    rows.to_csv(path, index=False, **how)
