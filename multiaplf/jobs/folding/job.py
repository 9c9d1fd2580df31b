"""The one loop that takes a workspace through a plan: chunk by chunk, each from one checkpoint to the next."""

import logging
import shutil
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from datetime import date
from functools import partial
from pathlib import Path

from multiaplf import clock
from multiaplf.clock import DAY
from multiaplf.domain import Cycle, Role
from multiaplf.domain.finding import Finding, Kind
from multiaplf.engine.issue_schedule import IssueSchedule
from multiaplf.engine.issued.origin_forecast import OriginForecast
from multiaplf.engine.issued.tables import Outputs
from multiaplf.engine.issuing.adjusting import entered_too_late, events_of
from multiaplf.engine.known.history import hours_read
from multiaplf.engine.known.inputs import Inputs
from multiaplf.engine.pools.pool_day import PoolDay
from multiaplf.engine.portfolio import MOST_ENTITIES_WITH_STORED_COVARIANCE, Portfolio, chunk_days, spooled_chunk_days
from multiaplf.errors import DamagedStateError
from multiaplf.jobs.folding import bidding, checkpoints
from multiaplf.jobs.folding.checkpoints import Checkpoint
from multiaplf.jobs.folding.plans import Plan
from multiaplf.jobs.folding.pool_job import PoolJob, PoolJobs, PoolResult, Supposing, names_read
from multiaplf.jobs.folding.runner import Runner
from multiaplf.jobs.folding.shelves import Files, Shelf
from multiaplf.jobs.folding.spool import Spool
from multiaplf.jobs.folding.telling import Teller
from multiaplf.jobs.folding.write_back import Chunk, ChunkResult, write_back
from multiaplf.jobs.workspace import Workspace
from multiaplf.models.registry import BASELINE
from multiaplf.settings import Settings
from multiaplf.settings.entities import Entity
from multiaplf.store import Connection, ledger, prunings
from multiaplf.store.inputs import inventory, pool_rows
from multiaplf.store.inputs.as_of import AsOfReader, Cutoff
from multiaplf.store.inputs.pool_rows import PoolRows
from multiaplf.store.results import runs
from multiaplf.store.state import snapshots
from multiaplf.store.state.snapshots import PORTFOLIO_FILE, Snapshot, errors_file, pool_file
from multiaplf.store.state.state_files import write_state

log = logging.getLogger("multiaplf")


@dataclass(frozen=True)
class DryRun:
    """A job that changes nothing in the workspace, and may see it as it once was."""

    settings: Settings
    cutoff: Cutoff
    folder: Path  # for its states
    roster: Sequence[str] = ()  # entities whose places in the pools are already taken
    last_entry_id: int = 0  # of the ledger
    supposing: Supposing | None = None
    keep: Callable[[Outputs], None] | None = None  # is given each chunk's


class Job:
    """The flows, the commands, the tests and the benchmarks all run this. They differ only in their `runner`."""

    def __init__(
        self,
        workspace: Workspace,
        cycle: Cycle,
        plan: Plan,
        runner: Runner | None = None,
        dry_run: DryRun | None = None,
    ) -> None:
        self._workspace = workspace
        self._cycle = cycle
        self._plan = plan
        self._runner = runner or Runner()
        self._dry_run = dry_run
        self._is_in_memory = bool(dry_run and plan.kinds)  # its caller wants the forecasts
        self._settings = dry_run.settings if dry_run else workspace.settings
        self._cost_table, unreadable = bidding.table_or_finding(self._settings, workspace.folder)
        self._teller = Teller(workspace.folder, plan.findings)
        if plan.kinds:
            self._teller.tell(*unreadable)
        self._first_day = self._next_day = plan.first
        self.checkpoint: Checkpoint | None = None
        self.portfolio = Portfolio(self._settings, cycle)
        with workspace.journal.reading() as connection:
            if dry_run:
                self._cutoff = dry_run.cutoff
                self._last_entry_id = dry_run.last_entry_id
            else:
                first_issued = cycle.origin(min(plan.kinds)) if plan.kinds else None
                self._cutoff = Cutoff.now(connection, first_issued)
                self._last_entry_id = ledger.last_entry_id(connection)
            self._entities = set(inventory.entities_as_of(connection, self._settings, self._cutoff.last_pull_id))
            self._ledger = ledger.as_of(connection, self._last_entry_id, self._cutoff.relearns)

    def run(self, lock: Callable[[], AbstractContextManager[None]] = nullcontext) -> Outputs:
        """Carry out the plan, and return its last chunk's outputs.

        Either the caller holds the workspace's lock throughout, or passes it in to be let go at each checkpoint.
        """
        outputs = Outputs(self._settings, self._cycle)
        with lock():
            self._runner.stage("load-state", self._find_start)
        while self._next_day <= self._plan.last:
            self._show_progress()
            with lock():
                outputs = self._take_chunk()
        self._show_progress()
        return outputs

    def _show_progress(self) -> None:
        done = self._next_day - self._first_day
        in_all = self._plan.last + DAY - self._first_day
        self._runner.progress(done.days, in_all.days)

    def _find_start(self) -> None:
        """The latest snapshot that will do, or else the data's beginning."""
        before = max(self._plan.first, self._next_day)
        self.checkpoint = checkpoints.latest(
            self._workspace, self._settings, self._cycle, before - DAY, self._cutoff, self._set_aside
        )
        if not self.checkpoint:
            self._start_afresh(before)
            return
        self._first_day = self._next_day = self.checkpoint.day + DAY
        if not self.checkpoint.lacking:
            self._load_portfolio(self.checkpoint)

    def _load_portfolio(self, checkpoint: Checkpoint) -> None:
        self.portfolio = Portfolio(self._settings, self._cycle, checkpoint.read(PORTFOLIO_FILE))

    def _start_afresh(self, at_the_latest: date) -> None:
        with self._workspace.journal.reading() as connection:
            span = inventory.load_span(connection)
            pruning = prunings.latest(connection)
        if pruning:
            text = (
                f"No snapshot will do, and operations.keep_days has deleted the inputs before "
                f"{pruning.first_input:%Y-%m-%d}, so the models learn from less history than before."
            )
            self._teller.tell(Finding(Kind.RUN_PROBLEM, text))
        self.portfolio = Portfolio(self._settings, self._cycle)
        self.portfolio.roster = list(self._dry_run.roster if self._dry_run else ())
        earliest = self._cycle.first_day_from(span[0] + self._cycle.grid.step) if span else date.max
        self._first_day = self._next_day = min(earliest, at_the_latest)

    def _set_aside(self, snapshot: Snapshot, error: DamagedStateError) -> None:
        text = f"{error} The state is rebuilt from the warehouse; check the disk."
        self._teller.tell(Finding(Kind.RUN_PROBLEM, text))
        if not self._dry_run:
            with self._workspace.journal.writing() as connection:
                snapshots.drop(connection, [snapshot], "damaged")

    def _take_chunk(self) -> Outputs:
        """Learn, forecast and write back, up to the next checkpoint."""
        if self._start_was_struck_off():
            self._find_start()
        if self.checkpoint and self.checkpoint.lacking:
            self.checkpoint = self._with_lacking_models(self.checkpoint)
            self._load_portfolio(self.checkpoint)
        chunk, pools = self._next_chunk()
        results = self._learn(chunk, pools)
        spool = Spool(Outputs(self._settings, self._cycle, cost_table=self._cost_table), chunk.scratch)
        outputs = self._runner.stage("forecast", lambda: self._combine(chunk, results, spool))
        self._runner.stage("write-back", lambda: self._keep(chunk, results, outputs, spool))
        run_id = None if self._dry_run else chunk.run_id
        self.checkpoint = Checkpoint(
            chunk.days[-1], chunk.folder, len(pools), self._settings.models, self._cycle.grid, run_id
        )
        self._next_day = chunk.days[-1] + DAY
        return outputs

    def _start_was_struck_off(self) -> bool:
        """By a job that held the lock in between."""
        if not (self.checkpoint and self.checkpoint.run_id):
            return False
        with self._workspace.journal.reading() as connection:
            return self.checkpoint.run_id not in {snapshot.run_id for snapshot in snapshots.kept(connection)}

    def _with_lacking_models(self, start: Checkpoint) -> Checkpoint:
        """Teach those models alone, from the data's beginning. The others keep what they have learned."""
        log.info("Teaching %s from the stored history; the other models keep their state.", ", ".join(start.lacking))
        dry_run = DryRun(
            _with_only(self._settings, start.lacking),
            replace(self._cutoff, last_run_id=0),
            folder=self._new_folder(f"{start.day}-run{start.run_id}-teaching"),
            roster=start.read(PORTFOLIO_FILE)["roster"].tolist(),
            last_entry_id=self._last_entry_id,
        )
        plan = Plan("relearn", self._plan.first, start.day)
        teaching = Job(self._workspace, self._cycle, plan, self._runner, dry_run)
        teaching.run()
        return replace(start, retrained=teaching.checkpoint.folder if teaching.checkpoint else None)

    def _new_folder(self, name: str) -> Path:
        folder = (self._dry_run.folder if self._dry_run else self._workspace.state_folder) / name
        shutil.rmtree(folder, ignore_errors=True)  # left by a killed job
        folder.mkdir(parents=True)
        return folder

    def _next_chunk(self) -> tuple[Chunk, list[list[str]]]:
        """With each pool's entities."""
        longest = chunk_days if self._is_in_memory else spooled_chunk_days
        length = longest(self._settings, self._cycle, len(self._entities))
        last = min(self._next_day + (length - 1) * DAY, self._plan.last)
        days = clock.days_between(self._next_day, last)
        newcomers = sorted(self._entities.difference(self.portfolio.roster))
        with self._workspace.journal.reading() as connection:
            run_id = runs.next_id(connection)
            arrivals = self._reader(connection, days).first_known(newcomers)
        chunk = Chunk(
            self._cycle,
            self._plan,
            days,
            run_id,
            parent_run_id=self.checkpoint.run_id if self.checkpoint else None,
            flow_run_id=self._runner.flow_run_id,
            cutoff=self._cutoff,
            last_entry_id=self._last_entry_id,
            folder=self._new_folder(f"{days[-1]}-run{run_id}"),
        )
        return chunk, self.portfolio.admit(arrivals, days)

    def _reader(self, connection: Connection, days: Sequence[date]) -> AsOfReader:
        return AsOfReader(connection, self._settings, hours_read(self._cycle, days), self._cutoff)

    def _learn(self, chunk: Chunk, pools: list[list[str]]) -> list[PoolResult]:
        names = [names_read(self._settings, entities, self._ledger) for entities in pools]

        def split() -> list[PoolRows]:
            with self._workspace.journal.reading() as connection:
                return pool_rows.split(self._reader(connection, chunk.days), chunk.scratch, names)

        rows = self._workspace.store.frugally(split)
        jobs = [self._pool_job(chunk, entities, own) for entities, own in zip(pools, rows, strict=True)]
        return self._runner.map_pools(PoolJobs(self._settings, jobs, chunk.days[-1], chunk.folder))

    def _pool_job(self, chunk: Chunk, entities: list[str], rows: PoolRows) -> PoolJob:
        settings = self._settings
        own_entities = {name: settings.entities[name] for name in entities if name in settings.entities}
        # A name that has turned out to be another entity's keeps its place in the pool, and is no longer forecast.
        own_entities |= {name: Entity(active_until=date.min) for name in set(entities) - self._entities}
        return PoolJob(
            settings.for_pool(own_entities),
            self._cycle,
            entities,
            rows,
            chunk.days,
            IssueSchedule(self._plan.first, explain_from=min(self._plan.kinds, default=date.max)),
            start=self.checkpoint if self.checkpoint and rows.number < self.checkpoint.pool_count else None,
            state_after=chunk.folder / pool_file(rows.number),
            events=events_of(self._ledger, settings.hierarchy, entities) if self._ledger else (),
            supposing=self._dry_run.supposing if self._dry_run else None,
        )

    def _combine(self, chunk: Chunk, results: Sequence[PoolResult], spool: Spool) -> Outputs:
        """Add the total, the groups and the covariances. Unless a dry run wants them, the numbers go to the spool."""
        outputs = Outputs(self._settings, self._cycle, cost_table=self._cost_table)
        if self._settings.outside_forecasts:
            self._show_outside_sums(chunk.days)
        stored = self.checkpoint.errors if self.checkpoint else lambda pool: {}
        self.portfolio.recall_errors(stored, dict if self._is_in_memory else partial(Shelf, chunk.scratch))
        for place, day in enumerate(chunk.days):
            pool_days = Files[PoolDay]([result.days[place] for result in results])
            issue = self.portfolio.combine(
                day,
                pool_days,
                self._ledger,
                issued=day in self._plan.kinds,
                covariance_up_to=MOST_ENTITIES_WITH_STORED_COVARIANCE,
                doubts=self._plan.findings if self._plan.kinds.get(day) == "live" else (),
                keep=None if self._is_in_memory else spool.keep,
            )
            outputs.add(day, pool_days, issue)
        return outputs

    def _show_outside_sums(self, days: list[date]) -> None:
        roster = self.portfolio.roster
        sums = sorted(self._settings.hierarchy.sums_over(roster))
        with self._workspace.journal.reading() as connection:
            rows = self._reader(connection, days).variables(Role.OUTSIDE, sums)
        self.portfolio.outside_sums.show(Inputs(outside=rows), days, roster)

    def _keep(self, chunk: Chunk, results: Sequence[PoolResult], outputs: Outputs, spool: Spool) -> None:
        checksums = self._finish_snapshot(chunk.folder, results)
        self._teller.of_failures(outputs.failures, chunk.days[0])
        if not self._dry_run:
            self._tell_of(outputs.issues)
            write_back(self._workspace, chunk, ChunkResult(checksums, outputs, spool, self._teller.findings))
            return
        if self._dry_run.keep:
            self._dry_run.keep(outputs)
        shutil.rmtree(chunk.scratch)
        if self.checkpoint and self.checkpoint.run_id is None:
            shutil.rmtree(self.checkpoint.folder)

    def _finish_snapshot(self, folder: Path, results: Sequence[PoolResult]) -> dict[str, str]:
        """Write the portfolio's files beside the pools', and return the checksums of all."""
        checksums = {pool_file(number): result.checksum for number, result in enumerate(results)}
        checksums[PORTFOLIO_FILE] = write_state(folder / PORTFOLIO_FILE, self.portfolio.state())
        for number, errors in self.portfolio.errors.items():
            name = errors_file(number)
            checksums[name] = write_state(folder / name, errors.state())
        return checksums

    def _tell_of(self, issues: list[OriginForecast]) -> None:
        for issue in issues:
            kind = self._plan.kinds[issue.day]
            if kind != "live":
                self._teller.of_past_day(issue, kind)
                continue
            self._teller.of_live(issue)
            if count := entered_too_late(self._ledger, self._cycle, issue.day):
                log.warning(
                    "%d change(s) to the ledger came after this origin. `multiaplf run --reissue` applies them.", count
                )
            self._teller.tell(*bidding.unpriced(self._settings, self._cost_table, self._cycle, issue.day))


def _with_only(settings: Settings, models: Sequence[str]) -> Settings:
    """Those models and, if the combination is among them, its members."""
    combine = settings.combine if settings.published_model in models else False
    needed = set(models)
    if combine:
        needed.update(settings.components)
    changes = {
        "model": settings.model if settings.model in needed else BASELINE,
        "challengers": tuple(name for name in settings.challengers if name in needed),
        "outside_forecasts": tuple(each for each in settings.outside_forecasts if each.name in needed),
        "combine": combine,
    }
    return settings.model_copy(update=changes)
