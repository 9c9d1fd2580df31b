"""An analyst's SQL, which gives way whenever a job wants to write, and then starts again."""

import logging
import re
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TypeVar

import duckdb
import pandas as pd
import pyarrow as pa

from multiaplf.errors import InputError, WarehouseBusyError
from multiaplf.store.databases.warehouse import Warehouse
from multiaplf.store.sql import Connection

Result = TypeVar("Result")

_LOOK_SECONDS = 0.05
_PAUSE_SECONDS = 1.0  # for the writer to get in
_PLAIN_TYPE = re.compile(r"BOOLEAN|[A-Z]*INT(EGER)?|FLOAT|DOUBLE|DECIMAL\(.*\)|TIMESTAMP WITH TIME ZONE")

log = logging.getLogger("multiaplf")


class _GaveWayError(Exception):
    pass


def as_table(warehouse: Warehouse, query: str) -> pa.Table | None:
    """None for a statement with no result."""
    return _answer(warehouse, query, lambda rows: rows.to_arrow_table())


def as_plain_frame(warehouse: Warehouse, query: str) -> pd.DataFrame | None:
    """Numbers and timestamps as they are, and all else, such as lists and dates, as text."""

    def plain(rows: duckdb.DuckDBPyRelation) -> pd.DataFrame:
        columns = []
        for place, (name, kind) in enumerate(zip(rows.columns, rows.types, strict=True), start=1):
            cast = "" if _PLAIN_TYPE.fullmatch(str(kind)) else "::VARCHAR"
            columns.append(duckdb.SQLExpression(f"#{place}{cast}").alias(name))
        return rows.select(*columns).df()

    return _answer(warehouse, query, plain)


def _answer(warehouse: Warehouse, query: str, fetch: Callable[[duckdb.DuckDBPyRelation], Result]) -> Result | None:
    def work(connection: Connection) -> Result | None:
        try:
            rows = connection.sql(query)
            return None if rows is None else fetch(rows)
        except duckdb.Error as error:
            raise InputError(
                f"The query failed: {error}\nQueries only read. `SHOW TABLES` lists the tables and views."
            ) from None

    has_waited = False
    while True:
        try:
            return _unless_wanted(warehouse, work)
        except (_GaveWayError, WarehouseBusyError):
            if not has_waited:
                log.info("%s is being written. The query starts again when it is free.", warehouse.path)
            has_waited = True
            time.sleep(_PAUSE_SECONDS)


def _unless_wanted(warehouse: Warehouse, work: Callable[[Connection], Result]) -> Result:
    requested = warehouse.last_write_request()
    with warehouse.visiting() as connection, ThreadPoolExecutor(1) as thread:
        running = thread.submit(work, connection)
        try:
            while not wait([running], _LOOK_SECONDS).done:
                if warehouse.last_write_request() != requested:
                    raise _GaveWayError
            return running.result()
        finally:
            while not running.done():  # an interrupt between two statements is lost
                connection.interrupt()
                wait([running], _LOOK_SECONDS)
