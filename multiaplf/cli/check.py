"""`multiaplf check`."""

import sys
from pathlib import Path

from multiaplf.cli.console import say
from multiaplf.cli.options import WorkspaceFolder
from multiaplf.errors import MultiaplfError


def check(workspace: WorkspaceFolder = Path()) -> None:
    """Try each source, delivery and alert, the disk and the clock. Changes nothing; exits with 1 if any fails."""
    from multiaplf.jobs.workspace import Workspace
    from multiaplf.operations.check import check

    sys.dont_write_bytecode = True  # beside a source's code in the workspace
    failures = 0
    for line in check(Workspace(workspace)):
        print(line, flush=True)
        failures += line.verdict == "FAILED"
    if failures:
        raise MultiaplfError(f"The check found {failures} failure(s). Each line that starts with FAILED has a remedy.")
    say("The check found no failure.")
