"""What a workspace has issued, as the frames that users export."""

import logging
from collections.abc import Generator, Iterator, Sequence
from datetime import date, timedelta
from itertools import groupby

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from multiaplf import clock
from multiaplf.domain import MAIN
from multiaplf.engine.issued.joint_forecast import check_entity
from multiaplf.engine.issued.tables import DESK_COLUMNS, explanation_frame, forecast_frame
from multiaplf.errors import InputError
from multiaplf.jobs import retention
from multiaplf.jobs.workspace import Workspace
from multiaplf.settings.market_clock import time_of_day
from multiaplf.store.results import issued, runs, scores
from multiaplf.store.results.issued import Version

log = logging.getLogger("multiaplf")


def cycle_named(workspace: Workspace, given: str) -> str | None:
    """The cycle that a user means, of those set or once issued; None for all."""
    word = given.strip().lower()
    if word == "all":
        return None
    if word == MAIN:
        return MAIN
    with workspace.journal.reading() as connection:
        updates = sorted({*workspace.settings.updates, *runs.newest_origins(connection)} - {MAIN})
    by_time = {f"{workspace.settings.main.at:%H:%M}": MAIN} | {name: name for name in updates}
    try:
        return by_time[time_of_day(word)]
    except (KeyError, ValueError):
        raise InputError(f"--cycle: there is no cycle '{given}'. Give one of: {', '.join([MAIN, *updates])}.") from None


def cycles_of(found: Sequence[Version]) -> list[str]:
    """The main one first."""
    return sorted({version.cycle for version in found}, key=lambda name: (name != MAIN, name))


def _pruned(last: date) -> str:
    return (
        f"operations.keep_days has deleted the forecasts up to {last}. "
        'Their scores remain: use `multiaplf query "FROM cycle_metrics"`.'
    )


def warn_if_pruned(workspace: Workspace, start: date | None) -> None:
    """Lest an export from `start` be taken for the whole record."""
    pruned = retention.last_day_pruned(workspace)
    if pruned and (start is None or start <= pruned):
        log.warning(_pruned(pruned))


def _span(workspace: Workspace, start: date | None, end: date | None) -> tuple[pd.Timestamp, pd.Timestamp]:
    # Whole local days, since the origin may have moved over the years.
    zone = workspace.settings.timezone
    since = clock.local_time(start, 0, zone) if start else scores.EARLIEST
    until = clock.local_time(end + clock.DAY, 0, zone) - timedelta(minutes=1) if end else scores.LATEST
    return since, until


def versions(
    workspace: Workspace,
    start: date | None = None,
    end: date | None = None,
    *,
    cycle: str | None = MAIN,
    superseded: bool = False,
) -> list[Version]:
    """With no `cycle`, those of every one."""
    with workspace.journal.reading() as connection:
        found = issued.versions(connection, *_span(workspace, start, end), cycle=cycle, superseded=superseded)
    if not found:
        pruned = retention.last_day_pruned(workspace)
        if pruned and end and end <= pruned:
            raise InputError(_pruned(pruned))
        what = "forecast" if cycle in (MAIN, None) else f"{cycle} update"
        when = f" from {start or 'the beginning'} to {end or 'now'}" if start or end else ""
        raise InputError(f"{workspace.folder} has no {what}{when}. Use `multiaplf run` or `multiaplf backfill` first.")
    return found


def forecasts(
    workspace: Workspace, wanted: Sequence[Version], *, challengers: bool = False, with_cycle: bool = False
) -> Iterator[pd.DataFrame]:
    """A run at a time, so that neither memory nor the warehouse is held for long. Levels that a run lacks are empty."""
    every_level = sorted({level for version in wanted for level in version.levels})
    found: set[str] = set()
    for file in (workspace.store.holding(wanted), workspace.journal.reading()):  # the latest may not be recorded yet
        with file as connection:
            found.update(issued.filled_columns(connection, wanted, DESK_COLUMNS))
    filled = [column for column in DESK_COLUMNS if column in found]
    for _, of_run in groupby(wanted, key=lambda version: version.run_id):
        batch = list(of_run)
        with workspace.store.holding(batch) as connection:
            rows = issued.forecast_rows(connection, batch, challengers=challengers)
        yield _beside_provenance(forecast_frame(rows, batch[0].levels, every_level, filled), rows, with_cycle)


def in_parts(workspace: Workspace, version: Version, *, with_cycle: bool) -> Generator[pd.DataFrame, None, None]:
    """One of `forecasts`, for a job that has the lock: a large portfolio's would not fit in memory whole."""
    with workspace.store.holding([version]) as connection:
        filled = issued.filled_columns(connection, [version], DESK_COLUMNS)
        for batch in issued.forecast_batches(connection, [version]):
            rows = pa.table(batch)
            yield _beside_provenance(forecast_frame(rows, version.levels, filled=filled), rows, with_cycle)


def _beside_provenance(frame: pd.DataFrame, rows: pa.Table, with_cycle: bool) -> pd.DataFrame:
    provenance = ["kind", "version", "run_id"]
    if with_cycle:
        provenance.append("cycle")
    return pd.concat([frame, rows.select(provenance).to_pandas()], axis=1)


def metrics(
    workspace: Workspace, start: date | None, end: date | None, by: str | None, cycle: str | None = MAIN
) -> pd.DataFrame:
    """By "entity", "lead" or "origin"; by default, the first two in one table. Each cycle is scored apart."""
    names = cycles_of(versions(workspace, start, end, cycle=cycle))
    warn_if_pruned(workspace, start)
    span = _span(workspace, start, end)
    frames = []
    for name in names:
        with workspace.warehouse.reading() as connection:
            if by is None:
                frame = scores.scores_by_entity_and_lead(connection, *span, cycle=name)
            else:
                frame = scores.scores(connection, *span, by_origin=by == "origin", by_lead=by == "lead", cycle=name)
                if by != "lead":
                    frame = frame.drop(columns="lead")
        main_model_first = (frame["model"] != workspace.settings.published_model).argsort(kind="stable")
        frame = frame.iloc[main_model_first]
        frames.append(frame if cycle == MAIN else frame.assign(cycle=name))
    return pd.concat(frames, ignore_index=True)


def version_of(workspace: Workspace, day: date | None = None, cycle: str | None = MAIN) -> Version:
    """The current one of that day, by default the latest."""
    return versions(workspace, day, day, cycle=cycle)[-1]


def explanation(workspace: Workspace, version: Version, entity: str | None = None) -> pd.DataFrame:
    with workspace.store.holding([version]) as connection:
        rows = issued.forecast_rows(connection, [version])
    if entity is not None:
        check_entity(entity, rows["entity"].unique().to_pylist())
        rows = rows.filter(pc.field("entity") == entity)
    return explanation_frame(rows)
