"""A DuckDB file with our schema: opened briefly, migrated forwards, and never touched if a newer release wrote it."""

import logging
import os
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from hashlib import sha256
from pathlib import Path

import duckdb
from filelock import Timeout
from tenacity import RetryCallState, Retrying, retry_if_exception_type, stop_after_delay, wait_fixed

from multiaplf.errors import MultiaplfError, NewerFormatError, WarehouseBusyError
from multiaplf.files import replacing
from multiaplf.store import sql
from multiaplf.store.databases.locks import lock
from multiaplf.store.sql import Connection

_RETRY_SECONDS = 0.2
_QUIET_SECONDS = 2.0  # in which a query gives way
_OWN_READ_SECONDS = 60.0  # in which a report or an export lets go
# As DuckDB says it: as a rule, on Windows, and of a holder in the same process.
HELD = ("Could not set lock", "already open in", "Unique file handle conflict")
_FILE_ERRORS = (duckdb.IOException, duckdb.TransactionException, duckdb.FatalException, duckdb.SerializationException)

log = logging.getLogger("multiaplf")


class Database:
    """`name` is that of its lock in the workspace's `folder`, and `if_damaged` is the remedy for that."""

    def __init__(self, path: Path, folder: Path, name: str, if_damaged: str, instances: sql.Instances) -> None:
        self.path = path
        self.timeout = 5.0
        """Seconds to keep trying while another program holds the file."""
        self.on_busy: Callable[[str], None] = log.warning
        self._folder = folder
        self._name = name
        self._if_damaged = if_damaged
        self._is_current = False
        self._queue_seconds = -1.0  # for ever
        self._instances = instances
        self._write_request = folder / ".locks" / "knock"

    def reading(self) -> AbstractContextManager[Connection]:
        return self.opened(read_only=True)

    @contextmanager
    def patience(self, seconds: float) -> Iterator[None]:
        """Another timeout, for a caller that can go on without the file, and so needs no warning."""
        before = self.timeout, self.on_busy, self._queue_seconds
        self.timeout = seconds
        self.on_busy = log.debug
        self._queue_seconds = _OWN_READ_SECONDS if seconds else 0
        try:
            yield
        finally:
            self.timeout, self.on_busy, self._queue_seconds = before

    def bring_up_to_date(self) -> None:
        if not (self._is_current and self.path.exists()):
            with self.opened(read_only=True):
                pass

    @contextmanager
    def opened(self, *, read_only: bool) -> Iterator[Connection]:
        with self._telling_if_unusable():
            if not (self._is_current and self.path.exists()):
                self._make_if_missing()
                with self._connected(read_only=True) as connection:
                    self._is_current = not self._is_stale(connection)
                    if self._is_current and read_only:
                        yield connection
                        return
                self._migrate_if_stale()
            with self._connected(read_only=read_only) as connection:
                yield connection

    @contextmanager
    def _telling_if_unusable(self) -> Iterator[None]:
        try:
            yield
        except duckdb.Error as error:
            if "newer version of DuckDB" in str(error):
                raise NewerFormatError(
                    f"{self.path} was written by a newer DuckDB than {duckdb.__version__}. It is untouched. "
                    "Upgrade it with `pip install --upgrade duckdb`."
                ) from None
            # DuckDB has no class of its own for a block that fails its checksum.
            if not isinstance(error, _FILE_ERRORS) and type(error) is not duckdb.Error:
                raise
            raise MultiaplfError(
                f"{self.path}: {error}. Nothing was half written. Free some disk space or, if the file is damaged, "
                f"{self._if_damaged}; then run the command again."
            ) from None

    @contextmanager
    def _connected(self, *, read_only: bool) -> Iterator[Connection]:
        has_told = False

        def request_write(state: RetryCallState) -> None:
            nonlocal has_told
            if not read_only:
                self._write_request.touch()
            if state.outcome and not has_told and state.idle_for >= min(_QUIET_SECONDS, self.timeout / 2):
                has_told = True
                self.on_busy(f"{state.outcome.exception()} Retrying for up to {self.timeout:.0f} s.")

        retrying = Retrying(
            retry=retry_if_exception_type(WarehouseBusyError),
            wait=wait_fixed(_RETRY_SECONDS),
            stop=stop_after_delay(self.timeout),
            before_sleep=request_write,
            reraise=True,
        )
        with ExitStack() as held:
            yield retrying(lambda: held.enter_context(self._locked_connection(read_only=read_only)))

    @contextmanager
    def _locked_connection(self, *, read_only: bool) -> Iterator[Connection]:
        """Our own commands queue on a lock file, so DuckDB refuses only when some other program has the file."""
        with self._queueing(), ExitStack() as held:
            with self._telling_if_held():
                connection = held.enter_context(self._instances.opened(self.path, read_only=read_only))
            yield connection

    @contextmanager
    def _telling_if_held(self) -> Iterator[None]:
        try:
            yield
        except duckdb.Error as error:
            if not any(words in str(error) for words in HELD):
                raise
            raise WarehouseBusyError(
                f"{self.path} is held open by another program. Close it there; `multiaplf query` and the files in "
                f"exports/ are for readers. DuckDB says: {str(error).rstrip('.')}."
            ) from None

    @contextmanager
    def _queueing(self) -> Iterator[None]:
        with ExitStack() as held:
            if os.access(self._folder, os.W_OK):  # a read-only workspace can have no lock file, and can still be read
                try:
                    held.enter_context(lock(self._folder, self._name, timeout=self._queue_seconds))
                except Timeout:
                    raise WarehouseBusyError(f"Another multiaplf command has {self.path} open. Let it end.") from None
            yield

    def _make_if_missing(self) -> None:
        with self._queueing():
            if not self.path.exists():
                with replacing(self.path) as scratch:
                    create(scratch)

    def _is_stale(self, connection: Connection) -> bool:
        if self._version(connection) < len(sql.migrations()):
            return True
        comment = connection.execute("SELECT comment FROM duckdb_tables() WHERE table_name = 'schema_version'")
        return comment.fetchall() != [(_views_digest(),)]

    def _migrate_if_stale(self) -> None:
        if not self._is_current:
            with self._connected(read_only=False) as connection:
                _migrate(connection, self._version(connection))
            self._is_current = True

    def _version(self, connection: Connection) -> int:
        try:
            version: int = sql.value(connection, "SELECT max(version) FROM schema_version")
        except duckdb.CatalogException:
            raise MultiaplfError(
                f"{self.path} is not a multiaplf warehouse. Move it away, or restore a backup."
            ) from None
        if version > len(sql.migrations()):
            raise NewerFormatError(
                f"{self.path} has format {version}, but this release reads up to {len(sql.migrations())}. "
                "It is untouched. Upgrade multiaplf."
            )
        return version


@contextmanager
def transaction(connection: Connection) -> Iterator[None]:
    connection.begin()
    try:
        yield
    except BaseException:
        with suppress(duckdb.Error):
            connection.rollback()
        raise
    connection.commit()


def create(path: Path) -> None:
    with sql.connect(path) as connection:
        _migrate(connection, 0)


def _views_digest() -> str:
    return sha256(sql.definitions("views").encode()).hexdigest()


def _migrate(connection: Connection, version: int) -> None:
    with transaction(connection):
        for number, script in enumerate(sql.migrations()[version:], start=version + 1):
            connection.execute(script)
            connection.execute("INSERT INTO schema_version (version) VALUES (?)", [number])
        connection.execute(sql.definitions("views"))
        connection.execute(f"COMMENT ON TABLE schema_version IS '{_views_digest()}'")


def read_every_table(connection: Connection) -> None:
    """DuckDB checks a block's checksum only on reading it."""
    for table in sql.value(connection, "SELECT list(table_name) FROM duckdb_tables()"):
        quoted = table.replace('"', '""')
        sql.arrow(connection, f'SELECT max(hash(COLUMNS(*))) FROM "{quoted}"')
