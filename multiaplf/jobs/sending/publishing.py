"""Live forecasts as files in exports/."""

import shutil
from contextlib import closing
from pathlib import Path

from multiaplf.domain import MAIN
from multiaplf.exports import copy_as_csv, write_table
from multiaplf.files import clear_scratch, replacing
from multiaplf.jobs.asking import results
from multiaplf.jobs.workspace import Workspace
from multiaplf.store.results import issued
from multiaplf.store.results.issued import Live, Version


def publish(workspace: Workspace, version: Version) -> Path:
    """Write it under its day and, if no later one is live, as `latest`. Needs the lock."""
    live = _live_since(workspace, version)
    csv = _csv_file(workspace, live, version)
    parquet = csv.with_suffix(".parquet")
    clear_scratch(workspace.exports_folder)
    with closing(results.in_parts(workspace, version, with_cycle=bool(workspace.settings.updates))) as parts:
        write_table(parts, parquet)
    copy_as_csv(parquet, csv)
    if _is_latest(live, version):
        for file in (parquet, csv):
            with replacing(file.with_stem("latest")) as scratch:
                shutil.copyfile(file, scratch)
    return csv


def is_published(workspace: Workspace, version: Version) -> bool:
    return _csv_file(workspace, _live_since(workspace, version), version).exists()


def number(workspace: Workspace, version: Version) -> int:
    """The version, as files are named."""
    if version.kind != "live":
        return version.version
    return _runs_of_day(_live_since(workspace, version), version).index(version.run_id) + 1


def _live_since(workspace: Workspace, version: Version) -> list[Live]:
    with workspace.journal.reading() as connection:
        return issued.live_since(connection, version.day)


def _runs_of_day(live: list[Live], version: Version) -> list[int]:
    """Counted by day, lest a forecast from a moved origin overwrite the day's first."""
    return [other.run_id for other in live if (other.cycle, other.day) == (version.cycle, version.day)]


def _csv_file(workspace: Workspace, live: list[Live], version: Version) -> Path:
    stem = f"forecast-{version.day}"
    if version.cycle != MAIN:
        stem += f"-{version.cycle.replace(':', '')}"
    if earlier := _runs_of_day(live, version).index(version.run_id):
        stem += f"-v{earlier + 1}"
    return workspace.exports_folder / f"{stem}.csv"


def _is_latest(live: list[Live], version: Version) -> bool:
    run_ids = _runs_of_day(live, version)
    has_later = any(other.origin > version.origin and other.run_id not in run_ids for other in live)
    return version.run_id == run_ids[-1] and not has_later
