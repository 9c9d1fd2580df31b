"""Alerts as Prefect events, for automations to act on."""

from datetime import date
from pathlib import Path

from prefect.events import emit_event

from multiaplf.operations.judging.status import Alert


def emit(folder: Path, day: date | None, alert: Alert) -> None:
    emit_event(
        f"multiaplf.alert.{alert.kind}",
        {"prefect.resource.id": f"multiaplf.workspace.{folder.as_posix()}", "prefect.resource.name": folder.name},
        payload={"message": alert.message, "day": day.isoformat() if day else None},
    )
