"""One general reader for files and frames as people have them."""

from multiaplf.sources.files.reader import read_bytes, read_frame, read_path

__all__ = ["read_bytes", "read_frame", "read_path"]
