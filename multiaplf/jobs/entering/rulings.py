"""The quarantine, and the user's rulings on it."""

import pandas as pd

from multiaplf.engine.issued.joint_forecast import check_entity
from multiaplf.errors import InputError
from multiaplf.jobs.entering.adjustments import signed
from multiaplf.jobs.workspace import Workspace
from multiaplf.store import rulings
from multiaplf.store.inputs import inventory
from multiaplf.store.results import runs


def quarantined_spans(workspace: Workspace) -> pd.DataFrame:
    with workspace.journal.reading() as connection:
        return rulings.quarantined_spans(connection, workspace.settings.grid.minutes)


def listing(workspace: Workspace) -> pd.DataFrame:
    with workspace.journal.reading() as connection:
        return rulings.listing(connection)


def rule(
    workspace: Workspace,
    entity: str,
    first: pd.Timestamp,
    last: pd.Timestamp,
    *,
    accepted: bool,
    author: str | None = None,
    reason: str | None = None,
) -> int:
    """Accept or reject the entity's hours from the next origin on. Returns how many stored hours that covers."""
    settings = workspace.settings
    with workspace.changing(), workspace.journal.writing() as connection:
        check_entity(entity, inventory.entities(connection))
        hours = rulings.hours_with_loads(connection, settings.grid, entity, first, last)
        if not hours:
            raise InputError(
                f"'{entity}' has no load in any {settings.grid.noun} that starts from {first} to {last}. "
                "Take the times from `multiaplf quality`."
            )
        newest = runs.newest_origins(connection)
        known_at = settings.origin_after(max(newest.values())) if newest else first
        rulings.add(
            connection, entity, hours[0], hours[-1], known_at, accepted=accepted, author=signed(author), reason=reason
        )
    return len(hours)
