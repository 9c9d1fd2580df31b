"""Asking each source for its latest days, and saying what came."""

from collections.abc import Iterator
from datetime import timedelta

import pandas as pd

from multiaplf import schemas
from multiaplf.clock import DAY
from multiaplf.domain.finding import named
from multiaplf.errors import MultiaplfError, WarehouseBusyError
from multiaplf.ingest import Prior, admitted
from multiaplf.jobs.fetching.listed_sources import ListedSource, listed, tables
from multiaplf.jobs.workspace import Workspace
from multiaplf.operations.check import coverage
from multiaplf.operations.check.line import Line, local
from multiaplf.sources import registry
from multiaplf.sources.base import OF_VARIABLES, ROLES, Batch, Request, Table
from multiaplf.sources.layouts import Kept, Layouts
from multiaplf.sources.services import timing
from multiaplf.store.databases import peeking
from multiaplf.store.inputs import layouts

_ASKED = 4 * DAY  # before the latest origin, beyond the load_delay


class Sources:
    def __init__(self, workspace: Workspace, now: pd.Timestamp) -> None:
        self.now = now
        self.entities: list[str] = []  # that a run would forecast, once the loads are read
        self._workspace = workspace
        self._settings = workspace.settings
        self._kept: dict[layouts.Key, Kept | None] = {}
        self._loads = pd.DataFrame()

    def lines(self) -> Iterator[Line]:
        try:
            sources = {table: listed(self._workspace, table) for table in tables(self._settings)}
        except MultiaplfError as error:
            yield Line("FAILED", "loads", str(error))
            return
        yield self._read_layouts([source.layout_key for own in sources.values() for source in own])
        for table, own in sources.items():
            yield from self._of_table(table, own)

    def _read_layouts(self, keys: list[layouts.Key]) -> Line:
        """A run reads each file as the workspace has done before, and so must the check."""
        try:
            self._kept = peeking.kept_layouts(self._workspace.journal.path, keys)
            self._kept = peeking.kept_layouts(self._workspace.warehouse.path, keys) | self._kept
        except WarehouseBusyError as error:
            return Line("warning", "warehouse", f"{error} Runs go on, and are recorded there later.")
        except MultiaplfError as error:
            return Line("FAILED", "warehouse", str(error))
        return Line(
            "ok", "warehouse", "It opens." if self._workspace.warehouse.path.exists() else "A run will make it."
        )

    def _of_table(self, table: Table, sources: list[ListedSource]) -> Iterator[Line]:
        """A table's sources may fill each other's gaps, so their rows are judged together."""
        frames = []
        for source in sources:
            batch = self._pull(source)
            if len(batch.rows):
                frames.append(batch.rows.astype({"entity": "str"}))
                yield Line("ok", table, f"{source.name}: {self._summary(batch.rows, table)}")
            elif not batch.problems:
                yield Line("FAILED", table, f"{source.name}: it has no recent rows. Check what it is asked for.")
            yield from (Line("FAILED", table, problem) for problem in batch.problems)
            warnings = [*batch.warnings, *(finding.told(self._workspace.folder) for finding in batch.findings)]
            yield from (Line("warning", table, warning) for warning in warnings)
            yield from (Line("note", table, note) for note in batch.notes)
            if len(batch.rows) and table == "forecasts":
                yield from coverage.outside_forecast(source.name, frames[-1], self._loads, self._settings, self.now)
        if frames and table == "loads":
            self._loads = pd.concat(frames, ignore_index=True).dropna(subset="load")
            newest = coverage.newest_loads(self._loads, self._settings, self.now)
            self.entities = list(newest.index)
            yield coverage.lag(newest, self._settings, self.now)
        elif frames and table in OF_VARIABLES:
            rows = pd.concat(frames, ignore_index=True)
            yield from coverage.gaps(table, rows, self.entities, self._settings, self.now)

    def _pull(self, source: ListedSource) -> Batch:
        settings = self._settings
        table = source.table
        main = settings.main
        day = main.day_of(self.now)
        start = settings.grid.hourly.floor_stamp(main.origin(day) - _ASKED - source.delay)
        end = settings.grid.floor_stamp(self.now) if table == "loads" else main.reach(day + DAY)
        kept = Layouts(self._kept.get(source.layout_key))
        # The request has no deadline, or a source that is down would be asked until then.
        request = Request(table, start, end, settings, self._workspace.folder, origin=self.now, layouts=kept)
        deadline = timing.monotonic() + settings.operations.pull_seconds / 2
        try:
            batch = timing.before(deadline, lambda: registry.pull(source.config, request))
            if len(batch.rows):
                batch = admitted(batch, table, source.name, settings, Prior(self.entities), strict=False)
        except timing.OutOfTimeError as error:
            problem = f"{source.name}: {error}"
        except MultiaplfError as error:
            problem = str(error)
        except Exception as error:  # its text could quote a key
            problem = f"{source.name}: reading it failed with {type(error).__name__}. Check what it holds."
        else:
            return batch
        return Batch(pd.DataFrame(), problems=[problem])

    def _summary(self, rows: pd.DataFrame, table: Table) -> str:
        names = sorted(set(rows["entity"].unique()) - {schemas.SHARED})
        grid = ROLES[table].grid(self._settings.grid)
        values = rows.columns.difference(["timestamp", "entity", "issued_at", "partial"])
        stamps = rows.dropna(subset=values, how="all")["timestamp"].drop_duplicates().sort_values()
        if stamps.empty:
            return "its rows are empty."
        step = stamps.diff().mode().get(0, grid.step) // timedelta(minutes=1)
        return (
            f"{named(names) or 'all entities'}; a value every {step} minutes, "
            f"until {local(stamps.max() + grid.step, self._settings)}."
        )
