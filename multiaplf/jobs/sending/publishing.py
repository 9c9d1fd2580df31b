"""Live forecasts as files in exports/."""

import shutil
from contextlib import closing
from itertools import product
from pathlib import Path

from multiaplf.domain import MAIN
from multiaplf.exports import copy_as_csv, write_table
from multiaplf.files import clear_scratch, replacing
from multiaplf.jobs.asking import results
from multiaplf.jobs.workspace import Workspace
from multiaplf.store.results import issued
from multiaplf.store.results.issued import Live, Version

_SUFFIXES = (".parquet", ".csv")


def publish(workspace: Workspace, version: Version) -> Path:
    """Write it under its day and, if no later one is live, as `latest`. Needs the lock."""
    folder, (dated, *copies) = workspace.exports_folder, _stems(workspace, version)
    clear_scratch(folder)
    parquet, csv = (folder / f"{dated}{suffix}" for suffix in _SUFFIXES)
    with closing(results.in_parts(workspace, version, with_cycle=bool(workspace.settings.updates))) as parts:
        write_table(parts, parquet)
    copy_as_csv(parquet, csv)
    for stem, suffix in product(copies, _SUFFIXES):
        with replacing(folder / f"{stem}{suffix}") as scratch:
            shutil.copyfile(folder / f"{dated}{suffix}", scratch)
    return csv


def is_published(workspace: Workspace, version: Version) -> bool:
    return (workspace.exports_folder / f"{_stems(workspace, version)[0]}{_SUFFIXES[-1]}").exists()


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


def _stems(workspace: Workspace, version: Version) -> list[str]:
    live = _live_since(workspace, version)
    run_ids = _runs_of_day(live, version)
    number = run_ids.index(version.run_id) + 1
    update = "" if version.cycle == MAIN else f"-{version.cycle.replace(':', '')}"
    stem = f"forecast-{version.day}{update}" + (f"-v{number}" if number > 1 else "")
    later = [other for other in live if other.origin > version.origin and other.run_id not in run_ids]
    return [stem] if later or number < len(run_ids) else [stem, "latest"]
