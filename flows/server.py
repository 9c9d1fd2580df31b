"""The Prefect server that a command's flows report to."""

import importlib
import logging
import os
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from urllib.parse import urlsplit

from multiaplf.flows import console
from multiaplf.flows.own_server import OwnServer, ServerError, lasting_urls

_ANSWER_SECONDS = 15
_FLUSH_SECONDS = 20

log = logging.getLogger("multiaplf")
_undelivered = threading.Event()


class ServerLostError(ServerError):
    """The server went away during a flow. Running the flow again is safe."""


def prefect_session() -> AbstractContextManager[None]:
    """Enter before importing any flow. Call it earlier still: a temporary server starts loading at the call.

    Flows report to the first that answers of the user's server, a running `serve`'s and a temporary one.
    """
    needed = not (os.environ.get("PREFECT_API_URL") or any(lasting_urls()))
    return _session(OwnServer.temporary() if needed else None)


@contextmanager
def _session(spare: OwnServer | None) -> Iterator[None]:
    with ExitStack() as stack:
        if spare:
            stack.callback(spare.stop)
        console.quieten()
        if url := _running_server():
            if spare:
                spare.stop()
            stack.enter_context(reporting_to(url))
        else:
            stack.enter_context(reporting_to(*_start_temporary(stack, spare)))
        yield


def _running_server() -> str | None:
    if named := named_url():
        if not (trouble := trouble_with(named)):
            return named
        log.warning("%s This run is recorded on this machine instead.", trouble)
    return next((url for url in lasting_urls() if not trouble_with(url)), None)


def _start_temporary(stack: ExitStack, spare: OwnServer | None) -> tuple[str, str | None]:
    log.info("Starting a temporary Prefect server. That takes a few seconds, unless `multiaplf serve` is running.")
    server = spare or OwnServer.temporary()
    stack.callback(server.stop)
    importlib.import_module("multiaplf.flows.tasks")  # while the server loads
    try:
        return server.wait(), server.password
    except ServerError as error:
        log.warning(
            "%s Check Prefect's home folder and database. This run goes on, but Prefect keeps no record.", error
        )
    home = stack.enter_context(tempfile.TemporaryDirectory())
    database = f"sqlite+aiosqlite:///{home}/prefect.db"
    server = OwnServer.temporary({"PREFECT_HOME": home, "PREFECT_SERVER_DATABASE_CONNECTION_URL": database})
    stack.callback(server.stop)
    return server.wait(), server.password


def named_url() -> str | None:
    """The user's PREFECT_API_URL, from wherever Prefect takes it."""
    from prefect.settings import get_current_settings

    return os.environ.get("PREFECT_API_URL") or get_current_settings().api.url


def trouble_with(url: str) -> str | None:
    """Why that server cannot record a run, if it cannot."""
    import httpx
    from prefect import get_client, settings

    _bypass_proxy(url)
    try:
        with (
            settings.temporary_settings({settings.PREFECT_API_URL: url, settings.PREFECT_CLIENT_MAX_RETRIES: 0}),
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
    import httpx
    from prefect import settings
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    from multiaplf.flows import run_logs

    _bypass_proxy(url)
    run_logs.attach()
    secret = password or settings.PREFECT_API_AUTH_STRING.value()
    with settings.temporary_settings({settings.PREFECT_API_URL: url, settings.PREFECT_API_AUTH_STRING: secret}):
        patience = _FLUSH_SECONDS
        try:
            yield
        except httpx.HTTPError as error:
            patience = 0
            raise ServerLostError(
                f"The Prefect server at {shown(url)} stopped answering ({type(error).__name__}). "
                "Run the command again: whatever was finished is kept."
            ) from None
        finally:
            for worker in (APILogWorker, EventsWorker):
                _, unfinished = worker.drain_all(timeout=patience)  # type: ignore[misc]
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
        if (host := urlsplit(url).hostname) in ("127.0.0.1", "localhost", "::1"):
            listed = (os.environ.get("no_proxy") or os.environ.get("NO_PROXY") or "").split(",")
            if host not in listed and listed != ["*"]:
                os.environ["no_proxy"] = ",".join(filter(None, [*listed, host]))
