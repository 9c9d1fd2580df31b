"""The highest load of each past day, from the warehouse or from a frame."""

from collections.abc import Mapping, Sequence

import pandas as pd
import pyarrow as pa

from multiaplf import clock
from multiaplf.settings import Settings
from multiaplf.store import sql
from multiaplf.store.sql import Connection

Members = Mapping[str, Sequence[str]]
"""Of each sum; an entity is its own."""


def stored(
    connection: Connection, settings: Settings, members: Members, since: pd.Timestamp, origin: pd.Timestamp
) -> pd.DataFrame:
    """entity, day, peak, peak_minute, last_minute and minutes, from the usable loads that were due by the origin."""
    latest = origin - settings.grid.step
    ranked = [
        {"name": name, "entity": entity, "due": latest - settings.delay(entity) * clock.HOUR}
        for name, own in members.items()
        for entity in own
    ]
    connection.register("ranked", pa.Table.from_pylist(ranked))
    parameters = {"since": since, "timezone": settings.timezone}
    return sql.arrow(connection, sql.statement("daily_peaks"), parameters).to_pandas(date_as_object=False)


def given(
    loads: pd.DataFrame, settings: Settings, members: Members, since: pd.Timestamp, origin: pd.Timestamp
) -> pd.DataFrame:
    rows = loads[["timestamp", "entity", "load"]].dropna().astype({"entity": "str"})
    with sql.connect() as connection:
        connection.register("usable_loads", pa.Table.from_pandas(rows.assign(minutes=settings.grid.minutes)))
        return stored(connection, settings, members, since, origin)
