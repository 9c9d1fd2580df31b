"""Which spans a source is asked for, given those that it has answered for."""

from collections.abc import Sequence
from datetime import timedelta

import pandas as pd

from multiaplf.domain import Grid
from multiaplf.settings.sources import FileSource, PythonSource, SqlSource
from multiaplf.sources import registry, spans
from multiaplf.sources.spans import Span

FIRST_PULL = timedelta(days=90)
"""History that a service is asked for before a first origin, and within which a daily run asks for holes again."""

_SLICE_DAYS = 366


def by_run(
    origin: pd.Timestamp, revisions: timedelta, covered: Sequence[Span], grid: Grid
) -> tuple[pd.Timestamp, tuple[Span, ...]]:
    """From when a daily run asks, and what it may skip: it wants all that is new or may be revised, and the holes."""
    floor = grid.hourly.floor_stamp
    oldest = floor(origin - max(FIRST_PULL, revisions))
    reached = [min(until, origin) for since, until in covered if since < origin]
    revised = floor(max(reached) - revisions) if reached else oldest
    holes = spans.without((oldest, revised), covered)
    start = floor(min([revised, *(since for since, _ in holes)]))
    return start, tuple(spans.within((start, revised), covered))


def by_backfill(config: registry.Config, whole: Span, covered: Sequence[Span], grid: Grid) -> list[Span]:
    """What is not covered, a year at a time."""
    if isinstance(config, FileSource):
        return [whole]
    gaps_by_year = [spans.without(year, covered) for year in spans.cut(*whole, _SLICE_DAYS)]
    if isinstance(config, SqlSource | PythonSource):
        return [gap for gaps in gaps_by_year for gap in gaps]
    # A service skips what is stored between its holes.
    return [(grid.hourly.floor_stamp(gaps[0][0]), gaps[-1][1]) for gaps in gaps_by_year if gaps]
