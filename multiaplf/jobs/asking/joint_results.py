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
    contest = Contest.asked(period, top)
    joint = joint_forecast(workspace, version)
    if not contest:
        return joint.peaks(entity)
    members = joint.members(entity)
    with workspace.journal.reading() as connection:
        pruning = prunings.latest(connection)
        period_start = contest.of(version.day).start_time.date()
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
        rows = issued.forecast_rows(connection, [version])
        members = issued.members(connection, version)
    rows = rows.filter(~pc.field("entity").isin(list(members)))
    entities = tuple(rows["entity"].unique().to_pylist())
    shape = len(entities), -1
    forecast = Forecast(
        rows["mean"].to_numpy().reshape(shape),
        rows["std"].to_numpy().reshape(shape),
        rows["quantiles"].combine_chunks().flatten().to_numpy().reshape(*shape, len(version.levels)),
    )
    portfolio = _kept_portfolio(replay)
    if portfolio is None:
        return _made_again(replay, forecast)
    row_of = {name: row for row, name in enumerate(entities)}
    groups = {name: np.array([row_of[member] for member in names]) for name, names in members.items()}
    return JointForecast(replay.settings, replay.cycle, replay.day, entities, groups, forecast, portfolio)


def _kept_portfolio(replay: Replay) -> Portfolio | None:
    """As the forecast left it, if that snapshot is kept and tells all."""
    settings = replay.settings
    run_id = replay.version.run_id
    if spec(settings.published_model, settings).dense:
        return None  # such a model's covariance is part of its forecast, not of the state
    cutoff = replace(replay.cutoff, last_run_id=run_id)
    own = checkpoints.latest(replay.workspace, settings, replay.cycle, replay.day, cutoff, on_damage=lambda *_: None)
    if not own or own.run_id != run_id or own.day != replay.day:
        return None
    portfolio = Portfolio(settings, replay.cycle, own.read(PORTFOLIO_FILE))
    portfolio.recall_errors(own.errors)
    return portfolio


def _made_again(replay: Replay, stored: Forecast) -> JointForecast:
    outputs, portfolio = replay.run()
    if not (outputs.issues and _is_same(outputs.issues[-1].singles, stored)):
        raise InputError(
            f"The forecast of {replay.day} can't be made again, since the history or the release has changed. "
            "Choose a later origin, or issue it anew with `multiaplf run --reissue` or `multiaplf backfill`."
        )
    return JointForecast.of(replay.settings, replay.cycle, outputs.issues[-1], portfolio)


def _is_same(again: Forecast, stored: Forecast) -> bool:
    tolerance = 1e-4 * np.abs(stored.mean).max()
    return again.mean.shape == stored.mean.shape and np.allclose(again.mean, stored.mean, rtol=1e-4, atol=tolerance)
