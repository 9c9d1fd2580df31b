"""Our log lines, copied to the logs of the Prefect run that they belong to."""

import logging

from prefect.context import FlowRunContext, TaskRunContext
from prefect.logging.handlers import APILogHandler

from multiaplf.errors import MultiaplfError


class _RunLogs(APILogHandler):
    def filter(self, record: logging.LogRecord) -> bool:
        return bool(TaskRunContext.get() or FlowRunContext.get())


def _without_traceback(record: logging.LogRecord) -> bool:
    """For an expected failure, whose message says all."""
    if record.exc_info and isinstance(error := record.exc_info[1], MultiaplfError):
        record.msg = "Stopped:"
        record.args = ()
        record.exc_text = str(error)
    return True


def attach() -> None:
    for name in ("prefect.flow_runs", "prefect.task_runs"):
        logging.getLogger(name).addFilter(_without_traceback)
    log = logging.getLogger("multiaplf")
    if not log.level:
        log.setLevel(logging.INFO)
    if not any(isinstance(handler, _RunLogs) for handler in log.handlers):
        log.addHandler(_RunLogs())
