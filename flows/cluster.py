"""A Dask cluster that computes pools, and every way in which it can let a run down."""

import logging
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from prefect.events.worker import EventsWorker
from prefect.logging.handlers import APILogWorker

from multiaplf import __version__
from multiaplf.errors import MultiaplfError
from multiaplf.jobs.folding.pool_job import PoolJob, PoolResult

if TYPE_CHECKING:
    from prefect_dask.task_runners import DaskTaskRunner, PrefectDaskFuture

TIMEOUT_SECONDS = 20
"""For the scheduler to answer, and for a cluster without workers to get one."""


class ClusterError(MultiaplfError):
    """The cluster can't compute the pools. The run computes them itself."""


class Cluster:
    def __init__(self, runner: "DaskTaskRunner", folder: Path) -> None:
        self.runner = runner
        self._client = runner.client
        self._client.wait_for_workers(1, timeout=TIMEOUT_SECONDS)
        for version, sees_folder in self._client.run(_fitness, folder).values():
            if version != __version__:
                raise ClusterError(f"A Dask worker has multiaplf {version}, not {__version__}. Install the same.")
            if not sees_folder:
                raise _unshared(folder)

    def result(self, future: "PrefectDaskFuture[PoolResult]", job: PoolJob) -> PoolResult:
        """Dask itself gives a dead worker's jobs to the others, but waits for ever if there are none."""
        staffed = time.monotonic()
        while not self._finished(future):
            if self._client.nthreads():
                staffed = time.monotonic()
            elif time.monotonic() - staffed > TIMEOUT_SECONDS:
                raise ClusterError("The Dask cluster has lost all its workers. Start them again.")
        result = future.result()
        if not job.state_after.exists():  # a worker that joined late was never checked
            raise _unshared(job.state_after.parent)
        return result

    def _finished(self, future: "PrefectDaskFuture[PoolResult]") -> bool:
        with suppress(TimeoutError):
            future.wrapped_future.exception(timeout=1)
        return future.wrapped_future.done()

    def flush(self) -> None:
        """The workers' part of the run's record must arrive before a temporary server stops."""
        with suppress(Exception):
            self._client.run(_flush, on_error="ignore", callback_timeout=TIMEOUT_SECONDS)


@contextmanager
def connected(address: str, folder: Path) -> Iterator[Cluster]:
    """Any failure inside becomes a ClusterError. One that is not the cluster's recurs when the run tries for itself."""
    try:
        from prefect_dask.task_runners import DaskTaskRunner
    except ImportError:
        raise ClusterError("operations.dask_scheduler needs the dask extra: pip install prefect-dask") from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)  # it logs each failure with a traceback
    try:
        with ExitStack() as stack:
            runner = stack.enter_context(DaskTaskRunner(address=address, client_kwargs={"timeout": TIMEOUT_SECONDS}))
            cluster = Cluster(runner, folder)
            yield cluster
            cluster.flush()
    except ClusterError:
        raise
    except Exception as error:
        message = str(error).strip() or type(error).__name__
        cause = message.splitlines()[0].rstrip(".")
        raise ClusterError(
            f"The Dask cluster at {address} failed: {cause}. Check operations.dask_scheduler and the workers."
        ) from None


def _unshared(folder: Path) -> ClusterError:
    return ClusterError(f"A Dask worker can't see {folder.parent}. Mount it there at the same path.")


def _fitness(folder: Path) -> tuple[str, bool]:
    return __version__, folder.is_dir()


async def _flush() -> None:
    for worker in (APILogWorker, EventsWorker):
        draining: Any = worker.drain_all(timeout=TIMEOUT_SECONDS)
        await draining
