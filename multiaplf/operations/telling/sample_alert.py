"""An alert that only shows whether alerts arrive."""

import logging
from collections.abc import Callable
from pathlib import Path

import pandas as pd

from multiaplf import clock
from multiaplf.errors import InputError, MultiaplfError
from multiaplf.jobs.workspace import Workspace
from multiaplf.operations.judging.status import Alert
from multiaplf.operations.telling.webhooks import HEARTBEAT_VARIABLE, NOTIFY_VARIABLE, WEBHOOK_VARIABLE, Webhooks

ALERT = Alert(kind="test", message="This is a test. If you can read it, alerts reach you.")

log = logging.getLogger("multiaplf")


def send(workspace: Workspace, emit: Callable[[Path, Alert], str | None], *, heartbeat: bool) -> None:
    """`emit` returns the address of the Prefect server that took the event, if one is running."""
    calls = Webhooks()
    calls.alert(workspace.folder, clock.local_day(pd.Timestamp.now("UTC"), workspace.settings.timezone), [ALERT])
    if heartbeat:
        calls.heartbeat()
    troubles = calls.troubles()
    for receiver, trouble in troubles.items():
        if not trouble:
            log.info("Reached %s.", receiver)
    if server := emit(workspace.folder, ALERT):
        log.info("Sent the event multiaplf.alert.test to %s, for its automations.", server)
    if not troubles and not server:
        raise InputError(
            f"Alerts have nowhere to go. Set {NOTIFY_VARIABLE} or {WEBHOOK_VARIABLE}, or run a Prefect server."
        )
    if heartbeat and not any(HEARTBEAT_VARIABLE in receiver for receiver in troubles):
        raise InputError(f"--heartbeat: {HEARTBEAT_VARIABLE} is not set. Put your monitor's URL in it.")
    if failed := [f"{receiver} ({trouble})" for receiver, trouble in troubles.items() if trouble]:
        raise MultiaplfError(f"The test did not reach {' or '.join(failed)}. Check each, and the network.")
