"""The DuckDB files: opening them, sharing them with other programs, and copying rows between them."""
