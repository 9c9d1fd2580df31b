"""Publishing a chunk: its snapshot, forecasts and verdicts, in one transaction."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import pandas as pd

from multiaplf import __version__
from multiaplf.domain import Cycle
from multiaplf.domain.finding import Finding, foremost
from multiaplf.engine.fingerprints import Fingerprints, current_versions
from multiaplf.engine.issued.tables import Outputs
from multiaplf.errors import NothingToForecastError
from multiaplf.files import flush
from multiaplf.jobs.folding.plans import Plan
from multiaplf.jobs.folding.spool import Spool
from multiaplf.jobs.thinning import surplus
from multiaplf.jobs.workspace import SCRATCH_FOLDER, Workspace
from multiaplf.settings import Settings
from multiaplf.store import Connection, rulings
from multiaplf.store.inputs.as_of import Cutoff
from multiaplf.store.results import findings, runs
from multiaplf.store.state import snapshots

log = logging.getLogger("multiaplf")


@dataclass(frozen=True)
class Chunk:
    """Consecutive days of one cycle that are folded and published together."""

    cycle: Cycle
    plan: Plan
    days: list[date]
    run_id: int
    parent_run_id: int | None  # of the snapshot that it starts from
    flow_run_id: str | None
    cutoff: Cutoff
    last_entry_id: int  # of the ledger
    folder: Path  # where its snapshot is written

    @property
    def scratch(self) -> Path:
        """Where workers can reach it, and where it is swept away after a crash."""
        return self.folder / SCRATCH_FOLDER

    @property
    def last_origin(self) -> pd.Timestamp:
        return self.cycle.origin(self.days[-1])


@dataclass(frozen=True)
class ChunkResult:
    checksums: Mapping[str, str]  # of its snapshot's files
    outputs: Outputs
    spool: Spool  # has the forecasts' numbers
    findings: Sequence[Finding]


def write_back(workspace: Workspace, chunk: Chunk, result: ChunkResult) -> None:
    """The state's files are complete before the transaction names them, so a crash leaves only litter."""
    _check_issued(chunk, result)
    flush(chunk.folder.parent)
    workspace.store.frugally(lambda: _record(workspace, chunk, result))
    workspace.sweep()


def _record(workspace: Workspace, chunk: Chunk, result: ChunkResult) -> None:
    with workspace.journal.writing() as connection:
        if runs.next_id(connection) > chunk.run_id:
            return  # the first try ran out of memory only after its commit
        runs.add(
            connection,
            chunk.run_id,
            workspace.settings,
            job=chunk.plan.job,
            cycle=chunk.cycle.name,
            flow_run_id=chunk.flow_run_id,
            package_version=__version__,
            first_origin=chunk.cycle.origin(chunk.days[0]),
            last_origin=chunk.last_origin,
            last_pull_id=chunk.cutoff.last_pull_id,
            last_ruling_id=chunk.cutoff.last_ruling_id,
            last_entry_id=chunk.last_entry_id,
            problems=[finding.told(workspace.folder) for finding in foremost(result.findings)],
        )
        findings.add(connection, chunk.run_id, result.findings)
        _record_snapshot(connection, workspace, chunk, result.checksums)
        _record_outputs(connection, workspace.settings, chunk, result)


def _check_issued(chunk: Chunk, result: ChunkResult) -> None:
    plan = chunk.plan
    issued = {issue.day for issue in result.outputs.issues}
    lacking = [day for day in chunk.days if day in plan.kinds and day not in issued]
    if plan.job == "daily" and plan.last in lacking:
        cause = f"No active entity has a usable load for {plan.last}. See `multiaplf quality` and the active dates."
        raise NothingToForecastError("\n".join([*map(str, result.findings), cause]))
    if lacking:
        log.warning("%d day(s) from %s have no forecast: no active entity has a usable load.", len(lacking), lacking[0])


def _record_snapshot(connection: Connection, workspace: Workspace, chunk: Chunk, checksums: Mapping[str, str]) -> None:
    settings = workspace.settings
    cycle = chunk.cycle.name
    live = next((snapshot for snapshot in snapshots.kept(connection, cycle) if snapshot.is_live), None)
    snapshots.add(
        connection,
        checksums,
        current_versions(settings),
        run_id=chunk.run_id,
        parent_run_id=chunk.parent_run_id,
        origin=chunk.last_origin,
        model=settings.published_model,
        fingerprint=Fingerprints.of(settings, chunk.cycle, chunk.days[-1]).shared,
        folder=chunk.folder.name,
    )
    if live is None or _replaces_live(connection, chunk, live.origin):
        snapshots.point_to(connection, cycle, chunk.run_id)
    snapshots.drop(connection, surplus(workspace, snapshots.kept(connection), chunk.run_id), "pruned")


def _replaces_live(connection: Connection, chunk: Chunk, live_origin: pd.Timestamp) -> bool:
    if chunk.plan.job != "backfill":
        return chunk.last_origin >= live_origin
    # A backfill that began before a relearn has learned the uncorrected values, and must not bring them back.
    return chunk.last_origin > live_origin and len(chunk.cutoff.relearns) == rulings.relearn_count(connection)


def _record_outputs(connection: Connection, settings: Settings, chunk: Chunk, result: ChunkResult) -> None:
    outputs = result.outputs
    runs.add_results(connection, chunk.run_id, "verdicts", outputs.verdicts())
    if not outputs.issues:
        return
    kinds = [chunk.plan.kinds[issue.day] for issue in outputs.issues]
    issues = outputs.origins().append_column("kind", [kinds])
    runs.add_results(connection, chunk.run_id, "issues", issues, timezone=settings.timezone)
    runs.add_results(connection, chunk.run_id, "members", outputs.members())
    runs.add_results(connection, chunk.run_id, "covariances", outputs.covariances())
    runs.add_forecasts(connection, chunk.run_id, result.spool.tables(), settings.grid.minutes)
