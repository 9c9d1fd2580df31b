"""Rows that a query or the user's own code made to order."""

import pandas as pd

from multiaplf.settings.read_options import ReadOptions
from multiaplf.sources.base import Batch, Request
from multiaplf.sources.files import asked, read_frame
from multiaplf.sources.services.pieces import empty


def read_rows(frame: pd.DataFrame, name: str, options: ReadOptions, request: Request) -> Batch:
    if frame.empty:
        return empty(request.table)
    # Where a file's first and last stamps show which end they mark, these only show the span that was asked for.
    if "timestamp" in frame and options.stamps is None:
        options = options.model_copy(update={"stamps": "start"})
    zone = request.settings.timezone
    how = asked(options, request)
    batch = read_frame(frame, name, request.table, timezone=zone, **how)
    if request.table == "loads" and "partial" in frame and (marked := frame["partial"].eq(True)).any():
        steps = read_frame(frame[marked], name, "loads", timezone=zone, **how | {"strict": False}).rows
        keys = ["timestamp", "entity"]
        declared = pd.MultiIndex.from_frame(batch.rows[keys]).isin(pd.MultiIndex.from_frame(steps[keys]))
        batch.rows["partial"] = declared | batch.rows.get("partial", False)
    return batch
