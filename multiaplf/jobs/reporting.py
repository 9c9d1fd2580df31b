"""A workspace's HTML report."""

from collections.abc import Sequence
from pathlib import Path

from multiaplf import report
from multiaplf.files import write_text
from multiaplf.jobs.workspace import Workspace
from multiaplf.store import report_data

# Bounded, so that a run's cost doesn't grow with the years stored.
_SCORE_DAYS, _HOURLY_DAYS = 90, 28


def refresh(workspace: Workspace, attention: Sequence[str], path: Path | None = None) -> Path:
    """Write the report atomically, by default as report/index.html."""
    path = path or workspace.report_folder / "index.html"
    report.check_path(path)
    with workspace.warehouse.reading() as connection:
        data = report_data.read(connection, score_days=_SCORE_DAYS, hourly_days=_HOURLY_DAYS)
    write_text(path, report.render(data, workspace.settings, workspace.folder.name, attention))
    return path
