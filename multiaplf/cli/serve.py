"""`multiaplf serve`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from multiaplf.cli.options import WorkspaceFolder


def serve(
    workspace: WorkspaceFolder = Path(),
    host: Annotated[
        str | None,
        Option(metavar="ADDRESS", help="By default 127.0.0.1. The server always has a password."),
    ] = None,
    port: Annotated[int | None, Option(min=0, max=65535, help="By default 4200, or else any free one.")] = None,
) -> None:
    """Run the daily flow now and at each origin, with the Prefect UI."""
    from multiaplf.flows import serving
    from multiaplf.jobs.workspace import Workspace

    serving.serve(Workspace(workspace), host, port)
