"""DuckDB connections, and the SQL files that run on them."""

from functools import cache
from importlib.resources import files
from pathlib import Path

import duckdb

Connection = duckdb.DuckDBPyConnection


@cache
def statement(name: str) -> str:
    return files("multiaplf.sql").joinpath(f"{name}.sql").read_text(encoding="utf-8")


def migrations() -> list[str]:
    """The scripts that lead to format 1, 2 and so on."""
    scripts = files("multiaplf.sql").joinpath("migrations").iterdir()
    return [script.read_text(encoding="utf-8") for script in sorted(scripts, key=lambda script: script.name)]


def connect(path: Path | None = None, *, read_only: bool = False) -> Connection:
    """A connection, to memory by default, that reckons in UTC and never downloads an extension."""
    connection = duckdb.connect(path or ":memory:", read_only, {"autoinstall_known_extensions": False})
    connection.execute("SET TimeZone = 'UTC'; SET enable_progress_bar = false")
    return connection
