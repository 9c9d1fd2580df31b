"""Going back to an earlier state."""

from datetime import date, timedelta

from multiaplf import clock
from multiaplf.domain import MAIN
from multiaplf.errors import InputError
from multiaplf.jobs.workspace import Workspace
from multiaplf.store.state import snapshots
from multiaplf.store.state.snapshots import Snapshot

_MOST_DAYS_LISTED = 12


def rollback(workspace: Workspace, to: date | None = None) -> str:
    """Make live the latest sound snapshot up to `to`, by default the one before the live one. Says what follows."""

    def day(snapshot: Snapshot) -> date:
        return clock.local_day(snapshot.origin, workspace.settings.timezone)

    with workspace.changing():
        with workspace.journal.writing() as connection:
            kept = snapshots.kept(connection, MAIN)
            if not kept:
                raise InputError(f"{workspace.folder} has no state yet, so there is nothing to roll back.")
            current = day(kept[0])
            if to and to >= current:
                raise InputError(f"The live state is that of {current}. Give --to an earlier day than that.")
            to = to or current - timedelta(days=1)
            target = next((s for s in kept if day(s) <= to and s.is_sound(workspace.state_folder)), None)
            if target is None:
                days = sorted({str(day(snapshot)) for snapshot in kept})[:_MOST_DAYS_LISTED]
                raise InputError(
                    f"No sound snapshot of {to} or earlier is kept; the earliest are of {', '.join(days)}. "
                    "Choose one of those, or use `multiaplf relearn --from DAY`."
                )
            updates = [s for s in snapshots.kept(connection) if s.cycle != MAIN and day(s) > day(target)]
            later = kept[: kept.index(target)] + updates
            snapshots.drop(connection, later, "rolled back")
        workspace.sweep()
    return (
        f"Rolled the state back from {current} to {day(target)}, and deleted {len(later)} later snapshot(s). "
        "Issued forecasts, exports and stored data stay as they are.\n"
        f"The next run learns the days after {day(target)} again, from the data as it was known on each day, and "
        "then forecasts. `multiaplf run --reissue` does that now, as a new version of the latest forecast. "
        "To learn from corrected data instead, use `multiaplf relearn --from DAY`."
    )
