"""How a job's stages are run. Here, plainly; the flows make each a Prefect task."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar
from typing import TypeVar

from multiaplf.jobs.folding.pool_job import PoolJobs, PoolResult
from multiaplf.jobs.folding.workers import Workers

Result = TypeVar("Result")

on_progress: ContextVar[Callable[[int, int], None]] = ContextVar("on_progress", default=lambda done, total: None)
"""Told the days done and the days in all, at each checkpoint. It is no flow parameter, since Prefect stores those."""


class Runner:
    flow_run_id: str | None = None

    def stage(self, name: str, work: Callable[[], Result], subject: str = "") -> Result:
        return work()

    def map_pools(self, jobs: PoolJobs) -> list[PoolResult]:
        """In the pools' order."""
        return self.stage("learn", lambda: _on_this_machine(jobs))

    def progress(self, days_done: int, days_in_all: int) -> None:
        on_progress.get()(days_done, days_in_all)


def _on_this_machine(chunk: PoolJobs) -> list[PoolResult]:
    workers = Workers(chunk)
    if workers.count == 1:
        return [job.run() for job in chunk.jobs]
    with ThreadPoolExecutor(workers.count) as threads, workers:
        return list(threads.map(workers.run, chunk.jobs))
