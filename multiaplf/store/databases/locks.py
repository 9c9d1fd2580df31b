"""Locks between processes. The system frees them when their holder dies."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

log = logging.getLogger("multiaplf")


@contextmanager
def lock(folder: Path, name: str, waiting_for: str | None = None, timeout: float = -1) -> Iterator[None]:
    """Hold the named lock. One who waits holds the queue, so a holder who lets go can't take it straight back.

    With a `timeout` in seconds, it raises filelock's `Timeout`.
    """
    locks = folder / ".locks"
    locks.mkdir(exist_ok=True)
    queue, held = FileLock(locks / f"{name}.queue"), FileLock(locks / name)
    with queue.acquire(timeout, poll_interval=0.02):
        try:
            held.acquire(timeout=1 if timeout else 0, poll_interval=0.02)
        except Timeout:
            if waiting_for:
                log.info("Waiting for %s.", waiting_for)
            held.acquire(timeout, poll_interval=0.02)
    try:
        yield
    finally:
        held.release()


@contextmanager
def lock_if_free(folder: Path, name: str) -> Iterator[bool]:
    """Hold the named lock, unless another does. Says whether it is ours."""
    (folder / ".locks").mkdir(exist_ok=True)
    held = FileLock(folder / ".locks" / name)
    with suppress(Timeout):
        held.acquire(blocking=False)
    try:
        yield held.is_locked
    finally:
        held.release()
