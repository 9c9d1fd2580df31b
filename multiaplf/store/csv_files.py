"""CSV as DuckDB writes it: like pandas', in a quarter of the time."""

from collections.abc import Iterator
from pathlib import Path

import duckdb
import pandas as pd
import pyarrow as pa

from multiaplf.errors import MultiaplfError
from multiaplf.store import sql


def write(parts: Iterator[pd.DataFrame], path: Path) -> None:
    """The parts have the same columns, of numbers or text."""
    rows = sql.streamed(pa.Table.from_pandas(part, preserve_index=False) for part in parts)
    with sql.connect() as connection:
        connection.execute("SET threads = 1")  # more would hold rows back in memory, to keep their order
        try:
            connection.from_arrow(rows).write_csv(str(path), compression="none", use_tmp_file=False)
        except duckdb.IOException as error:
            raise MultiaplfError(f"{error}. Free some disk space, and run the command again.") from None
