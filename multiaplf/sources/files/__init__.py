"""One general reader for files and frames as people have them.

`containers`, `text` and `layout` turn bytes into sheets. `interpreting` turns a sheet into readings: `times`,
`entities`, `loads` and `weather` find what its columns mean, and `clocks` places them in UTC. `merging` and `intervals`
make one row for each step.
"""

from multiaplf.sources.files.reader import read_bytes, read_frame, read_path

__all__ = ["read_bytes", "read_frame", "read_path"]
