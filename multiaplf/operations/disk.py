"""A full disk, told as such."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from multiaplf.errors import MultiaplfError

_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@contextmanager
def minding_space(place: Path) -> Iterator[None]:
    """The system's own error names no file."""
    try:
        yield
    except OSError as error:
        if error.errno not in _FULL:
            raise
        raise MultiaplfError(
            f"{place}: {os.strerror(error.errno)}. Nothing stored is harmed. Free some disk space, and try again."
        ) from None
