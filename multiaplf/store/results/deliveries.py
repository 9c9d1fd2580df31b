"""The record of deliveries."""

from dataclasses import asdict, dataclass
from datetime import datetime

from multiaplf.store import sql
from multiaplf.store.results.issued import Version
from multiaplf.store.sql import Connection


@dataclass(frozen=True)
class Attempt:
    run_id: int
    origin: datetime
    name: str
    settings: str
    destination: str
    first_step: datetime
    last_step: datetime
    rows: int = 0
    error: str | None = None


def add(connection: Connection, attempt: Attempt) -> None:
    delivery_id = sql.last_id(connection, "deliveries", "delivery_id") + 1
    sql.insert(connection, "deliveries", delivery_id=delivery_id, **asdict(attempt))


def hold(connection: Connection, version: Version) -> None:
    sql.insert(connection, "holds", run_id=version.run_id, origin=version.origin)


def is_held(connection: Connection, version: Version) -> bool:
    """Held back, and not sent since."""
    parameters = {"run_id": version.run_id, "cycle": version.cycle, "day": version.day}
    return bool(sql.value(connection, sql.statement("is_held"), parameters))


def latest(connection: Connection, version: Version, name: str, settings: str) -> Attempt | None:
    """With those very settings or, failing that, the last failure under that name."""
    parameters = {"run_id": version.run_id, "origin": version.origin, "name": name, "settings": settings}
    found = sql.records(connection, sql.statement("latest_delivery"), parameters)
    return Attempt(**found[0]) if found else None


def before_restore(connection: Connection, version: Version, name: str) -> Attempt | None:
    """The delivery of the forecast that this one only stands in for, since a restore took that back."""
    parameters = {"run_id": version.run_id, "cycle": version.cycle, "day": version.day, "name": name}
    found = sql.records(connection, sql.statement("undone_delivery"), parameters)
    return Attempt(**found[0]) if found else None


def may_be_unknown(connection: Connection, version: Version) -> bool:
    """Whether a restore has lost the receipts from the time after that forecast."""
    return version.run_id <= sql.last_id(connection, "blind_restores", "last_run_id")


def later_spans(connection: Connection, version: Version, destination: str) -> list[tuple[datetime, datetime]]:
    """The first and last step of each later forecast that has been delivered there."""
    parameters = {
        "destination": destination,
        "run_id": version.run_id,
        "origin": version.origin,
        "cycle": version.cycle,
        "day": version.day,
    }
    rows = sql.records(connection, sql.statement("later_deliveries"), parameters)
    return [(row["first_step"], row["last_step"]) for row in rows]
