"""Asking the sources for what the warehouse lacks."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date
from functools import partial

import pandas as pd

from multiaplf.clock import DAY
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
from multiaplf.settings.sources import Feed, Forecasts, OpenMeteoSource, UrlSource
from multiaplf.sources import registry, spans
from multiaplf.sources.base import ROLES, Batch, Request, Span, Table
from multiaplf.sources.layouts import ADOPT, Kept, Layouts
from multiaplf.sources.services import timing
from multiaplf.store import Connection
from multiaplf.store.inputs import aliases, ingest, inventory, joining, layouts
from multiaplf.store.inputs.ingest import Pull, ReadBy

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
    pulls = []
    sources = listed(workspace, table)
    origin = cycle.origin(day)
    # The loads have a deadline of their own, and the other tables share one.
    tables = list(ROLES)
    later = [] if table == "loads" else tables[tables.index(table) + 1 :]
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
    earliest -= DAY if again else wanted.FIRST_PULL
    _say_what_differs(settings)
    for table in ROLES:
        latest = max(_end(table, cycle, last) for cycle in settings.cycles)
        for source in listed(workspace, table):
            seen, covered, _ = _earlier_pulls(workspace, source)
            if again:
                covered = []
            for span in wanted.by_backfill(source.config, (earliest, latest), covered, settings.grid):
                _, _, kept = _earlier_pulls(workspace, source)  # the span before may have added to them
                request = Request(
                    table,
                    *span,
                    settings,
                    workspace.folder,
                    seen=seen,
                    # Only a backfill meets the layouts of a publisher's earlier years, so `adopt` can't keep those.
                    layouts=Layouts(kept, adopting=isinstance(source.config, UrlSource)),
                    stored=tuple(spans.within(span, covered)),
                )
                yield _pull(source, request)


def _say_what_differs(settings: Settings) -> None:
    """Where a backfill's inputs differ from a live run's."""
    if any(isinstance(source, Feed) for source in settings.loads):
        log.info("Public feeds keep only their latest revisions, so a backfill may see cleaner loads than a run did.")
    lag = settings.feeds_lag
    if lag > settings.load_delay:
        log.warning("These loads are usually %d hour(s) late. Set load_delay = %d, or scores are flattered.", lag, lag)
    if any(isinstance(source, OpenMeteoSource) and not source.models for source in settings.weather):
        log.info(
            "Open-Meteo's past weather comes from other weather models than its forecasts, unless `models` names one."
        )


def adopt(workspace: Workspace) -> None:
    """Read the sources again, infer a layout for each table that fits none, and keep those."""
    settings = workspace.settings
    problems = []
    today = settings.main.day_of(pd.Timestamp.now("UTC"))
    with workspace.changing():
        sources = [source for table in ROLES for source in listed(workspace, table)]
        for source in sources:
            if isinstance(source.config, ReadOptions):
                problems += _adopt_source(workspace, source, today)
    if problems:
        raise InputError(f"{len(problems)} problem(s) remain, and are listed above. All else is adopted.")


def _adopt_source(workspace: Workspace, source: ListedSource, today: date) -> list[str]:
    """Returns the problems that remain."""
    _, covered, kept = _earlier_pulls(workspace, source)
    adopted = Layouts(kept, adopting=True)
    request = _recent(workspace, source, covered, workspace.settings.main, today)
    pull = _pull(source, replace(request, layouts=adopted))
    if len(pull.batch.rows) and not pull.batch.problems:
        adopted.forget_unused()
    [checked] = validate(workspace, [replace(pull, covered=None)])
    problems = list(checked.batch.problems)
    store(workspace, [checked])
    return problems


def keep_layouts(workspace: Workspace, table: Table, inferred: Layouts, place: int) -> None:
    """For the source at that place among the table's."""
    with workspace.journal.writing() as connection:
        layouts.keep(connection, listed(workspace, table)[place].layout_key, inferred.to_json())


def _pull(source: ListedSource, request: Request) -> Pull:
    read_by = None
    try:
        batch = _by_deadline(source.config, request)
        read_by = ReadBy(source.layout_key, request.layouts)
    except MultiaplfError as error:
        batch = Batch(pd.DataFrame(), problems=[str(error)])
    except Exception as error:  # a forecast must arrive, whatever went wrong in one source
        batch = Batch(pd.DataFrame(), problems=[f"{source.name}: reading it failed with {type(error).__name__}."])
    # A source may not have published its latest days yet; a daily run reads those again anyway.
    settled = request.origin or (timing.now().floor("D") - REVISIONS - source.delay)
    return Pull(
        ROLES[request.table],
        source.name,
        batch,
        origin=request.origin,
        covered=(request.start, min(request.end, settled)),
        sources=source.sources,
        read_by=read_by,
        forecaster=source.config.name if isinstance(source.config, Forecasts) else None,
        arrived_at=timing.arrival(request.origin, request.settings),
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
        batch = _admitted(workspace, pull, entities) if len(pull.batch.rows) else pull.batch
        for note in batch.notes:
            log.info(note)
        for trouble in [*batch.warnings, *batch.problems, *(each.told(workspace.folder) for each in batch.findings)]:
            log.warning(trouble)
        is_sound = len(batch.problems) == len(pull.batch.problems)
        checked.append(replace(pull, batch=batch, covered=pull.covered if is_sound else None))
    return checked


def _admitted(workspace: Workspace, pull: Pull, entities: set[str]) -> Batch:
    """Its sound rows. Loads add their names to `entities`."""
    # While layouts may be inferred, the user is setting the source up, and may be changing its unit.
    is_settled = pull.read_by and not pull.read_by.layouts.may_infer
    prior = Prior(entities, partial(_temperatures, workspace) if is_settled else None, ADOPT)
    batch = pull.batch
    try:
        batch = admitted(batch, _TABLES[pull.role], pull.source, workspace.settings, prior, strict=False)
        if pull.forecaster:
            batch.rows = as_variables(batch.rows, pull.forecaster)
    except InputError as error:
        return Batch(pd.DataFrame(), batch.notes, [*batch.problems, str(error)])
    if pull.role is Role.LOAD:
        entities.update(batch.rows["entity"].unique())
    if pull.forecaster and pull.origin is None and batch.rows["issued_at"].isna().any():
        batch.warnings = [*batch.warnings, f"{pull.source}: {_UNDATED}"]
    return batch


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
    batch = pull.batch
    tolerance = feeds.pop(pull.source).tolerance
    objections = joining.objections(connection, workspace.settings, batch.rows, pull.source, list(feeds), tolerance)
    if objections:
        entity, cause = next(iter(objections.items()))
        batch.problems.append(f"{pull.source}: {entity} {cause} Set aside: {', '.join(objections)}.")
        log.warning(batch.problems[-1])
        batch.rows = batch.rows[~batch.rows["entity"].isin(objections)]
        pull.covered = None
