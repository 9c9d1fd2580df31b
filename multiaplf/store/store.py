"""A workspace's rows: written to the journal first, and recorded in the warehouse whenever that is free."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from os import W_OK, access
from pathlib import Path
from typing import TypeVar

import duckdb
import pyarrow as pa

from multiaplf.domain.finding import Finding, Kind
from multiaplf.errors import MultiaplfError, NewerFormatError, WarehouseBusyError
from multiaplf.files import write_text
from multiaplf.store import prunings, sql
from multiaplf.store.databases import copying
from multiaplf.store.databases.database import transaction
from multiaplf.store.databases.journal import MARK_FILE, Journal
from multiaplf.store.databases.locks import lock_if_free
from multiaplf.store.databases.warehouse import Warehouse
from multiaplf.store.results import issued, scoring
from multiaplf.store.results.issued import Version
from multiaplf.store.sql import Connection

Result = TypeVar("Result")

_PATIENCE_SECONDS = 3.0  # in which a query gives way
_WAITING = "The latest runs and entries are not in the warehouse yet, so scores, queries and the report lack them."

log = logging.getLogger("multiaplf")


def delay(folder: Path) -> Finding | None:
    """Why the warehouse lags, if the last try to record has failed. It needs no lock and opens no database."""
    try:
        kind, _, cause = (folder / MARK_FILE).read_text(encoding="utf-8").partition(" ")
    except FileNotFoundError:
        return None
    return Finding(Kind(kind), f"{_WAITING} The next command records them. {cause}") if cause else None


class Store:
    def __init__(self, folder: Path) -> None:
        self._instances = sql.Instances()
        self.warehouse = Warehouse(folder, self._catch_up, self._instances)
        self.journal = Journal(folder, self.warehouse, self._instances)
        self._folder = folder
        self._told: Finding | None = None

    @property
    def is_behind(self) -> bool:
        return self.journal.mark.exists()

    def frugally(self, work: Callable[[], Result]) -> Result:
        """In memory that doesn't grow with the portfolio. If DuckDB can't do with so little, the work is repeated."""
        pa.default_memory_pool().release_unused()  # or what earlier work has freed would add to DuckDB's
        was_frugal = self._instances.is_frugal
        self._instances.is_frugal = True
        try:
            return work()
        except duckdb.OutOfMemoryException:
            self._instances.is_frugal = False
            return work()
        finally:
            self._instances.is_frugal = was_frugal

    def reconcile(self) -> list[Finding]:
        """Before a job: mend the journal, and see whether the warehouse is still the one that it was recorded in."""
        try:
            self.journal.bring_up_to_date()
        except (NewerFormatError, WarehouseBusyError):
            raise
        except MultiaplfError:
            if not self.journal.path.exists():
                raise
            self.warehouse.bring_up_to_date()  # or there is nothing to make another from
            return [self._new_journal(f"{self.journal.path} was damaged")]
        return self._compare_with_warehouse()

    def _compare_with_warehouse(self) -> list[Finding]:
        try:
            with (
                self.warehouse.patience(0),
                self.warehouse.opened(read_only=True) as connection,
                self.journal.beside(connection),
            ):
                gap = copying.gap(connection)
                was_behind = self.is_behind
                if gap.counts:
                    self.journal.mark.touch()
        except NewerFormatError:
            raise
        except MultiaplfError:
            return []  # recording will say why
        if gap.is_foreign:
            return [self._new_journal(f"{self.warehouse.path} was replaced, or changed by another program")]
        if gap.counts and not was_behind:
            text = (
                "The warehouse has lost earlier runs: it was deleted or replaced. Inputs, entries, receipts and the "
                "last week's forecasts are put back. For older forecasts, restore a backup; to start afresh, "
                "make a new workspace."
            )
            return [Finding(Kind.RUN_PROBLEM, text)]
        return []

    def _new_journal(self, cause: str) -> Finding:
        lost = " Runs and entries that were not yet recorded there are lost." if self.is_behind else ""
        self.journal.set_aside()
        self.journal.bring_up_to_date()
        return Finding(Kind.RUN_PROBLEM, f"{cause}, so the work goes on from what the warehouse holds.{lost}")

    def record(self) -> None:
        """Bring the warehouse up to date, if it can be had at once. If not, `delay` says why. Safe to repeat."""
        if not self.is_behind:
            return
        try:
            with self.warehouse.patience(0 if self._told else _PATIENCE_SECONDS):
                self.frugally(self._record)
        except Exception as error:  # the rows are safe in the journal, and the forecast must still be announced
            kind = Kind.WAREHOUSE_HELD if isinstance(error, WarehouseBusyError) else Kind.RUN_PROBLEM
            with suppress(OSError):
                if self.is_behind:
                    write_text(self.journal.mark, f"{kind} {error}")
        found = delay(self._folder)
        if found and not self._told:
            log.warning(found.text)
        self._told = found

    def _record(self) -> None:
        self.journal.bring_up_to_date()
        with self.warehouse.opened(read_only=False) as connection, self.journal.beside(connection):
            gap = copying.gap(connection)
            recorded_before = sql.last_id(connection, "runs", "run_id")
            if gap.is_foreign:
                raise MultiaplfError(f"{self.warehouse.path} was replaced, or changed by another program.")
            with transaction(connection):
                copying.fill_warehouse(connection, gap)
                scoring.update_metrics(connection, recorded_before)
                if "prunings" in gap.counts and (pruning := prunings.latest(connection)):
                    prunings.delete(connection, pruning)
            lost = copying.lost_issues(connection, recorded_before)
            is_bulky = copying.is_bulky(connection)
            last_recorded = sql.last_id(connection, "runs", "run_id")
            self.journal.mark.unlink(missing_ok=True)
        if lost or is_bulky:
            with self.journal.opened(read_only=False) as connection, transaction(connection):
                copying.trim(connection, last_recorded, lost)

    def _catch_up(self) -> None:
        """For a reader. A job that is under way records by itself."""
        if self.is_behind and access(self._folder, W_OK):
            with lock_if_free(self._folder, "job") as is_free:
                if is_free:
                    self.record()

    @contextmanager
    def holding(self, versions: Sequence[Version]) -> Iterator[Connection]:
        """A connection to a file that has those forecasts: the journal, unless it has let some go."""
        with self.journal.reading() as connection:
            if issued.are_stored(connection, versions):
                yield connection
                return
        with self.warehouse.reading() as connection:
            yield connection

    @contextmanager
    def scored(self, if_not: str = "") -> Iterator[Connection]:
        """To read scores. If the warehouse lags or is held, it is the journal, with no metrics, and that warning."""
        self._catch_up()
        with ExitStack() as held:
            connection = None
            if not self.is_behind:
                with suppress(MultiaplfError), self.warehouse.patience(_PATIENCE_SECONDS):
                    connection = held.enter_context(self.warehouse.reading())
            if if_not and not connection:
                log.warning(if_not)
            yield connection or held.enter_context(self.journal.reading())
