"""One pool's share of a stretch, complete in itself: a worker needs the state folder, but never the warehouse."""

from dataclasses import dataclass
from datetime import date
from pathlib import Path

from multiaplf.engine.inputs import Inputs
from multiaplf.engine.issuing import Issuing
from multiaplf.engine.pool import Pool, PoolDay
from multiaplf.settings import Settings
from multiaplf.store.state_files import read_state, write_state


@dataclass(frozen=True)
class PoolResult:
    days: list[PoolDay]
    checksum: str


@dataclass(frozen=True)
class PoolJob:
    settings: Settings
    members: list[str]
    inputs: Inputs
    days: list[date]
    issuing: Issuing
    state_before: Path | None
    state_after: Path

    def run(self) -> PoolResult:
        """Safe to repeat: the same job writes the same file."""
        pool = Pool(self.settings, read_state(self.state_before) if self.state_before else None)
        days = pool.fold(self.members, self.inputs, self.days, self.issuing)
        return PoolResult(days, write_state(self.state_after, pool.state()))
