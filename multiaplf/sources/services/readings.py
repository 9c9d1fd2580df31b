"""From a service's readings to loads. Its contract states each reading's length, so nothing is inferred."""

import io
from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv

from multiaplf import clock
from multiaplf.errors import InputError
from multiaplf.sources.base import Batch, Request
from multiaplf.sources.resampling import step_means, too_coarse
from multiaplf.sources.services.pieces import Piece, gather, past_end

KEY = ["timestamp", "entity"]


def readings_batch(readings: pd.DataFrame, length: pd.Timedelta, name: str, request: Request) -> Batch:
    """A piece's `timestamp, entity, load` rows, each the mean power over `length` (an hour at most) from its stamp."""
    if length > request.settings.grid.step:
        raise InputError(too_coarse(length / pd.Timedelta(minutes=1), request.settings.grid))
    wanted = (readings["timestamp"] + length > request.start) & (readings["timestamp"] < past_end(request))
    readings = readings[wanted].replace({"load": {np.inf: np.nan, -np.inf: np.nan}}).drop_duplicates()
    conflicting = readings.duplicated(KEY, keep=False)
    batch = Batch(readings[~conflicting].assign(length=length))
    if conflicting.any():
        stamp, entity = readings.loc[conflicting, KEY].iloc[0]
        fault = f"{conflicting.sum()} readings conflict, first for {entity} at {stamp:%Y-%m-%d %H:%M} UTC"
        if request.strict:
            raise InputError(f"{name}: {fault}. Supply those days in a corrected file.")
        batch.problems.append(f"{name}: {fault}. They are set aside; supply them in a corrected file.")
    return batch


def gather_loads(pieces: Sequence[Piece], request: Request) -> Batch:
    """The wanted steps' mean loads. Averaging comes last, as a step can lie across two pieces."""
    batch = gather(pieces, request)
    if not batch.rows.empty:
        length = batch.rows["length"] // pd.Timedelta(microseconds=1)
        readings = batch.rows.assign(at=clock.microseconds(batch.rows["timestamp"]), length=length)
        steps = step_means(readings, request.settings.grid, ["entity"], ["load"])
        steps.insert(0, "timestamp", pd.DatetimeIndex(steps.pop("at").to_numpy(), dtype="datetime64[us, UTC]"))
        wanted = steps["timestamp"].between(request.start, past_end(request), inclusive="left")
        # Rounded, so that the order of a sum can't pass for a revision.
        batch.rows = steps[wanted].round({"load": 6}).reset_index(drop=True)
    return batch


def csv_columns(content: bytes, columns: Sequence[str]) -> pd.DataFrame:
    """Those columns as text. Raise ValueError for a file without them, or with a line cut short."""
    options = csv.ConvertOptions(include_columns=columns, column_types=dict.fromkeys(columns, pa.string()))
    try:
        return csv.read_csv(io.BytesIO(content), convert_options=options).to_pandas()
    except pa.ArrowException as error:
        raise ValueError(error) from None
