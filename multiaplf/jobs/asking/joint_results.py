"""What an issued forecast says jointly. That needs the state that it left, which may have to be learned again."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from multiaplf import clock
from multiaplf.engine.issued.joint_forecast import JointForecast
from multiaplf.engine.issued.period_peaks import HISTORY, Contest, period_peaks
from multiaplf.engine.portfolio import Portfolio
from multiaplf.errors import InputError
from multiaplf.jobs.asking.replays import Replay
from multiaplf.jobs.folding import checkpoints
from multiaplf.jobs.workspace import Workspace
from multiaplf.models.base import Forecast
from multiaplf.models.registry import spec
from multiaplf.store import ledger, prunings
from multiaplf.store.results import daily_peaks, issued, runs
from multiaplf.store.results.issued import Version
from multiaplf.store.state.snapshots import PORTFOLIO_FILE


def covariances(workspace: Workspace, version: Version) -> Iterator[pd.DataFrame]:
    with workspace.store.holding([version]) as connection:
        stored = issued.covariances(connection, version)
    return iter([stored]) if len(stored) else joint_forecast(workspace, version).covariance()


def peaks(
    workspace: Workspace, version: Version, entity: str | None, period: str | None, top: int | None
) -> pd.DataFrame:
    """Of each day's steps or, with a `period`, of its days."""
    contest, joint = Contest.asked(period, top), joint_forecast(workspace, version)
    if not contest:
        return joint.peaks(entity)
    members = joint.members(entity)
    with workspace.journal.reading() as connection:
        pruning, period_start = prunings.latest(connection), contest.of(version.day).start_time.date()
        if pruning and pruning.first_input > clock.local_time(period_start, 0, joint.settings.timezone):
            raise InputError(
                f"operations.keep_days has deleted the loads before {pruning.first_input:%Y-%m-%d}, so this {period}'s "
                "peaks can't be ranked. Choose a month, or keep at least 366 days from now on."
            )
        seen = daily_peaks.stored(connection, joint.settings, members, version.origin - HISTORY, version.origin)
        adjustments = ledger.as_of(connection, runs.last_entry_id(connection, version.run_id), ())
    return period_peaks(joint, seen, members, adjustments, contest)


def joint_forecast(workspace: Workspace, version: Version) -> JointForecast:
    """From the forecast's own snapshot if that is kept, else by making the forecast again."""
    replay = Replay.of(workspace, version)
    with workspace.store.holding([version]) as connection:
        rows, members = issued.forecast_rows(connection, [version]), issued.members(connection, version)
    settings, cycle, day = replay.settings, replay.cycle, version.day
    rows = rows.filter(~pc.field("entity").isin(list(members)))
    entities = tuple(rows["entity"].unique().to_pylist())
    forecast = Forecast(
        rows["mean"].to_numpy().reshape(len(entities), -1),
        rows["std"].to_numpy().reshape(len(entities), -1),
        rows["quantiles"].combine_chunks().flatten().to_numpy().reshape(len(entities), -1, len(version.levels)),
    )

    up_to_its_run = replace(replay.cutoff, last_run_id=version.run_id)
    own = checkpoints.latest(workspace, settings, cycle, day, up_to_its_run, on_damage=lambda snapshot, error: None)
    # A dense model's covariance is part of its forecast, not of the state.
    if own and (own.run_id, own.day) == (version.run_id, day) and not spec(settings.published_model, settings).dense:
        portfolio = Portfolio(settings, cycle, own.read(PORTFOLIO_FILE))
        portfolio.recall_errors(own.errors)
        row_of = {name: row for row, name in enumerate(entities)}
        groups = {name: np.array([row_of[member] for member in names]) for name, names in members.items()}
        return JointForecast(settings, cycle, day, entities, groups, forecast, portfolio)

    outputs, portfolio = replay.run()
    if not (outputs.issues and _is_same(outputs.issues[-1].singles, forecast)):
        raise InputError(
            f"The forecast of {day} can't be made again, since the history or the release has changed. "
            "Choose a later origin, or issue it anew with `multiaplf run --reissue` or `multiaplf backfill`."
        )
    return JointForecast.of(settings, cycle, outputs.issues[-1], portfolio)


def _is_same(again: Forecast, stored: Forecast) -> bool:
    tolerance = 1e-4 * np.abs(stored.mean).max()
    return again.mean.shape == stored.mean.shape and np.allclose(again.mean, stored.mean, 1e-4, tolerance)
