"""Pools mapped as Prefect tasks, on this machine's cores or on a Dask cluster."""

import logging
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from prefect import task
from prefect.cache_policies import NO_CACHE
from prefect.task_runners import ThreadPoolTaskRunner

from multiaplf.flows import cluster, run_logs
from multiaplf.jobs.folding.pool_job import PoolJob, PoolJobs, PoolResult
from multiaplf.jobs.folding.workers import Workers

log = logging.getLogger("multiaplf")


@task(name="learn", task_run_name="learn {label}", cache_policy=NO_CACHE, persist_result=False)
def learn(run_job: Callable[[], PoolResult], label: str) -> PoolResult:
    """Takes a function, since Prefect and Dask would each take the job itself apart."""
    run_logs.attach()
    return run_job()


class PoolMapper:
    """Whatever a cluster leaves undone is done on this machine, as is the rest of that flow's work."""

    def __init__(self) -> None:
        self._cluster_failed = False

    def map(self, chunk: PoolJobs) -> list[PoolResult]:
        results: list[PoolResult] = []
        address = chunk.settings.operations.dask_scheduler
        if address and not self._cluster_failed:
            try:
                with cluster.connected(address, chunk.folder) as dask:
                    futures = [dask.runner.submit(learn, _parameters(job, chunk, PoolJob.run)) for job in chunk.jobs]
                    for future, job in zip(futures, chunk.jobs, strict=True):
                        results.append(dask.result(future, job))
            except cluster.ClusterError as error:
                log.warning("%s The pools are computed on this machine instead.", error)
                self._cluster_failed = True
        return results + _locally(chunk, len(results))


def _locally(chunk: PoolJobs, first: int) -> list[PoolResult]:
    jobs = chunk.jobs[first:]
    workers = Workers(replace(chunk, jobs=jobs))
    if workers.count == 1:
        return [learn(**_parameters(job, chunk, PoolJob.run)) for job in jobs]
    with ThreadPoolTaskRunner[Any](max_workers=workers.count) as threads, workers:
        futures = [threads.submit(learn, _parameters(job, chunk, workers.run)) for job in jobs]
        return [future.result() for future in futures]


def _parameters(job: PoolJob, chunk: PoolJobs, run: Callable[[PoolJob], PoolResult]) -> dict[str, Any]:
    pool = f"pool {job.rows.number + 1} of {len(chunk.jobs)} " if len(chunk.jobs) > 1 else ""
    return {"run_job": partial(run, job), "label": f"{pool}to {chunk.last_day}"}
