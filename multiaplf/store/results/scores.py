"""Metrics as frames, from the warehouse or from a backtest's tables."""

from datetime import UTC, datetime

import pandas as pd

from multiaplf.domain import MAIN
from multiaplf.store import sql
from multiaplf.store.sql import Connection

EARLIEST, LATEST = datetime(1900, 1, 1, tzinfo=UTC), datetime(2200, 1, 1, tzinfo=UTC)


def scores(
    connection: Connection,
    since: datetime = EARLIEST,
    until: datetime = LATEST,
    *,
    by_origin: bool = False,
    by_lead: bool = False,
    cycle: str = MAIN,
) -> pd.DataFrame:
    """A row for each model and entity, and for each origin or lead if asked. Adjustments, if any, are scored apart."""
    query = "FROM scores($1::TIMESTAMPTZ, $2::TIMESTAMPTZ, $3, $4, of_cycle := $5) ORDER BY model, entity, origin, lead"
    parameters = [since, until, by_origin, by_lead, cycle]
    unused = [] if by_origin else ["origin"]
    frame = connection.execute(query, parameters).df().astype({"lead": "Int64"}).drop(columns=unused)
    if frame["cost"].isna().all():
        frame = frame.drop(columns="cost")
    if not sql.value(connection, "SELECT true FROM forecasts WHERE adjustment IS NOT NULL LIMIT 1"):
        return frame
    query = "FROM adjustment_scores($1::TIMESTAMPTZ, $2::TIMESTAMPTZ, $3, $4, of_cycle := $5)"
    apart = connection.execute(query, parameters).df().astype({"lead": "Int64", "hours_adjusted": "Int64"})
    return frame.merge(apart.drop(columns=unused), how="left")


def scores_by_entity_and_lead(connection: Connection, since: datetime, until: datetime, *, cycle: str) -> pd.DataFrame:
    """Each entity over all leads, where `lead` is empty, and then lead by lead."""
    overall = scores(connection, since, until, cycle=cycle)
    by_lead = scores(connection, since, until, by_lead=True, cycle=cycle)
    return pd.concat([overall, by_lead], ignore_index=True)


def loads_scored(
    connection: Connection, since: datetime = EARLIEST, until: datetime = LATEST, cycle: str = MAIN
) -> pd.DataFrame:
    """origin, timestamp, entity and load: what the published forecasts of those origins are scored on."""
    scored = "scored_hours($1::TIMESTAMPTZ, $2::TIMESTAMPTZ, of_cycle := $3)"
    query = f"SELECT origin, timestamp, entity, load FROM {scored} WHERE is_main"
    return sql.arrow(connection, query, [since, until, cycle]).to_pandas()


def latest_daily(connection: Connection, since: datetime, before: datetime) -> pd.DataFrame:
    """Every model's scores for the latest main origin in that span that has any."""
    return sql.arrow(connection, sql.statement("latest_scores"), {"since": since, "origin": before}).to_pandas()


def recent_and_usual(
    connection: Connection, model: str, usual_since: datetime, recent_since: datetime, before: datetime
) -> pd.DataFrame:
    """By entity or sum: a model's recent scores, and the `usual_` ones before those."""
    parameters = {"model": model, "usual_since": usual_since, "recent_since": recent_since, "origin": before}
    return sql.arrow(connection, sql.statement("recent_accuracy"), parameters).to_pandas().set_index("entity")


def first_changed(connection: Connection, run_id: int) -> datetime | None:
    """The earliest step whose usable load may differ from what the main runs before this one saw."""
    return sql.value(connection, sql.statement("first_changed_hour"), {"run_id": run_id})


def update(connection: Connection, run_id: int, cycle: str, since: datetime, until: datetime) -> None:
    """Store the daily scores of those origins, where they have changed."""
    parameters = {"run_id": run_id, "cycle": cycle, "since": since, "until": until}
    connection.execute(sql.statement("update_metrics"), parameters)
