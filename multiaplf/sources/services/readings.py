"""From a service's readings to loads. Its contract states each reading's length, so nothing is inferred."""

import io
from collections.abc import Sequence
from datetime import timedelta

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv

from multiaplf import clock
from multiaplf.domain import Grid
from multiaplf.errors import InputError
from multiaplf.sources import spans
from multiaplf.sources.base import Batch, Request
from multiaplf.sources.resampling import WHOLE, step_means, too_coarse
from multiaplf.sources.services.pieces import Piece, during, gather, past_end
from multiaplf.sources.spans import Span

KEY = ["timestamp", "entity"]
HALF_HOUR = timedelta(minutes=30)
FIVE_MINUTES = timedelta(minutes=5)
THOUSANDS_COMMA = r",(?=\d{3}\b)"
MOST = 0.8  # of a step's five-minute samples; real-time feeds drop one now and then


def readings_batch(readings: pd.DataFrame, length: timedelta, name: str, request: Request) -> Batch:
    """A piece's `timestamp, entity, load` rows, each the mean power over `length` (an hour at most) from its stamp."""
    if length > request.settings.grid.step:
        raise InputError(too_coarse(length / timedelta(minutes=1), request.settings.grid))
    wanted = (readings["timestamp"] + length > request.start) & (readings["timestamp"] < past_end(request))
    readings = readings[wanted].replace({"load": [np.inf, -np.inf]}, np.nan).drop_duplicates()
    conflicting = readings.duplicated(KEY, keep=False)
    batch = Batch(readings[~conflicting].assign(length=length))
    if conflicting.any():
        stamp, entity = readings.loc[conflicting, KEY].iloc[0]
        fault = f"{conflicting.sum()} readings conflict, first for {entity} at {stamp:%Y-%m-%d %H:%M} UTC"
        if request.strict:
            raise InputError(f"{name}: {fault}. Supply those days in a corrected file.")
        batch.problems.append(f"{name}: {fault}. They are set aside; supply them in a corrected file.")
    return batch


def gather_loads(pieces: Sequence[Piece], request: Request, whole: float = WHOLE) -> Batch:
    """The wanted steps' mean loads. Averaging comes last, as a step can lie across two pieces."""
    batch = gather(pieces, request)
    if not batch.rows.empty:
        steps = on_steps(batch.rows, request.settings.grid, ["entity"], "load", whole)
        batch.rows = during(steps, request.start, past_end(request)).reset_index(drop=True)
    batch.lacking += spans.without((request.start, request.end), _complete(batch.rows, request.settings.grid))
    batch.warnings += _about_holes(batch, request)
    return batch


def on_steps(rows: pd.DataFrame, grid: Grid, keys: Sequence[str], value: str, whole: float = WHOLE) -> pd.DataFrame:
    """Each step's mean, of rows that have a `timestamp` and a `length`."""
    length = rows["length"] // timedelta(microseconds=1)
    steps = step_means(rows.assign(at=clock.microseconds(rows["timestamp"]), length=length), grid, keys, [value], whole)
    steps.insert(0, "timestamp", pd.DatetimeIndex(steps.pop("at").to_numpy(), dtype="datetime64[us, UTC]"))
    return steps.round({value: 6})  # so that the order of a sum can't pass for a revision


def _complete(rows: pd.DataFrame, grid: Grid) -> list[Span]:
    """The spans in which each of the entities has every load. A service's "no data" may be passing."""
    if rows.empty:
        return []
    is_whole = rows["load"].notna() & ~rows["partial"]
    counts = is_whole.groupby(rows["timestamp"]).sum()
    starts = counts.index[counts == rows["entity"].nunique()].to_series()
    runs = starts.groupby((starts.diff() != grid.step).cumsum())
    return list(zip(runs.min(), runs.max() + grid.step, strict=True))


def _about_holes(batch: Batch, request: Request) -> list[str]:
    """Those between loads that have come; the newest may just not be out yet."""
    asked = request.start, request.end
    covered = [*spans.without(asked, batch.lacking), *request.stored]
    holes = [hole for hole in spans.without(asked, covered) if request.start < hole[0] and hole[1] < request.end]
    if not holes:
        return []
    since, until = max(holes, key=lambda hole: hole[1] - hole[0])
    others = f", and in {len(holes) - 1} shorter span(s)" if len(holes) > 1 else ""
    return [
        f"loads are missing from {since:%Y-%m-%d %H:%M} to {until:%Y-%m-%d %H:%M} UTC{others}. Later pulls ask again."
    ]


def numbers(cells: pd.Series) -> pd.Series:
    """From numbers or their text, which may have commas between thousands. Raise ValueError for other text."""
    if cells.dtype.kind not in "iuf":
        cells = cells.astype("str").str.strip().str.replace(THOUSANDS_COMMA, "", regex=True)
    return pd.to_numeric(cells).astype(float)


def instants(texts: pd.Series) -> pd.Series:
    """From ISO 8601. Raise ValueError for a time that would have to be taken for UTC."""
    if not texts.astype("str").str.contains(r"(?:Z|[-+]\d\d:?\d\d)$").all():
        raise ValueError("a time without its offset")
    return pd.to_datetime(texts, format="ISO8601", utc=True)


def csv_columns(content: bytes, columns: Sequence[str]) -> pd.DataFrame:
    """Those columns as text. Raise ValueError for a file without them, or with a line cut short."""
    options = csv.ConvertOptions(include_columns=columns, column_types=dict.fromkeys(columns, pa.string()))
    try:
        return csv.read_csv(io.BytesIO(content), convert_options=options).to_pandas()
    except pa.ArrowException as error:
        raise ValueError(error) from None
