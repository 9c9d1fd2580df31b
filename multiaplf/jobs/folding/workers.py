"""This machine's cores, for pools that take long enough to be worth starting processes."""

import logging
import os
import signal
import threading
import time
from contextlib import suppress
from typing import Self

import loky

from multiaplf.jobs.folding.pool_job import PoolJob, PoolJobs, PoolResult

_STATE_DAYS = 6  # reading and writing an entity's state takes as long as so many of its days
_WORTH_A_PROCESS = 4000  # entity-days, which take about as long as starting one
_BYTES_EACH = 2 * 2**30  # enough for a pool of quarter-hours, or with a long horizon
_ENVIRONMENT = {
    # Otherwise freed arrays go back to Linux at once, and fetching their pages again takes a quarter of a pool's time.
    "MALLOC_TRIM_THRESHOLD_": str(2**30),
    "MALLOC_MMAP_THRESHOLD_": str(2**25),
    "LOKY_MAX_MEMORY_LEAK_SIZE": str(_BYTES_EACH),
    "OPENBLAS_NUM_THREADS": "1",
}

log = logging.getLogger("multiaplf")


class Workers:
    """Enter it round a chunk's pools, and call `run` from up to `count` threads."""

    def __init__(self, chunk: PoolJobs) -> None:
        work = sum(len(job.entities) * (len(job.days) + _STATE_DAYS) for job in chunk.jobs)
        allowed = chunk.settings.operations.processes or _affordable()
        self.count = max(min(allowed, len(chunk.jobs), work // _WORTH_A_PROCESS), 1)
        self._processes: loky.ProcessPoolExecutor | None = None
        self._one_at_a_time = threading.Lock()

    def __enter__(self) -> Self:
        if self.count > 1:
            try:
                self._processes = loky.ProcessPoolExecutor(
                    self.count, initializer=_serve, initargs=(os.getpid(),), env=_ENVIRONMENT
                )
            except (OSError, NotImplementedError) as error:  # some sandboxes have no semaphores
                self._give_up(error)
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        if self._processes:
            self._processes.shutdown(kill_workers=error is not None)

    def run(self, job: PoolJob) -> PoolResult:
        """If a worker dies, say for lack of memory, this process does the rest."""
        if processes := self._processes:
            try:
                return processes.submit(job.run).result()
            except (loky.BrokenProcessPool, BlockingIOError) as error:
                self._give_up(error)
        with self._one_at_a_time:
            return job.run()

    def _give_up(self, error: Exception) -> None:
        with self._one_at_a_time:
            if self.count > 1:
                log.warning(
                    "A worker process failed (%s), so the pools are computed in turn. If memory is short, lower "
                    "operations.processes.",
                    type(error).__name__,
                )
            self.count = 1
            self._processes = None


def _affordable() -> int:
    """One for each core that this process may use, as far as the memory goes."""
    cores: int = loky.cpu_count()
    with suppress(AttributeError, ValueError):  # Windows doesn't say
        return min(cores, os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") // _BYTES_EACH)
    return cores


def _serve(command: int) -> None:
    """A worker leaves Ctrl-C to its command, and ends with it, lest it write into the next job's folder."""

    def end_with_command() -> None:
        while os.getppid() == command:
            time.sleep(0.2)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_command, daemon=True).start()
