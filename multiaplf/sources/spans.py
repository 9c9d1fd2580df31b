"""Arithmetic on spans of time."""

from collections.abc import Iterable
from itertools import pairwise

import pandas as pd

Span = tuple[pd.Timestamp, pd.Timestamp]
"""From a moment until just before another."""


def without(whole: Span, taken: Iterable[Span]) -> list[Span]:
    """The parts of `whole` that none of the others touch, in order."""
    start, end = whole
    parts = []
    for since, until in [*sorted(span for span in taken if span[0] < span[1]), (end, end)]:
        if start < min(since, end):
            parts.append((start, min(since, end)))
        start = max(start, until)
    return parts


def within(whole: Span, others: Iterable[Span]) -> list[Span]:
    """The parts of `whole` that any of the others touch, in order."""
    return without(whole, without(whole, others))


def cut(start: pd.Timestamp, end: pd.Timestamp, days: int) -> list[Span]:
    """From `start` to `end` in parts of at most `days`."""
    edges = [*pd.date_range(start, end, freq=pd.Timedelta(days=days), inclusive="left"), end] if start < end else []
    return list(pairwise(edges))
