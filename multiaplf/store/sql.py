"""DuckDB connections, and the SQL files that run on them."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib.resources import files
from itertools import chain
from pathlib import Path
from typing import Any

import duckdb
import pyarrow as pa

Connection = duckdb.DuckDBPyConnection
Row = dict[str, Any]
"""By column."""

STORAGE_VERSION = "v1.4.0"
"""The oldest DuckDB that can read a new warehouse, so that analysts' tools need not be the newest."""

_ROWS_IN_A_BATCH = 10_000  # from larger ones DuckDB makes uneven row groups, and then writes them all again
_SESSION = "SET TimeZone = 'UTC'; SET enable_progress_bar = false"
_FRUGAL = "SET memory_limit = format('{}MB', greatest(600, 250 * current_setting('threads')))"


@cache
def statement(name: str) -> str:
    return files("multiaplf.sql").joinpath(f"{name}.sql").read_text(encoding="utf-8")


def migrations() -> list[str]:
    """The scripts that lead to format 1, 2 and so on."""
    scripts = files("multiaplf.sql").joinpath("migrations").iterdir()
    return [script.read_text(encoding="utf-8") for script in sorted(scripts, key=lambda script: script.name)]


def connect(path: Path | None = None, *, read_only: bool = False) -> Connection:
    """A connection, to memory by default, that reckons in UTC and never downloads an extension."""
    config: dict[str, Any] = {"autoinstall_known_extensions": False, "storage_compatibility_version": STORAGE_VERSION}
    connection = duckdb.connect(path or ":memory:", read_only, config)
    connection.execute(_SESSION)
    return connection


class Instances:
    """For many short uses of files, between which they are free. Attaching one is far quicker than starting DuckDB."""

    def __init__(self) -> None:
        self._idle: list[Connection] = []  # each is a DuckDB with nothing attached
        self.is_frugal = False
        """Whether a large query spills to disk, and doesn't take most of the machine's memory."""

    @contextmanager
    def opened(self, path: Path, *, read_only: bool) -> Iterator[Connection]:
        try:
            instance = self._idle.pop()
        except IndexError:
            instance = connect()
            instance.execute("SET temp_directory = ?", [f"{path}.tmp"])
        try:
            with attached(instance, path, "warehouse", read_only=read_only), instance.cursor() as connection:
                memory = _FRUGAL if self.is_frugal else "RESET memory_limit"
                connection.execute(f"USE warehouse; {_SESSION}; {memory}")
                yield connection
        except BaseException:
            instance.close()  # an error may have left it unusable
            raise
        self._idle.append(instance)


@contextmanager
def attached(connection: Connection, path: Path, name: str, *, read_only: bool) -> Iterator[None]:
    """After an error, the connection is to be closed."""
    connection.execute(f"ATTACH {_quoted(path)} AS {name} (READ_ONLY {read_only}, TYPE duckdb)")
    yield
    connection.execute(f"DETACH {name}")


def _quoted(path: Path) -> str:
    return "'" + str(path).replace("'", "''") + "'"


def definitions(views: str) -> str:
    """The macros and the scores, round the named views."""
    return statement("macros") + statement(views) + statement("scores")


def value(connection: Connection, query: str, parameters: Any = None) -> Any:
    """The first cell of the result; None if there is no row."""
    rows = arrow(connection, query, parameters)
    return rows[0][0].as_py() if rows.num_rows else None


def records(connection: Connection, query: str, parameters: Any = None) -> list[Row]:
    return arrow(connection, query, parameters).to_pylist()


def arrow(connection: Connection, query: str, parameters: Any = None) -> pa.Table:
    return connection.sql(query, params=parameters).to_arrow_table()


def streamed(tables: Iterator[pa.Table]) -> pa.RecordBatchReader:
    """For one statement to read in turn. There is at least one, and all have the same columns."""
    first = next(tables)
    batches = (batch for table in chain([first], tables) for batch in table.to_batches(_ROWS_IN_A_BATCH))
    return pa.RecordBatchReader.from_batches(first.schema, batches)


def insert(connection: Connection, table: str, **row: Any) -> None:
    columns = ", ".join(row)
    placeholders = ", ".join("?" for _ in row)
    connection.execute(f"INSERT INTO {table} ({columns}) VALUES ({placeholders})", [*row.values()])


def append(connection: Connection, table: str, rows: pa.Table, **constants: Any) -> None:
    """Insert rows by name, each with the same `constants` beside it."""
    columns = "".join(f"? AS {name}, " for name in constants)
    connection.register("new_rows", rows)
    connection.execute(f"INSERT INTO {table} BY NAME SELECT {columns}* FROM new_rows", [*constants.values()])
    connection.unregister("new_rows")


def last_id(connection: Connection, table: str, column: str) -> int:
    return int(value(connection, f"SELECT coalesce(max({column}), 0) FROM {table}"))
