"""The stored states from which a job can go on."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from multiaplf.domain import Cycle, Grid
from multiaplf.engine.fingerprints import Fingerprints
from multiaplf.errors import DamagedStateError
from multiaplf.jobs.workspace import Workspace
from multiaplf.models.base import State
from multiaplf.models.learning import states
from multiaplf.settings import Settings
from multiaplf.store.inputs.as_of import Cutoff
from multiaplf.store.results import runs
from multiaplf.store.state import format1, snapshots
from multiaplf.store.state.snapshots import Snapshot
from multiaplf.store.state.state_files import read_state

log = logging.getLogger("multiaplf")


@dataclass(frozen=True)
class Checkpoint:
    """A folder with the state after one day's origin."""

    day: date
    folder: Path
    pool_count: int
    models: tuple[str, ...]  # those that it was written with
    grid: Grid
    run_id: int | None = None  # None for one in a scratch folder
    lacking: tuple[str, ...] = ()  # models that are wanted, but which it has no valid state of
    retrained: Path | None = None  # a folder with those, learned up to the same day

    def read(self, file: str) -> State:
        state = format1.upgraded(read_state(self.folder / file), self.models, self.grid)
        return states.with_models(state, read_state(self.retrained / file), self.lacking) if self.retrained else state

    def errors(self, pool: int) -> State:
        """Empty for a pool that had no forecast."""

        def read(folder: Path) -> State:
            path = folder / snapshots.errors_file(pool)
            return read_state(path) if path.exists() else {}

        state = read(self.folder)
        return states.with_models(state, read(self.retrained), self.lacking) if self.retrained else state


def latest(
    workspace: Workspace,
    settings: Settings,
    cycle: Cycle,
    until: date,
    cutoff: Cutoff,
    on_damage: Callable[[Snapshot, DamagedStateError], None],
) -> Checkpoint | None:
    """The latest sound snapshot up to that day whose models were shown what they would be shown under `settings`."""
    with workspace.journal.reading() as connection:
        kept = snapshots.kept(connection, cycle.name)
    for snapshot in kept:
        day = cycle.day_of(snapshot.origin)
        if day > until or not cutoff.sees_run(snapshot.run_id):
            continue
        with workspace.journal.reading() as connection:
            recorded = runs.settings_of(connection, snapshot.run_id)
        stored = Fingerprints.of(recorded, recorded.cycle(cycle.name), day, snapshot.versions)
        wanted = Fingerprints.of(settings, cycle, day)
        if stored.shared != wanted.shared:
            if snapshot.is_live:
                log.warning("The settings have changed since the state was learned, so it is learned again.")
            continue
        try:
            snapshot.verify(workspace.state_folder)
        except DamagedStateError as error:
            on_damage(snapshot, error)
            continue
        return Checkpoint(
            day,
            workspace.state_folder / snapshot.folder,
            snapshot.pool_count,
            recorded.models,
            cycle.grid,
            snapshot.run_id,
            lacking=wanted.models_not_in(stored),
        )
    return None
