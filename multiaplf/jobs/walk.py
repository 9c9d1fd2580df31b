"""A plan carried out stretch by stretch, each from one snapshot to the next."""

import logging
import shutil
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path

import pandas as pd

from multiaplf import clock
from multiaplf.engine.inputs import Inputs, weather_sites
from multiaplf.engine.issuing import Issuing
from multiaplf.engine.pool import steps_read
from multiaplf.engine.portfolio import MOST_ENTITIES_WITH_STORED_COVARIANCE, Portfolio, stretch_days
from multiaplf.engine.tables import Outputs
from multiaplf.errors import DamagedStateError
from multiaplf.jobs.plans import Plan
from multiaplf.jobs.pool_job import PoolJob, PoolResult
from multiaplf.jobs.workspace import Workspace
from multiaplf.settings.fingerprint import fingerprint
from multiaplf.store import snapshots, sql, state_files
from multiaplf.store.recall import Cutoff, Recall
from multiaplf.store.snapshots import PORTFOLIO_FILE, Snapshot, pool_file

log = logging.getLogger("multiaplf")


@dataclass(frozen=True)
class Stretch:
    """Consecutive days that are folded in memory and published together."""

    days: list[date]
    pools: list[list[str]]
    run_id: int
    folder: Path  # where its snapshot is written


class Walk:
    """For each stretch, in the workspace's turn: `next_stretch`, each `pool_job`, `forecast`, then write it back."""

    def __init__(
        self, workspace: Workspace, plan: Plan, cutoff: Cutoff | None = None, scratch: Path | None = None
    ) -> None:
        """With a `scratch` folder for its snapshots, the walk changes nothing in the workspace."""
        self.workspace, self.plan, self._scratch = workspace, plan, scratch
        self.settings = workspace.settings
        self.problems = list(plan.problems)
        self.parent_run_id: int | None = None
        self._parent_folder: Path | None = None
        self._parent_pools = 0
        self.portfolio = Portfolio(self.settings)
        self.first_day = self.next_day = plan.first
        with workspace.warehouse.reading() as connection:
            self.cutoff = cutoff or Cutoff.now(connection, self.settings.origin(plan.first))
            self._entities: list[str] = sql.value(connection, "SELECT list(entity ORDER BY entity) FROM entities") or []

    @property
    def done(self) -> bool:
        return self.next_day > self.plan.last

    @property
    def progress(self) -> tuple[int, int]:
        """Days done, and days in all."""
        return (self.next_day - self.first_day).days, (self.plan.last - self.first_day).days + 1

    def load_state(self) -> None:
        """Start from the latest snapshot that is sound and was learned under these settings, else from nothing."""
        before = max(self.plan.first, self.next_day)
        with self.workspace.warehouse.reading() as connection:
            candidates = [s for s in snapshots.kept(connection) if self.settings.origin_day(s.origin) < before]
        for snapshot in candidates:
            if self.cutoff.sees_run(snapshot.run_id) and self._fits(snapshot):
                self.parent_run_id = snapshot.run_id
                self._parent_folder = self.workspace.state_folder / snapshot.folder
                self._parent_pools = len(snapshot.checksums) - 1
                self.portfolio = self._portfolio(snapshot)
                self.first_day = self.next_day = self.settings.origin_day(snapshot.origin) + timedelta(days=1)
                return
        with self.workspace.warehouse.reading() as connection:
            first_hour = sql.value(connection, "SELECT min(timestamp) FROM loads WHERE load IS NOT NULL")
        self.parent_run_id, self._parent_folder, self._parent_pools = None, None, 0
        self.portfolio = Portfolio(self.settings)
        self.first_day = self.next_day = min(
            self.settings.next_origin_day(pd.Timestamp(first_hour) + clock.STEP), before
        )

    def portfolio_of(self, run_id: int, origin: pd.Timestamp) -> Portfolio | None:
        """As that run left it at that origin, if the snapshot is kept and sound."""
        with self.workspace.warehouse.reading() as connection:
            found = [s for s in snapshots.kept(connection) if (s.run_id, s.origin) == (run_id, origin)]
        return self._portfolio(found[0]) if found and self._fits(found[0]) else None

    def _portfolio(self, snapshot: Snapshot) -> Portfolio:
        path = self.workspace.state_folder / snapshot.folder / PORTFOLIO_FILE
        return Portfolio(self.settings, state_files.read_state(path))

    def _fits(self, snapshot: Snapshot) -> bool:
        if snapshot.fingerprint != fingerprint(self.settings, self.settings.origin_day(snapshot.origin)):
            if snapshot.is_live:
                log.warning("The settings have changed since the state was learned, so it is learned again.")
            return False
        try:
            snapshot.verify(self.workspace.state_folder)
        except DamagedStateError as error:
            self.problems.append(f"{error} The state is rebuilt from the warehouse; check the disk.")
            log.warning(self.problems[-1])
            if not self._scratch:
                with self.workspace.warehouse.writing() as connection:
                    snapshots.drop(connection, [snapshot], "damaged")
            return False
        return True

    def next_stretch(self) -> Stretch:
        with self.workspace.warehouse.reading() as connection:
            kept = {snapshot.run_id for snapshot in snapshots.kept(connection)}
        if self.parent_run_id not in {None, *kept}:  # struck off by a job that took its turn in between
            self.load_state()
        length = stretch_days(self.settings, len(self._entities))
        days = clock.days_between(self.next_day, min(self.next_day + timedelta(days=length - 1), self.plan.last))
        enrolled = set(self.portfolio.roster)
        with self.workspace.warehouse.reading() as connection:
            run_id = sql.last_id(connection, "runs", "run_id") + 1
            arrivals = self._recall(connection, days).first_known(
                [name for name in self._entities if name not in enrolled]
            )
        folder = (self._scratch or self.workspace.state_folder) / f"{days[-1]}-run{run_id}"
        shutil.rmtree(folder, ignore_errors=True)  # left by a killed job
        folder.mkdir(parents=True)
        return Stretch(days, self.portfolio.admit(arrivals, days), run_id, folder)

    def _recall(self, connection: sql.Connection, days: Sequence[date]) -> Recall:
        return Recall(connection, self.settings, steps_read(self.settings, days), self.cutoff)

    def pool_job(self, stretch: Stretch, number: int) -> PoolJob:
        members = stretch.pools[number]
        with self.workspace.warehouse.reading() as connection:
            recall = self._recall(connection, stretch.days)
            inputs = Inputs(
                recall.loads(members),
                recall.variables("weather", weather_sites(self.settings, members)),
                recall.variables("outside_forecasts", members),
                recall.rulings(members),
            )
        own = {name: self.settings.entities[name] for name in members if name in self.settings.entities}
        return PoolJob(
            self.settings.model_copy(update={"entities": own}),
            members,
            inputs,
            stretch.days,
            Issuing(self.plan.first, explain_from=min(self.plan.kinds, default=date.max)),
            self._parent_folder / pool_file(number) if self._parent_folder and number < self._parent_pools else None,
            stretch.folder / pool_file(number),
        )

    def forecast(self, stretch: Stretch, results: Sequence[PoolResult]) -> Outputs:
        """Join the pools' forecasts, and add the total, the groups and the covariances."""
        outputs = Outputs(self.settings)
        outputs.add(
            self.portfolio,
            stretch.days,
            [result.days for result in results],
            [day in self.plan.kinds for day in stretch.days],
            covariance_up_to=MOST_ENTITIES_WITH_STORED_COVARIANCE,
        )
        outputs.flag(self.plan.last, self.plan.flags)
        return outputs

    def move_past(self, stretch: Stretch) -> None:
        self.parent_run_id = None if self._scratch else stretch.run_id
        self._parent_folder, self._parent_pools = stretch.folder, len(stretch.pools)
        self.next_day = stretch.days[-1] + timedelta(days=1)
