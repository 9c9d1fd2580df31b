"""The costs by which a job bids. Trouble with their table never holds up a forecast."""

from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from multiaplf import clock
from multiaplf.domain import Cycle
from multiaplf.domain.finding import Finding, Kind
from multiaplf.domain.remedies import REISSUE
from multiaplf.engine.issued.local_days import published_stamps
from multiaplf.engine.issuing.bids import costs_at
from multiaplf.errors import InputError
from multiaplf.settings import Settings
from multiaplf.sources.costs import cost_table


def table_or_finding(settings: Settings, folder: Path) -> tuple[pd.DataFrame | None, list[Finding]]:
    try:
        return cost_table(settings, folder), []
    except InputError as error:
        return None, [Finding(Kind.SOURCE_PROBLEM, f"The table of costs can't be read: {error}")]


def unpriced(settings: Settings, table: pd.DataFrame | None, cycle: Cycle, day: date) -> list[Finding]:
    """About the steps of that forecast that have no costs."""
    costs = settings.costs
    if not costs:
        return []
    stamps = published_stamps(cycle, day)
    origin = clock.moment(cycle.origin(day))
    short, _ = costs_at(costs, table, np.full(len(stamps), origin), clock.microseconds(stamps.to_series()))
    lacking = stamps[np.isnan(short)]
    if lacking.empty:
        return []
    text = f"{costs.path} has no costs for {len(lacking)} step(s) ahead, so their bid is the median. Add them."
    return [Finding(Kind.SOURCE_PROBLEM, text, span=(lacking[0], lacking[-1]), remedies=(REISSUE,))]
