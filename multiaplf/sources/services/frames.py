"""Rows that a query or the user's own code made to order."""

import pandas as pd

from multiaplf.settings.reading import ReadOptions
from multiaplf.sources.base import Batch, Request
from multiaplf.sources.files import read_frame
from multiaplf.sources.services.pieces import empty


def read_rows(frame: pd.DataFrame, name: str, options: ReadOptions, request: Request) -> Batch:
    if frame.empty:
        return empty(request.table)
    # Where a file's first and last stamps show which end they mark, these only show the span that was asked for.
    if "timestamp" in frame and options.stamps is None:
        options = options.model_copy(update={"stamps": "start"})
    timezone = request.settings.timezone
    return read_frame(frame, name, request.table, timezone=timezone, options=options, strict=request.strict)
