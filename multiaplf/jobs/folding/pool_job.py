"""One pool's share of a chunk, complete in itself: a worker needs the state folder, but never the warehouse."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from multiaplf.domain import Cycle, Role
from multiaplf.domain.adjustment import Ledger
from multiaplf.engine.issue_schedule import IssueSchedule
from multiaplf.engine.issuing.adjusting import events_of, givers
from multiaplf.engine.known.inputs import LOAD_KINDS, Inputs, weather_sites
from multiaplf.engine.pools.pool import Pool
from multiaplf.jobs.folding import shelves
from multiaplf.jobs.folding.checkpoints import Checkpoint
from multiaplf.schemas import SHARED
from multiaplf.settings import Settings
from multiaplf.store.inputs.as_of import Subject
from multiaplf.store.inputs.pool_rows import PoolRows
from multiaplf.store.state.state_files import write_state

Supposing = Callable[[Inputs], Inputs]
"""Gives what a pool is shown, in place of what is stored."""


@dataclass(frozen=True)
class PoolResult:
    days: list[Path]  # each has a PoolDay
    checksum: str  # of the state


@dataclass(frozen=True)
class PoolJob:
    settings: Settings
    cycle: Cycle
    entities: list[str]
    rows: PoolRows
    days: list[date]
    schedule: IssueSchedule
    start: Checkpoint | None  # None for a pool that has learned nothing yet
    state_after: Path
    events: Ledger
    supposing: Supposing | None

    def run(self) -> PoolResult:
        """Safe to repeat: the same job writes the same files."""
        pool = Pool(self.settings, self.cycle, self.start.read(self.state_after.name) if self.start else None)
        shares = pool.fold(self.entities, self._inputs(), self.days, self.schedule, self.events)
        paths = [self.rows.folder / f"{day}-{self.rows.number}" for day in self.days]
        for path, share in zip(paths, shares, strict=True):
            shelves.put(path, share)
        return PoolResult(paths, write_state(self.state_after, pool.state()))

    def _inputs(self) -> Inputs:
        loads = self.rows.read(Role.LOAD)
        stored = Inputs(
            loads.assign(variable=loads["variable"].cat.set_categories(LOAD_KINDS)),
            weather=self.rows.read(Role.WEATHER),
            outside=self.rows.read(Role.OUTSIDE),
            rulings=self.rows.read("rulings"),
            scheduled=self.rows.read(Role.INPUT),
        )
        return self.supposing(stored) if self.supposing else stored


def names_read(settings: Settings, entities: list[str], ledger: Ledger) -> dict[Subject, list[str]]:
    """Whose rows a pool needs."""
    return {
        Role.LOAD: [*entities, *givers(events_of(ledger, settings.hierarchy, entities), entities)],
        Role.WEATHER: list(dict.fromkeys(weather_sites(settings, entities))),
        Role.OUTSIDE: entities,
        Role.INPUT: [*entities, SHARED],
        "rulings": entities,
    }


@dataclass(frozen=True)
class PoolJobs:
    """A chunk's jobs."""

    settings: Settings
    jobs: list[PoolJob]
    last_day: date
    folder: Path  # where they write
