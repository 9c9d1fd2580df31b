"""A job's stages as Prefect tasks, each in a state that shows what it met."""

import logging
import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import partial, wraps
from typing import Any, ParamSpec, Self
from uuid import UUID

from prefect import task
from prefect.cache_policies import NO_CACHE
from prefect.runtime import flow_run, task_run
from prefect.states import Completed, Failed, State

from multiaplf.errors import MultiaplfError
from multiaplf.flows import run_logs
from multiaplf.flows.pools import PoolMapper
from multiaplf.jobs.folding.pool_job import PoolJobs, PoolResult
from multiaplf.jobs.folding.runner import Result, Runner
from multiaplf.store.inputs.ingest import Pull

Parameters = ParamSpec("Parameters")

_LONGEST_MESSAGE = 2000

last_task_run: deque[UUID] = deque(maxlen=1)
"""Once a temporary server has recorded it, that server may stop."""

log = logging.getLogger("multiaplf")

run_logs.attach()


def telling_refusals(function: Callable[Parameters, State]) -> Callable[Parameters, State]:
    """An expected failure is the state's whole message. Whoever called the flow still has it raised."""

    @wraps(function)
    def told(*arguments: Parameters.args, **keywords: Parameters.kwargs) -> State:
        try:
            return function(*arguments, **keywords)
        except MultiaplfError as error:
            return Failed(message=str(error), data=error)

    return told


@task(cache_policy=NO_CACHE, persist_result=False)
def _stage(work: Callable[[], Any]) -> Any:
    """Takes a function, so that Prefect doesn't walk through the large values that it works on."""
    last_task_run.append(UUID(task_run.id))
    return work()


class _Warnings(logging.Handler):
    """Those that this thread logs meanwhile."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.messages: list[str] = []
        self._thread = threading.get_ident()

    def __enter__(self) -> list[str]:
        log.addHandler(self)
        return self.messages

    def __exit__(self, *_: object) -> None:
        log.removeHandler(self)

    def emit(self, record: logging.LogRecord) -> None:
        if record.thread == self._thread:
            self.messages.append(record.getMessage())


class FlowRunner(Runner):
    """Make it inside a flow, and enter it round the job."""

    def __init__(self) -> None:
        self.flow_run_id = flow_run.id
        self._pools = PoolMapper()
        self._shown: set[str] = set()
        self._stage_error: Exception | None = None
        self._last_stage: str | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        """A run that stops between two stages would otherwise show no step that failed."""
        if isinstance(error, Exception) and error is not self._stage_error:
            name = f"check after {self._last_stage}" if self._last_stage else "start"
            with suppress(Exception):  # the run's own error matters more
                _run_task("check", name, partial(Failed, message=str(error)[:_LONGEST_MESSAGE]))

    def stage(self, name: str, work: Callable[[], Result], subject: str = "") -> Result:
        results: list[Result] = []

        def judged() -> State | None:
            with _Warnings() as warnings:
                results.append(work())
            return self._state(results[0], warnings)

        self._last_stage = f"{name} {subject}".strip()
        state = _run_task(name, self._last_stage, judged)
        if not results:
            try:
                state.result()
            except Exception as error:
                self._stage_error = error
                raise
        return results.pop()

    def map_pools(self, jobs: PoolJobs) -> list[PoolResult]:
        try:
            return self._pools.map(jobs)
        except Exception as error:
            self._stage_error = error
            raise

    def _state(self, result: object, warnings: list[str]) -> State | None:
        """Each trouble shows on the first stage that meets it. A source that gave nothing has failed."""
        pulls = [each for each in result if isinstance(each, Pull)] if isinstance(result, list) else []
        problems = [problem for pull in pulls for problem in pull.batch.problems]
        news = [trouble for trouble in dict.fromkeys(problems + warnings) if trouble not in self._shown]
        if not news:
            return None
        lost = any(pull.batch.rows.empty and set(pull.batch.problems) - self._shown for pull in pulls)
        self._shown.update(news)
        message = "\n".join(news)[:_LONGEST_MESSAGE]
        return Failed(message=message) if lost else Completed(name="Degraded", message=message)


def _run_task(name: str, run_name: str, work: Callable[[], State | None]) -> State:
    # Prefect takes a name given as text for a template, and a delivery's path has braces.
    return _stage.with_options(name=name, task_run_name=lambda: run_name)(work, return_state=True)
