"""Trying a workspace's set-up as a run would use it. Nothing is stored, and no forecast is sent."""

from collections.abc import Iterator

from multiaplf.jobs.workspace import Workspace
from multiaplf.operations.check import costs, machine, receivers
from multiaplf.operations.check.line import Line
from multiaplf.operations.check.sources import Sources
from multiaplf.sources.services import timing, web


def check(workspace: Workspace) -> Iterator[Line]:
    """Each line as soon as it is known. No failure keeps the rest from being tried."""
    web.clock_errors.clear()
    sources = Sources(workspace, timing.now().floor("s"))
    yield from sources.lines()
    yield from costs.lines(workspace, sources.now)
    for delivery in workspace.settings.deliveries:
        yield receivers.delivery(workspace, delivery, sources.entities, sources.now)
    yield from receivers.alerts(workspace)
    yield machine.disk(workspace)
    yield machine.clock(workspace, web.clock_errors)
