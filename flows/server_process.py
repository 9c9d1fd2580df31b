"""A Prefect server that ends when its stdin closes, so that it cannot outlive the command that started it.

It prints its port, imports Prefect, waits for a line on stdin before it touches any database, and prints `ready`.
"""

import asyncio
import os
import socket
import sys
import threading
import time
from contextlib import ExitStack
from typing import TYPE_CHECKING

from filelock import FileLock

from multiaplf.flows.own_server import PREFERRED_PORT, api_url, records_folder

if TYPE_CHECKING:
    import uvicorn

_RECORDING_SECONDS = 30
_EXIT_SECONDS = _RECORDING_SECONDS + 15

_wanted, _serving, _released = threading.Event(), threading.Event(), threading.Event()


def main(host: str, port: str, kind: str) -> None:
    threading.Thread(target=_follow_parent, daemon=True).start()
    try:
        listener = _listen(host, port)
    except OSError as error:
        sys.exit(os.strerror(error.errno) if error.errno and error.errno > 0 else str(error))
    bound = listener.getsockname()[1]
    os.environ["PREFECT_API_URL"] = api_url(host, bound)
    print(bound, flush=True)

    import uvicorn
    from prefect.server.api.server import create_app

    app = create_app(ephemeral=kind == "temporary", final=True)
    server = uvicorn.Server(uvicorn.Config(app, log_config=None, access_log=False, timeout_graceful_shutdown=3))
    _wanted.wait()
    asyncio.run(_serve(server, listener, announce=kind == "lasting"))
    os._exit(0)  # all is stored, and unloading Prefect takes most of a second


def _listen(host: str, port: str) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, int(port or PREFERRED_PORT)), family=family)
    except OSError:
        if port:
            raise
        return socket.create_server((host, 0), family=family)


def _follow_parent() -> None:
    while os.read(0, 64):
        _wanted.set()
    _released.set()
    if _serving.is_set():
        time.sleep(_EXIT_SECONDS)
    os._exit(0)


async def _serve(server: "uvicorn.Server", listener: socket.socket, *, announce: bool) -> None:
    folder = records_folder()
    folder.mkdir(parents=True, exist_ok=True)
    with FileLock(folder / "starting.lock"):  # two servers must not migrate one database at once
        _serving.set()
        serving = asyncio.create_task(server.serve([listener]))
        while not (server.started or serving.done()):
            await asyncio.sleep(0.02)
    if not server.started:
        sys.exit(1)
    with ExitStack() as stack:
        if announce:
            record = folder / f"{os.getpid()}.url"
            stack.enter_context(FileLock(record.with_suffix(".lock")))
            record.write_text(os.environ["PREFECT_API_URL"])
            stack.callback(record.unlink, missing_ok=True)
        if not _released.is_set():
            print("ready", flush=True)
        while not (_released.is_set() or serving.done()):
            await asyncio.sleep(0.05)
    await _events_recorded()
    server.should_exit = True
    await serving


async def _events_recorded() -> None:
    """Task runs reach the database through a queue of events, which Prefect drops when it stops."""
    from prefect.server.utilities.messaging.memory import METRICS

    deadline = time.monotonic() + _RECORDING_SECONDS
    while METRICS["events"]["consumed"] < METRICS["events"]["published"] and time.monotonic() < deadline:
        await asyncio.sleep(0.02)


if __name__ == "__main__":
    main(*sys.argv[1:])
