"""`multiaplf report`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from multiaplf.cli.options import WorkspaceFolder


def report(
    workspace: WorkspaceFolder = Path(),
    output: Annotated[
        Path | None, Option(metavar="FILE", help="An .html file; by default report/index.html in the workspace.")
    ] = None,
) -> None:
    """Write the HTML report, and print its path. Each run also refreshes it."""
    from multiaplf.jobs.reporting import refresh
    from multiaplf.jobs.workspace import Workspace
    from multiaplf.operations import attention

    opened = Workspace(workspace)
    print(refresh(opened, attention(opened), output))
