"""A workspace's HTML report."""

from collections.abc import Sequence
from pathlib import Path

from multiaplf import report
from multiaplf.files import clear_scratch, write_text
from multiaplf.jobs.workspace import Workspace
from multiaplf.store import report_data
from multiaplf.store.locks import lock

# Bounded, so that a run's cost doesn't grow with the years stored.
_SCORE_DAYS, _STEP_DAYS = 90, 28


def refresh(workspace: Workspace, attention: Sequence[str], path: Path | None = None) -> Path:
    """Write the report atomically, by default as report/index.html."""
    target = path or workspace.report_folder / "index.html"
    report.check_path(target)
    with workspace.warehouse.reading() as connection:
        data = report_data.read(connection, score_days=_SCORE_DAYS, step_days=_STEP_DAYS)
    page = report.render(data, workspace.settings, workspace.folder.name, attention)
    if path:
        write_text(path, page)
        return path
    with lock(workspace.folder, "report"):
        clear_scratch(workspace.report_folder)
        write_text(target, page)
    return target
