"""The Python interface: DataFrames in and out."""
