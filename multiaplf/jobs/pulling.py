"""Asking the sources for what the warehouse lacks."""

import logging
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date, timedelta
from hashlib import sha256
from typing import Any

import pandas as pd

from multiaplf import schemas
from multiaplf.domain import Cycle
from multiaplf.errors import InputError, MultiaplfError, SourceError
from multiaplf.jobs.runner import Runner
from multiaplf.jobs.workspace import Workspace
from multiaplf.settings.schema import OutsideForecast, Settings
from multiaplf.settings.sources import FileSource, OpenMeteoSource
from multiaplf.sources import registry
from multiaplf.sources.base import ROLES, Batch, Request, Table
from multiaplf.sources.services import timing
from multiaplf.store import ingest, inventory
from multiaplf.store.ingest import Pull, Span

FIRST_PULL = timedelta(days=90)
"""History that a service is asked for before a first origin."""

REVISIONS = timedelta(days=7)
"""How far back a daily run reads again."""

_DAY = timedelta(days=1)
_SLICE = 366 * _DAY
_GRACE_SECONDS = 1
_TABLES = {role: table for table, role in ROLES.items()}

log = logging.getLogger("multiaplf")


def _sources(workspace: Workspace, table: Table) -> Sequence[registry.Config]:
    settings = workspace.settings
    if table == "loads" and not settings.loads:
        raise InputError(f"{workspace.folder}: the settings name no source of loads. Add a [[loads]] table.")
    return settings.outside_forecasts if table == "forecasts" else getattr(settings, table)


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


def _earlier_pulls(workspace: Workspace, config: registry.Config, table: Table) -> tuple[frozenset[str], list[Span]]:
    """The fingerprints of what the source held when last read, and the spans that it has answered for."""
    settings = workspace.settings
    with workspace.warehouse.reading() as connection:
        return ingest.earlier_pulls(connection, settings, ROLES[table], _name(config, settings))


def _end(table: Table, cycle: Cycle, day: date) -> pd.Timestamp:
    return cycle.origin(day) if table == "loads" else cycle.reach(day)


def pull_for_run(workspace: Workspace, table: Table, cycle: Cycle, day: date, deadline: float) -> list[Pull]:
    """Pull each source of the table. One that fails or overruns the deadline yields a problem, not an error."""
    pulls, sources, origin = [], _sources(workspace, table), cycle.origin(day)
    for number, config in enumerate(sources):
        seen, spans = _earlier_pulls(workspace, config, table)
        reached = [min(until, origin) for since, until in spans if since < origin]
        start = cycle.grid.hourly.floor_stamp(max(reached) - REVISIONS if reached else origin - FIRST_PULL)
        # An equal share of the time left, so that a slow source can't starve the next.
        share = time.monotonic() + (deadline - time.monotonic()) / (len(sources) - number)
        end = _end(table, cycle, day)
        request = Request(table, start, end, workspace.settings, workspace.folder, origin, share, seen=seen)
        pulls.append(_pull(config, request))
    return pulls


def pull_for_backfill(workspace: Workspace, first: date, last: date, *, again: bool = False) -> Iterator[Pull]:
    """Pull what the days from `first` to `last` need, a year at a time; unless `again`, only what is not stored."""
    settings = workspace.settings
    earliest = settings.grid.hourly.floor_stamp(min(cycle.origin(first) for cycle in settings.cycles))
    for table in ROLES:
        latest = max(_end(table, cycle, last) for cycle in settings.cycles)
        for config in _sources(workspace, table):
            seen, covered = _earlier_pulls(workspace, config, table)
            wanted = earliest - (_DAY if again else FIRST_PULL), latest
            whole = isinstance(config, FileSource | OutsideForecast)
            for start, end in [wanted] if whole else _gaps(wanted, [] if again else covered):
                yield _pull(config, Request(table, start, end, workspace.settings, workspace.folder, seen=seen))


def _gaps(wanted: Span, covered: Sequence[Span]) -> Iterator[Span]:
    start, end = wanted
    for since, until in [*covered, (end, end)]:
        while start < (stop := min(since, end, start + _SLICE)):
            yield start, stop
            start = stop
        start = max(start, until)


def _pull(config: registry.Config, request: Request) -> Pull:
    name = _name(config, request.settings)
    try:
        batch = _by_deadline(config, request)
    except MultiaplfError as error:
        batch = Batch(pd.DataFrame(), problems=[str(error)])
    except Exception as error:  # a forecast must arrive, whatever went wrong in one source
        batch = Batch(pd.DataFrame(), problems=[f"{name}: reading it failed with {type(error).__name__}."])
    # A source may not have published its latest days yet; a daily run reads those again anyway.
    until = min(request.end, request.origin or pd.Timestamp.now("UTC").floor("D") - REVISIONS)
    return Pull(ROLES[request.table], name, batch, request.origin, (request.start, until))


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
        entities = set(inventory.entities(connection))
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
                if table == "forecasts":
                    batch.rows = batch.rows.rename(columns={"mean": pull.source})
        except InputError as error:
            batch = Batch(pd.DataFrame(), batch.notes, [*batch.problems, str(error)])
        for note in batch.notes:
            log.info(note)
        for problem in batch.problems:
            log.warning(problem)
        checked.append(replace(pull, batch=batch))
    return checked


def store(workspace: Workspace, pulls: Sequence[Pull]) -> None:
    """Append validated pulls in one transaction."""
    with workspace.warehouse.writing() as connection:
        for pull in pulls:
            added = ingest.append(connection, workspace.settings, pull)
            log.info("Stored %d new rows of %s from %s.", added, pull.role.replace("_", " "), pull.source)
