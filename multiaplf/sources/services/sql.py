"""The rows of a query on the user's own database."""

import re
from functools import partial

import pandas as pd
import sqlalchemy
from sqlalchemy.exc import ArgumentError, DBAPIError, SQLAlchemyError

from multiaplf.errors import InputError
from multiaplf.settings.sources import SqlSource
from multiaplf.sources.base import ALL_TIME, Batch, Request
from multiaplf.sources.services import timing
from multiaplf.sources.services.frames import read_rows
from multiaplf.sources.services.pieces import dates
from multiaplf.sources.services.secrets import secret_url

CONNECT_SECONDS = 30
# The bounds are UTC and a table's stamps may be local, or mark the end. Asking for more keeps the edge hours whole.
MARGIN = pd.Timedelta(days=1)
_IF_NO_ROWS = (
    "If there should be some, check that :start and :end meet a column of times. "
    "In SQLite, compare seconds since 1970 with unixepoch(:start)."
)


def pull(config: SqlSource, request: Request) -> Batch:
    engine = _engine(config, request)
    edges = {"start": request.start - MARGIN, "end": request.end + MARGIN}
    # SQLAlchemy sees no parameter in :start::date.
    query = sqlalchemy.text(re.sub(r"(?<![:\w]):(start|end)::", r"(:\1)::", config.query))
    bounds = [
        sqlalchemy.bindparam(name, edges[name].to_pydatetime(), sqlalchemy.DateTime(timezone=True))
        for name in query.compile().params
        if name in edges
    ]
    select = partial(_select, engine, query.bindparams(*bounds), request.deadline)
    frame = timing.retried(lambda: timing.before(request.deadline, select), request.deadline, is_only=True)
    batch = read_rows(frame, "the query", config, request)
    batch.answered = [(request.start, request.end) if bounds else ALL_TIME]
    if bounds and frame.empty:
        batch.lacking = batch.answered.copy()
        batch.warnings.append(f"the query gives no rows from {dates((request.start, request.end))}. {_IF_NO_ROWS}")
    if bounds:
        wanted = batch.rows["timestamp"].between(request.start, request.end, inclusive="left")
        batch.rows = batch.rows[wanted].reset_index(drop=True)
    return batch


def database_url(stated: str | None, variable: str | None) -> sqlalchemy.URL:
    """The one stated, or else the one in that environment variable. No error quotes it."""
    try:
        url = sqlalchemy.make_url(stated or secret_url(str(variable)))
    except (ArgumentError, ValueError):
        raise InputError("the URL is malformed. Write it as postgresql://user:password@host/database.") from None
    if "@" in (url.host or ""):
        # The driver would take the rest of the password for the host, and quote it.
        raise InputError("the password holds an @. Write it as %40.")
    return url.set(drivername="postgresql+psycopg") if url.drivername in ("postgres", "postgresql") else url


def _engine(config: SqlSource, request: Request) -> sqlalchemy.Engine:
    url = database_url(config.url, config.url_env)
    if url.drivername.startswith("postgresql+psycopg"):
        url = url.set(query={"connect_timeout": str(CONNECT_SECONDS), **url.query})
    if url.get_backend_name() == "sqlite":
        path = request.folder / (url.database or "")
        if not path.is_file():
            raise InputError(f"{path} is no file. Check the URL; a relative path starts at the workspace.")
        url = url.set(database=f"{path.resolve().as_uri()}?mode=ro", query={"uri": "true"})
    try:
        return sqlalchemy.create_engine(url, poolclass=sqlalchemy.NullPool)
    except (ImportError, ArgumentError) as error:
        postgres = url.drivername == "postgresql+psycopg"
        remedy = "pip install 'multiaplf[postgres]'" if postgres else "check the URL, and install its SQLAlchemy driver"
        raise InputError(f"no driver for {url.drivername} ({error}). To get one, {remedy}.") from None


def _select(engine: sqlalchemy.Engine, query: sqlalchemy.TextClause, deadline: float | None) -> pd.DataFrame:
    try:
        connection = engine.connect()
    except SQLAlchemyError as error:
        raise timing.TransientError(f"no connection ({_cause(error)})") from None
    # Closing rolls back: nothing is ever committed.
    with connection:
        try:
            if engine.dialect.name == "postgresql":
                connection.exec_driver_sql("SET TRANSACTION READ ONLY")
                if deadline is not None:
                    # The server stops a query soon after we have stopped waiting for it.
                    milliseconds = round(1000 * min(max(timing.seconds_left(deadline), 0) + 1, 86_400))
                    connection.exec_driver_sql(f"SET LOCAL statement_timeout = {milliseconds}")
            return pd.read_sql_query(query, connection)
        except (SQLAlchemyError, pd.errors.DatabaseError) as error:
            fault = error if isinstance(error, SQLAlchemyError) else error.__cause__ or error
            if isinstance(fault, DBAPIError) and fault.connection_invalidated:
                raise timing.TransientError(f"the connection was lost ({_cause(fault)})") from None
            raise InputError(f"the query failed ({_cause(fault)}). Correct it; it may only read.") from None


def _cause(error: BaseException) -> str:
    """The driver's first line, without SQLAlchemy's copy of the statement."""
    return re.sub(r"\s+", " ", str(getattr(error, "orig", None) or error).strip().partition("\n")[0])
