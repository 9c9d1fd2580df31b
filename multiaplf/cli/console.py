"""Everything but data goes to stderr."""

import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


class _Say(logging.Handler):
    # Looks up stderr at each record, because a progress bar replaces it.
    def emit(self, record: logging.LogRecord) -> None:
        say(("Warning: " if record.levelno == logging.WARNING else "") + record.getMessage())


def log_to_stderr() -> None:
    log = logging.getLogger("multiaplf")
    log.handlers = [_Say()]
    log.setLevel(logging.INFO)
    log.propagate = False


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[int, int], None]]:
    """Yield a function that takes the days done and the days in all."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress, TextColumn

    columns = (*Progress.get_default_columns(), MofNCompleteColumn(), TextColumn("days"))
    with Progress(*columns, console=Console(stderr=True), redirect_stdout=False, refresh_per_second=2) as bar:
        task = bar.add_task(label, total=None, visible=False)
        yield lambda done, total: bar.update(task, completed=done, total=total, visible=True)
