"""A module with a `pull` for each kind of source other than files."""
