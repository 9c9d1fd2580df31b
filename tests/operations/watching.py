"""The daily job with its export, status and alerts, without Prefect."""

import time

from multiaplf.jobs.folding.runner import Runner
from multiaplf.operations import daily_run

ODD_NAMES = ("=1+1", "007", "O'Hare\"; DROP TABLE bids; -- 5% :é", "{=A1}")


def watched_run(workspace, when, cycle="main"):
    return daily_run.run(workspace.folder, workspace.settings.cycle(cycle).origin(when), Runner())


def eventually(condition, seconds=120):
    give_up = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < give_up
        time.sleep(0.05)
    return result
