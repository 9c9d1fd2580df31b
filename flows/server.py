"""The Prefect server that a command's flows report to."""

from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def prefect_session() -> Iterator[None]:
    """Enter before importing any flow."""
    yield
