"""Rows that a query or the user's own code made to order."""

from functools import partial

import pandas as pd

from multiaplf.settings.read_options import ReadOptions
from multiaplf.sources.base import Batch, Request
from multiaplf.sources.files import read_frame
from multiaplf.sources.services.pieces import empty


def read_rows(frame: pd.DataFrame, name: str, options: ReadOptions, request: Request) -> Batch:
    if frame.empty:
        return empty(request.table)
    # Where a file's first and last stamps show which end they mark, these only show the span that was asked for.
    if "timestamp" in frame and options.stamps is None:
        options = options.model_copy(update={"stamps": "start"})
    settings = request.settings
    read = partial(read_frame, timezone=settings.timezone, resolution=settings.resolution, options=options)
    batch = read(frame, name, request.table, strict=request.strict)
    if request.table == "loads" and "partial" in frame and (marked := frame["partial"].eq(True)).any():
        steps = read(frame[marked], name, "loads", strict=False).rows
        keys = ["timestamp", "entity"]
        declared = pd.MultiIndex.from_frame(batch.rows[keys]).isin(pd.MultiIndex.from_frame(steps[keys]))
        batch.rows["partial"] = declared | batch.rows.get("partial", False)
    return batch
