"""`prefect server start` as a child process, for users who name no server of their own."""

import ctypes
import os
import secrets
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Self

import httpx
from filelock import FileLock

from multiaplf.errors import MultiaplfError
from multiaplf.files import write_text

LOOPBACK = "127.0.0.1"
PREFERRED_PORT = 4200

_START_SECONDS, _STOP_SECONDS = 180, 20
_WILDCARDS = {"0.0.0.0": LOOPBACK, "::": "::1"}
_PR_SET_PDEATHSIG = 1


class ServerError(MultiaplfError):
    """A Prefect server did not start, or went away."""


def own_folder() -> Path:
    """Ours, inside Prefect's home."""
    return Path(os.environ.get("PREFECT_HOME") or "~/.prefect").expanduser() / "multiaplf"


def _new_password() -> str:
    return f"multiaplf:{secrets.token_urlsafe()}"


def private_file(name: str) -> Path:
    """In a folder that the machine's other users can't enter."""
    folder = own_folder() / "private"
    folder.mkdir(0o700, parents=True, exist_ok=True)
    folder.chmod(0o700)
    return folder / name


def kept_password() -> Path:
    """The file with `serve`'s own USER:PASSWORD. It is made once, so that a browser stays signed in."""
    path = private_file("password")
    with FileLock(private_file("password.lock")):
        if not path.exists() or not path.read_text(encoding="utf-8").strip().partition(":")[2]:
            write_text(path, f"{_new_password()}\n")
    return path


def free_port(host: str, wanted: int | None) -> int:
    """The wanted one, where 0 is any. By default Prefect's usual one, or else any."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        with socket.create_server((host, PREFERRED_PORT if wanted is None else wanted), family=family) as probe:
            return int(probe.getsockname()[1])
    except OSError as error:
        if wanted is None:
            return free_port(host, 0)
        raise ServerError(f"Can't listen on {host}: {error.strerror}. Check --host and --port.") from None


class LocalServer:
    """It starts loading when entered, so that the caller can do the same before it calls `wait`."""

    def __init__(self, host: str, port: int, password: str, settings: Mapping[str, str]) -> None:
        reachable = _WILDCARDS.get(host, host)
        if ":" in reachable:  # IPv6
            reachable = f"[{reachable}]"
        self.url = f"http://{reachable}:{port}/api"
        self.password = password
        self._arguments = ["server", "start", "--host", host, "--port", str(port)]
        self._settings = {
            "PREFECT_API_URL": self.url,
            "PREFECT_SERVER_API_BASE_PATH": "/api",
            **settings,
            "PREFECT_SERVER_API_AUTH_STRING": password,
            "PREFECT_API_AUTH_STRING": password,
        }

    @classmethod
    def temporary(cls) -> Self:
        """For one command alone: no UI, no scheduler, and a password that nobody else learns."""
        settings = {
            "PREFECT_SERVER_UI_ENABLED": "false",
            "PREFECT_SERVER_SERVICES_SCHEDULER_ENABLED": "false",
            "PREFECT_SERVER_SERVICES_LATE_RUNS_ENABLED": "false",
            # The command waits for its record before it ends. Prefect rounds this down, and at 0 it spins a core.
            "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_FLUSH_INTERVAL": "1",
        }
        return cls(LOOPBACK, free_port(LOOPBACK, 0), _new_password(), settings)

    @classmethod
    def lasting(cls, host: str, port: int, password: str) -> Self:
        """With the UI and the scheduler."""
        defaults = {
            "PREFECT_UI_API_URL": "/api",
            "PREFECT_UI_STATIC_DIRECTORY": str(own_folder() / "ui"),
            # Otherwise any web page could make the user's browser call the API.
            "PREFECT_SERVER_CORS_ALLOWED_ORIGINS": "http://localhost",
        }
        return cls(host, port, password, {key: os.environ.get(key, value) for key, value in defaults.items()})

    def __enter__(self) -> Self:
        self._starting = FileLock(own_folder() / "starting.lock")
        self._starting.acquire()  # two servers must not migrate one database at once
        self._output = tempfile.TemporaryFile()
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "prefect", "--no-prompt", *self._arguments],
            stdin=subprocess.DEVNULL,
            stdout=self._output,
            stderr=self._output,
            env=os.environ | self._settings,
            start_new_session=True,  # Ctrl-C must leave it alive to record the interrupted run
            preexec_fn=_end_with_parent if sys.platform == "linux" else None,
        )
        return self

    def __exit__(self, *_: object) -> None:
        self._starting.release()
        self._process.terminate()
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(_STOP_SECONDS)
        self._process.kill()
        self._process.wait()
        self._output.close()

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    def wait(self) -> None:
        """Until it answers."""
        deadline = time.monotonic() + _START_SECONDS
        with httpx.Client(trust_env=False) as client:
            while self.alive and time.monotonic() < deadline:
                with suppress(httpx.HTTPError):
                    client.get(f"{self.url}/health").raise_for_status()
                    self._starting.release()
                    return
                time.sleep(0.1)
        raise ServerError(f"Prefect's server did not start: {self._cause()}. Check Prefect's home folder and database.")

    def _cause(self) -> str:
        self._output.seek(0)
        lines = self._output.read().decode(errors="replace").strip().splitlines()
        errors = [line for line in lines if "Error" in line and not line.startswith(" ")]
        return (errors or lines or ["it gave no reason"])[-1].strip().rstrip(".")


def _end_with_parent() -> None:
    """Even a command that is killed then leaves no server behind."""
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)
