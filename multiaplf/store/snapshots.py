"""The register of state snapshots, and the pointer to the live one."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import pandas as pd

from multiaplf.store import sql, state_files
from multiaplf.store.sql import Connection

PORTFOLIO_FILE = "portfolio.parquet"


def pool_file(number: int) -> str:
    return f"pool-{number:04d}.parquet"


@dataclass(frozen=True)
class Snapshot:
    """The state after the step at `origin`."""

    run_id: int
    origin: pd.Timestamp
    job: str
    fingerprint: str
    folder: str
    checksums: dict[str, str]
    is_live: bool

    def verify(self, state_folder: Path) -> None:
        """Raise DamagedStateError unless every file is as it was written."""
        for name, checksum in self.checksums.items():
            state_files.verify(state_folder / self.folder / name, checksum)


def kept(connection: Connection) -> list[Snapshot]:
    """Snapshots on disk: the live one first, then from the latest origin back."""
    rows = sql.records(
        connection,
        "SELECT run_id, origin, job, fingerprint, folder, checksums, is_live FROM kept_snapshots "
        "ORDER BY is_live DESC, origin DESC, run_id DESC",
    )
    return [
        Snapshot(**row | {"origin": pd.Timestamp(row["origin"]), "checksums": json.loads(row["checksums"])})
        for row in rows
    ]


def point_to(connection: Connection, run_id: int | None) -> None:
    sql.insert(
        connection, "pointer_moves", move_id=sql.last_id(connection, "pointer_moves", "move_id") + 1, run_id=run_id
    )


def drop(connection: Connection, snapshots: Iterable[Snapshot], reason: str) -> None:
    """Strike snapshots off. If the live one goes, the latest that is left takes its place."""
    dropped = list(snapshots)
    for snapshot in dropped:
        sql.insert(connection, "dropped_snapshots", run_id=snapshot.run_id, reason=reason)
    if any(snapshot.is_live for snapshot in dropped):
        point_to(connection, next((snapshot.run_id for snapshot in kept(connection)), None))


def drop_from(connection: Connection, moment: datetime, reason: str) -> None:
    drop(connection, [snapshot for snapshot in kept(connection) if snapshot.origin >= moment], reason)


def surplus(snapshots: Sequence[Snapshot], keep: int) -> list[Snapshot]:
    """All but the live one, the `keep` latest, each job's last, and the first of each year and recent month."""
    ordered = sorted(snapshots, key=lambda snapshot: (snapshot.origin, snapshot.run_id), reverse=True)
    last_of_job = {snapshot.job: snapshot for snapshot in sorted(snapshots, key=lambda snapshot: snapshot.run_id)}
    newest = ordered[0].origin
    first_of_period = {}
    for snapshot in ordered:  # the earliest comes last, and stays
        is_recent = (newest - snapshot.origin).days < 366
        first_of_period[snapshot.origin.year, snapshot.origin.month if is_recent else None] = snapshot
    needed = {snapshot.run_id for snapshot in (*ordered[:keep], *last_of_job.values(), *first_of_period.values())}
    return [snapshot for snapshot in snapshots if snapshot.run_id not in needed and not snapshot.is_live]
