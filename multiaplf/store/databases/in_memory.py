"""A backtest's tables under the warehouse's views, so that one definition of each score serves both."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import pandas as pd
import pyarrow as pa

from multiaplf.domain import MAIN
from multiaplf.settings import Settings
from multiaplf.store import sql
from multiaplf.store.results import scores
from multiaplf.store.sql import Connection


@contextmanager
def database(settings: Settings, tables: Mapping[str, pa.Table | pd.DataFrame]) -> Iterator[Connection]:
    """`tables` are forecasts, origins, issued_members, loads, doubtful, outside_rows and weather_rows."""
    run = {"main": settings.published_model, "levels": settings.quantiles, "timezone": settings.timezone}
    with sql.connect() as connection:
        connection.register("run", pa.Table.from_pylist([run | {"minutes": settings.grid.minutes}]))
        for name, table in tables.items():
            connection.register(name, table)
        connection.execute(sql.definitions("backtest_views"))
        yield connection


def add_daily_metrics(connection: Connection) -> None:
    """The warehouse stores these; here they are worked out only for the report."""
    daily = scores.scores(connection, by_origin=True).query("hours > 0")
    connection.register("cycle_metrics", daily.assign(cycle=MAIN))
