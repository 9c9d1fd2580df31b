"""Metrics as frames, from the warehouse or from a backtest's tables."""

from datetime import UTC, datetime

import pandas as pd

from multiaplf.store.sql import Connection

EARLIEST, LATEST = datetime(1900, 1, 1, tzinfo=UTC), datetime(2200, 1, 1, tzinfo=UTC)


def scores(
    connection: Connection,
    since: datetime = EARLIEST,
    until: datetime = LATEST,
    *,
    by_origin: bool = False,
    by_lead: bool = False,
) -> pd.DataFrame:
    """A row for each model and entity, and for each origin or lead if asked."""
    query = "FROM scores($1::TIMESTAMPTZ, $2::TIMESTAMPTZ, $3, $4) ORDER BY model, entity, origin, lead"
    frame = connection.execute(query, [since, until, by_origin, by_lead]).df()
    return frame.astype({"lead": "Int64"}).drop(columns=[] if by_origin else "origin")


def scores_by_entity_and_lead(
    connection: Connection, since: datetime = EARLIEST, until: datetime = LATEST
) -> pd.DataFrame:
    """Each entity over all leads, where `lead` is empty, and then lead by lead."""
    return pd.concat(
        [scores(connection, since, until, by_lead=by_lead) for by_lead in (False, True)], ignore_index=True
    )
