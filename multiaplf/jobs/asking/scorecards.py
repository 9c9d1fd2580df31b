"""A workspace's scorecard."""

from datetime import date

import pandas as pd

from multiaplf.domain import MAIN
from multiaplf.jobs.asking import results
from multiaplf.jobs.workspace import Workspace
from multiaplf.scorecard import scorecard
from multiaplf.settings.times import optional_day
from multiaplf.sources.costs import cost_table
from multiaplf.store.results import contests
from multiaplf.store.results.contests import Sample


def of_workspace(
    workspace: Workspace,
    against: str | None = None,
    by: str | None = None,
    cycle: str = MAIN,
    start: date | str | None = None,
    end: date | str | None = None,
) -> pd.DataFrame:
    """Of the origins from `start` to `end`. With the cycle "all", each is scored apart."""
    first = optional_day(start, "start")
    last = optional_day(end, "end")
    wanted = results.cycle_named(workspace, cycle)
    issued = results.versions(workspace, first, last, cycle=wanted)
    results.warn_if_pruned(workspace, first)
    costs = cost_table(workspace.settings, workspace.folder)
    cards = {}
    for name in results.cycles_of(issued):
        with workspace.warehouse.reading() as connection:
            sample = Sample(issued[0].origin, issued[-1].origin, name, costs)
            cards[name] = scorecard(connection, workspace.settings, sample, against, by)
    if wanted:
        return cards[wanted]
    return pd.concat(cards, names=["cycle"]).reset_index("cycle").reset_index(drop=True)


def of_vendors(workspace: Workspace, cycle: str, start: date | str | None, end: date | str | None) -> pd.DataFrame:
    """Each weather vendor's errors."""
    sample = _sample(workspace, cycle, start, end)
    with workspace.warehouse.reading() as connection:
        return contests.vendor_scores(connection, sample, workspace.settings.vendors)


def of_limits(workspace: Workspace, cycle: str, start: date | str | None, end: date | str | None) -> pd.DataFrame:
    """The hits, misses and false alarms of the warnings."""
    sample = _sample(workspace, cycle, start, end)
    with workspace.warehouse.reading() as connection:
        return contests.limit_warnings(connection, sample)


def _sample(workspace: Workspace, cycle: str, start: date | str | None, end: date | str | None) -> Sample:
    """With the cycle "all", of the main origins."""
    first = optional_day(start, "start")
    last = optional_day(end, "end")
    name = results.cycle_named(workspace, cycle) or MAIN
    issued = results.versions(workspace, first, last, cycle=name)
    return Sample(issued[0].origin, issued[-1].origin, name)
