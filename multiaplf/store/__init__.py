"""The DuckDB warehouse and the Parquet model state."""
