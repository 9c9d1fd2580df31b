"""The weather's part in each day's miss, for the report. It takes two replays, so it is worked out once and kept."""

import logging
import time
from collections.abc import Collection
from contextlib import suppress
from contextvars import Context
from pathlib import Path

import pandas as pd

from multiaplf import __version__
from multiaplf.files import clear_scratch, replacing
from multiaplf.jobs.asking import day_review
from multiaplf.jobs.asking.replays import Replay
from multiaplf.jobs.workspace import Workspace
from multiaplf.store.databases.locks import lock
from multiaplf.store.results import issued
from multiaplf.store.results.report_data import ReportData
from multiaplf.store.state import snapshots

_MOST_IN_A_RUN = 50  # entities; with more, one day's replays take several seconds
_SECONDS_IN_A_RUN = 2.0  # after so long, no further day is replayed
_SECONDS_BY_HAND = 30.0
_WORST_DAYS = 5  # as many as the page names

log = logging.getLogger("multiaplf")


def weather_parts(workspace: Workspace, data: ReportData, *, by_hand: bool) -> dict[pd.Timestamp, pd.DataFrame]:
    """By origin, those that are kept or that there is time for: entity, timestamp and weather."""
    parts = {}
    deadline = time.monotonic() + (_SECONDS_BY_HAND if by_hand else _SECONDS_IN_A_RUN)
    affordable = set(data.spans["origin"]) if by_hand else _quick_to_replay(workspace, data)
    for place, (origin, path) in enumerate(_paths(workspace, data).items()):
        is_in_time = place == 0 or time.monotonic() < deadline
        try:
            if origin in affordable and is_in_time and not path.is_file():
                _keep(workspace, origin, path)
            if path.is_file():
                parts[origin] = pd.read_parquet(path)
        except Exception as error:  # the rest of the report matters more
            day = workspace.settings.main.day_of(origin)
            log.warning("The report can't tell the weather's part in the forecast's miss of %s: %s", day, error)
            with suppress(OSError):
                path.unlink()
    return parts


def sweep(workspace: Workspace, data: ReportData) -> None:
    """Delete those of other days, and those that newer weather or a newer forecast has replaced."""
    folder = _folder(workspace)
    if folder.is_dir():
        with lock(workspace.folder, "reviews"):
            clear_scratch(folder)
            for path in set(folder.glob("*.parquet")).difference(_paths(workspace, data).values()):
                path.unlink(missing_ok=True)


def _quick_to_replay(workspace: Workspace, data: ReportData) -> set[pd.Timestamp]:
    """The origins that went on from a snapshot of the day before. Any other may have months to learn again."""
    if data.spans.empty or data.entity_count > _MOST_IN_A_RUN:
        return set()
    main = workspace.settings.main
    with workspace.journal.reading() as connection:
        kept = snapshots.kept(connection, main.name)
    return {
        span.origin
        for span in data.spans.itertuples()
        for snapshot in kept
        if snapshot.run_id < span.run_id and (main.day_of(span.origin) - main.day_of(snapshot.origin)).days == 1
    }


def _folder(workspace: Workspace) -> Path:
    return workspace.report_folder / "reviews"


def _paths(workspace: Workspace, data: ReportData) -> dict[pd.Timestamp, Path]:
    """Of the days that are over and need a replay, the most wanted first. A name holds all that the result rests on."""
    spans = data.spans[data.spans["weather_may_differ"] & data.spans["origin"].isin(data.misses["origin"])]
    spans = spans[spans["until"] <= data.misses["timestamp"].max() + data.step][::-1]
    worst = _origins_of_worst_days(data, workspace.settings.timezone)
    is_first = spans["origin"].isin([*spans["origin"][:1], *worst])
    paths = {}
    for span in pd.concat([spans[is_first], spans[~is_first]]).itertuples():
        name = f"{span.day}-issued{span.created_at:%Y%m%dT%H%M%S%f}-pull{span.weather_pull_id}-v{__version__}.parquet"
        paths[span.origin] = _folder(workspace) / name
    return paths


def _origins_of_worst_days(data: ReportData, timezone: str) -> Collection[pd.Timestamp]:
    """Of the total, which the page opens with."""
    misses = data.misses[data.misses["entity"] == data.explained[0]]
    days = misses["timestamp"].dt.tz_convert(timezone).dt.date
    worst = misses["miss"].abs().groupby(days).mean().nlargest(_WORST_DAYS).index
    return set(misses.loc[days.isin(worst), "origin"])


def _keep(workspace: Workspace, origin: pd.Timestamp, path: Path) -> None:
    with workspace.journal.reading() as connection:
        [version] = issued.versions(connection, origin, origin)
    # In a context of its own, so that no progress bar follows the replays.
    part = Context().run(day_review.weather_part, Replay.of(workspace, version))
    with lock(workspace.folder, "reviews"), replacing(path) as scratch:
        part.to_parquet(scratch, index=False)
