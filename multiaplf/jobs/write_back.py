"""Publishing a stretch: its snapshot, forecasts, verdicts and metrics, in one transaction."""

import json
import logging
from collections.abc import Sequence

import pandas as pd
import pyarrow as pa

from multiaplf import __version__, clock
from multiaplf.engine.tables import Outputs
from multiaplf.errors import NothingToForecastError
from multiaplf.files import flush
from multiaplf.jobs.plans import recorded_settings
from multiaplf.jobs.pool_job import PoolResult
from multiaplf.jobs.walk import Stretch, Walk
from multiaplf.settings.fingerprint import fingerprint
from multiaplf.store import snapshots, sql, state_files
from multiaplf.store.snapshots import PORTFOLIO_FILE, pool_file
from multiaplf.store.sql import Connection

_ROWS_SCORED_AT_ONCE = 1_000_000
_RIVALS_WITHIN = pd.Timedelta(hours=12)  # as in the view `provenance`

log = logging.getLogger("multiaplf")


def write_back(
    walk: Walk, stretch: Stretch, results: Sequence[PoolResult], outputs: Outputs, flow_run_id: str | None = None
) -> None:
    """The state's files are complete before the transaction names them, so a crash leaves only litter."""
    plan, workspace = walk.plan, walk.workspace
    lacking = sorted((plan.kinds.keys() & stretch.days) - {issue.day for issue in outputs.issues})
    if plan.job == "daily" and plan.last in lacking:
        cause = f"No active entity has a usable load for {plan.last}. See `multiaplf quality` and the active dates."
        raise NothingToForecastError("\n".join([*walk.problems, cause]))
    if lacking:
        log.warning("%d day(s) from %s have no forecast: no active entity has a usable load.", len(lacking), lacking[0])
    if outputs.failures:
        walk.problems.append(f"{outputs.failures[-1]} ({len(outputs.failures)} time(s)). Try `multiaplf relearn`.")
        log.warning(walk.problems[-1])
    checksums = {pool_file(number): result.checksum for number, result in enumerate(results)}
    checksums[PORTFOLIO_FILE] = state_files.write_state(stretch.folder / PORTFOLIO_FILE, walk.portfolio.state())
    flush(stretch.folder.parent)
    with workspace.warehouse.writing() as connection:
        _record_run(connection, walk, stretch, flow_run_id)
        _record_snapshot(connection, walk, stretch, checksums)
        _record_outputs(connection, walk, stretch, outputs)
        _update_metrics(connection, walk, stretch)
    walk.move_past(stretch)
    workspace.sweep()


def _record_run(connection: Connection, walk: Walk, stretch: Stretch, flow_run_id: str | None) -> None:
    settings = walk.settings
    sql.insert(
        connection,
        "runs",
        run_id=stretch.run_id,
        job=walk.plan.job,
        flow_run_id=flow_run_id,
        package_version=__version__,
        model=settings.model,
        levels=list(settings.quantiles),
        settings=recorded_settings(walk.workspace),
        first_origin=settings.origin(stretch.days[0]),
        last_origin=settings.origin(stretch.days[-1]),
        last_pull_id=walk.cutoff.last_pull_id,
        last_ruling_id=walk.cutoff.last_ruling_id,
        problems=walk.problems,
    )


def _record_snapshot(connection: Connection, walk: Walk, stretch: Stretch, checksums: dict[str, str]) -> None:
    settings, origin = walk.settings, walk.settings.origin(stretch.days[-1])
    live = next((snapshot for snapshot in snapshots.kept(connection) if snapshot.is_live), None)
    sql.insert(
        connection,
        "snapshots",
        run_id=stretch.run_id,
        parent_run_id=walk.parent_run_id,
        origin=origin,
        model=settings.model,
        fingerprint=fingerprint(settings, stretch.days[-1]),
        folder=stretch.folder.name,
        checksums=json.dumps(checksums),
    )
    if live is None or _replaces_live(connection, walk, origin, live.origin):
        snapshots.point_to(connection, stretch.run_id)
    snapshots.drop(
        connection, snapshots.surplus(snapshots.kept(connection), settings.operations.keep_snapshots), "pruned"
    )


def _replaces_live(connection: Connection, walk: Walk, origin: pd.Timestamp, live_origin: pd.Timestamp) -> bool:
    if walk.plan.job != "backfill":
        return origin >= live_origin
    # A backfill that began before a relearn has learned the uncorrected values, and must not bring them back.
    return origin > live_origin and len(walk.cutoff.relearns) == sql.value(connection, "SELECT count(*) FROM relearns")


def _record_outputs(connection: Connection, walk: Walk, stretch: Stretch, outputs: Outputs) -> None:
    def append(table: str, rows: pa.Table | None) -> None:
        if rows is not None and rows.num_rows:
            connection.register("new_rows", rows)
            connection.execute(f"INSERT INTO {table} BY NAME SELECT ? AS run_id, * FROM new_rows", [stretch.run_id])
            connection.unregister("new_rows")

    append("verdicts", outputs.verdicts())
    if outputs.issues:
        append("issues", outputs.origins().append_column("kind", [[walk.plan.kinds[i.day] for i in outputs.issues]]))
        append("members", outputs.members())
        append("covariances", outputs.covariances())
        for model in walk.settings.models:
            append("forecasts", outputs.forecasts(model))


def _update_metrics(connection: Connection, walk: Walk, stretch: Stretch) -> None:
    """Score the forecasts that are new, or whose loads have arrived, changed or been judged anew."""
    first, last = (walk.settings.origin(day) for day in (stretch.days[0], stretch.days[-1]))
    changed = sql.value(connection, sql.statement("first_changed_hour"), {"run_id": stretch.run_id})
    reach = walk.settings.lead_count * clock.STEP
    since = min(first, pd.Timestamp(changed) - reach) if changed else first
    query = "SELECT list(DISTINCT origin) FROM issues WHERE origin BETWEEN ? AND ?"
    origins = sorted(sql.value(connection, query, [min(since, first - _RIVALS_WITHIN), last + _RIVALS_WITHIN]) or ())
    rows_each = max(len(walk.portfolio.roster), 1) * len(walk.settings.models) * walk.settings.lead_count
    count = max(_ROWS_SCORED_AT_ONCE // rows_each, 1)
    for start in range(0, len(origins), count):
        span = origins[start : start + count]
        connection.execute(
            sql.statement("update_metrics"), {"run_id": stretch.run_id, "since": span[0], "until": span[-1]}
        )
