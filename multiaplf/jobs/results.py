"""What a workspace has issued, as the frames that users export."""

from collections.abc import Iterator, Sequence
from copy import copy
from datetime import date, timedelta
from itertools import groupby
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from multiaplf import clock
from multiaplf.engine.outlook import Outlook, check_entity
from multiaplf.engine.tables import explanation_frame, forecast_frame, quantile_column
from multiaplf.errors import InputError
from multiaplf.exports import write_table
from multiaplf.files import clear_scratch
from multiaplf.jobs.plans import Plan
from multiaplf.jobs.walk import Walk
from multiaplf.jobs.workspace import Workspace
from multiaplf.models.base import Forecast
from multiaplf.settings.schema import PUBLISHED_MODELS, Settings
from multiaplf.store import issued, scores, sql
from multiaplf.store.recall import Cutoff


def _span(workspace: Workspace, start: date | None, end: date | None) -> tuple[pd.Timestamp, pd.Timestamp]:
    # Whole local days, since the origin's hour may have changed over the years.
    zone = workspace.settings.timezone
    since = clock.local_time(start, 0, zone) if start else scores.EARLIEST
    until = clock.local_time(end + timedelta(days=1), 0, zone) - timedelta(minutes=1) if end else scores.LATEST
    return since, until


def versions(
    workspace: Workspace, start: date | None = None, end: date | None = None, *, superseded: bool = False
) -> list[issued.Version]:
    with workspace.warehouse.reading() as connection:
        found = issued.versions(connection, *_span(workspace, start, end), superseded=superseded)
    if not found:
        when = f" from {start or 'the beginning'} to {end or 'now'}" if start or end else ""
        raise InputError(
            f"{workspace.folder} has no forecast{when}. Use `multiaplf run` or `multiaplf backfill` first."
        )
    return found


def forecasts(
    workspace: Workspace, wanted: Sequence[issued.Version], *, challengers: bool = False
) -> Iterator[pd.DataFrame]:
    """A run at a time, so that neither memory nor the warehouse is held for long. Levels that a run lacks are empty."""
    every_level = [
        quantile_column(level) for level in sorted({level for version in wanted for level in version.levels})
    ]
    for _, of_run in groupby(wanted, key=lambda version: version.run_id):
        batch = list(of_run)
        with workspace.warehouse.reading() as connection:
            rows = issued.forecast_rows(connection, batch, challengers=challengers)
        frame = forecast_frame(rows, batch[0].levels)
        frame = frame.reindex(columns=[*frame.columns[:7], *every_level, *frame.columns[-2:]])
        yield pd.concat([frame, rows.select(["kind", "version", "run_id"]).to_pandas()], axis=1)


def publish(workspace: Workspace, version: issued.Version) -> Path:
    """Write a live forecast to exports/, under its day and, if no later one is live, as `latest`. Needs the turn."""
    [frame] = forecasts(workspace, [version])
    day = clock.local_day(version.origin, workspace.settings.timezone)
    since, until = _span(workspace, day, day)
    with workspace.warehouse.reading() as connection:
        query = "SELECT origin, run_id FROM issues WHERE kind = 'live' AND origin >= ? ORDER BY run_id"
        live = sql.records(connection, query, [since])
    # Counted by day, lest a forecast from a changed origin_hour overwrite the day's first.
    number = [row["run_id"] for row in live if row["origin"] <= until].index(version.run_id) + 1
    stems = [f"forecast-{day}" if number == 1 else f"forecast-{day}-v{number}"]
    if number == len(live):
        stems.append("latest")
    clear_scratch(workspace.exports_folder)
    for name in stems:
        for suffix in ("parquet", "csv"):
            write_table(frame, workspace.exports_folder / f"{name}.{suffix}")
    return workspace.exports_folder / f"{stems[0]}.csv"


def metrics(workspace: Workspace, start: date | None, end: date | None, by: str | None) -> pd.DataFrame:
    """By "entity", "lead" or "origin"; by default, the first two in one table."""
    versions(workspace, start, end)
    span = _span(workspace, start, end)
    with workspace.warehouse.reading() as connection:
        if by is None:
            frame = scores.scores_by_entity_and_lead(connection, *span)
        else:
            frame = scores.scores(connection, *span, by_origin=by == "origin", by_lead=by == "lead")
            frame = frame.drop(columns=[] if by == "lead" else "lead")
    main_first = (frame["model"] != workspace.settings.model).argsort(kind="stable")
    return frame.iloc[main_first].reset_index(drop=True)


def explanation(workspace: Workspace, entity: str | None, day: date | None) -> pd.DataFrame:
    version = versions(workspace, day, day)[-1]
    with workspace.warehouse.reading() as connection:
        rows = issued.forecast_rows(connection, [version])
    if entity is not None:
        check_entity(entity, rows["entity"].unique().to_pylist())
        rows = rows.filter(pc.field("entity") == entity)
    return explanation_frame(rows)


def covariances(workspace: Workspace, day: date | None) -> Iterator[pd.DataFrame]:
    version = versions(workspace, day, day)[-1]
    with workspace.warehouse.reading() as connection:
        query = "SELECT * EXCLUDE (run_id) FROM covariances WHERE run_id = ? AND origin = ? ORDER BY rowid"
        stored = sql.arrow(connection, query, [version.run_id, version.origin])
    return iter([stored.to_pandas()]) if stored.num_rows else outlook(workspace, day).covariance()


def outlook(workspace: Workspace, day: date | None) -> Outlook:
    """The joint view of an issued forecast, from its own snapshot if that is kept, else by stepping to it again."""
    version = versions(workspace, day, day)[-1]
    workspace = _as_set_for(workspace, version.run_id)
    settings = workspace.settings
    day = settings.origin_day(version.origin)
    with workspace.warehouse.reading() as connection:
        rows, members = issued.forecast_rows(connection, [version]), issued.members(connection, version)
        cutoff = Cutoff.of_run(connection, version.run_id, version.origin)
    rows = rows.filter(~pc.field("entity").isin(list(members)))
    entities = tuple(rows["entity"].unique().to_pylist())
    forecast = Forecast(
        rows["mean"].to_numpy().reshape(len(entities), -1),
        rows["std"].to_numpy().reshape(len(entities), -1),
        rows["quantiles"].combine_chunks().flatten().to_numpy().reshape(len(entities), -1, len(version.levels)),
    )
    with TemporaryDirectory() as scratch:
        walk = Walk(workspace, Plan("relearn", day, day, {day: "live"}), cutoff, Path(scratch))
        # A dense model's covariance is part of its forecast, not of the state.
        portfolio = None if settings.model in PUBLISHED_MODELS else walk.portfolio_of(version.run_id, version.origin)
        if portfolio is None:
            return _replayed(walk, forecast)
    row_of = {name: row for row, name in enumerate(entities)}
    groups = {name: np.array([row_of[member] for member in names]) for name, names in members.items()}
    return Outlook(settings, day, entities, groups, forecast, portfolio.joints[settings.model])


def _as_set_for(workspace: Workspace, run_id: int) -> Workspace:
    """The workspace under the settings of that run, whatever they have become since."""
    with workspace.warehouse.reading() as connection:
        recorded = sql.value(connection, "SELECT settings FROM runs WHERE run_id = ?", [run_id])
    earlier = copy(workspace)
    earlier.settings = Settings.model_validate_json(recorded)
    return earlier


def _replayed(walk: Walk, stored: Forecast) -> Outlook:
    walk.load_state()
    while not walk.done:
        stretch = walk.next_stretch()
        outputs = walk.forecast(stretch, [walk.pool_job(stretch, number).run() for number in range(len(stretch.pools))])
        walk.move_past(stretch)
    again = outputs.issues[-1].singles.mean if outputs.issues else np.empty(0)
    if again.shape != stored.mean.shape or not np.allclose(again, stored.mean, 1e-4, 1e-4 * np.abs(stored.mean).max()):
        raise InputError(
            f"The forecast of {walk.plan.last} can't be made again, since the history or the release has changed. "
            "Choose a later origin, or issue it anew with `multiaplf run --reissue` or `multiaplf backfill`."
        )
    return Outlook.of(walk.settings, outputs.issues[-1], walk.portfolio)
