"""A job's stages as Prefect tasks."""

from collections import deque
from collections.abc import Callable
from typing import Any
from uuid import UUID

from prefect import task
from prefect.cache_policies import NO_CACHE
from prefect.runtime import flow_run, task_run

from multiaplf.flows import run_logs
from multiaplf.flows.pools import PoolMapper
from multiaplf.jobs.pool_job import PoolJobs, PoolResult
from multiaplf.jobs.runner import Result, Runner

last_task_run: deque[UUID] = deque(maxlen=1)
"""Once a temporary server has recorded it, that server may stop."""

run_logs.attach()


@task(cache_policy=NO_CACHE, persist_result=False)
def _stage(work: Callable[[], Any]) -> Any:
    """Takes a function, so that Prefect doesn't walk through the large values that it works on."""
    last_task_run.append(UUID(task_run.id))
    return work()


class FlowRunner(Runner):
    """Make it inside a flow."""

    def __init__(self) -> None:
        self.flow_run_id = flow_run.id
        self._pools = PoolMapper()

    def stage(self, name: str, work: Callable[[], Result], subject: str = "") -> Result:
        return _stage.with_options(name=name, task_run_name=f"{name} {subject}".strip())(work)

    def map_pools(self, jobs: PoolJobs) -> list[PoolResult]:
        return self._pools.map(jobs)
