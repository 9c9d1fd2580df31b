"""What an issued forecast says jointly. That needs the state that it left, which may have to be learned again."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from multiaplf.engine.joint_forecast import JointForecast
from multiaplf.engine.portfolio import Portfolio
from multiaplf.errors import InputError
from multiaplf.jobs import checkpoints
from multiaplf.jobs.job import DryRun, Job
from multiaplf.jobs.plans import Plan
from multiaplf.jobs.workspace import Workspace
from multiaplf.models.base import Forecast
from multiaplf.models.registry import spec
from multiaplf.store import issued, runs
from multiaplf.store.as_of import Cutoff
from multiaplf.store.issued import Version
from multiaplf.store.snapshots import PORTFOLIO_FILE


def covariances(workspace: Workspace, version: Version) -> Iterator[pd.DataFrame]:
    with workspace.warehouse.reading() as connection:
        stored = issued.covariances(connection, version)
    return iter([stored]) if len(stored) else joint_forecast(workspace, version).covariance()


def joint_forecast(workspace: Workspace, version: Version) -> JointForecast:
    """From the forecast's own snapshot if that is kept, else by making the forecast again."""
    with workspace.warehouse.reading() as connection:
        settings = runs.settings_of(connection, version.run_id)
        rows, members = issued.forecast_rows(connection, [version]), issued.members(connection, version)
        cutoff = Cutoff.of_run(connection, version.run_id, version.origin)
    cycle, day = settings.cycle(version.cycle), version.day
    rows = rows.filter(~pc.field("entity").isin(list(members)))
    entities = tuple(rows["entity"].unique().to_pylist())
    forecast = Forecast(
        rows["mean"].to_numpy().reshape(len(entities), -1),
        rows["std"].to_numpy().reshape(len(entities), -1),
        rows["quantiles"].combine_chunks().flatten().to_numpy().reshape(len(entities), -1, len(version.levels)),
    )

    up_to_its_run = replace(cutoff, last_run_id=version.run_id)
    own = checkpoints.latest(workspace, settings, cycle, day, up_to_its_run, on_damage=lambda snapshot, error: None)
    # A dense model's covariance is part of its forecast, not of the state.
    if own and (own.run_id, own.day) == (version.run_id, day) and not spec(settings.published_model, settings).dense:
        portfolio = Portfolio(settings, cycle, own.read(PORTFOLIO_FILE))
        row_of = {name: row for row, name in enumerate(entities)}
        groups = {name: np.array([row_of[member] for member in names]) for name, names in members.items()}
        return JointForecast(settings, cycle, day, entities, groups, forecast, portfolio)

    with TemporaryDirectory() as scratch:
        plan = Plan("relearn", day, day, {day: "live"})
        replay = Job(workspace, cycle, plan, dry_run=DryRun(settings, cutoff, Path(scratch)))
        issues = replay.run().issues
    if not (issues and _is_same(issues[-1].singles, forecast)):
        raise InputError(
            f"The forecast of {day} can't be made again, since the history or the release has changed. "
            "Choose a later origin, or issue it anew with `multiaplf run --reissue` or `multiaplf backfill`."
        )
    return JointForecast.of(settings, cycle, issues[-1], replay.portfolio)


def _is_same(again: Forecast, stored: Forecast) -> bool:
    tolerance = 1e-4 * np.abs(stored.mean).max()
    return again.mean.shape == stored.mean.shape and np.allclose(again.mean, stored.mean, 1e-4, tolerance)
