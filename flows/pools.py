"""Pools mapped as Prefect tasks, in threads of this process or on a Dask cluster."""

import logging
import os
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any

from prefect import task
from prefect.cache_policies import NO_CACHE
from prefect.futures import PrefectFuture
from prefect.task_runners import TaskRunner, ThreadPoolTaskRunner
from threadpoolctl import threadpool_limits

from multiaplf.flows import cluster, run_logs
from multiaplf.jobs.pool_job import PoolJob, PoolJobs, PoolResult

_MOST_THREADS = 4  # each holds a pool's state and inputs in memory

log = logging.getLogger("multiaplf")


@task(name="learn", task_run_name="learn {label}", cache_policy=NO_CACHE, persist_result=False)
def learn(run_job: Callable[[], PoolResult], label: str) -> PoolResult:
    """Takes the method, since Prefect and Dask would each take the job itself apart."""
    run_logs.attach()
    return run_job()


class PoolMapper:
    """Whatever a cluster leaves undone is done on this machine, as is the rest of that flow's work."""

    def __init__(self) -> None:
        self._cluster_failed = False

    def map(self, jobs: PoolJobs) -> list[PoolResult]:
        results: list[PoolResult] = []
        address = jobs.settings.operations.dask_scheduler
        if address and not self._cluster_failed:
            try:
                with cluster.connected(address, jobs.folder) as dask:
                    for result in _mapped(jobs, 0, dask.runner, dask.room, dask.result):
                        results.append(result)
            except cluster.ClusterError as error:
                log.warning("%s The pools are computed on this machine instead.", error)
                self._cluster_failed = True
        return results + _locally(jobs, len(results))


def _locally(jobs: PoolJobs, first: int) -> list[PoolResult]:
    numbers = range(first, jobs.count)
    if len(numbers) <= 1:
        return [learn(**_parameters(jobs.make(number), jobs, number)) for number in numbers]
    threads = min(os.cpu_count() or 1, _MOST_THREADS)
    # The limit is the process's, so one pool must not lift it while another still runs.
    with threadpool_limits(1, user_api="blas"), ThreadPoolTaskRunner[Any](max_workers=threads) as runner:
        return list(_mapped(jobs, first, runner, threads + 1, lambda future, _: future.result()))


def _mapped(
    jobs: PoolJobs,
    first: int,
    runner: TaskRunner[Any],
    room: int,
    result: Callable[[Any, PoolJob], PoolResult],
) -> Iterator[PoolResult]:
    """At most `room` jobs exist at once, since each holds its inputs."""
    waiting: deque[tuple[PrefectFuture[PoolResult], PoolJob]] = deque()
    for number in range(first, jobs.count):
        if len(waiting) == room:
            yield result(*waiting.popleft())
        job = jobs.make(number)
        waiting.append((runner.submit(learn, _parameters(job, jobs, number)), job))
    while waiting:
        yield result(*waiting.popleft())


def _parameters(job: PoolJob, jobs: PoolJobs, number: int) -> dict[str, Any]:
    pool = f"pool {number + 1} of {jobs.count} " if jobs.count > 1 else ""
    return {"run_job": job.run, "label": f"{pool}to {jobs.last_day}"}
