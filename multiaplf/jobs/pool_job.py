"""One pool's share of a chunk, complete in itself: a worker needs the state folder, but never the warehouse."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from multiaplf.domain import Cycle
from multiaplf.domain.adjustment import Ledger
from multiaplf.engine.inputs import Inputs
from multiaplf.engine.issuing import Issuing
from multiaplf.engine.pool import Pool, PoolDay
from multiaplf.jobs.checkpoints import Checkpoint
from multiaplf.settings import Settings
from multiaplf.store.state_files import write_state


@dataclass(frozen=True)
class PoolResult:
    days: list[PoolDay]
    checksum: str


@dataclass(frozen=True)
class PoolJob:
    settings: Settings
    cycle: Cycle
    members: list[str]
    inputs: Inputs
    days: list[date]
    issuing: Issuing
    start: Checkpoint | None  # None for a pool that has learned nothing yet
    state_after: Path
    events: Ledger = ()

    def run(self) -> PoolResult:
        """Safe to repeat: the same job writes the same file."""
        pool = Pool(self.settings, self.cycle, self.start.read(self.state_after.name) if self.start else None)
        days = pool.fold(self.members, self.inputs, self.days, self.issuing, self.events)
        return PoolResult(days, write_state(self.state_after, pool.state()))


@dataclass(frozen=True)
class PoolJobs:
    """A chunk's jobs. Each holds its pool's inputs, so it is made only when it is about to run."""

    settings: Settings
    count: int
    make: Callable[[int], PoolJob]
    last_day: date
    folder: Path  # where they write
