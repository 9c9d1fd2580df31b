"""The file that jobs work on, so that nobody who holds the warehouse can stop them.

It has the warehouse's tables and all its rows, but for the metrics and the older forecasts, which no job needs.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from multiaplf.files import clear_scratch, replacing
from multiaplf.store import sql
from multiaplf.store.databases import copying
from multiaplf.store.databases.database import Database, create, transaction
from multiaplf.store.databases.warehouse import Warehouse
from multiaplf.store.sql import Connection

JOURNAL_FOLDER = "journal"
JOURNAL_FILE = f"{JOURNAL_FOLDER}/private.db"
MARK_FILE = f"{JOURNAL_FOLDER}/unrecorded"
"""Exists while the journal may have rows that the warehouse lacks. It holds the cause, if recording failed."""


class Journal(Database):
    def __init__(self, folder: Path, warehouse: Warehouse, instances: sql.Instances) -> None:
        remedy = f"delete {folder / JOURNAL_FOLDER}, which is then made again from the warehouse"
        super().__init__(folder / JOURNAL_FILE, folder, "journal", remedy, instances)
        self.mark = folder / MARK_FILE
        self._warehouse = warehouse

    @contextmanager
    def writing(self) -> Iterator[Connection]:
        """One transaction: all of it is stored, or none."""
        with self.opened(read_only=False) as connection, transaction(connection):
            yield connection
            self.mark.touch()

    @contextmanager
    def beside(self, warehouse: Connection) -> Iterator[None]:
        """Attached to that connection as `journal`. Nobody changes it meanwhile."""
        with self._queueing(), sql.attached(warehouse, self.path, "journal", read_only=True):
            yield

    def set_aside(self) -> None:
        """The next use makes another from the warehouse."""
        aside = self.path.with_stem("set-aside")
        with self._queueing():
            for suffix in (".wal", ""):
                Path(f"{aside}{suffix}").unlink(missing_ok=True)
                if (file := Path(f"{self.path}{suffix}")).exists():
                    file.replace(f"{aside}{suffix}")
            self.mark.unlink(missing_ok=True)

    def _make_if_missing(self) -> None:
        if self.path.exists():
            return
        with self._warehouse.opened(read_only=True) as warehouse:
            if self.path.exists():  # another command was ahead in the queue
                return
            clear_scratch(self.path.parent)
            for log in self.path.parent.glob("*.wal"):  # it would be replayed on the new file
                log.unlink()
            with replacing(self.path) as scratch:
                create(scratch)
                with sql.attached(warehouse, scratch, "journal", read_only=False), transaction(warehouse):
                    copying.fill_journal(warehouse)
