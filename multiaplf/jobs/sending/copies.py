"""A copy of a workspace must not speak for the original."""

from pathlib import Path

from multiaplf.jobs.workspace import Workspace
from multiaplf.store.results import homes
from multiaplf.store.results.homes import Home


def original(workspace: Workspace) -> Path | None:
    """The folder that this one is a copy of, if it is one."""
    with workspace.journal.reading() as connection:
        home = homes.latest(connection)
    return Path(home.folder) if home and not home.has_become(Home.at(workspace.folder)) else None


def settle(workspace: Workspace, *, even_a_copy: bool = False) -> None:
    """Note that it sends from here. Needs the lock."""
    here = Home.at(workspace.folder)
    with workspace.journal.reading() as connection:
        home = homes.latest(connection)
    if home != here and (home is None or even_a_copy or home.has_become(here)):
        with workspace.journal.writing() as connection:
            homes.add(connection, here)
