"""The zips in which operators publish their files."""

import io
import posixpath
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import datetime

MAX_MEMBER_BYTES = 100 * 1024**2


@dataclass(frozen=True)
class Member:
    name: str
    modified: datetime  # on the publisher's clock
    content: bytes


def members(content: bytes, is_wanted: Callable[[str], bool] = bool) -> Iterator[Member]:
    """The wanted files, by their names without folders. Raise ValueError for a damaged zip."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            for member in archive.infolist():
                name = posixpath.basename(member.filename)
                if not is_wanted(name):
                    continue
                if member.file_size > MAX_MEMBER_BYTES:
                    raise ValueError(f"{name} is over {MAX_MEMBER_BYTES:,} bytes")
                yield Member(name, datetime(*member.date_time), archive.read(member))
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise ValueError(error) from None
