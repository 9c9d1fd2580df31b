"""One named task for each step. Large values travel in `quote`, so that Prefect doesn't walk through them."""

from collections.abc import Callable
from typing import Any

import pandas as pd
from prefect import Task, task
from prefect.cache_policies import NO_CACHE
from prefect.runtime import flow_run
from prefect.utilities.annotations import quote

from multiaplf.engine.tables import Outputs
from multiaplf.flows import run_logs
from multiaplf.flows.pools import learn_pools
from multiaplf.jobs import pulling, write_back
from multiaplf.jobs.pool_job import PoolResult
from multiaplf.jobs.walk import Stretch, Walk
from multiaplf.jobs.workspace import Workspace
from multiaplf.sources.base import Table
from multiaplf.store.ingest import Pull

run_logs.attach()


def step(name: str, task_run_name: str | None = None) -> Callable[[Callable[..., Any]], Task[..., Any]]:
    """A task that is never cached, and whose runs have no random suffix."""
    return task(name=name, task_run_name=task_run_name or name, cache_policy=NO_CACHE, persist_result=False)


@step(name="pull", task_run_name="pull {table}")
def pull(workspace: Workspace, table: Table, origin: pd.Timestamp, deadline: float) -> list[Pull]:
    return pulling.pull_for_run(workspace, table, origin, deadline)


@step(name="validate")
def validate(workspace: Workspace, pulls: list[Pull]) -> list[Pull]:
    return pulling.validate(workspace, pulls)


@step(name="store-inputs")
def store_inputs(workspace: Workspace, pulls: list[Pull]) -> None:
    pulling.store(workspace, pulls)


@step(name="load-state")
def load_state(walk: Walk) -> None:
    walk.load_state()


@step(name="forecast")
def forecast(walk: Walk, stretch: Stretch, results: list[PoolResult]) -> Outputs:
    return walk.forecast(stretch, results)


@step(name="write-back")
def write(walk: Walk, stretch: Stretch, results: list[PoolResult], outputs: Outputs) -> None:
    write_back.write_back(walk, stretch, results, outputs, flow_run.id)


def take_stretch(walk: Walk) -> None:
    """Learn, forecast and write back up to the next checkpoint. Needs the workspace's turn."""
    stretch = walk.next_stretch()
    results = learn_pools(walk, stretch)
    outputs = forecast(walk, quote(stretch), quote(results))
    write(walk, quote(stretch), quote(results), quote(outputs))
