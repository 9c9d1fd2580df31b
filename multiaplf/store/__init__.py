"""The DuckDB journal and warehouse, and the Parquet state. All SQL is here or in `sql/`."""

from multiaplf.store.sql import Connection

__all__ = ["Connection"]
