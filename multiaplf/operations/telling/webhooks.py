"""Calls to the user's webhook, Apprise services and heartbeat. Their URLs are secrets, so no message quotes one."""

import html
import logging
import os
import re
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any

import httpx

from multiaplf.operations.judging.status import Alert

WEBHOOK_VARIABLE = "MULTIAPLF_WEBHOOK_URL"
HEARTBEAT_VARIABLE = "MULTIAPLF_HEARTBEAT_URL"
NOTIFY_VARIABLE = "MULTIAPLF_NOTIFY_URLS"
BUDGET_SECONDS = 10.0
_PAUSES = (0.5, 2)
_SEVERITIES = {"failed": "failure", "undelivered": "failure", "test": "info"}  # Apprise's; any other is a warning
# Services cut a long message short, so the worst comes first. Any other kind has rank 0.
_RANKS = {"failed": -4, "undelivered": -3, "warehouse-held": -2, "limit": -1, "degraded": 1, "drift": 2, "note": 3}

log = logging.getLogger("multiaplf")


@dataclass(frozen=True)
class _Trouble:
    cause: str
    may_pass: bool

    @classmethod
    def of_status(cls, status: int) -> "_Trouble":
        return cls(f"status {status}", httpx.codes.is_server_error(status) or status == httpx.codes.TOO_MANY_REQUESTS)


class _Call(threading.Thread):
    def __init__(self, receiver: str, send: Callable[[], _Trouble | None]) -> None:
        super().__init__(daemon=True)
        self.receiver = receiver
        self._send = send
        self.deadline = time.monotonic() + BUDGET_SECONDS
        self.trouble: _Trouble | None = _Trouble("no answer in time", True)
        self.overheard: list[str] = []

    def run(self) -> None:
        for pause in _PAUSES:
            if not self._attempt():
                return
            time.sleep(pause)
        self._attempt()

    def _attempt(self) -> bool:
        """True if another attempt may fare better."""
        self.overheard.clear()
        try:
            self.trouble = self._send()
        except Exception as error:  # its text could quote the URL
            self.trouble = _Trouble(type(error).__name__, True)
        return self.trouble is not None and self.trouble.may_pass


def _not_of_a_call(record: logging.LogRecord) -> bool:
    """The libraries log URLs, so what they say during a call stays with that call."""
    thread = threading.current_thread()
    if not isinstance(thread, _Call):
        return True
    thread.overheard.append(record.getMessage())
    return False


for _library in ("httpx", "apprise", "urllib3.connectionpool"):
    logging.getLogger(_library).addFilter(_not_of_a_call)


def _request(url: str, body: dict[str, Any] | None = None) -> _Trouble | None:
    # A redirected POST would arrive as a GET, without its alerts.
    with httpx.stream("POST" if body else "GET", url, json=body, follow_redirects=not body) as reply:
        return None if reply.is_success else _Trouble.of_status(reply.status_code)


def _knock(url: str) -> None:
    """Any answer will do."""
    httpx.options(httpx.URL(url).join("/"))


def _notify(url: str, title: str, body: str, severity: str) -> _Trouble | None:
    import apprise

    # With no timeout of its own, Apprise stays in this thread, which can be left behind.
    asset = apprise.AppriseAsset(
        app_id="multiaplf", app_desc="multiaplf", async_mode=False, service_timeout=0, image_url_mask=""
    )
    service = apprise.Apprise(asset=asset)
    if not service.add(url):
        return _Trouble("Apprise does not understand it", False)
    if "overflow=" not in url:  # by default Apprise sends it whole, and the service refuses it
        service[0].overflow_mode = apprise.OverflowMode.TRUNCATE
    if service.notify(body, title, severity, body_format="text"):
        return None
    overheard = getattr(threading.current_thread(), "overheard", ())
    status = re.search(r"error=(\d{3})\b", " ".join(overheard))
    return _Trouble.of_status(int(status[1])) if status else _Trouble("no answer, or a refusal", True)


class Webhooks:
    """Calls go out in the background, so that a slow receiver never holds up a forecast."""

    def __init__(self) -> None:
        self._calls: list[_Call] = []

    def alert(self, folder: Path, day: date | None, alerts: Sequence[Alert]) -> None:
        title = f"multiaplf, {folder.name}, {day or 'no origin'}"
        worst_first = sorted(alerts, key=lambda alert: _RANKS.get(alert.kind, 0))
        lines = "\n".join(f"[{alert.kind}] {alert.message}" for alert in worst_first)
        if url := _variable(WEBHOOK_VARIABLE):
            body = {
                "text": html.escape(f"{title}:\n{lines}", quote=False),  # chat tools read <...> as a link or a mention
                "workspace": str(folder),
                "day": day.isoformat() if day else None,
                "alerts": [alert.model_dump(mode="json") for alert in alerts],
            }
            self._start(f"the URL in {WEBHOOK_VARIABLE}", partial(_request, url, body))
        severity = _SEVERITIES.get(worst_first[0].kind, "warning")
        if len(alerts) > 1:
            title += f", {len(alerts)} alerts"  # so that the reader can tell if some were cut
        # A comma also separates the addresses within one URL.
        urls = re.split(r"[\s,]*\s|,(?=\w+://)", _variable(NOTIFY_VARIABLE))
        for number, url in enumerate(filter(None, urls), 1):
            self._start(f"URL {number} in {NOTIFY_VARIABLE}", partial(_notify, url, title, lines, severity))

    def heartbeat(self) -> None:
        if url := _variable(HEARTBEAT_VARIABLE):
            self._start(f"the URL in {HEARTBEAT_VARIABLE}", partial(_request, url))

    def find_heartbeat(self) -> None:
        """Reach the monitor's server, and tell it nothing."""
        if url := _variable(HEARTBEAT_VARIABLE):
            self._start(f"the server in {HEARTBEAT_VARIABLE}", partial(_knock, url))

    def troubles(self) -> dict[str, str | None]:
        """Wait for the calls, and return for each receiver why it was not reached, or None."""
        calls, self._calls = self._calls, []
        for call in calls:
            call.join(max(call.deadline - time.monotonic(), 0))
        return {call.receiver: trouble.cause if (trouble := call.trouble) else None for call in calls}

    def finish(self) -> None:
        """Wait for the calls, and warn of those that failed."""
        for receiver, trouble in self.troubles().items():
            if trouble:
                log.warning("Calling %s failed (%s). Check it.", receiver, trouble)

    def _start(self, receiver: str, send: Callable[[], _Trouble | None]) -> None:
        call = _Call(receiver, send)
        self._calls.append(call)
        call.start()


def _variable(name: str) -> str:
    return os.environ.get(name, "").strip()
