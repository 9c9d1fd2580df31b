"""A workspace's own history, as it was known, replayed under other settings. Nothing is stored or sent."""

from collections.abc import Mapping, Sequence
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd
import pyarrow.dataset as ds
import pyarrow.parquet as pq

from multiaplf import clock
from multiaplf.engine.issued.tables import Outputs
from multiaplf.errors import InputError
from multiaplf.jobs.asking import results
from multiaplf.jobs.folding.job import DryRun, Job
from multiaplf.jobs.folding.plans import Plan
from multiaplf.jobs.workspace import SETTINGS_FILE, Workspace
from multiaplf.scorecard import scorecard
from multiaplf.scorecard.card import check_split
from multiaplf.settings import Settings
from multiaplf.settings.changes import changed
from multiaplf.sources.costs import cost_table
from multiaplf.store import ledger
from multiaplf.store.inputs.as_of import Cutoff
from multiaplf.store.results.contests import ISSUED, TrialSample

_STORED_AS_THEY_ARE = ("timezone", "resolution", "loads", "inputs")
_NO_PART_OF_A_FORECAST = ("deliveries", "operations", "revision_days", "format")


def trial(workspace: Workspace, changes: Mapping[str, Any], days: int, by: str | None, cycle: str) -> pd.DataFrame:
    """The scorecard of the replay against what was issued, in so many days up to the latest forecast."""
    settings = _tried(workspace, changes)
    name = results.cycle_named(workspace, cycle)
    check_split(by)
    if days < 1 or name is None:
        raise InputError("A trial takes one cycle, and one day or more. Correct --cycle or --days.")
    costs = cost_table(settings, workspace.folder)
    versions = results.versions(workspace, cycle=name)
    versions = [version for version in versions if (versions[-1].day - version.day).days < days]
    with TemporaryDirectory(prefix="multiaplf-trial-") as scratch:
        forecasts, members = _replayed(workspace, settings, name, versions[0].day, versions[-1].day, Path(scratch))
        sample = TrialSample(
            versions[0].origin,
            versions[-1].origin,
            name,
            costs,
            settings=settings,
            forecasts=forecasts,
            members=members,
        )
        with workspace.warehouse.reading() as connection:
            return scorecard(connection, settings, sample, ISSUED, by)


def _tried(workspace: Workspace, changes: Mapping[str, Any]) -> Settings:
    """Sources may be left out, but none is asked for anything."""
    before = workspace.settings
    after = changed(workspace.folder / SETTINGS_FILE, changes)
    other = [key for key in _STORED_AS_THEY_ARE if getattr(before, key) != getattr(after, key)]
    other += [key for key in ("weather", "outside_forecasts") if _adds(getattr(before, key), getattr(after, key))]
    if other:
        raise InputError(
            f"{other[0]}: a trial replays the rows that are stored, and this change needs others. "
            "Try it with `multiaplf backtest`, or with `multiaplf backfill` in a copy of the workspace."
        )
    if idle := [key for key in _NO_PART_OF_A_FORECAST if key in changes]:
        raise InputError(f"{idle[0]}: it has no part in a forecast, so a trial would show nothing. Leave it out.")
    return after


def _adds(before: Sequence[object], after: Sequence[object]) -> bool:
    return any(source not in before for source in after)


def _replayed(
    workspace: Workspace, settings: Settings, name: str, first: date, last: date, scratch: Path
) -> tuple[ds.Dataset, ds.Dataset]:
    """The published forecasts, and the members of their sums."""
    forecasts: list[Path] = []
    members: list[Path] = []

    def keep(outputs: Outputs) -> None:
        """In files, since a large portfolio's don't fit in memory."""
        if outputs.issues:
            forecasts.append(scratch / f"forecasts-{len(forecasts)}")
            members.append(scratch / f"members-{len(members)}")
            pq.write_table(outputs.forecasts(settings.published_model), forecasts[-1])
            pq.write_table(outputs.members(), members[-1])

    cycle = settings.cycle(name)
    with workspace.journal.reading() as connection:
        cutoff = Cutoff.now(connection, cycle.origin(first))
        last_entry_id = ledger.last_entry_id(connection)
    plan = Plan("backfill", first, last, dict.fromkeys(clock.days_between(first, last), "backfill"))
    dry_run = DryRun(settings, cutoff, scratch, last_entry_id=last_entry_id, keep=keep)
    Job(workspace, cycle, plan, dry_run=dry_run).run()
    if not forecasts:
        raise InputError(f"Under these settings, no entity has a usable load by {last}. Check the active dates.")
    return ds.dataset(forecasts), ds.dataset(members)
