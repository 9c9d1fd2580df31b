"""Our log lines, copied to the logs of the Prefect run that they belong to."""

import logging

from prefect.context import FlowRunContext, TaskRunContext
from prefect.logging.handlers import APILogHandler


class _RunLogs(APILogHandler):
    def filter(self, record: logging.LogRecord) -> bool:
        return bool(TaskRunContext.get() or FlowRunContext.get())


def attach() -> None:
    log = logging.getLogger("multiaplf")
    if not log.level:
        log.setLevel(logging.INFO)
    if not any(isinstance(handler, _RunLogs) for handler in log.handlers):
        log.addHandler(_RunLogs())
