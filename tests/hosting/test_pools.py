"""Pools give the same forecasts wherever they are computed, whatever befalls the cluster."""

import logging
import socket
import sys
import threading

import psutil
import pytest
import workspaces
from workspaces import day

from multiaplf.engine import portfolio
from multiaplf.flows import cluster, pools
from multiaplf.flows.backfill import backfill
from multiaplf.flows.daily import daily
from multiaplf.jobs.folding import workers

ENTITIES = tuple("ABCDEFGHIJKL")
START, END = day(8), day(11)


@pytest.fixture(scope="module", autouse=True)
def _six_pools_and_two_chunks(prefect_server):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(portfolio, "POOL_SIZE", 2)
        patch.setattr(portfolio, "_LONGEST_CHUNK", 6)
        yield


@pytest.fixture(scope="module")
def one_by_one(tmp_path_factory, _six_pools_and_two_chunks):
    workspace = workspaces.make(tmp_path_factory.mktemp("plain"), *workspaces.data(ENTITIES, 13))
    workspaces.backfill(workspace, START, END)
    return workspaces.exported(workspace)


@pytest.fixture
def warnings_of_a_backfill(tmp_path, one_by_one):
    """Runs the flow, and checks its forecasts."""
    heard = []
    listener = logging.Handler(logging.WARNING)
    listener.emit = lambda record: heard.append(record.getMessage())

    def run(**operations):
        workspace = workspaces.make(tmp_path / "grid", *workspaces.data(ENTITIES, 13), operations=operations)
        backfill(str(workspace.folder), START, END)
        workspaces.assert_same_forecasts(workspaces.exported(workspace), one_by_one)
        return heard

    logging.getLogger("multiaplf").addHandler(listener)
    yield run
    logging.getLogger("multiaplf").removeHandler(listener)


@pytest.fixture
def dask_cluster():
    from distributed import LocalCluster

    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with LocalCluster(n_workers=2, threads_per_worker=1, silence_logs=logging.CRITICAL, **loopback) as local:
        yield local


def before_pool(monkeypatch, wanted, action):
    """Act once, when the earlier pools are already on the cluster."""
    submitted, once = pools._parameters, threading.Semaphore()

    def parameters(job, *others):
        if job.rows.number == wanted and once.acquire(blocking=False):
            action()
        return submitted(job, *others)

    monkeypatch.setattr(pools, "_parameters", parameters)


@pytest.fixture
def only_in_processes(monkeypatch):
    monkeypatch.setattr(workers, "_WORTH_A_PROCESS", 1)
    monkeypatch.setattr("multiaplf.jobs.folding.pool_job.Pool", None)  # in this process alone


@pytest.mark.slow
@pytest.mark.usefixtures("only_in_processes")
def test_the_cores_are_used_with_prefect_and_without(warnings_of_a_backfill, one_by_one, tmp_path):
    assert warnings_of_a_backfill(processes=2) == []
    workspace = workspaces.make(tmp_path / "plain", *workspaces.data(ENTITIES, 13), operations={"processes": 2})
    workspaces.backfill(workspace, START, END)
    workspaces.assert_same_forecasts(workspaces.exported(workspace), one_by_one)


@pytest.mark.slow
def test_the_command_takes_over_from_a_process_that_is_killed(warnings_of_a_backfill, monkeypatch):
    monkeypatch.setattr(workers, "_WORTH_A_PROCESS", 1)
    run, once = workers.Workers.run, threading.Semaphore()

    def run_and_kill(self, job):
        result = run(self, job)
        if once.acquire(blocking=False):
            psutil.Process(next(iter(self._processes._processes))).kill()
        return result

    monkeypatch.setattr(workers.Workers, "run", run_and_kill)
    [warning] = warnings_of_a_backfill(processes=2)
    assert "computed in turn" in warning


def test_without_the_extra_the_install_line_is_given(warnings_of_a_backfill, monkeypatch):
    monkeypatch.setitem(sys.modules, "prefect_dask.task_runners", None)
    [warning] = warnings_of_a_backfill(dask_scheduler="tcp://127.0.0.1:0")
    assert "pip install prefect-dask" in warning


@pytest.mark.dask
def test_an_unreachable_scheduler_is_tried_once(warnings_of_a_backfill, monkeypatch):
    monkeypatch.setattr(cluster, "TIMEOUT_SECONDS", 1)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        [warning] = warnings_of_a_backfill(dask_scheduler=address)
    assert address in warning
    assert "on this machine instead" in warning


@pytest.mark.dask
def test_a_killed_workers_pools_go_to_another(warnings_of_a_backfill, dask_cluster, monkeypatch, eventually):
    scheduler, killed = dask_cluster.scheduler, []

    def kill_a_busy_worker():
        busy = eventually(lambda: [worker for worker in scheduler.workers.values() if worker.processing])[0]
        killed.append(dask_cluster.workers[busy.name].pid)
        psutil.Process(killed[0]).kill()

    before_pool(monkeypatch, 3, kill_a_busy_worker)
    monkeypatch.setattr(pools, "_locally", lambda jobs, first: [])
    assert warnings_of_a_backfill(dask_scheduler=dask_cluster.scheduler_address) == []
    assert killed[0] not in {nanny.pid for nanny in dask_cluster.workers.values()}


@pytest.mark.dask
def test_the_daily_run_uses_the_cluster_too(dask_cluster, one_by_one, tmp_path, monkeypatch):
    operations = {"dask_scheduler": dask_cluster.scheduler_address}
    workspace = workspaces.make(tmp_path, *workspaces.data(ENTITIES, 13), operations=operations)
    monkeypatch.setattr(pools, "_locally", lambda jobs, first: [])
    daily(str(workspace.folder), workspaces.origin(11).to_pydatetime())
    expected = one_by_one[one_by_one["origin"] == workspaces.origin(11)]
    workspaces.assert_same_forecasts(workspaces.exported(workspace), expected)


@pytest.mark.dask
def test_a_cluster_that_loses_every_worker_is_given_up(warnings_of_a_backfill, dask_cluster, monkeypatch, eventually):
    def dismiss_the_workers():
        monkeypatch.setattr(cluster, "TIMEOUT_SECONDS", 1)
        dask_cluster.scale(0)
        eventually(lambda: not dask_cluster.scheduler.workers)

    before_pool(monkeypatch, 5, dismiss_the_workers)
    [warning] = warnings_of_a_backfill(dask_scheduler=dask_cluster.scheduler_address)
    assert "lost all its workers" in warning
