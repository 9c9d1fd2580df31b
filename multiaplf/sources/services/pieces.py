"""A pull as a series of requests, any of which may fail."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import pandas as pd

from multiaplf.errors import InputError, SourceError
from multiaplf.sources.base import ROLES, Batch, Request, Table, no_rows
from multiaplf.sources.services import timing

FAILURES_IN_A_ROW = 3  # after so many, the service is taken to be down
KEY_COLUMNS = ("timestamp", "entity", "issued_at")


@dataclass(frozen=True)
class Piece:
    name: str
    fetch: Callable[[], Batch]


def gather(pieces: Sequence[Piece], request: Request) -> Batch:
    """Fetch pieces, given oldest first, into one batch. Raise the first failure if no rows came.

    A daily run starts with the newest, which its forecast needs most. Where pieces overlap, the newer one holds.
    """
    order = list(range(len(pieces)))[:: 1 if request.origin is None else -1]
    arrived: dict[int, Batch] = {}
    failures: list[SourceError | InputError] = []
    in_a_row = 0
    for index in order:
        try:
            arrived[index], in_a_row = pieces[index].fetch(), 0
        except (SourceError, InputError) as error:
            if isinstance(error, InputError) and request.strict:
                raise
            kind = InputError if isinstance(error, InputError) else SourceError
            failures.append(kind(f"{pieces[index].name}: {error}"))
            in_a_row += 1
            if in_a_row == FAILURES_IN_A_ROW or isinstance(error, timing.OutOfTimeError):
                break
    batch = merged([arrived[index] for index in sorted(arrived)], request.table)
    if failures and batch.rows.empty:
        raise failures[0]
    batch.problems += map(str, failures)
    if left := order[len(arrived) + len(failures) :]:
        first, last = pieces[min(left)].name, pieces[max(left)].name
        span = first if len(left) == 1 else f"{first} up to {last}"
        batch.problems.append(f"{span}: not asked for after that failure. Backfill those days later.")
    return batch


def merged(batches: Sequence[Batch], table: Table) -> Batch:
    """One batch with each key once; the later batch holds."""
    whole = empty(table)
    if frames := [batch.rows for batch in batches if not batch.rows.empty]:
        rows = pd.concat(frames, ignore_index=True)
        keys = [column for column in KEY_COLUMNS if column in rows]
        if "partial" in rows:
            rows["partial"] = rows["partial"].eq(True)
        whole.rows = rows.drop_duplicates(keys, keep="last").sort_values(keys, ignore_index=True)
    for batch in batches:
        whole.notes += batch.notes
        whole.problems += batch.problems
        whole.fingerprints += batch.fingerprints
        whole.unsure += batch.unsure
    return whole


def empty(table: Table, *notes: str) -> Batch:
    return Batch(no_rows(table), list(notes))


def spans(start: pd.Timestamp, end: pd.Timestamp, days: int) -> list[tuple[pd.Timestamp, pd.Timestamp]]:
    """From `start` to `end` in parts of at most `days`."""
    edges = [*pd.date_range(start, end, freq=pd.Timedelta(days=days), inclusive="left"), end] if start < end else []
    return list(pairwise(edges))


def past_end(request: Request) -> pd.Timestamp:
    """The end of the wanted steps that are over."""
    return min(request.end, ROLES[request.table].grid(request.settings.grid).floor_stamp(timing.now()))
