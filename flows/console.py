"""Prefect's console handler, replaced by one that keeps the terminal readable. Prefect loads it by name."""

import logging
import os
from typing import TextIO

_HANDLER = "PREFECT_LOGGING_HANDLERS_CONSOLE_CLASS"


def quieten() -> None:
    """Call before Prefect is imported. It holds for child processes too. A user's own logging level wins."""
    if "PREFECT_LOGGING_LEVEL" not in os.environ:
        os.environ.setdefault(_HANDLER, f"{__name__}.QuietConsole")
        os.environ.setdefault("PREFECT_INTERNAL_LOGGING_LEVEL", "CRITICAL")


class QuietConsole(logging.StreamHandler):
    """Shows our own lines. Prefect's go to the run's logs alone."""

    def __init__(self, stream: TextIO, **_styles: object) -> None:
        super().__init__(stream)

    def filter(self, record: logging.LogRecord) -> bool:
        return record.name == "multiaplf"

    def format(self, record: logging.LogRecord) -> str:
        prefix = {logging.WARNING: "Warning: ", logging.ERROR: "Error: "}.get(record.levelno, "")
        return prefix + record.getMessage()
