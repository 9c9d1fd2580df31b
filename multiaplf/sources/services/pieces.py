"""A pull as a series of requests, any of which may fail."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date, timedelta

import pandas as pd

from multiaplf import clock
from multiaplf.clock import DAY, HOUR
from multiaplf.errors import InputError, SourceError
from multiaplf.models.base import PAST
from multiaplf.sources import precedence, spans
from multiaplf.sources.base import ROLES, Batch, Request, Table, no_rows
from multiaplf.sources.services import timing
from multiaplf.sources.spans import Span

FAILURES_IN_A_ROW = 3  # after so many, the service is taken to be down
URGENT = DAY  # a daily run keeps asking for pieces that reach this close to its origin
KEY_COLUMNS = ("timestamp", "entity", "issued_at")

Failure = SourceError | InputError


@dataclass(frozen=True)
class Piece:
    name: str
    span: Span  # asked for again by a later pull, unless it comes with rows and without a problem
    fetch: Callable[[], Batch]
    may_be_empty: bool = False


def gather(pieces: Sequence[Piece], request: Request) -> Batch:
    """Fetch pieces, given oldest first, into one batch. Raise the first failure if no rows came.

    A daily run starts with the newest, which its forecast needs most. Where pieces overlap, the newer one holds.
    """
    pieces = [piece for piece in pieces if not _is_stored(piece, request)]
    order = pieces if request.origin is None else pieces[::-1]
    arrived: dict[Piece, Batch] = {}
    failures: dict[Piece, Failure] = {}
    _ask(order, request, arrived, failures)
    while (wait := _wait_for_urgent(failures, request)) is not None and timing.pause(wait, request.deadline):
        _ask([piece for piece in order if piece not in arrived], request, arrived, failures)

    batch = merged([arrived[piece] for piece in pieces if piece in arrived], request.table)
    for piece, error in failures.items():
        kind = InputError if isinstance(error, InputError) else SourceError
        trouble = f"{piece.name}: {error}"
        if batch.rows.empty:
            raise kind(trouble)
        _troubles(batch, piece, request).append(trouble)
    if left := [piece for piece in pieces if piece not in arrived and piece not in failures]:
        names = left[0].name if len(left) == 1 else f"{left[0].name} up to {left[-1].name}"
        _troubles(batch, left[-1], request).append(f"{names}: not asked for after that failure. The next pull will.")
    batch.lacking += [piece.span for piece in pieces if not _is_whole(piece, arrived.get(piece))]
    return batch


def _is_whole(piece: Piece, batch: Batch | None) -> bool:
    if batch is None or batch.problems:
        return False
    return piece.may_be_empty or len(batch.rows) > 0


def _is_stored(piece: Piece, request: Request) -> bool:
    start = max(piece.span[0], request.start)
    end = min(piece.span[1], request.end)
    return start < end and not spans.without((start, end), request.stored)


def _ask(
    pieces: Sequence[Piece], request: Request, arrived: dict[Piece, Batch], failures: dict[Piece, Failure]
) -> None:
    in_a_row = 0
    for piece in pieces:
        try:
            arrived[piece] = piece.fetch()
            failures.pop(piece, None)
            in_a_row = 0
        except timing.ExhaustedError as error:
            failures.setdefault(piece, error)  # an earlier failure says more
            return
        except (SourceError, InputError) as error:
            if isinstance(error, InputError) and request.strict:
                raise
            failures[piece] = error
            in_a_row += 1
            if in_a_row == FAILURES_IN_A_ROW:
                return


def _wait_for_urgent(failures: dict[Piece, Failure], request: Request) -> float | None:
    """Seconds to leave before asking again; None unless a daily run lacks something new that may yet come."""
    if request.origin is None or request.deadline is None:
        return None
    waits = [
        error.wait
        for piece, error in failures.items()
        if isinstance(error, timing.UnavailableError) and piece.span[1] > request.origin - URGENT
    ]
    return max(timing.LONGEST_BACKOFF_SECONDS, *waits) if waits else None


def _troubles(batch: Batch, piece: Piece, request: Request) -> list[str]:
    """Where to report a piece. One from before the hours that a forecast looks at doesn't degrade it."""
    is_old = request.origin is not None and piece.span[1] <= request.origin - PAST * HOUR
    return batch.warnings if is_old else batch.problems


def merged(batches: Sequence[Batch], table: Table) -> Batch:
    """One batch with each key once."""
    whole = empty(table)
    if frames := [batch.rows for batch in batches if not batch.rows.empty]:
        rows = pd.concat(frames, ignore_index=True)
        keys = [column for column in KEY_COLUMNS if column in rows]
        if "partial" in rows:
            rows["partial"] = rows["partial"].eq(True)
        whole.rows = precedence.winners(rows, keys).sort_values(keys, ignore_index=True)
    for batch in batches:
        for name in ("notes", "warnings", "problems", "fingerprints", "unsure", "lacking", "findings"):
            getattr(whole, name).extend(getattr(batch, name))
    return whole


def empty(table: Table, *notes: str) -> Batch:
    return Batch(no_rows(table), list(notes))


def unpublished(table: Table) -> Batch:
    return empty(table, "some days are not published.")


def past_end(request: Request) -> pd.Timestamp:
    """The end of the wanted steps that are over."""
    return min(request.end, ROLES[request.table].grid(request.settings.grid).floor_stamp(timing.now()))


def during(rows: pd.DataFrame, start: pd.Timestamp, end: pd.Timestamp) -> pd.DataFrame:
    """Those stamped from `start` until just before `end`."""
    return rows[rows["timestamp"].between(start, end, inclusive="left")]


def local_days(start: pd.Timestamp, end: pd.Timestamp, timezone: str) -> list[date]:
    """Those that the span touches."""
    last = clock.local_day(end - timedelta(seconds=1), timezone)
    return clock.days_between(clock.local_day(start, timezone), last) if start < end else []


def span_of(days: Sequence[date], timezone: str) -> Span:
    return clock.local_time(days[0], 0, timezone), clock.local_time(days[-1] + DAY, 0, timezone)


def dates(span: Span) -> str:
    return f"{span[0]:%Y-%m-%d} to {span[1]:%Y-%m-%d}"
