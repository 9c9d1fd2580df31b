"""One general reader for files and frames as people have them.

containers, text and layout turn bytes into sheets; times, entities and values find what the columns mean;
zones, steps and merging put the readings on the hourly grid.
"""

from multiaplf.sources.files.reader import read_bytes, read_frame, read_path

__all__ = ["read_bytes", "read_frame", "read_path"]
