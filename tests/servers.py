"""Real servers on loopback, for the length of a test."""

import os
import shutil
import socket
import subprocess
from contextlib import contextmanager


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def running(name, *arguments):
    program = shutil.which(name, path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
    assert program, f"{name} is not installed"
    with subprocess.Popen([program, *arguments]) as process:
        try:
            yield
        finally:
            process.kill()
