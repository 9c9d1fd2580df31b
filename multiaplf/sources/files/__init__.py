"""One general reader for files and frames as people have them.

`opening` turns paths into sheets, and `layout` finds how each is to be read, from what its `stamps` and `columns` show.
There are three verbs: `proposing` gives a layout or asks a question, `interpreting` reads by a layout and never
guesses, and `checking` notices where a sheet contradicts it. The first and the last rest on the same `evidence`.
"""

from multiaplf.sources.files.reader import How, asked, read_bytes, read_frame, read_path

__all__ = ["How", "asked", "read_bytes", "read_frame", "read_path"]
