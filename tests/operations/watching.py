"""The daily job with its export, status and alerts, without Prefect."""

import time

import workspaces

from multiaplf.jobs import plans, results
from multiaplf.operations.disk import minding_space
from multiaplf.operations.watch import Watch


def watched_run(workspace, when):
    with Watch(workspace.folder) as watch, minding_space(workspace.folder):
        watch.day, workspace.warehouse.on_busy = when, watch.warehouse_held
        with workspace.turn():
            is_new = not plans.live_version(workspace, when)
            workspaces.run(workspace, when)
            version = results.versions(workspace, when, when)[-1]
            watch.exported(workspace, version, results.publish(workspace, version), is_new=is_new)
    return watch


def eventually(condition, seconds=120):
    give_up = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < give_up
        time.sleep(0.05)
    return result
