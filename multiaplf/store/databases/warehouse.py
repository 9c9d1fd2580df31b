"""The file that analysts read, and that any of their programs may hold open."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from multiaplf.store import sql
from multiaplf.store.databases.database import Database
from multiaplf.store.sql import Connection

WAREHOUSE_FILE = "warehouse.duckdb"


class Warehouse(Database):
    """Only `Store.record` writes to it. `catch_up` is called before each read."""

    def __init__(self, folder: Path, catch_up: Callable[[], None], instances: sql.Instances) -> None:
        super().__init__(folder / WAREHOUSE_FILE, folder, "warehouse", "use `multiaplf restore`", instances)
        self._catch_up = catch_up

    @contextmanager
    def reading(self) -> Iterator[Connection]:
        self._catch_up()
        with super().reading() as connection:
            yield connection

    def visiting(self) -> Connection:
        """To read outside the queue. Close it as soon as `last_write_request` changes."""
        self._catch_up()
        self.bring_up_to_date()
        with self._telling_if_held():
            return sql.connect(self.path, read_only=True)

    def last_write_request(self) -> int:
        """When a writer last found the file held."""
        return self._write_request.stat().st_mtime_ns if self._write_request.exists() else 0
