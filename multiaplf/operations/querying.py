"""The answer to an analyst's query, written where they ask."""

import pyarrow.parquet as pq

from multiaplf.exports import check_output, write_table, writing
from multiaplf.jobs.workspace import Workspace
from multiaplf.store.databases import queries


def write_answer(workspace: Workspace, query: str, output: str | None) -> None:
    """The warehouse is let go before anything is written, so a slow reader of the output holds up nothing."""
    check_output(output)
    if output and output.lower().endswith(".parquet"):
        if (table := queries.as_table(workspace.warehouse, query)) is not None:
            with writing(output) as scratch:
                pq.write_table(table, scratch)
    elif (frame := queries.as_plain_frame(workspace.warehouse, query)) is not None:
        write_table(frame, output, workspace.settings.timezone)
