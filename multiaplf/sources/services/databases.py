"""Connecting to a user's database, for sources and deliveries alike. No error quotes the URL."""

import re
from pathlib import Path

import sqlalchemy as sa
from sqlalchemy.exc import ArgumentError

from multiaplf.errors import InputError, install_line
from multiaplf.settings.sources import Address
from multiaplf.sources.services import timing
from multiaplf.sources.services.secrets import secret_url

MYSQL = "mysql", "mariadb"
MYSQL_IN_UTC = "SET time_zone = '+00:00'"  # a TIMESTAMP is an instant, which comes and goes in the session's zone

_CONNECT_SECONDS = 30
_LONGEST_STATEMENT_SECONDS = 86_400
_POSTGRES = "postgresql+psycopg"
_EXTRAS = {"psycopg": "postgres", "pymysql": "mysql"}  # by driver


def engine(address: Address, folder: Path, *, read_only: bool) -> sa.Engine:
    """SQLite's path starts at `folder`."""
    url = _url(address.url or secret_url(str(address.url_env)))
    if url.drivername.startswith(_POSTGRES):
        url = url.set(query={"connect_timeout": str(_CONNECT_SECONDS), **url.query})
    if url.get_backend_name() == "sqlite":
        path = folder / (url.database or "")
        if not read_only:
            url = url.set(database=str(path))
        elif path.is_file():
            url = url.set(database=f"{path.resolve().as_uri()}?mode=ro", query={"uri": "true"})
        else:
            raise InputError(f"{path} is no file. Check the URL; a relative path starts at the workspace.")
    try:
        return sa.create_engine(url, poolclass=sa.NullPool)
    except (ImportError, ArgumentError) as error:
        extra = _EXTRAS.get(url.drivername.partition("+")[2])
        remedy = install_line(extra) if extra else "Check the URL, and install its SQLAlchemy driver."
        raise InputError(f"no driver for {url.drivername} ({error}). {remedy}") from None


def _url(text: str) -> sa.URL:
    try:
        url = sa.make_url(text)
    except (ArgumentError, ValueError):
        raise InputError("the URL is malformed. Write it as postgresql://user:password@host/database.") from None
    if "@" in (url.host or ""):
        # The driver would take the rest of the password for the host, and quote it.
        raise InputError("the password holds an @. Write it as %40.")
    return url.set(drivername=_POSTGRES) if url.drivername in ("postgres", "postgresql") else url


def stop_after(deadline: float | None, connection: sa.Connection) -> None:
    """Have PostgreSQL end this transaction's statements soon after we have stopped waiting for them."""
    if deadline is not None and connection.dialect.name == "postgresql":
        seconds = min(max(timing.seconds_left(deadline), 0) + 1, _LONGEST_STATEMENT_SECONDS)
        connection.exec_driver_sql(f"SET LOCAL statement_timeout = {round(1000 * seconds)}")


def cause(error: BaseException) -> str:
    """The driver's first line, without SQLAlchemy's copy of the statement."""
    of_driver = getattr(error, "orig", None) or error
    first_line = str(of_driver).strip().partition("\n")[0]
    return re.sub(r"\s+", " ", first_line).rstrip(".")
