"""The register of state snapshots, and the pointer to the live one."""

import json
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from multiaplf.errors import DamagedStateError
from multiaplf.store import sql
from multiaplf.store.sql import Connection
from multiaplf.store.state import state_files

PORTFOLIO_FILE = "portfolio.parquet"


def pool_file(number: int) -> str:
    return f"pool-{number:04d}.parquet"


def errors_file(number: int) -> str:
    return f"errors-{number:04d}.parquet"


@dataclass(frozen=True)
class Snapshot:
    """The state after one origin of one cycle."""

    run_id: int
    origin: pd.Timestamp
    job: str
    cycle: str
    versions: dict[str, int]  # of the learned parts
    folder: str
    checksums: dict[str, str]
    is_live: bool

    @property
    def pool_count(self) -> int:
        return sum(name.startswith("pool-") for name in self.checksums)

    def verify(self, state_folder: Path) -> None:
        """Raise DamagedStateError unless every file is as it was written."""
        paths = [state_folder / self.folder / name for name in self.checksums]
        with ThreadPoolExecutor() as threads:
            list(threads.map(state_files.verify, paths, self.checksums.values()))

    def is_sound(self, state_folder: Path) -> bool:
        try:
            self.verify(state_folder)
        except DamagedStateError:
            return False
        return True

    def size(self, state_folder: Path) -> int:
        """In bytes."""
        return sum(file.stat().st_size for file in (state_folder / self.folder).glob("*.parquet"))


def kept(connection: Connection, cycle: str | None = None) -> list[Snapshot]:
    """Those on disk, of one cycle or of all: the live ones first, then from the latest origin back."""
    rows = sql.records(
        connection,
        "SELECT run_id, origin, job, cycle, versions, folder, checksums, is_live FROM kept_snapshots "
        "WHERE coalesce(cycle = ?, true) ORDER BY is_live DESC, origin DESC, run_id DESC",
        [cycle],
    )
    for row in rows:
        row["origin"] = pd.Timestamp(row["origin"])
        row["versions"] = json.loads(row["versions"])
        row["checksums"] = json.loads(row["checksums"])
    return [Snapshot(**row) for row in rows]


def add(connection: Connection, checksums: Mapping[str, str], versions: Mapping[str, int], **columns: object) -> None:
    sql.insert(connection, "snapshots", checksums=json.dumps(checksums), versions=json.dumps(versions), **columns)


def point_to(connection: Connection, cycle: str, run_id: int | None) -> None:
    move_id = sql.last_id(connection, "pointer_moves", "move_id") + 1
    sql.insert(connection, "pointer_moves", move_id=move_id, cycle=cycle, run_id=run_id)


def drop(connection: Connection, snapshots: Sequence[Snapshot], reason: str) -> None:
    """Strike snapshots off. If a live one goes, the latest that is left of its cycle takes its place."""
    for snapshot in snapshots:
        sql.insert(connection, "dropped_snapshots", run_id=snapshot.run_id, reason=reason)
    for snapshot in snapshots:
        if snapshot.is_live:
            left = kept(connection, snapshot.cycle)
            point_to(connection, snapshot.cycle, left[0].run_id if left else None)
