"""Delivering by hand, with the same alerts and status as in a daily run."""

from dataclasses import asdict, fields
from datetime import date
from pathlib import Path

import pandas as pd

from multiaplf.errors import InputError, MultiaplfError
from multiaplf.jobs.asking import results
from multiaplf.jobs.folding.runner import Runner
from multiaplf.jobs.sending import copies, delivering
from multiaplf.jobs.sending.delivering import Receipt
from multiaplf.jobs.workspace import SETTINGS_FILE, Workspace
from multiaplf.operations.watch import Watch
from multiaplf.settings.times import as_day


def deliver(
    workspace: Path | str = ".", day: date | str | None = None, *, again: bool = False, from_here: bool = False
) -> pd.DataFrame:
    """Send a workspace's issued forecasts to its `[[deliveries]]`, and return a row on each.

    `day` is that of the origin. By default it is the latest, and recent deliveries that failed are tried too.
    What was delivered before is not sent twice, unless `again`. If any fails, the rest are still sent, and
    `MultiaplfError` is raised. A copy of a workspace sends nothing outside its folder until `from_here` has
    once been given.
    """
    found = receipts(
        Workspace(workspace), None if day is None else as_day(day, "day"), again=again, from_here=from_here
    )
    if failed := [receipt.message for receipt in found if receipt.error]:
        raise MultiaplfError("\n".join(failed))
    return pd.DataFrame(map(asdict, found), columns=[field.name for field in fields(Receipt)]).drop(columns="error")


def receipts(workspace: Workspace, day: date | None, *, again: bool, from_here: bool) -> list[Receipt]:
    if not workspace.settings.deliveries:
        raise InputError(f"{workspace.folder / SETTINGS_FILE} names no delivery. Add a [[deliveries]] table.")
    with workspace.changing():
        copies.settle(workspace, even_a_copy=from_here)
        issued = results.versions(workspace, day, day, cycle=None)
        wanted = [version for version in issued if version.day == issued[-1].day]
        found = delivering.deliver(workspace, wanted, Runner(), retry=day is None, again=again)
        if not found:
            cycles = ", ".join(version.cycle for version in wanted)
            raise InputError(f"No delivery takes a cycle issued on {issued[-1].day} ({cycles}). Check their cycles.")
        with Watch(workspace.folder) as watch:
            watch.mind_copy(workspace)
            watch.day = issued[-1].day
            watch.delivered(workspace, found)
    return found
