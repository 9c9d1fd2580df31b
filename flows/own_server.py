"""Starting, finding and stopping Prefect servers of our own, without importing Prefect."""

import os
import secrets
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path

from filelock import FileLock, Timeout

from multiaplf.errors import MultiaplfError

LOOPBACK = "127.0.0.1"
PREFERRED_PORT = 4200

_START_SECONDS = 180
_WILDCARDS = {"0.0.0.0": LOOPBACK, "::": "::1"}


class ServerError(MultiaplfError):
    """A Prefect server did not start, or went away."""


def api_url(host: str, port: int) -> str:
    host = _WILDCARDS.get(host, host)
    return f"http://{f'[{host}]' if ':' in host else host}:{port}/api"


def records_folder() -> Path:
    return Path(os.environ.get("PREFECT_HOME") or "~/.prefect").expanduser() / "multiaplf"


def lasting_urls() -> Iterator[str]:
    """The servers that `multiaplf serve` is running on this Prefect home. Each holds a lock while it lives."""
    for record in sorted(records_folder().glob("*.url")):
        with suppress(OSError):
            try:
                with FileLock(record.with_suffix(".lock"), timeout=0):
                    record.unlink()
            except Timeout:
                yield record.read_text()


class OwnServer:
    """A server process. It starts loading at once, but opens no database before `wait`."""

    def __init__(
        self, kind: str, host: str, port: int | None, password: str | None, environment: Mapping[str, str]
    ) -> None:
        self.host, self.password = host, password
        self._errors = tempfile.TemporaryFile()  # noqa: SIM115
        module = f"{__package__}.server_process"
        credentials = dict.fromkeys(("PREFECT_SERVER_API_AUTH_STRING", "PREFECT_API_AUTH_STRING"), password or "")
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", module, host, "" if port is None else str(port), kind],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._errors,
            bufsize=0,
            env={**os.environ, "PREFECT_SERVER_API_BASE_PATH": "/api", **(credentials if password else {})}
            | {**environment},
            start_new_session=True,  # Ctrl-C must leave it alive to record the interrupted run
        )

    @classmethod
    def temporary(cls, environment: Mapping[str, str] | None = None) -> "OwnServer":
        """For one command alone: no UI, no scheduler, and a password that nobody else learns."""
        password = f"multiaplf:{secrets.token_urlsafe()}"
        return cls("temporary", LOOPBACK, 0, password, {"PREFECT_UI_ENABLED": "false", **(environment or {})})

    @classmethod
    def lasting(cls, host: str, port: int | None, password: str | None) -> "OwnServer":
        """With the UI and the scheduler. Without a port, it takes Prefect's usual one or else any free one."""
        ui = {"PREFECT_UI_API_URL": "/api", "PREFECT_UI_STATIC_DIRECTORY": str(records_folder() / "ui")}
        # Otherwise any web page could make the user's browser call the API.
        ui["PREFECT_SERVER_CORS_ALLOWED_ORIGINS"] = "http://localhost"
        return cls("lasting", host, port, password, {key: os.environ.get(key, value) for key, value in ui.items()})

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    def wait(self) -> str:
        """Let it open its database, and return its API's URL once it answers."""
        assert self._process.stdin and self._process.stdout
        watchdog = threading.Timer(_START_SECONDS, self._process.kill)
        watchdog.start()
        try:
            with suppress(BrokenPipeError):
                self._process.stdin.write(b"\n")
            port = self._process.stdout.readline()
            if b"ready\n" in (line.replace(b"\r", b"") for line in self._process.stdout):
                return api_url(self.host, int(port))
        finally:
            watchdog.cancel()
        raise ServerError(f"Prefect's server did not start on {self.host}: {self.last_words()}")

    def last_words(self) -> str:
        self._errors.seek(0)
        lines = self._errors.read().decode(errors="replace").strip().splitlines()
        causes = [line for line in lines if "Error" in line and not line.startswith(" ")]
        return (causes or lines or ["it gave no reason"])[-1].strip().rstrip(".") + "."

    def stop(self) -> None:
        """Return once all that it was told is stored."""
        assert self._process.stdin and self._process.stdout
        self._process.stdin.close()
        self._process.wait()
        self._process.stdout.close()
        self._errors.close()
