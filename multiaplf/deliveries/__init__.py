"""A forecast in its receiver's layout and clock, written to a file or a database."""
