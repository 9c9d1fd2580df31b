"""Prefect's console handler, replaced by one that keeps the terminal readable. Prefect loads it by name."""

import logging
import os
from typing import TextIO

from multiaplf.errors import MultiaplfError

_HANDLER = "PREFECT_LOGGING_HANDLERS_CONSOLE_CLASS"


def quieten() -> None:
    """Call before Prefect is imported. It holds for child processes too. A user's own logging level wins."""
    if "PREFECT_LOGGING_LEVEL" not in os.environ:
        os.environ.setdefault(_HANDLER, f"{__name__}.QuietConsole")
        os.environ.setdefault("PREFECT_INTERNAL_LOGGING_LEVEL", "CRITICAL")


class QuietConsole(logging.StreamHandler):
    """Shows our own lines, and why a scheduled run failed, since no command is there to say it."""

    def __init__(self, stream: TextIO, **_styles: object) -> None:
        super().__init__(stream)
        logging.raiseExceptions = False  # or Prefect prints each failure to send logs to a lost server
        self._scheduled = "PREFECT__FLOW_RUN_ID" in os.environ

    def filter(self, record: logging.LogRecord) -> bool:
        failed = record.name == "prefect.flow_runs" and record.exc_info and isinstance(record.exc_info[1], Exception)
        if failed and self._scheduled:
            self._scheduled = False  # Prefect logs the one failure twice
            return True
        return record.name == "multiaplf"

    def format(self, record: logging.LogRecord) -> str:
        if record.exc_info and isinstance(record.exc_info[1], MultiaplfError):
            return f"Error: {record.exc_info[1]}"
        prefix = {logging.WARNING: "Warning: ", logging.ERROR: "Error: "}.get(record.levelno, "")
        return prefix + logging.Formatter().format(record)
