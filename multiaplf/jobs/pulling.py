"""Asking the sources for what the warehouse lacks."""

import json
import logging
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from hashlib import sha256
from typing import Any

import pandas as pd

from multiaplf import schemas
from multiaplf.domain import Cycle, Role
from multiaplf.errors import InputError, MultiaplfError, SourceError
from multiaplf.jobs.runner import Runner
from multiaplf.jobs.workspace import Workspace
from multiaplf.settings.read_options import ReadOptions
from multiaplf.settings.schema import Settings
from multiaplf.settings.sources import (
    FileSource,
    Forecasts,
    OpenMeteoSource,
    OutsideForecast,
    PythonSource,
    SqlSource,
    UrlSource,
)
from multiaplf.sources import leaps, registry, twins
from multiaplf.sources.base import ROLES, Batch, Request, Span, Table
from multiaplf.sources.layouts import ADOPT, Layouts
from multiaplf.sources.services import timing
from multiaplf.store import Connection, aliases, ingest, inventory, layouts
from multiaplf.store.ingest import Pull

FIRST_PULL = timedelta(days=90)
"""History that a service is asked for before a first origin."""

REVISIONS = timedelta(days=7)
"""How far back a daily run asks a web service again."""

SETTLEMENT = timedelta(days=60)
"""And the user's own database or code, for loads: meter data is revised until it is settled."""

_DAY = timedelta(days=1)
_SLICE = 366 * _DAY
_COMPARED = 20 * _DAY  # of weather, with what is stored
_GRACE_SECONDS = 1
_TABLES = {role: table for table, role in ROLES.items()}

log = logging.getLogger("multiaplf")


@dataclass(frozen=True)
class _Source:
    config: registry.Config
    table: Table
    name: str
    rivals: tuple[str, ...]
    settings: Settings

    @property
    def layout_key(self) -> layouts.Key:
        options = self.config.reading_options() if isinstance(self.config, ReadOptions) else {}
        return layouts.Key(ROLES[self.table], self.name, json.dumps([self.settings.timezone, options], sort_keys=True))

    @property
    def revisions(self) -> timedelta:
        is_load = self.table == "loads"
        if days := getattr(self.config, "revision_days", None) or (is_load and self.settings.revision_days):
            return timedelta(days=days)
        return SETTLEMENT if is_load and isinstance(self.config, SqlSource | PythonSource) else REVISIONS


def tables(settings: Settings) -> list[Table]:
    """Those that a daily run pulls, the loads first."""
    return [table for table, role in ROLES.items() if table in ("loads", "weather") or getattr(settings, role)]


def _sources(workspace: Workspace, table: Table) -> list[_Source]:
    settings = workspace.settings
    if table == "loads" and not settings.loads:
        raise InputError(f"{workspace.folder}: the settings name no source of loads. Add a [[loads]] table.")
    configs = getattr(settings, ROLES[table])
    given = [_name(config, settings) for config in configs]
    # One file may be listed twice, with other options.
    names = [f"{name} ({n + 1})" if (n := given[:place].count(name)) else name for place, name in enumerate(given)]
    rivals = tuple(names) if table == "loads" else ()
    return [_Source(config, table, name, rivals, settings) for config, name in zip(configs, names, strict=True)]


def _name(config: registry.Config, settings: Settings) -> str:
    """What earlier pulls are looked up by, so it changes with everything that the answer depends on."""
    if isinstance(config, OutsideForecast):
        return config.name
    if isinstance(config, OpenMeteoSource):
        places = sorted((name, str(entity.locations)) for name, entity in settings.entities.items() if entity.locations)
        main = settings.main
        other_times = [cycle.at for cycle in settings.cycles if cycle.at.minute or not cycle.is_main]
        asked = str((places, settings.timezone, main.at.hour, main.hours_ahead, *other_times))
        return f"{registry.describe(config)} #{sha256(asked.encode()).hexdigest()[:8]}"
    return registry.describe(config)


def _earlier_pulls(workspace: Workspace, source: _Source) -> tuple[frozenset[str], list[Span], str | None]:
    """The fingerprints of what the source held when last read, the spans that it has answered for, and its layouts."""
    with workspace.warehouse.reading() as connection:
        seen, spans = ingest.earlier_pulls(connection, source.settings, ROLES[source.table], source.name, source.rivals)
        return seen, spans, layouts.kept(connection, source.layout_key)


def _recent(source: _Source, spans: Sequence[Span], cycle: Cycle, day: date) -> Span:
    """What that day's run asks for."""
    origin = cycle.origin(day)
    reached = [min(until, origin) for since, until in spans if since < origin]
    start = max(reached) - source.revisions if reached else origin - max(FIRST_PULL, source.revisions)
    return cycle.grid.hourly.floor_stamp(start), _end(source.table, cycle, day)


def _end(table: Table, cycle: Cycle, day: date) -> pd.Timestamp:
    return cycle.origin(day) if table == "loads" else cycle.reach(day)


def pull_for_run(workspace: Workspace, table: Table, cycle: Cycle, day: date, deadline: float) -> list[Pull]:
    """Pull each source of the table. One that fails or overruns the deadline yields a problem, not an error."""
    pulls, sources, origin = [], _sources(workspace, table), cycle.origin(day)
    for number, source in enumerate(sources):
        seen, spans, kept = _earlier_pulls(workspace, source)
        # An equal share of the time left, so that a slow source can't starve the next.
        share = time.monotonic() + (deadline - time.monotonic()) / (len(sources) - number)
        request = Request(
            table, *_recent(source, spans, cycle, day), workspace.settings, workspace.folder, origin, share
        )
        pulls.append(_pull(source, replace(request, seen=seen, layouts=Layouts(kept))))
    return pulls


def pull_for_backfill(workspace: Workspace, first: date, last: date, *, again: bool = False) -> Iterator[Pull]:
    """Pull what the days from `first` to `last` need, a year at a time; unless `again`, only what is not stored."""
    settings = workspace.settings
    earliest = settings.grid.hourly.floor_stamp(min(cycle.origin(first) for cycle in settings.cycles))
    for table in ROLES:
        latest = max(_end(table, cycle, last) for cycle in settings.cycles)
        for source in _sources(workspace, table):
            seen, covered, _ = _earlier_pulls(workspace, source)
            wanted = earliest - (_DAY if again else FIRST_PULL), latest
            whole = isinstance(source.config, FileSource)
            for start, end in [wanted] if whole else _gaps(wanted, [] if again else covered):
                # Only a backfill meets the layouts of a publisher's earlier years, so `adopt` can't keep those.
                kept = Layouts(_earlier_pulls(workspace, source)[2], adopting=isinstance(source.config, UrlSource))
                request = Request(table, start, end, settings, workspace.folder, seen=seen, layouts=kept)
                yield _pull(source, request)


def adopt(workspace: Workspace) -> None:
    """Read the sources again, infer a layout for each table that fits none, and keep those."""
    settings, problems = workspace.settings, []
    today = settings.main.day_of(pd.Timestamp.now("UTC"))
    with workspace.changing():
        sources = [source for table in ROLES for source in _sources(workspace, table)]
        for source in (source for source in sources if isinstance(source.config, ReadOptions)):
            _, spans, kept = _earlier_pulls(workspace, source)
            request = Request(source.table, *_recent(source, spans, settings.main, today), settings, workspace.folder)
            pull = _pull(source, replace(request, layouts=(adopted := Layouts(kept, adopting=True))))
            if len(pull.batch.rows) and not pull.batch.problems:
                adopted.forget_unused()
            pulls = validate(workspace, [replace(pull, covered=None)])
            problems += pulls[0].batch.problems
            store(workspace, pulls)
    if problems:
        raise InputError(f"{len(problems)} problem(s) remain, and are listed above. All else is adopted.")


def keep_layouts(workspace: Workspace, table: Table, inferred: Layouts, place: int = 0) -> None:
    """For the source at that place among the table's."""
    with workspace.warehouse.writing() as connection:
        layouts.keep(connection, _sources(workspace, table)[place].layout_key, inferred.to_json())


def _gaps(wanted: Span, covered: Sequence[Span]) -> Iterator[Span]:
    start, end = wanted
    for since, until in [*covered, (end, end)]:
        while start < (stop := min(since, end, start + _SLICE)):
            yield start, stop
            start = stop
        start = max(start, until)


def _pull(source: _Source, request: Request) -> Pull:
    name, read_by = source.name, None
    try:
        batch = _by_deadline(source.config, request)
        read_by = source.layout_key, request.layouts
    except MultiaplfError as error:
        batch = Batch(pd.DataFrame(), problems=[str(error)])
    except Exception as error:  # a forecast must arrive, whatever went wrong in one source
        batch = Batch(pd.DataFrame(), problems=[f"{name}: reading it failed with {type(error).__name__}."])
    # A source may not have published its latest days yet; a daily run reads those again anyway.
    until = min(request.end, request.origin or pd.Timestamp.now("UTC").floor("D") - REVISIONS)
    forecaster = source.config.name if isinstance(source.config, Forecasts) else None
    covered = request.start, until
    return Pull(ROLES[request.table], name, batch, request.origin, covered, source.rivals, read_by, forecaster)


def _by_deadline(config: registry.Config, request: Request) -> Batch:
    """Sources should heed the deadline; this holds it for those that hang."""
    if request.deadline is None:
        return registry.pull(config, request)
    deadline = max(request.deadline, time.monotonic()) + _GRACE_SECONDS
    try:
        return timing.before(deadline, lambda: registry.pull(config, request))
    except timing.OutOfTimeError:
        raise SourceError(
            f"{registry.describe(config)}: no answer in time. Check it, or raise operations.pull_seconds."
        ) from None


def validate_and_store(workspace: Workspace, pulls: Sequence[Pull], runner: Runner) -> list[Pull]:
    """Returns them as stored, with their problems."""
    checked = runner.stage("validate", lambda: validate(workspace, pulls))
    runner.stage("store-inputs", lambda: store(workspace, checked))
    return checked


def validate(workspace: Workspace, pulls: Sequence[Pull]) -> list[Pull]:
    """Check each pull's structure, setting faulty rows aside. Loads must come before the tables that refer to them."""
    with workspace.warehouse.reading() as connection:
        entities = {*inventory.entities(connection), *inventory.other_names(connection)}
    checked = []
    for pull in pulls:
        batch, table = pull.batch, _TABLES[pull.role]
        common: dict[str, Any] = {
            "table": table,
            "source": pull.source,
            "settings": workspace.settings,
            "strict": False,
        }
        try:
            if len(batch.rows):
                batch = schemas.validate(batch, **common)
                if table == "loads":
                    entities.update(batch.rows["entity"].unique())
                else:
                    batch = schemas.match_entities(batch, entities=entities, **common)
                if (
                    table == "weather"
                    and "temperature" in batch.rows
                    and pull.read_by
                    and not pull.read_by[1].may_infer
                ):
                    with workspace.warehouse.reading() as connection:
                        batch = _in_stored_unit(batch, pull.source, connection)
                if pull.forecaster:
                    batch.rows = batch.rows.rename(columns={"mean": pull.forecaster})
        except InputError as error:
            batch = Batch(pd.DataFrame(), batch.notes, [*batch.problems, str(error)])
        for note in batch.notes:
            log.info(note)
        for problem in batch.problems:
            log.warning(problem)
        checked.append(replace(pull, batch=batch))
    return checked


def _in_stored_unit(batch: Batch, source: str, connection: Connection) -> Batch:
    """The weather without each series whose latest temperatures leap from the stored ones."""
    rows, keys = batch.rows, ["entity", "issued_at"]
    last = rows["timestamp"].max()
    stored = ingest.temperatures(connection, last - 2 * _COMPARED, last + _COMPARED).astype({"entity": "str"})
    recent = rows.loc[rows["timestamp"] > last - _COMPARED, list(stored)].astype({"entity": "str"})
    news = recent[~pd.MultiIndex.from_frame(recent).isin(pd.MultiIndex.from_frame(stored.astype(recent.dtypes)))]
    latest = stored.astype(recent.dtypes).drop_duplicates(["timestamp", "entity"], keep="last")
    astray, problems = leaps.apart_from(news, latest, "stored")
    if not problems:
        return batch
    series = rows.groupby(keys, observed=True, dropna=False).ngroup()
    problem = f"{source}: {problems[0]} If these are the right ones, {ADOPT}."
    return replace(batch, rows=rows[~series.isin(series[astray])], problems=[*batch.problems, problem], fingerprints=[])


def store(workspace: Workspace, pulls: Sequence[Pull]) -> None:
    """Append validated pulls in one transaction. The last pull of loads gains a problem for each renamed entity."""
    of_loads = [pull for pull in pulls if pull.role is Role.LOAD]
    with workspace.warehouse.writing() as connection:
        last_pull_id = ingest.last_pull_id(connection)
        for pull in pulls:
            added = ingest.append(connection, workspace.settings, pull)
            log.info("Stored %d new rows of %s from %s.", added, pull.role.replace("_", " "), pull.source)
        renamed = aliases.update(connection, workspace.settings, last_pull_id) if of_loads else {}
    for alert in twins.alerts(renamed, workspace.settings):
        log.warning(alert)
        of_loads[-1].batch.problems.append(alert)
