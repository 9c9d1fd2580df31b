"""The daily schedule of a workspace."""

import hashlib
import re
import socket
from dataclasses import dataclass
from pathlib import Path

from multiaplf.settings import Settings

FLOW = "multiaplf.flows.daily.daily"
UNSCHEDULED_FLOWS = ("multiaplf.flows.backfill.backfill", "multiaplf.flows.backfill.relearn")


@dataclass(frozen=True)
class Schedule:
    name: str
    crons: list[str]
    timezone: str


def daily_schedule(folder: Path, settings: Settings) -> Schedule:
    """Each day at each cycle's local time."""
    crons = [f"{cycle.at.minute} {cycle.at.hour} * * *" for cycle in settings.cycles]
    return Schedule(workspace_label(folder), crons, settings.timezone)


def workspace_label(folder: Path) -> str:
    """A name that no other workspace on any machine has."""
    label = re.sub(r"[^\w-]+", "-", folder.name).strip("-") or "workspace"
    digest = hashlib.sha256(f"{socket.gethostname()}:{folder}".encode(errors="replace")).hexdigest()[:6]
    return f"{label}-{digest}"
