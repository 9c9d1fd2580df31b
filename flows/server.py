"""The Prefect server that a command's flow reports to, and what happens without one."""

import json
import logging
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict, dataclass
from importlib import import_module
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import httpx

from multiaplf.files import write_text
from multiaplf.flows import console
from multiaplf.flows.local_server import LocalServer, ServerError, private_file
from multiaplf.operations.judging.status import Alert

_ANSWER_SECONDS = 15
_FLUSH_SECONDS = 20
_SERVING = "serving.json"
_USED_BY_A_RUN = (
    "multiaplf.flows.daily",
    "multiaplf.sources.files.reader",
    "pandera.pandas",
    "pandera.backends.pandas.builtin_checks",
    "holidays",
    "multiaplf.jobs.asking.reporting",
)

log = logging.getLogger("multiaplf")
_undelivered = threading.Event()


def run_recorded(as_flow: Callable[[], object], unrecorded: Callable[[], object]) -> None:
    """Run a job as a flow, on the first that answers of the user's server, `serve`'s and a temporary one.

    If there is none, or it goes away, the job is run without Prefect. Jobs are safe to repeat.
    """
    console.quieten()
    try:
        with ExitStack() as stack:
            if server := _running_server():
                stack.enter_context(reporting_to(server.url, server.password))
            else:
                stack.enter_context(_temporary_server())
            as_flow()
        return
    except ServerError as error:
        log.warning("%s The job goes on, but this run is unrecorded in Prefect.", error)
    unrecorded()


def emit_if_running(folder: Path, alert: Alert) -> str | None:
    """Emit it outside any run, and return the address of the server that took it."""
    console.quieten()
    server = _running_server()
    if not server:
        return None
    from multiaplf.flows import alerts

    with reporting_to(server.url, server.password):
        alerts.emit(folder, None, alert)
    return None if _undelivered.is_set() else shown(server.url)


@dataclass(frozen=True)
class Address:
    url: str
    password: str | None = None  # by default, whatever Prefect's own settings have


@contextmanager
def announced(address: Address) -> Iterator[None]:
    """Let this user's commands find the server that `multiaplf serve` is running."""
    record = private_file(_SERVING)
    write_text(record, json.dumps(asdict(address)))
    try:
        yield
    finally:
        record.unlink(missing_ok=True)


def _running_server() -> Address | None:
    if named := named_url():
        served = _served()
        address = served if served and served.url == named else Address(named)
        fault = health_check(named, address.password)
        if not fault:
            return address
        log.warning("%s This run is recorded on this machine instead.", fault)
    served = _served()
    return served if served and not health_check(served.url, served.password) else None


def _served() -> Address | None:
    with suppress(OSError):
        return Address(**json.loads(private_file(_SERVING).read_text(encoding="utf-8")))
    return None


@contextmanager
def _temporary_server() -> Iterator[None]:
    log.info("Starting a temporary Prefect server. That takes a few seconds, unless `multiaplf serve` is running.")
    with ExitStack() as stack:
        try:
            server = stack.enter_context(LocalServer.temporary())
        except OSError as error:
            raise ServerError(f"Prefect's server did not start: {error}. Check Prefect's home folder.") from None
        for module in _USED_BY_A_RUN:  # while the server loads
            with suppress(Exception):  # the stage that needs it will say so
                import_module(module)
        server.wait()
        stack.enter_context(reporting_to(server.url, server.password))
        stack.callback(_await_record)
        yield


def _await_record() -> None:
    """Task runs reach the database through a queue, which a server drops when it stops. They keep their order."""
    from prefect import get_client
    from prefect.exceptions import ObjectNotFound

    from multiaplf.flows.runner import last_task_run

    deadline = time.monotonic() + _FLUSH_SECONDS
    with suppress(httpx.HTTPError), get_client(sync_client=True) as client:
        while last_task_run and time.monotonic() < deadline:
            with suppress(ObjectNotFound):
                state = client.read_task_run(last_task_run[0]).state
                if state and state.is_final():
                    return
            time.sleep(0.1)


def named_url() -> str | None:
    """The user's PREFECT_API_URL, from wherever Prefect takes it."""
    from prefect.settings import get_current_settings

    return os.environ.get("PREFECT_API_URL") or get_current_settings().api.url


def health_check(url: str, password: str | None = None) -> str | None:
    """Why that server cannot record a run, if it cannot."""
    from prefect import get_client, settings

    _bypass_proxy(url)
    asking: dict[Any, Any] = {
        settings.PREFECT_API_URL: url,
        settings.PREFECT_API_AUTH_STRING: password or settings.PREFECT_API_AUTH_STRING.value(),
        settings.PREFECT_CLIENT_MAX_RETRIES: 0,
    }
    try:
        with (
            settings.temporary_settings(asking),
            get_client(httpx_settings={"timeout": _ANSWER_SECONDS}, sync_client=True) as client,
        ):
            client.read_flows(limit=1)
    except httpx.HTTPStatusError as error:
        status = error.response.status_code
        remedy = "PREFECT_API_AUTH_STRING or PREFECT_API_KEY" if status in (401, 403) else "PREFECT_API_URL"
        return f"The Prefect server at {shown(url)} answers with status {status}. Check {remedy}."
    except Exception as error:  # whatever answers there, a forecast must still arrive
        return f"The Prefect server at {shown(url)} can't be reached ({type(error).__name__}). Check PREFECT_API_URL."
    return None


def shown(url: str) -> str:
    """Without any password in it."""
    scheme, separator, rest = url.rpartition("://")
    return scheme + separator + rest.rpartition("@")[2]


@contextmanager
def reporting_to(url: str, password: str | None = None) -> Iterator[None]:
    """Send flows' states, logs and events to that server, all of them before leaving."""
    from prefect import settings
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    from multiaplf.flows import run_logs

    _bypass_proxy(url)
    run_logs.attach()
    secret = password or settings.PREFECT_API_AUTH_STRING.value()
    with settings.temporary_settings({settings.PREFECT_API_URL: url, settings.PREFECT_API_AUTH_STRING: secret}):
        timeout = _FLUSH_SECONDS
        try:
            yield
        except httpx.HTTPError as error:
            timeout = 0
            raise ServerError(
                f"The Prefect server at {shown(url)} stopped answering ({type(error).__name__})."
            ) from None
        finally:
            for worker in (APILogWorker, EventsWorker):
                _, unfinished = worker.drain_all(timeout=timeout)  # type: ignore[misc]
                if unfinished:
                    _undelivered.set()


def exit_if_undelivered(code: int) -> None:
    """On an ordinary exit, Prefect spends ten seconds on each event that a lost server didn't take."""
    if _undelivered.is_set():
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(code)


def _bypass_proxy(url: str) -> None:
    with suppress(ValueError):
        host = urlsplit(url).hostname
        if host in ("127.0.0.1", "localhost", "::1"):
            listed = (os.environ.get("no_proxy") or os.environ.get("NO_PROXY") or "").split(",")
            if host not in listed and listed != ["*"]:
                os.environ["no_proxy"] = ",".join(filter(None, [*listed, host]))
