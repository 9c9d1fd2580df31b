"""The disk and the clock."""

import os
import shutil
from collections.abc import Iterable
from datetime import timedelta

import pandas as pd

from multiaplf.jobs.workspace import Workspace
from multiaplf.operations.check.line import Line, local
from multiaplf.operations.judging.status import read_status
from multiaplf.sources.services import timing

_LEAST_BYTES = 200e6
_CLOCK_TOLERANCE = timedelta(minutes=2)


def disk(workspace: Workspace) -> Line:
    """A run writes a snapshot before it deletes one, and its forecasts and scratch files take about as much again."""
    places = [workspace.folder, workspace.warehouse.path, workspace.state_folder, workspace.exports_folder]
    for place in places:
        if place.exists() and not os.access(place, os.W_OK):
            return Line("FAILED", "disk", f"{place} can't be written. Give this user the right, or run as its owner.")
    sizes = [sum(file.stat().st_size for file in folder.glob("*")) for folder in workspace.state_folder.glob("*")]
    needed = _LEAST_BYTES + 2 * max(sizes, default=0)
    free = shutil.disk_usage(workspace.folder).free
    text = f"{free / 1e9:,.1f} GB is free, and a run may need {needed / 1e9:,.1f} GB."
    return Line("ok", "disk", text) if free >= needed else Line("FAILED", "disk", f"{text} Free some space.")


def clock(workspace: Workspace, errors: Iterable[pd.Timedelta]) -> Line:
    """Of the `errors` against web servers the least counts, since a cache or a slow reply makes one seem larger."""
    settings = workspace.settings
    now = timing.now()
    last_run = read_status(workspace.folder).last_run
    text = f"It is {local(now, settings)}, and the next origin is {local(settings.origin_after(now), settings)}."
    remedy = "Set the clock, and keep it by NTP."
    error = min(errors, key=abs, default=None)
    if error is not None:
        text += f" That is {error.total_seconds():+,.0f} s from the sources' servers."
        is_right = abs(error) <= _CLOCK_TOLERANCE
        return Line("ok", "clock", text) if is_right else Line("FAILED", "clock", f"{text} {remedy}")
    if last_run and last_run.at > now + _CLOCK_TOLERANCE:
        return Line("FAILED", "clock", f"{text} The last run was later than that. {remedy}")
    return Line("note", "clock", f"{text} No server has confirmed that, so look at a clock of your own.")
