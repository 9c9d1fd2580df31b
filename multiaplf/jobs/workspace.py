"""The folder that holds a user's whole installation."""

import logging
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from multiaplf.domain.finding import Finding
from multiaplf.errors import DamagedStateError, InputError, NewerFormatError
from multiaplf.settings import load_settings
from multiaplf.store.databases.locks import lock
from multiaplf.store.databases.warehouse import WAREHOUSE_FILE
from multiaplf.store.state import snapshots, state_files
from multiaplf.store.store import Store

SETTINGS_FILE = "multiaplf.toml"
SCRATCH_FOLDER = "scratch"  # in a snapshot's, while it is being made

log = logging.getLogger("multiaplf")


class Workspace:
    def __init__(self, folder: Path | str) -> None:
        self.folder = Path(folder).resolve()
        if not (self.folder / SETTINGS_FILE).is_file():
            raise InputError(
                f"{self.folder} has no {SETTINGS_FILE}. Name a workspace with --workspace, "
                "or make one with `multiaplf init`."
            )
        self.settings = load_settings(self.folder / SETTINGS_FILE)
        self.store = Store(self.folder)
        self.journal = self.store.journal
        self.warehouse = self.store.warehouse
        self.state_folder = self.folder / "state"
        self.exports_folder = self.folder / "exports"
        self.report_folder = self.folder / "report"

    @contextmanager
    def lock(self) -> Iterator[None]:
        """The sole right to change the workspace. What was changed is recorded in the warehouse on leaving."""
        with lock(self.folder, "job", "another job in this workspace to release its lock"):
            try:
                yield
            except NewerFormatError:
                raise
            except Exception:
                self.store.record()
                raise
            self.store.record()

    @contextmanager
    def changing(self) -> Iterator[list[Finding]]:
        """The lock, for a job that holds it from start to end. Yields what had to be mended first."""
        with self.lock():
            yield self._prepare()

    def _prepare(self) -> list[Finding]:
        # The warehouse is waited for only to make the journal, or to read an old forecast.
        self.warehouse.timeout = self.journal.timeout = self.settings.operations.warehouse_wait_seconds
        mended = self.store.reconcile()
        for finding in mended:
            log.warning(finding.text)
        self.refuse_newer_formats()
        return mended

    def refuse_newer_formats(self) -> None:
        """Call before any change, so that a newer release's workspace stays untouched."""
        with self.journal.reading() as connection:
            live = [snapshot for snapshot in snapshots.kept(connection) if snapshot.is_live]
        for snapshot in live:
            for name in snapshot.checksums:
                with suppress(DamagedStateError):  # rebuilt when the state is loaded
                    state_files.check_format(self.state_folder / snapshot.folder / name)

    def sweep(self) -> None:
        """Delete snapshots that were struck off, and whatever a killed job left half written. Needs the lock."""
        with self.journal.reading() as connection:
            kept = {snapshot.folder for snapshot in snapshots.kept(connection)}
        for folder in self.state_folder.glob("????-??-??-run*"):
            if folder.name not in kept:
                shutil.rmtree(folder, ignore_errors=True)
            shutil.rmtree(folder / SCRATCH_FOLDER, ignore_errors=True)
        for scratch in self.folder.glob(f".{WAREHOUSE_FILE}.*"):
            scratch.unlink(missing_ok=True)
