"""Asking the sources for what the warehouse lacks."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date, timedelta
from functools import partial

import pandas as pd

from multiaplf.domain import Cycle, Role
from multiaplf.errors import InputError, MultiaplfError, SourceError
from multiaplf.ingest import Prior, admitted
from multiaplf.jobs.fetching import wanted
from multiaplf.jobs.fetching.listed_sources import REVISIONS, ListedSource, listed
from multiaplf.jobs.folding.runner import Runner
from multiaplf.jobs.workspace import Workspace
from multiaplf.schemas import as_variables
from multiaplf.settings.read_options import ReadOptions
from multiaplf.settings.schema import Settings
from multiaplf.settings.sources import (
    Feed,
    Forecasts,
    OpenMeteoSource,
    UrlSource,
)
from multiaplf.sources import registry, spans
from multiaplf.sources.base import ROLES, Batch, Request, Span, Table
from multiaplf.sources.layouts import ADOPT, Kept, Layouts
from multiaplf.sources.services import timing
from multiaplf.store import Connection
from multiaplf.store.inputs import aliases, ingest, inventory, joining, layouts
from multiaplf.store.inputs.ingest import Pull

_DAY = timedelta(days=1)
_GRACE_SECONDS = 1
_UNDATED = "without issued_at, it can't be known whether a forecast was out by each origin. It is taken to have been."
_TABLES = {role: table for table, role in ROLES.items()}

log = logging.getLogger("multiaplf")


def _earlier_pulls(workspace: Workspace, source: ListedSource) -> tuple[frozenset[str], list[Span], Kept | None]:
    """The fingerprints of what the source held when last read, the spans that it has answered for, and its layouts."""
    with workspace.journal.reading() as connection:
        role = ROLES[source.table]
        seen, covered = ingest.earlier_pulls(connection, source.settings, role, source.name, source.sources)
        return seen, covered, layouts.kept(connection, source.layout_key)


def _recent(workspace: Workspace, source: ListedSource, covered: Sequence[Span], cycle: Cycle, day: date) -> Request:
    """What that day's run asks for."""
    start, stored = wanted.by_run(cycle.origin(day), source.revisions, covered, cycle.grid)
    end = _end(source.table, cycle, day)
    return Request(source.table, start, end, workspace.settings, workspace.folder, stored=stored)


def _end(table: Table, cycle: Cycle, day: date) -> pd.Timestamp:
    return cycle.origin(day) if table == "loads" else cycle.reach(day)


def pull_for_run(workspace: Workspace, table: Table, cycle: Cycle, day: date, deadline: float) -> list[Pull]:
    """Pull each source of the table. One that fails or overruns the deadline yields a problem, not an error."""
    pulls, sources, origin = [], listed(workspace, table), cycle.origin(day)
    # The loads have a deadline of their own, and the other tables share one.
    later = [] if table == "loads" else list(ROLES)[list(ROLES).index(table) + 1 :]
    waiting = len(sources) + sum(len(listed(workspace, other)) for other in later)
    for number, source in enumerate(sources):
        seen, covered, kept = _earlier_pulls(workspace, source)
        # An equal share of the time left, so that a slow source can't starve the next.
        share = deadline - timing.seconds_left(deadline) * (1 - 1 / (waiting - number))
        request = _recent(workspace, source, covered, cycle, day)
        pulls.append(_pull(source, replace(request, origin=origin, deadline=share, seen=seen, layouts=Layouts(kept))))
    return pulls


def pull_for_backfill(workspace: Workspace, first: date, last: date, *, again: bool = False) -> Iterator[Pull]:
    """Pull what the days from `first` to `last` need, a year at a time; unless `again`, only what is not stored."""
    settings = workspace.settings
    earliest = settings.grid.hourly.floor_stamp(min(cycle.origin(first) for cycle in settings.cycles))
    _say_what_differs(settings)
    for table in ROLES:
        latest = max(_end(table, cycle, last) for cycle in settings.cycles)
        for source in listed(workspace, table):
            seen, covered, _ = _earlier_pulls(workspace, source)
            whole, covered = (earliest - (_DAY if again else wanted.FIRST_PULL), latest), [] if again else covered
            for span in wanted.by_backfill(source.config, whole, covered, settings.grid):
                # Only a backfill meets the layouts of a publisher's earlier years, so `adopt` can't keep those.
                kept = Layouts(_earlier_pulls(workspace, source)[2], adopting=isinstance(source.config, UrlSource))
                request = Request(table, *span, settings, workspace.folder, seen=seen, layouts=kept)
                yield _pull(source, replace(request, stored=tuple(spans.within(span, covered))))


def _say_what_differs(settings: Settings) -> None:
    """Where a backfill's inputs differ from a live run's."""
    if any(isinstance(source, Feed) for source in settings.loads):
        log.info("Public feeds keep only their latest revisions, so a backfill may see cleaner loads than a run did.")
    if (lag := settings.feeds_lag) > settings.load_delay:
        log.warning("These loads are usually %d hour(s) late. Set load_delay = %d, or scores are flattered.", lag, lag)
    if any(isinstance(source, OpenMeteoSource) and not source.models for source in settings.weather):
        log.info(
            "Open-Meteo's past weather comes from other weather models than its forecasts, unless `models` names one."
        )


def adopt(workspace: Workspace) -> None:
    """Read the sources again, infer a layout for each table that fits none, and keep those."""
    settings, problems = workspace.settings, []
    today = settings.main.day_of(pd.Timestamp.now("UTC"))
    with workspace.changing():
        sources = [source for table in ROLES for source in listed(workspace, table)]
        for source in (source for source in sources if isinstance(source.config, ReadOptions)):
            _, covered, kept = _earlier_pulls(workspace, source)
            request = _recent(workspace, source, covered, settings.main, today)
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
    with workspace.journal.writing() as connection:
        layouts.keep(connection, listed(workspace, table)[place].layout_key, inferred.to_json())


def _pull(source: ListedSource, request: Request) -> Pull:
    name, read_by = source.name, None
    try:
        batch = _by_deadline(source.config, request)
        read_by = source.layout_key, request.layouts
    except MultiaplfError as error:
        batch = Batch(pd.DataFrame(), problems=[str(error)])
    except Exception as error:  # a forecast must arrive, whatever went wrong in one source
        batch = Batch(pd.DataFrame(), problems=[f"{name}: reading it failed with {type(error).__name__}."])
    # A source may not have published its latest days yet; a daily run reads those again anyway.
    until = min(request.end, request.origin or timing.now().floor("D") - REVISIONS - source.delay)
    arrived_at = timing.arrival(request.origin, request.settings)
    forecaster = source.config.name if isinstance(source.config, Forecasts) else None
    role, covered = ROLES[request.table], (request.start, until)
    return Pull(
        role,
        name,
        batch,
        request.origin,
        covered,
        source.sources,
        read_by,
        forecaster,
        arrived_at,
        vendor=source.vendor,
    )


def _by_deadline(config: registry.Config, request: Request) -> Batch:
    """Sources should heed the deadline; this holds it for those that hang."""
    if request.deadline is None:
        return registry.pull(config, request)
    deadline = max(request.deadline, timing.monotonic()) + _GRACE_SECONDS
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
    with workspace.journal.reading() as connection:
        entities = {*inventory.entities(connection), *inventory.other_names(connection)}
    checked = []
    for pull in pulls:
        batch, table = pull.batch, _TABLES[pull.role]
        # While layouts may be inferred, the user is setting the source up, and may be changing its unit.
        is_settled = pull.read_by and not pull.read_by[1].may_infer
        prior = Prior(entities, partial(_temperatures, workspace) if is_settled else None, ADOPT)
        try:
            if len(batch.rows):
                batch = admitted(batch, table, pull.source, workspace.settings, prior, strict=False)
                if table == "loads":
                    entities.update(batch.rows["entity"].unique())
                if pull.forecaster:
                    batch.rows = as_variables(batch.rows, pull.forecaster)
                    if pull.origin is None and batch.rows["issued_at"].isna().any():
                        batch.warnings = [*batch.warnings, f"{pull.source}: {_UNDATED}"]
        except InputError as error:
            batch = Batch(pd.DataFrame(), batch.notes, [*batch.problems, str(error)])
        for note in batch.notes:
            log.info(note)
        for trouble in [*batch.warnings, *batch.problems, *(each.told(workspace.folder) for each in batch.findings)]:
            log.warning(trouble)
        is_sound = len(batch.problems) == len(pull.batch.problems)
        checked.append(replace(pull, batch=batch, covered=pull.covered if is_sound else None))
    return checked


def _temperatures(workspace: Workspace, sites: list[str], since: pd.Timestamp, until: pd.Timestamp) -> pd.DataFrame:
    with workspace.journal.reading() as connection:
        return ingest.temperatures(connection, sites, since, until)


def store(workspace: Workspace, pulls: Sequence[Pull]) -> None:
    """Append validated pulls in one transaction. The last pull of loads gains a finding for each renamed entity."""
    of_loads = [pull for pull in pulls if pull.role is Role.LOAD]
    with workspace.journal.writing() as connection:
        last_pull_id = ingest.last_pull_id(connection)
        for pull in pulls:
            if pull.role is Role.LOAD and len(pull.batch.rows):
                _hold_back_unchecked(connection, workspace, pull)
            added = ingest.append(connection, workspace.settings, pull)
            log.info("Stored %d new rows of %s from %s.", added, pull.role.replace("_", " "), pull.source)
        renamed = aliases.update(connection, workspace.settings, last_pull_id) if of_loads else []
    for finding in renamed:
        log.warning(finding.told(workspace.folder))
        of_loads[-1].batch.findings.append(finding)


def _hold_back_unchecked(connection: Connection, workspace: Workspace, pull: Pull) -> None:
    """Take from a public feed's pull the entities whose loads can't be joined to another feed's."""
    feeds = {each.name: each.config for each in listed(workspace, "loads") if isinstance(each.config, Feed)}
    if pull.source not in feeds or len(feeds) == 1:
        return
    batch, tolerance = pull.batch, feeds.pop(pull.source).tolerance
    objections = joining.objections(connection, workspace.settings, batch.rows, pull.source, list(feeds), tolerance)
    if objections:
        entity, cause = next(iter(objections.items()))
        batch.problems.append(f"{pull.source}: {entity} {cause} Set aside: {', '.join(objections)}.")
        log.warning(batch.problems[-1])
        batch.rows, pull.covered = batch.rows[~batch.rows["entity"].isin(objections)], None
