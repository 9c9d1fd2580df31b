"""Pools mapped as Prefect tasks, in threads of this process or on a Dask cluster."""

import logging
import os
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any
from weakref import WeakSet

from prefect import task
from prefect.cache_policies import NO_CACHE
from prefect.futures import PrefectFuture
from prefect.task_runners import TaskRunner, ThreadPoolTaskRunner
from threadpoolctl import threadpool_limits

from multiaplf.flows import cluster, run_logs
from multiaplf.jobs.pool_job import PoolJob, PoolResult
from multiaplf.jobs.walk import Stretch, Walk

_MOST_THREADS = 4  # each holds a pool's state and inputs in memory

_without_cluster: WeakSet[Walk] = WeakSet()

log = logging.getLogger("multiaplf")


@task(name="learn", task_run_name="learn {label}", cache_policy=NO_CACHE, persist_result=False)
def learn(run_job: Callable[[], PoolResult], label: str) -> PoolResult:
    """Takes the method, since Prefect and Dask would each take the job itself apart."""
    run_logs.attach()
    return run_job()


def learn_pools(walk: Walk, stretch: Stretch) -> list[PoolResult]:
    """In the pools' order. Whatever a cluster leaves undone is done here, as is the rest of that walk."""
    results: list[PoolResult] = []
    address = walk.settings.operations.dask_scheduler
    if address and walk not in _without_cluster:
        try:
            with cluster.connected(address, stretch.folder) as dask:
                for result in _mapped(walk, stretch, 0, dask.runner, dask.room, dask.result):
                    results.append(result)
        except cluster.ClusterError as error:
            log.warning("%s The pools are computed on this machine instead.", error)
            _without_cluster.add(walk)
    return results + _locally(walk, stretch, len(results))


def _locally(walk: Walk, stretch: Stretch, first: int) -> list[PoolResult]:
    numbers = range(first, len(stretch.pools))
    if len(numbers) <= 1:
        return [learn(**_parameters(walk.pool_job(stretch, number), stretch, number)) for number in numbers]
    threads = min(os.cpu_count() or 1, _MOST_THREADS)
    # The limit is the process's, so one pool must not lift it while another still runs.
    with threadpool_limits(1, user_api="blas"), ThreadPoolTaskRunner[Any](max_workers=threads) as runner:
        return list(_mapped(walk, stretch, first, runner, threads + 1, lambda future, _: future.result()))


def _mapped(
    walk: Walk,
    stretch: Stretch,
    first: int,
    runner: TaskRunner[Any],
    room: int,
    result: Callable[[Any, PoolJob], PoolResult],
) -> Iterator[PoolResult]:
    """At most `room` jobs exist at once, since each holds its inputs."""
    waiting: deque[tuple[PrefectFuture[PoolResult], PoolJob]] = deque()
    for number in range(first, len(stretch.pools)):
        if len(waiting) == room:
            yield result(*waiting.popleft())
        job = walk.pool_job(stretch, number)
        waiting.append((runner.submit(learn, _parameters(job, stretch, number)), job))
    while waiting:
        yield result(*waiting.popleft())


def _parameters(job: PoolJob, stretch: Stretch, number: int) -> dict[str, Any]:
    pool = f"pool {number + 1} of {len(stretch.pools)} " if len(stretch.pools) > 1 else ""
    return {"run_job": job.run, "label": f"{pool}to {stretch.days[-1]}"}
