"""The quarantine, and the user's rulings on it."""

from datetime import timedelta

import pandas as pd

from multiaplf.engine.outlook import check_entity
from multiaplf.errors import InputError
from multiaplf.jobs.workspace import Workspace
from multiaplf.store import sql
from multiaplf.store.sql import Connection


def quarantined_spans(connection: Connection) -> pd.DataFrame:
    """entity, first_hour, last_hour, hours, reason, lowest, highest; the latest first."""
    return sql.arrow(connection, sql.statement("quarantined_spans")).to_pandas()


def rule(workspace: Workspace, entity: str, first: pd.Timestamp, last: pd.Timestamp, *, accepted: bool) -> int:
    """Accept or reject the entity's hours from the next origin on. Returns how many stored hours that covers."""
    settings = workspace.settings
    with workspace.turn(), workspace.warehouse.writing() as connection:
        check_entity(entity, sql.value(connection, "SELECT list(entity ORDER BY entity) FROM entities") or [])
        [found] = sql.records(
            connection,
            "SELECT count(DISTINCT timestamp) AS hours, min(timestamp) AS first, max(timestamp) AS last FROM loads "
            "WHERE entity = ? AND timestamp BETWEEN ? AND ? AND load IS NOT NULL",
            [entity, first, last],
        )
        if not found["hours"]:
            raise InputError(
                f"'{entity}' has no load in an hour that starts from {first} to {last}. "
                "Take the times from `multiaplf quality`."
            )
        newest = sql.value(connection, "SELECT max(last_origin) FROM runs")
        known_at = settings.origin(settings.origin_day(pd.Timestamp(newest)) + timedelta(days=1)) if newest else first
        sql.insert(
            connection,
            "rulings",
            ruling_id=sql.last_id(connection, "rulings", "ruling_id") + 1,
            entity=entity,
            first_hour=found["first"],
            last_hour=found["last"],
            accepted=accepted,
            known_at=known_at,
        )
    return int(found["hours"])


def bring_forward(workspace: Workspace, origin: pd.Timestamp) -> None:
    """Let a reissue at `origin` see the rulings that would otherwise wait for the next one."""
    with workspace.warehouse.writing() as connection:
        connection.execute(
            "INSERT INTO rulings SELECT * REPLACE (ruling_id + $last_id AS ruling_id, $origin AS known_at) "
            "FROM rulings WHERE known_at > $origin AND $origin >= (SELECT max(last_origin) FROM runs) "
            "AND ruling_id > (SELECT max(last_ruling_id) FROM runs)",
            {"origin": origin, "last_id": sql.last_id(connection, "rulings", "ruling_id")},
        )
