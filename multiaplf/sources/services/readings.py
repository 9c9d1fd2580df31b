"""From a service's readings to hourly loads. Its contract states each reading's length, so nothing is inferred."""

import csv
import io
from collections.abc import Sequence

import numpy as np
import pandas as pd

from multiaplf import clock
from multiaplf.errors import InputError
from multiaplf.sources.base import Batch, Request
from multiaplf.sources.services.pieces import Piece, gather, past_end

KEY = ["timestamp", "entity"]


def readings_batch(readings: pd.DataFrame, length: pd.Timedelta, name: str, request: Request) -> Batch:
    """A piece's `timestamp, entity, load` rows, each the mean power over `length` (an hour at most) from its stamp."""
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
    """The wanted hours' mean loads. Averaging comes last, as an hour can lie across two pieces."""
    batch = gather(pieces, request)
    if not batch.rows.empty:
        hours = _hourly_means(batch.rows, request.settings.timezone)
        wanted = hours["timestamp"].between(request.start, past_end(request), inclusive="left")
        batch.rows = hours[wanted].reset_index(drop=True)
    return batch


def _hourly_means(readings: pd.DataFrame, timezone: str) -> pd.DataFrame:
    offset = clock.grid_offset(timezone)
    hour = (readings["timestamp"] - offset).dt.floor(clock.STEP) + offset
    # Where the workspace's hours start between the service's, a reading counts in two of them.
    spill = (readings["timestamp"] + readings["length"] - hour - clock.STEP).clip(lower=pd.Timedelta(0))
    within = readings.assign(timestamp=hour, length=readings["length"] - spill)
    beyond = readings.assign(timestamp=hour + clock.STEP, length=spill)[spill > pd.Timedelta(0)]
    parts = pd.concat([within, beyond], ignore_index=True)
    parts["share"] = (parts["length"] / clock.STEP).where(parts["load"].notna(), 0)
    parts["load"] *= parts["share"]
    hours = parts.groupby(KEY, as_index=False)[["load", "share"]].sum()
    share = hours.pop("share")
    # Rounded, so that the order of a sum can't pass for a revision.
    load = (hours["load"] / share).round(6)
    partial = share.round(6).between(0, 1, inclusive="neither")
    return hours.assign(timestamp=hours["timestamp"].dt.as_unit("us"), load=load, partial=partial)


def csv_columns(content: bytes, columns: Sequence[str]) -> pd.DataFrame:
    """Those columns as text. Raise ValueError for a file without them, or with a line cut short."""
    try:
        header, *lines = [line for line in csv.reader(io.StringIO(content.decode("utf-8-sig"), newline="")) if line]
    except csv.Error as error:
        raise ValueError(error) from None
    if missing := [column for column in columns if column not in header]:
        raise ValueError(f"no column {missing[0]!r}")
    if any(len(line) != len(header) for line in lines):
        raise ValueError("a line's fields don't match the header")
    return pd.DataFrame(lines, columns=header, dtype="str")[list(columns)]
