"""Calls to the user's webhook and heartbeat. Their URLs are secrets, so no message quotes one."""

import html
import logging
import os
import threading
import time
from collections.abc import Sequence
from datetime import date
from pathlib import Path
from typing import Any

import httpx
from tenacity import Retrying, retry_if_result, stop_after_attempt, wait_chain, wait_fixed

from multiaplf.operations.status import Alert

WEBHOOK_VARIABLE, HEARTBEAT_VARIABLE = "MULTIAPLF_WEBHOOK_URL", "MULTIAPLF_HEARTBEAT_URL"
BUDGET_SECONDS = 10.0
_PAUSES = (0.5, 2)

log = logging.getLogger("multiaplf")


class _Call(threading.Thread):
    def __init__(self, variable: str, url: str, body: dict[str, Any] | None) -> None:
        super().__init__(daemon=True)
        self.variable, self._url, self._body = variable, url, body
        self.deadline = time.monotonic() + BUDGET_SECONDS
        self.trouble: str | None = "no answer in time"

    def run(self) -> None:
        Retrying(
            retry=retry_if_result(bool),
            wait=wait_chain(*map(wait_fixed, _PAUSES)),
            stop=stop_after_attempt(1 + len(_PAUSES)),
            retry_error_callback=lambda state: None,
        )(self._attempt)

    def _attempt(self) -> bool:
        """True if another attempt may fare better."""
        try:
            with httpx.stream("POST" if self._body else "GET", self._url, json=self._body) as reply:
                self.trouble = None if reply.is_success else f"status {reply.status_code}"
        except Exception as error:  # its text could quote the URL
            self.trouble = type(error).__name__
            return True
        return reply.is_server_error or reply.status_code == httpx.codes.TOO_MANY_REQUESTS


# httpx logs each request's URL.
logging.getLogger("httpx").addFilter(lambda record: not isinstance(threading.current_thread(), _Call))


class Webhooks:
    """Calls go out in the background, so that a slow receiver never holds up a forecast."""

    def __init__(self) -> None:
        self._calls: list[_Call] = []

    def alert(self, folder: Path, day: date | None, alerts: Sequence[Alert]) -> None:
        lines = [f"multiaplf, {folder.name}, {day or 'no origin'}:", *(f"[{a.kind}] {a.message}" for a in alerts)]
        body = {
            "text": html.escape("\n".join(lines), quote=False),  # chat tools read <...> as a link or a mention
            "workspace": str(folder),
            "day": day and day.isoformat(),
            "alerts": [alert.model_dump() for alert in alerts],
        }
        self._start(WEBHOOK_VARIABLE, body)

    def heartbeat(self) -> None:
        self._start(HEARTBEAT_VARIABLE, None)

    def finish(self) -> None:
        while self._calls:
            call = self._calls.pop(0)
            call.join(max(call.deadline - time.monotonic(), 0))
            if call.trouble:
                log.warning("Calling the URL in %s failed (%s). Check it.", call.variable, call.trouble)

    def _start(self, variable: str, body: dict[str, Any] | None) -> None:
        if url := os.environ.get(variable, "").strip():
            self._calls.append(_Call(variable, url, body))
            self._calls[-1].start()
