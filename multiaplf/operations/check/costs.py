"""Whether the next forecast can be given its bid."""

from collections.abc import Iterator

import pandas as pd

from multiaplf.jobs.folding import bidding
from multiaplf.jobs.workspace import Workspace
from multiaplf.operations.check.line import Line


def lines(workspace: Workspace, now: pd.Timestamp) -> Iterator[Line]:
    """The next horizon's costs may not be due yet, so the latest one's must do."""
    settings = workspace.settings
    if not (settings.costs and settings.costs.path):
        return
    table, findings = bidding.table_or_finding(settings, workspace.folder)
    findings = findings or bidding.unpriced(settings, table, settings.main, settings.main.day_of(now))
    yield from (Line("FAILED", "costs", finding.text) for finding in findings)
    if not findings:
        yield Line("ok", "costs", f"{settings.costs.path} is read, and each step of the latest horizon has its costs.")
