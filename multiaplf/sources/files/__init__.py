"""One general reader for files and frames as people have them.

`folders`, `containers`, `text` and `header` turn paths into sheets. `fitting` finds each sheet's layout, by which
`interpreting` turns it into readings: `times`, `entities` and `columns` find what its columns mean, `clocks` places
them in UTC, and `counts` and `series` judge them by their numbers. `merging` and `intervals` make a row for each step.
"""

from multiaplf.sources.files.reader import How, asked, read_bytes, read_frame, read_path

__all__ = ["How", "asked", "read_bytes", "read_frame", "read_path"]
