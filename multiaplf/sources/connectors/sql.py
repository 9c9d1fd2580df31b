"""The rows of a query on the user's own database."""

import re
from functools import partial

import pandas as pd
import sqlalchemy
from sqlalchemy.exc import DBAPIError, SQLAlchemyError

from multiaplf.clock import DAY
from multiaplf.errors import InputError
from multiaplf.settings.sources import SqlSource
from multiaplf.sources.base import ALL_TIME, Batch, Request
from multiaplf.sources.services import databases, timing
from multiaplf.sources.services.frames import read_rows
from multiaplf.sources.services.pieces import dates, during

# The bounds are UTC and a table's stamps may be local, or mark the end. Asking for more keeps the edge hours whole.
MARGIN = DAY
_MYSQL_TIMESTAMP = 7  # the type's number in the protocol
_IF_NO_ROWS = (
    "If there should be some, check that :start and :end meet a column of times. "
    "In SQLite, compare seconds since 1970 with unixepoch(:start)."
)


def pull(config: SqlSource, request: Request) -> Batch:
    engine = databases.engine(config, request.folder, read_only=True)
    edges = {"start": request.start - MARGIN, "end": request.end + MARGIN}
    # SQLAlchemy sees no parameter in :start::date.
    query = sqlalchemy.text(re.sub(r"(?<![:\w]):(start|end)::", r"(:\1)::", config.query))
    bounds = [
        sqlalchemy.bindparam(name, edges[name].to_pydatetime(), sqlalchemy.DateTime(timezone=True))
        for name in query.compile().params
        if name in edges
    ]
    select = partial(_select, engine, query.bindparams(*bounds), config, request.deadline)
    frame = timing.retried(lambda: timing.before(request.deadline, select), request.deadline, is_only=True)
    batch = read_rows(frame, "the query", config, request)
    if not bounds:
        batch.answered = [ALL_TIME]
        return batch
    span = request.start, request.end
    batch.answered = [span]
    batch.rows = during(batch.rows, *span).reset_index(drop=True)
    if frame.empty:
        batch.lacking = [span]
        batch.warnings.append(f"the query gives no rows from {dates(span)}. {_IF_NO_ROWS}")
    return batch


def _select(
    engine: sqlalchemy.Engine, query: sqlalchemy.TextClause, config: SqlSource, deadline: float | None
) -> pd.DataFrame:
    try:
        connection = engine.connect()
    except SQLAlchemyError as error:
        raise timing.TransientError(f"no connection ({databases.cause(error)})") from None
    # Closing rolls back: nothing is ever committed.
    with connection:
        try:
            instants = {}
            if engine.dialect.name == "postgresql":
                connection.exec_driver_sql("SET TRANSACTION READ ONLY")
            elif engine.dialect.name in databases.MYSQL:
                connection.exec_driver_sql("SET SESSION TRANSACTION READ ONLY")  # a DROP would end a transaction's
                if not config.timezone:
                    instants = _mysql_instants(connection, query)
            databases.stop_after(deadline, connection)
            return pd.read_sql_query(query, connection, parse_dates=instants)
        except (SQLAlchemyError, pd.errors.DatabaseError) as error:
            fault = error if isinstance(error, SQLAlchemyError) else error.__cause__ or error
            if isinstance(fault, DBAPIError) and fault.connection_invalidated:
                raise timing.TransientError(f"the connection was lost ({databases.cause(fault)})") from None
            raise InputError(f"the query failed ({databases.cause(fault)}). Correct it; it may only read.") from None


def _mysql_instants(connection: sqlalchemy.Connection, query: sqlalchemy.TextClause) -> dict[str, dict[str, bool]]:
    """Have the query's TIMESTAMP columns come in UTC, and return how pandas is to read them.

    A query without any keeps the server's zone, since times that it computes come without one.
    """
    connection.exec_driver_sql("SET sql_select_limit = 0")  # only the columns are wanted
    with connection.execute(query) as result:
        columns = result.cursor.description if result.returns_rows else ()
    connection.exec_driver_sql("SET sql_select_limit = DEFAULT")
    names = [name for name, kind, *_ in columns if kind == _MYSQL_TIMESTAMP]
    if names:
        connection.exec_driver_sql(databases.MYSQL_IN_UTC)
    return {name: {"utc": True} for name in names}
