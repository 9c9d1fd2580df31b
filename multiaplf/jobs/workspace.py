"""The folder that holds a user's whole installation."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from multiaplf.errors import DamagedStateError, InputError
from multiaplf.settings import load_settings
from multiaplf.store import snapshots, state_files
from multiaplf.store.locks import lock
from multiaplf.store.warehouse import Warehouse

SETTINGS_FILE = "multiaplf.toml"
WAREHOUSE_FILE = "warehouse.duckdb"


class Workspace:
    def __init__(self, folder: Path | str) -> None:
        self.folder = Path(folder).resolve()
        if not (self.folder / SETTINGS_FILE).is_file():
            raise InputError(
                f"{self.folder} has no {SETTINGS_FILE}. Name a workspace with --workspace, "
                "or make one with `multiaplf init`."
            )
        self.settings = load_settings(self.folder / SETTINGS_FILE)
        self.warehouse = Warehouse(self.folder / WAREHOUSE_FILE)
        self.state_folder = self.folder / "state"
        self.exports_folder = self.folder / "exports"
        self.report_folder = self.folder / "report"

    @contextmanager
    def lock(self) -> Iterator[None]:
        """The sole right to change the workspace."""
        with lock(self.folder, "job", "another job in this workspace to release its lock", self._notice_holder):
            yield

    @contextmanager
    def changing(self) -> Iterator[None]:
        """The lock, for a job that holds it from start to end."""
        self.prepare_for_change()
        with self.lock():
            yield

    def prepare_for_change(self) -> None:
        """A job waits long for a held warehouse, and leaves a newer release's workspace untouched."""
        self.warehouse.timeout = self.settings.operations.warehouse_wait_seconds
        self.refuse_newer_formats()

    def _notice_holder(self) -> None:
        """The job ahead may be stuck on a held warehouse, and this one must not wait behind it in silence."""
        with self.warehouse.writing():
            pass

    def refuse_newer_formats(self) -> None:
        """Call before any change, so that a newer release's workspace stays untouched."""
        with self.warehouse.reading() as connection:
            kept = snapshots.kept(connection)
        for snapshot in (snapshot for snapshot in kept if snapshot.is_live):
            for name in snapshot.checksums:
                try:
                    state_files.check_format(self.state_folder / snapshot.folder / name)
                except DamagedStateError:
                    continue  # rebuilt when the state is loaded

    def sweep(self) -> None:
        """Delete snapshots that were struck off, and whatever a killed job left half written. Needs the lock."""
        with self.warehouse.reading() as connection:
            kept = {snapshot.folder for snapshot in snapshots.kept(connection)}
        for folder in self.state_folder.glob("????-??-??-run*"):
            if folder.name not in kept:
                shutil.rmtree(folder, ignore_errors=True)
        for scratch in self.folder.glob(f".{WAREHOUSE_FILE}.*"):
            scratch.unlink(missing_ok=True)
