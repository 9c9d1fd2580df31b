"""Locks between processes. The system frees them when their holder dies."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout

_POLL_SECONDS = 0.02
_QUIET_SECONDS = 1  # of waiting, before the user is told

log = logging.getLogger("multiaplf")


@contextmanager
def lock(folder: Path, name: str, waiting_for: str | None = None, timeout: float = -1) -> Iterator[None]:
    """Hold the named lock. One who waits holds the queue, so a holder who lets go can't take it straight back.

    With a `timeout` in seconds, it raises filelock's `Timeout`.
    """
    held = _file_lock(folder, name)
    with _file_lock(folder, f"{name}.queue").acquire(timeout, _POLL_SECONDS):
        try:
            held.acquire(_QUIET_SECONDS if timeout else 0, _POLL_SECONDS)
        except Timeout:
            if waiting_for:
                log.info("Waiting for %s.", waiting_for)
            held.acquire(timeout, _POLL_SECONDS)
    try:
        yield
    finally:
        held.release()


@contextmanager
def lock_if_free(folder: Path, name: str) -> Iterator[bool]:
    """Hold the named lock, unless another does. Says whether it is ours."""
    held = _file_lock(folder, name)
    with suppress(Timeout):
        held.acquire(blocking=False)
    try:
        yield held.is_locked
    finally:
        held.release()


def _file_lock(folder: Path, name: str) -> BaseFileLock:
    locks = folder / ".locks"
    locks.mkdir(exist_ok=True)
    return FileLock(locks / name)
